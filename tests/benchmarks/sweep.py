"""Every method in the explorer, at each corner of the sliders and at 50 seeded points inside.

Exits with 1 if a picture is not finite, never comes, or is wrong without a message.
"""

import itertools
import sys
import time
import warnings

import numpy as np

import twodes_nb as td
from benchmarks.measure import row
from twodes_nb._panels.pictures import panel_times

METHODS = (td.HEOM(), td.HSSE(), td.PSSE(), td.TCL2())
# Without a message, a picture may be off by this share of its peak, plus four stated standard errors.
ALLOWED = {"HEOM": 0.01, "HSSE": 0.01, "PSSE": 0.1, "TCL2": 0.1}
PATIENCE = 300  # seconds


def points():
    """(λ, γ, temperature, disorder, waiting time, whether it is a corner)."""
    for corner in itertools.product((0, 200), (5, 1200), (40, 400), (0, 150)):
        yield *corner, 300, True
    rng = np.random.default_rng(0)
    for _ in range(50):  # λ is drawn so that weak coupling is well covered
        a, b, c, d = rng.uniform(size=4)
        yield (
            round(200 * a**2),
            round(5 * 240**b),
            round(40 + 360 * c),
            round(150 * d),
            10 * rng.integers(101),
            False,
        )


def picture(model, method, waiting, whole):
    """The explorer's finished map and its messages. At a corner, all its other plots are awaited too."""
    panel, deadline = td.explore(model, method), time.monotonic() + PATIENCE
    panel.controls["waiting"].value = waiting
    while panel.status.startswith("Computing" if whole else ("Computing…", "Computing the map")):
        if time.monotonic() > deadline:
            sys.exit(f"No picture after {PATIENCE} s: {method!r}, {model!r}")
        time.sleep(0.02)
    result, messages = panel.result, panel.status.splitlines()[1:]
    panel.close()
    panel.wait(PATIENCE)
    return result, [
        m
        for m in messages
        if not m.startswith(("Absorption:", "Populations:", "Beating:", "Could not compute the b"))
    ]


def reference(model, waiting):
    times = panel_times(model)
    try:
        exact = td.response(
            model, td.HEOM(tolerance=5e-4, time_limit=60), tau=times, t=times, waiting=waiting, progress=False
        )
    except td.TooLargeError:
        return None
    return None if exact.attrs["warnings"] else exact


def main():
    warnings.simplefilter("ignore", td.AccuracyWarning)
    records = {type(method).__name__: [] for method in METHODS}
    row("λ", "γ", "K", "disorder", "T", *records, header=True)
    for reorganization, cutoff, kelvin, disorder, waiting, corner in points():
        model = td.models.paper_dimer(kelvin, reorganization=reorganization, cutoff=cutoff, disorder=disorder)
        exact, cells = reference(model, waiting), []
        for name, method in zip(records, METHODS, strict=True):
            start = time.monotonic()
            shown, messages = picture(model, method, waiting, corner)
            off = noise = np.nan
            if shown is not None and exact is not None:
                wanted = td.spectrum(exact, window=bool(shown.attrs["window"])).spectrum.real.values
                off, noise = (
                    float(abs(x).max() / abs(wanted).max())
                    for x in (shown.spectrum.real.values - wanted, shown.error)
                )
            tapered = any("tapered" in message for message in messages)
            warned = len(messages) > tapered
            finite = shown is None or bool(np.isfinite(shown.spectrum).all())
            bad = not finite or (not warned and (shown is None or off > ALLOWED[name] + 4 * noise))
            records[name].append((warned, tapered, off, noise, bad, time.monotonic() - start))
            cells.append(("none" if shown is None else f"{off:.1%}") + " ⚠" * warned + " WRONG" * bad)
        row(reorganization, cutoff, kelvin, disorder, waiting, *cells)

    print()
    row(
        "Method",
        "No warning",
        "of those, tapered",
        "unchecked",
        "Median error",
        "Largest error",
        "Warned",
        "Silently wrong",
        "Longest wait",
        header=True,
    )
    for name, rows in records.items():
        warned, tapered, off, _, bad, seconds = np.array(rows).T
        quiet = warned == 0
        errors = [f"{f(off[quiet]):.1%}" for f in (np.nanmedian, np.nanmax)]
        row(
            name,
            quiet.sum(),
            int(tapered[quiet].sum()),
            np.isnan(off[quiet]).sum(),
            *errors,
            int(warned.sum()),
            int(bad.sum()),
            f"{seconds.max():.0f} s",
        )
    sys.exit(int(any(record[4] for rows in records.values() for record in rows)))


if __name__ == "__main__":
    main()

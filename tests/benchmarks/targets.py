"""The speed targets, against peers timed in the same run. About four minutes; needs the `bench` extra."""

import os
import statistics

import numpy as np

import twodes_nb as td
from benchmarks import latency, peers
from benchmarks.measure import hardware, isolated, row, timed
from browser import find_chromium
from oracles import PAPER_AXIS, PAPER_JOB, paper_error

FMO_TIMES = np.arange(0, 721, 36.0)  # the narrowest peak needs about 700 fs


def paper_job(temperature, method, repeats, cores=None):
    if cores:
        os.environ["CPU_LIMIT"] = str(cores)
    model = td.models.paper_dimer(temperature)

    def job(method=method):
        response = td.response(model, method, progress=False, **PAPER_JOB)
        td.spectrum(response, PAPER_AXIS, PAPER_AXIS)
        return response

    job(td.HEOM() if isinstance(method, td.HEOM) else td.HSSE(512))
    seconds, response = timed(job, repeats)
    return seconds, response[["response"]]


def to_target(model, error, grid):
    td.dynamics(td.models.paper_dimer(), td.PSSE(256), times=[0, 10])
    seconds, spectrum = timed(
        lambda: td.spectrum(td.response(model, td.PSSE(error=error), progress=False, **grid))
    )
    reached = float(spectrum.error.max() / spectrum.spectrum.real[0].max())
    return seconds, reached, spectrum.attrs["trajectories"]


def quantarhei():
    return statistics.median([peers.quantarhei_paper_job() for _ in range(12)][1:])


def main():
    print(hardware(), end="\n\n")
    (q, by_qutip), q_memory = isolated(peers.qutip_paper_job)
    approximate, approximate_memory = isolated(quantarhei)
    exact = {
        k: td.response(td.models.paper_dimer(k), td.HEOM(tolerance=1e-5), **PAPER_JOB) for k in (77, 300)
    }

    def report(job, seconds, ratio, error, megabytes, target, met):
        time = f"{1e3 * seconds:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"
        row(
            job,
            time,
            ratio,
            error,
            f"{megabytes:.0f} MB" if megabytes else "",
            target,
            {True: "yes", False: "**no**", None: ""}[met],
        )

    row("Job", "Time", "Ratio", "Error", "Peak memory", "Target", "Met", header=True)
    off = paper_error(exact[300].assign(response=exact[300].response.copy(data=by_qutip)), exact[300])
    report("QuTiP `HEOMSolver.run`, paper job, 300 K", q, "Q", f"{off:.2%}", q_memory, "", None)
    report("Quantarhei, same dimer, approximate", approximate, "A", "", approximate_memory, "", None)
    for kelvin, share, target in ((300, 0.5, "A/2 and Q/300"), (77, 1, "A")):
        (seconds, response), memory = isolated(paper_job, kelvin, td.HEOM(), 21)
        ratio, met = (
            f"{seconds / approximate:.2f} A, Q/{q / seconds:.0f}",
            seconds <= min(share * approximate, q / 300),
        )
        report(
            f"HEOM, paper job, {kelvin} K",
            seconds,
            ratio,
            f"{paper_error(response, exact[kelvin]):.2%}",
            memory,
            target,
            met,
        )
    for count, divisor, limit in ((10_000, 5, 0.015), (50_000, 3, 0.01)):
        (seconds, response), memory = isolated(paper_job, 300, td.HSSE(count), 3)
        off = paper_error(response, exact[300])
        met = seconds <= q / divisor and off < limit and memory < 500
        report(
            f"HSSE, paper job, 300 K, {count:,} trajectories",
            seconds,
            f"Q/{q / seconds:.1f}",
            f"{off:.2%}",
            memory,
            f"Q/{divisor}, {limit:.1%}, 500 MB",
            met,
        )
    (alone, again), memory = isolated(paper_job, 300, td.HSSE(50_000), 3, 1)
    report(
        "the same on one core",
        alone,
        f"{alone / seconds:.2f} × two cores",
        "identical" if again.equals(response) else "**differs**",
        memory,
        "1.8 ×",
        alone / seconds >= 1.8,
    )
    for name, model, error, grid, multiple, limit in (
        (
            "FMO, 77 K, disorder 30 cm⁻¹, five T",
            td.models.fmo(disorder=30),
            0.02,
            PAPER_JOB | {"tau": FMO_TIMES, "t": FMO_TIMES},
            3,
            1500,
        ),
        ("18-site ring, T = 100 fs", td.models.ring(18), 0.03, {"waiting": 100}, 10, 2000),
    ):
        (seconds, reached, count), memory = isolated(to_target, model, error, grid)
        met = seconds <= multiple * q and memory < limit and reached <= error
        sampling = f"standard error {reached:.2%}, {count:,} trajectories"
        report(
            f"PSSE, {name}",
            seconds,
            f"{seconds / q:.2f} Q",
            sampling,
            memory,
            f"{multiple} Q, {limit / 1000:g} GB",
            met,
        )
    if find_chromium() is None:
        print("No Chromium on PATH, so the latencies were not measured.")
        return
    for method, (first, slider) in latency.measure().items():
        report(f"slider to repainted map, {method}", slider / 1e3, "", "", 0, "300 ms", slider < 300)
        report(f"first picture with nothing compiled, {method}", first, "", "", 0, "10 s", first < 10)


if __name__ == "__main__":
    main()

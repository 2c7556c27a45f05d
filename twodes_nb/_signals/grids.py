"""Default time and frequency grids, from a model's bandwidth and line widths."""

import numpy as np

from .._model.aggregate import Aggregate
from .._model.baths import omega_coth
from .._units import HBAR, Array

_MOST_POINTS = {"response": 128, "absorption": 2048}


def mean_energy(model: Aggregate) -> float:
    return float(model.hamiltonian.diagonal().mean())


def _excitons(model: Aggregate) -> tuple[Array, Array, Array]:
    """Energies, site populations (site, exciton), and which excitons can be seen."""
    energies, vectors = np.linalg.eigh(model.hamiltonian)
    strengths = ((vectors.T @ model.dipoles) ** 2).sum(axis=1)
    return energies, vectors**2, strengths > 0.01 * strengths.max()


def _lineshapes(model: Aggregate, time: Array) -> Array:
    """Re g of each site's bath and disorder, as (site, time)."""
    distinct = {bath: bath.lineshape(time, model.temperature).real for bath in set(model.baths)}
    return np.array([distinct[bath] for bath in model.baths]) + np.outer(model.disorder, time / HBAR) ** 2 / 2


def _relaxation_rates(model: Aggregate, energies: Array, populations: Array) -> Array:
    """Golden-rule rates out of each exciton in cm⁻¹, leaving out partners too close for that rule."""
    gaps = energies[:, None] - energies
    thermal = (omega_coth(gaps, model.temperature) + gaps) * (abs(gaps) > 30)
    spectra = {bath: bath._over_omega(gaps) * thermal for bath in set(model.baths)}
    return np.sum(
        [share * (spectra[bath] @ share) for bath, share in zip(model.baths, populations, strict=True)],
        axis=0,
    )


def band(model: Aggregate, widths: float = 3.0) -> tuple[float, float]:
    """The range of every exciton and its vibrational sidebands, with `widths` line widths to spare."""
    energies, populations, _ = _excitons(model)
    time = np.geomspace(1, 1000, 40)
    g = (populations**2).T @ _lineshapes(model, time)
    g += np.outer(np.minimum(_relaxation_rates(model, energies, populations), 60), time / HBAR) / 2
    # For a Gaussian line this is its standard deviation.
    width = HBAR / min(np.interp(0.5, np.maximum.accumulate(row), time) for row in g)
    width = np.hypot(width, model.coupling_disorder.max())
    sideband = 0.0
    for poles in (bath._poles() for bath in set(model.baths)):
        ringing = poles.rates.imag > poles.rates.real
        omega = poles.rates.imag[ringing]
        huang_rhys = abs(poles.residues[ringing]) / omega**2
        sideband = max(sideband, (omega * (1 + np.sqrt(huang_rhys)))[huang_rhys > 0.02].max(initial=0))
    stokes = max(bath.reorganization for bath in model.baths) * (populations**2).sum(axis=0).max()
    margin = widths * max(width, 10.0)
    return float(energies[0] - stokes - max(margin, sideband)), float(
        energies[-1] + max(margin, sideband + margin / 2)
    )


def _lifetime(model: Aggregate, echo: bool, decayed: float) -> float:
    """When the sharpest bright exciton's free decay or photon echo has fallen to exp(−decayed), in fs."""
    energies, populations, bright = _excitons(model)
    time = np.geomspace(5, 20_000, 120)
    single, double = np.split(_lineshapes(model, np.r_[time, 2 * time]), 2, axis=1)
    rates = _relaxation_rates(model, energies, populations)
    dephasing = (populations**2).T @ (4 * single - double if echo else single)
    exponent = dephasing + np.outer(rates, time / HBAR) * (1 if echo else 0.5)
    if echo:  # the edges τ = 0 and t = 0 must have decayed too
        exponent = np.minimum(exponent, (populations**2).T @ single + np.outer(rates, time / HBAR) / 2)
    alive = (exponent[bright] < decayed).any(axis=0)
    return float(time[min(np.flatnonzero(alive).max(initial=0) + 1, len(time) - 1)])


def default_times(model: Aggregate, kind: str = "response", carrier: float | None = None) -> Array:
    """An even grid, two or three times as fine as aliasing demands, that lasts until the signal ends."""
    low, high = band(model)
    centre = mean_energy(model) if carrier is None else carrier
    nyquist = np.pi * HBAR / max(high - centre, centre - low)
    lavish = kind == "absorption" or model.sites <= 4  # elsewhere the cost grows as the cube of the grid
    duration = _lifetime(model, kind == "response", 8.0 if lavish else 4.2)
    most = _MOST_POINTS[kind]
    if lavish and duration > most * nyquist / 3:  # a shorter tail does less harm than a coarser step
        duration = max(most * nyquist / 3, _lifetime(model, kind == "response", 4.2))
    step = float(np.clip(duration / (most - 1), nyquist / (3 if lavish else 2), nyquist / 1.15))
    step = min(step, duration / (31 if lavish else 15))
    step = 2 * np.floor(step / 2) if step > 6 else float(f"{step:.2g}")
    if carrier is not None:  # a distant carrier needs a finer grid, not a shorter one
        duration = min(duration, default_times(model, kind)[-1])
        most = 100 * most
    return step * np.arange(min(int(np.ceil(duration / step)) + 1, most))


def default_frequencies(model: Aggregate, times: Array, carrier: float, points: int) -> Array:
    """Round frequencies across the band, as far as `times` can tell them apart."""
    low, high = band(model)
    reach = np.pi * HBAR / np.diff(times).max()
    if carrier - reach < high and carrier + reach > low:
        low, high = max(low, carrier - reach), min(high, carrier + reach)
    step = max(min((high - low) / points, HBAR / times[-1]), (high - low) / (3 * points))
    step = float(f"{step:.1g}")
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)

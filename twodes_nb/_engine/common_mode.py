"""What all sites feel alike commutes with everything, and gives a monomer's cumulant factor."""

import numpy as np

from .._units import Array
from .pathways import PATHWAYS, Density, Linear, Task
from .system import System


def _lineshape(system: System, t: Array) -> Array:
    g = system.common_variance * t**2 / 2 + 0j
    if system.common_bath is not None:
        unique, index = np.unique(t.round(13), return_inverse=True)
        g += system.common_bath._lineshape(unique, system.temperature)[index].reshape(t.shape) / system.sites
    return g


def common_factor(system: System, task: Task) -> Array:
    """The influence functional for exciton numbers that are constant between pulses."""
    if isinstance(task, Density):
        return np.ones(1)
    if isinstance(task, Linear):
        return np.exp(-_lineshape(system, task.t))
    waiting, tau, t = np.ix_(task.waiting, task.tau, task.t)
    spans = tau, waiting, t, tau + waiting, waiting + t, tau + waiting + t
    together = _lineshape(system, np.concatenate([span.ravel() for span in spans]))
    pieces = np.split(together, np.cumsum([span.size for span in spans[:-1]]))
    g1, g2, g3, g12, g23, g123 = (g.reshape(span.shape) for g, span in zip(pieces, spans, strict=True))
    # α integrated over one later and one earlier interval
    between = {
        (0, 0): g1,
        (1, 1): g2,
        (2, 2): g3,
        (1, 0): g12 - g1 - g2,
        (2, 1): g23 - g2 - g3,
        (2, 0): g123 - g12 - g23 + g2,
    }
    factor = np.empty(task.shape, complex)
    for pathway in PATHWAYS:
        ket, bra = pathway.ket, pathway.bra
        exponent = sum(
            (bra[i] - ket[i]) * (ket[j] * g - bra[j] * g.conj())
            for (i, j), g in between.items()
            if ket[i] != bra[i]
        )
        factor[pathway.slot] = np.exp(exponent)
    return factor

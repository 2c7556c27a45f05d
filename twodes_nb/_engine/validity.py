"""Reasons to doubt a result, each with its remedy."""

import numpy as np

from .._units import Array
from .methods import HEOM, HSSE, Method
from .pathways import Density, Linear, Task
from .run import Estimate, largest_share, standard_error
from .system import System

_POOR_FIT = 0.03
_NOISY = 0.1


def noisy(what: str, error: Array, value: Array) -> list[str]:
    if (share := largest_share(error, value)) <= _NOISY or abs(value).max() < 1e-9:
        return []
    return [
        f"The {what} is mostly noise in places: its standard error reaches {share:.0%} of its largest value. "
        "Sample more, shorten the times, or use HEOM."
    ]


def _largest_possible(system: System, task: Task) -> float:
    """No exact result can exceed this, since propagation is unitary."""
    if isinstance(task, Density):
        return 1.0
    strength = float((system.dipoles**2).sum())
    if isinstance(task, Linear):
        return strength / 3
    # Raising one exciton to two gains at most √2, and ESA does so twice.
    lengths = np.linalg.norm(system.dipoles, axis=0)
    return 2 * float(abs(task.orientation(system.axes)) @ lengths @ lengths @ lengths @ lengths)


def doubts(system: System, task: Task, method: Method, estimate: Estimate) -> list[str]:
    name, found = type(method).__name__, []
    if isinstance(method, HEOM | HSSE) and (misfit := max((b.fit_error for b in system.baths), default=0)) > _POOR_FIT:
        found.append(
            f"{name} uses a fit of the tabulated bath that misplaces {misfit:.0%} of λ; see bath.plot(). Smooth the "
            "table, give sharp peaks as Brownian or Modes, or use PSSE."
        )
    if not abs(estimate.mean).max() <= 1.2 * _largest_possible(system, task):
        other = "HSSE" if isinstance(method, HEOM) else "HEOM"
        return [*found, f"{name} is unstable here: the result grows beyond what is physical. Shorten the times, or use {other}."]
    if estimate.groups is not None and estimate.counts is not None and isinstance(task, Density | Linear):
        found += noisy("result", standard_error(estimate.groups, estimate.counts), estimate.mean)
    return found

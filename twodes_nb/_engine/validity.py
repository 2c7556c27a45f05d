"""Reasons to doubt a result, each with its remedy. docs/accuracy.md shows the sweep behind the limits."""

import numpy as np

from .._units import HBAR, Array
from .methods import HEOM, HSSE, PSSE, TCL2, Method
from .pathways import Density, Linear, Task, ThirdOrder
from .run import Estimate, largest_share
from .system import System

_POOR_FIT = 0.03
_NOISY = 0.1
_TCL2_MEMORY = 0.1
_PSSE_COUPLING = 0.25
_TRACE_DRIFT = 0.15  # twice that for default PSSE, which divides the drift out


def noisy(what: str, error: Array, value: Array) -> list[str]:
    if (share := largest_share(error, value)) <= _NOISY or abs(value).max() < 1e-9:
        return []
    return [
        f"The {what} is noisy: its standard error reaches {share:.0%} of its largest value. "
        "Sample more, shorten the times, or use HEOM."
    ]


def is_unstable(problem: str) -> bool:
    return " is unstable here" in problem


def _largest_possible(system: System, task: Task) -> float:
    """No exact result can exceed this, since propagation is unitary."""
    if isinstance(task, Density):
        return 1.0
    lengths = np.linalg.norm(system.dipoles, axis=0)
    if isinstance(task, Linear):
        return float(lengths @ lengths) / 3
    # Raising one exciton to two gains at most √2, and ESA does so twice.
    return 2 * float(abs(task.orientation(system.axes)) @ lengths @ lengths @ lengths @ lengths)


def _out_of_range(system: System, task: Task, method: Method) -> list[str]:
    """Whether an approximate method is used where it is known to fail."""
    coupled = np.triu(system.hamiltonian, 1).any() or len(system.loose_pairs)
    if isinstance(method, TCL2) and (coupled or isinstance(task, ThirdOrder)):
        # 2g(t) − g(2t) is what the bath remembers from one interval to the next: about 2λkT/γ² + iλ/γ.
        time = np.linspace(0, min(task.duration, 1000 / HBAR), 41)
        shapes = [bath._lineshape(time, system.temperature) for bath in system.distinct_baths]
        if (memory := max((abs(2 * g[:21] - g[::2]).max() for g in shapes), default=0)) > _TCL2_MEMORY:
            return [
                f"TCL2 needs a weak, fast bath, and may be far off here: the bath's memory is {memory:.2g}, "
                f"against a limit of {_TCL2_MEMORY}. Raise γ, lower λ, or use HEOM or HSSE."
            ]
    strongest = max((bath.reorganization for bath in system.baths), default=0)
    if isinstance(method, PSSE) and coupled and strongest > _PSSE_COUPLING * system.bandwidth:
        return [
            f"PSSE needs weak coupling, and may be far off here: λ = {strongest:.0f} cm⁻¹ is over a "
            f"quarter of the exciton bandwidth, {system.bandwidth:.0f} cm⁻¹. Lower λ, or use HEOM or HSSE."
        ]
    return []


def doubts(system: System, task: Task, method: Method, estimate: Estimate) -> list[str]:
    name, found = type(method).__name__, _out_of_range(system, task, method)
    other = "HSSE" if isinstance(method, HEOM) else "HEOM"
    misfit = (
        max((bath.fit_error for bath in system.distinct_baths), default=0)
        if isinstance(method, HEOM | HSSE)
        else 0
    )
    if misfit > _POOR_FIT:
        found.append(
            f"{name} uses a fit of the tabulated bath that misplaces {misfit:.0%} of λ; see "
            "bath.plot(). Smooth the table, give sharp peaks as Brownian or Modes, or use PSSE."
        )
    if not abs(estimate.mean).max() <= 1.2 * _largest_possible(system, task) + 1e-12:
        return [
            *found,
            f"{name} is unstable here: the result grows beyond what is physical. Shorten "
            f"the times, or use {other}.",
        ]
    corrected = isinstance(method, PSSE) and not method.as_published
    if (drift := estimate.details.get("trace_drift", 0)) > _TRACE_DRIFT * (1 + corrected):
        found.append(
            f"The trace of {name}'s density matrix strays from 1 by {drift:.0%}, so late "
            f"times are unreliable. Shorten them, or use {other}."
        )
    if not isinstance(task, ThirdOrder):
        found += noisy("result", estimate.error(), estimate.mean)
    return found

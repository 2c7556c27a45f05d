"""HEOM, and the search for a hierarchy that is just large enough."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from tqdm.std import tqdm

from .._checks import TooLargeError
from .._model.baths import omega_coth
from .._model.exponentials import expand, pade_coth
from .._units import Array
from .exponential import dense_seconds, propagate, taylor_seconds
from .hierarchy import Hierarchy, Ladder
from .liouville import Block, Liouvillian
from .methods import HEOM
from .pathways import Density, Linear, Task
from .resources import require_memory, require_time
from .run import Estimate, Run, largest_share
from .system import System

_REMEDY = "Use HSSE or PSSE, or a smaller depth."


class HierarchicalLiouvillian(Liouvillian):
    def __init__(
        self, system: System, hamiltonian: Array, task: Task, hierarchy: Hierarchy, heed: Callable[[], None]
    ) -> None:
        super().__init__(system, hamiltonian, task)
        self.hierarchy, self.auxiliaries, self.heed = hierarchy, len(hierarchy), heed
        self._generators: dict[Block, Any] = {}

    def _generator(self, block: Block) -> Any:
        if block not in self._generators:
            self._generators[block] = self.hierarchy.generator(
                self.manifolds[block[0]], self.manifolds[block[1]]
            )
        return self._generators[block]

    def evolve(self, block: Block, states: Array, times: Array) -> Iterator[Array]:
        generator = self._generator(block)
        if block[0] != block[1]:
            yield from propagate(generator, states, times, self.heed)
            return
        # These blocks keep every auxiliary matrix Hermitian, so in the basis Re ρ + Im ρ they are real.
        size = len(self.manifolds[block[0]])
        transpose = np.arange(len(states)).reshape(-1, size, size).swapaxes(1, 2).ravel()
        real = sparse.csr_array(generator.real + generator.imag[:, transpose])
        for state in propagate(
            real, ((1 - 1j) * states + (1 + 1j) * states[transpose]) / 2, times, self.heed
        ):
            yield ((1 + 1j) * state + (1 - 1j) * state[transpose]) / 2

    def observe(self, block: Block, rows: Array, times: Array) -> Array:
        return np.array([state.T for state in propagate(self._generator(block).T, rows.T, times, self.heed)])


def estimated_seconds(system: System, task: Task, hierarchy: Hierarchy) -> float:
    """Of one solution. Refuses a hierarchy that would not fit in memory."""
    n, axes = system.sites, system.axes
    if isinstance(task, Density):
        stages, kept = [(n, n, 1, task.t)], 0
    elif isinstance(task, Linear):
        stages, kept = [(n, 1, axes, task.t)], 0
    else:
        rank = min(len(task.tau), 10 * n)
        stages = [
            (n, 1, 2 * axes, task.tau),
            (n, n, rank * axes**2 // 2, task.waiting),
            (system.size(2), n, axes, task.t),
        ]
        kept = system.size(2) * n * axes * (3 * len(task.t) + 2 * rank * axes**2)
    seconds, needed = 0.0, 16.0 * kept * len(hierarchy)
    for ket, bra, columns, times in stages:
        rows = float(len(hierarchy)) * ket * bra
        entries = rows * (hierarchy.links + min(ket, 2 * n) + bra - 2)
        norm_time = (hierarchy.fastest + 2 * system.bandwidth) * times[-1]
        seconds += min(
            dense_seconds(rows, columns, len(times)), taylor_seconds(entries, columns, len(times), norm_time)
        )
        needed += 100 * entries + 100 * rows * columns
    require_memory(needed, f"A hierarchy of {len(hierarchy):,} auxiliary matrices", _REMEDY)
    return seconds


def _thermal_poles(system: System, allowed: float) -> int:
    """The fewest Padé poles that keep g(t), and the rates across the exciton band, within `allowed`."""
    omega = np.geomspace(1, 1e5, 200)
    coth = omega_coth(omega, system.temperature) / omega
    friction = np.max(
        [bath._poles().over_omega(omega) for bath in system.distinct_baths] or [0 * omega], axis=0
    )
    if not friction.any():
        return 0
    in_band = omega <= max(1.2 * system.bandwidth, 1)
    for order in range(100):
        missed = abs(pade_coth(omega, system.temperature, order) - coth)
        in_lineshape = np.trapezoid(friction * missed, np.log(omega)) / np.pi
        if in_lineshape + 0.2 * (missed / coth)[in_band].max() < allowed:
            break
    return order


def _hierarchies(system: System, task: Task, method: HEOM) -> Iterator[tuple[Hierarchy, int]]:
    """Ever better truncations, each with its number of thermal poles."""

    def ladder(order: int) -> Ladder:
        alphas = {bath: expand(bath._poles(), system.temperature, order) for bath in system.distinct_baths}
        return Ladder([alphas[bath] for bath in system.baths], task.duration)

    level, size, fewest = max(-np.log(method.tolerance) - 0.7, 2.0), 0, 0
    if method.depth is not None:  # a coarser one, only to estimate the error of the one asked for
        order = _thermal_poles(system, method.tolerance / 2) if method.poles is None else method.poles
        modes = ladder(order)
        for depth in (method.depth - max(1, method.depth // 8), method.depth):
            states = modes.states(modes.level(depth), _REMEDY, depth)
            yield Hierarchy(modes, states if depth else states[:1]), order
        return
    while True:
        order = (
            max(fewest, _thermal_poles(system, 2 * np.exp(-level))) if method.poles is None else method.poles
        )
        modes = ladder(order)
        states = modes.states(level, _REMEDY)
        if len(states) > 1.1 * size or not modes.blocks:
            yield Hierarchy(modes, states), order
            size, fewest = len(states), fewest or order + 1
        level += 1.5


def converge(
    system: System, task: Task, method: HEOM, factor: Array, repeats: int, run: Run
) -> tuple[Hierarchy, Estimate]:
    """Refine the hierarchy for the mean Hamiltonian, which will then be solved `repeats` times."""
    candidates = _hierarchies(system, task, method)

    def affordable(candidate: tuple[Hierarchy, int]) -> tuple[Hierarchy, int]:
        what = f"HEOM with {len(candidate[0]):,} auxiliary matrices"
        require_time(
            estimated_seconds(system, task, candidate[0]) * repeats, method.time_limit, what, _REMEDY
        )
        return candidate

    def solve(hierarchy: Hierarchy) -> Array:
        about = f"HEOM at depth {hierarchy.depth}, about {estimated_seconds(system, task, hierarchy):.0f} s"
        bar = tqdm(desc=about, bar_format="{desc}: {elapsed}", delay=2, leave=False, disable=not run.progress)

        def heed() -> None:
            run.heed()
            bar.update()

        with bar, np.errstate(all="ignore"):  # too shallow a hierarchy can blow up, and then fails the test
            return HierarchicalLiouvillian(system, system.hamiltonian, task, hierarchy, heed).solve() * factor

    coarse, (hierarchy, order) = next(candidates)[0], affordable(next(candidates))
    previous, problems = solve(coarse), []
    for attempt in range(12):
        value = solve(hierarchy)
        with np.errstate(invalid="ignore"):
            change = largest_share(value - previous, value)
        if change <= method.tolerance:
            break
        remedy = "Raise depth, or leave it to HEOM." if method.depth else "Use HSSE."
        try:
            if method.depth is None and attempt < 11:
                previous, (hierarchy, order) = value, affordable(next(candidates))
                continue
        except TooLargeError as refusal:
            remedy = f"The next refinement was refused: {refusal}"
        problems.append(
            f"HEOM has not converged at depth {hierarchy.depth}: its last refinement "
            f"changed the result by {change:.2%}. {remedy}"
        )
        break
    if method.poles is not None and method.poles < (needed := _thermal_poles(system, 5 * method.tolerance)):
        problems.append(
            f"poles = {method.poles} is too few at this temperature. Use at least {needed}, "
            "or leave it to HEOM."
        )
    details = {
        "depth": hierarchy.depth,
        "poles": order,
        "auxiliaries": len(hierarchy),
        "truncation_error": change,
    }
    return hierarchy, Estimate(value, details=details, problems=problems)

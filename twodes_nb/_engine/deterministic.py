"""Running HEOM and TCL2, with or without static disorder."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._units import HBAR, Array
from . import heom, tcl2
from .common_mode import common_factor
from .disorder import MOST_QUADRATURE_DIMENSIONS, SobolDraw, quadrature
from .ensemble import Sampling, average, group_count, require_room
from .hierarchy import Hierarchy
from .mesh import chosen_step
from .methods import HEOM, TCL2
from .normalisation import finish
from .pathways import Density, Task, ThirdOrder
from .resources import cores, require_time
from .run import Estimate, Run
from .system import System


@dataclass(frozen=True)
class _Solver:
    """From a Hamiltonian to the task's value: by HEOM given a hierarchy, by TCL2 given a step."""

    system: System
    task: Task
    setting: Hierarchy | float
    run: Run | None = None

    def __call__(self, hamiltonian: Array) -> Array:
        kind: Any = (
            heom.HierarchicalLiouvillian
            if isinstance(self.setting, Hierarchy)
            else tcl2.SecondOrderLiouvillian
        )
        with np.errstate(all="ignore"):  # an instability is reported with the result
            return kind(self.system, hamiltonian, self.task, self.setting, (self.run or Run()).heed).solve()


def solve(system: System, task: Task, method: HEOM | TCL2, run: Run, identity: dict[str, Any]) -> Estimate:
    dimensions = system.disorder_dimensions
    sampled = dimensions > MOST_QUADRATURE_DIMENSIONS
    if run.checkpoint is not None and not sampled:
        raise ValueError(f"checkpoint is for sampled runs, and {method!r} samples nothing for this model")
    repeats = method.samples if sampled else 13**dimensions
    repeats = 1 if sampled and run.executor else -(-repeats // cores())

    # Convergence is judged on all three orientational invariants, so that polarizations add up exactly.
    general = replace(task, weights=np.eye(3)) if isinstance(task, ThirdOrder) and system.axes > 1 else task

    require_room(task.shape, sampled)
    require_room(general.shape, sampled=False)

    factor = common_factor(system, task)

    def polarized(estimate: Estimate) -> Estimate:
        if general is not task and isinstance(task, ThirdOrder):
            estimate.mean = np.tensordot(task.weights, estimate.mean, 1)
        return estimate

    if isinstance(method, HEOM):
        hierarchy, base = heom.converge(system, general, method, factor, repeats, run)
        solver, seconds = (
            _Solver(system, task, hierarchy, run),
            heom.estimated_seconds(system, task, hierarchy),
        )
        if not dimensions:
            return polarized(base)
    else:
        step, problems = chosen_step(system, task, method.step)
        solver, seconds = _Solver(system, task, step, run), tcl2.estimated_seconds(system, task, step)
        remedy = "Use shorter times." if isinstance(task, Density) else "Use PSSE."
        require_time(seconds * repeats, method.time_limit, f"TCL2 for {system.sites} sites", remedy)
        base = Estimate(factor, details={"step": step * HBAR}, problems=problems)
        if not dimensions:
            return replace(base, mean=solver(system.hamiltonian) * factor)

    if sampled:
        size = prod(task.shape)
        draw = SobolDraw(
            system, replace(solver, run=None) if run.executor else solver, group_count(size), method.seed
        )
        estimate = average(
            Sampling(
                draw,
                lambda _: 1,
                size,
                partial(finish, task, factor, False),
                method.samples,
                "samples",
                identity,
            ),
            run,
        )
    else:
        most_nodes = min(method.time_limit * cores() / (seconds + 5e-3 + 3e-8 * prod(general.shape)), 1e5)
        estimate = polarized(quadrature(system, replace(solver, task=general), factor, most_nodes, run))
    return replace(
        estimate, details=base.details | estimate.details, problems=base.problems + estimate.problems
    )

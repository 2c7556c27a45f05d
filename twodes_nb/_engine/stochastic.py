"""Running HSSE and PSSE: sizing the work, choosing the depth, and dealing out batches."""

import threading
import uuid
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._checks import TooLargeError
from .._model.aggregate import Aggregate
from .._model.exponentials import imaginary_part
from .._units import HBAR, Array
from .common_mode import common_factor
from .ensemble import Sampling, average, require_room
from .hierarchy import Hierarchy, Ladder
from .lanes import LANES
from .mesh import chosen_step
from .methods import HSSE, PSSE
from .normalisation import finish, traces
from .pathways import Density, Task, ThirdOrder
from .plan import Plan, step_lengths
from .resources import cores, require_memory, require_time, serial_blas
from .run import Estimate, Run, largest_share
from .steps import SPECTATOR_SITES, HierarchySteps, PerturbativeSteps
from .system import System
from .wavefunctions import Batch, sample

_KERNEL_RATE = 1e10  # complex multiply-adds per second and core, roughly
_DEPTH_TOLERANCE = 0.01  # between two depths; each further one gains about a factor of five
_REMEDY = "Use PSSE, fewer time points or fewer trajectories."
_PILOT = 2**40  # the pilot batch's index, beyond those of any run

_plans: dict[str, Plan] = {}  # the newest plan that this process has rebuilt for a remote caller
_plans_lock = threading.Lock()


@dataclass(frozen=True)
class Job:
    """A picklable recipe for batches. With a hierarchy it is HSSE, without one PSSE."""

    system: System
    task: Task
    step: float
    seed: int
    hierarchy: Hierarchy | None = None
    one_clock: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex, init=False)

    def plan(self) -> Plan:
        system, hierarchy = self.system, self.hierarchy

        def steps(manifold: Any, lengths: Array, span: float, ages: tuple[float, float]) -> Any:
            if hierarchy is None:
                return PerturbativeSteps(manifold, lengths, system, ages)
            return HierarchySteps(manifold, lengths, span, hierarchy, system.manifold(0))

        return Plan(system, self.task, self.step, steps, self.one_clock)

    def draw(self, plan: Plan, index: int, count: int) -> Array:
        with serial_blas(), np.errstate(all="ignore"):  # overflow is reported with the result
            return sample(plan, np.random.default_rng([self.seed, index]), count)

    def __call__(self, index: int, count: int) -> Array:
        """A batch on another machine, which builds the plan once instead of receiving it."""
        with _plans_lock, serial_blas():
            if self.token not in _plans:
                _plans.clear()
                _plans[self.token] = self.plan()
            plan = _plans[self.token]
        return self.draw(plan, index, count)

    def cost(self) -> tuple[float, float, float]:
        """Estimated seconds and bytes per trajectory, and the bytes of the step matrices."""
        system, task, n = self.system, self.task, self.system.sites
        auxiliaries = 1 if self.hierarchy is None else len(self.hierarchy)
        steps, last = task.duration / self.step + 1, task.t[-1] / self.step + len(task.t)

        def per_step(size: int) -> float:
            """Multiplications for one state."""
            if self.hierarchy is None:
                return float(size * (6 + (min(size, 4 * n) if n >= SPECTATOR_SITES else size)))
            return float(auxiliaries * size * (6 + size + 2 * auxiliaries))

        if isinstance(task, ThirdOrder):
            size, kets = max(system.size(2), n), len(task.tau) * system.axes
            columns = (
                kets * system.axes if self.hierarchy is None else min(kets * system.axes, auxiliaries * size)
            )
            work = kets * steps * per_step(n) + len(task.waiting) * last * (
                columns * per_step(size) + 2 * kets * per_step(n) * (self.hierarchy is None)
            )
            work += 10 * len(task.waiting) * len(task.t) * kets * auxiliaries * n
            held = size * (
                3 * len(task.t) * max(system.axes**2, columns * (columns < kets * system.axes)) + 2 * last
            )
            held += 3 * kets * system.axes * auxiliaries * (size + n * system.axes)
        else:
            size, columns = (
                n,
                2 * np.linalg.matrix_rank(task.initial) if isinstance(task, Density) else system.axes,
            )
            work, held = columns * last * per_step(n), n * (3 * columns * len(task.t) + 2 * last)
        matrices = len(step_lengths(task, self.step)) * per_step(n) + per_step(size)
        if self.hierarchy is None:
            matrices *= steps * self.step / PerturbativeSteps.tick(size, self.step)
        return (
            work / _KERNEL_RATE + 1e-7 * steps * n,
            8 * (held + 20 * steps * n),
            25 * matrices + 100 * size**2,
        )

    def require_room(self, name: str, trajectories: float, time_limit: float) -> None:
        seconds, held, matrices = self.cost()
        what = f"{name} for {self.system.sites} sites"
        what += f" with {len(self.hierarchy):,} auxiliary wavefunctions" if self.hierarchy else ""
        remedy = (
            _REMEDY if self.hierarchy else "Use fewer or shorter times on even grids, or fewer trajectories."
        )
        require_memory(held * LANES * cores() + matrices, what, remedy)
        require_time(
            seconds * trajectories / cores(),
            time_limit,
            f"{what} and {trajectories:,.0f} trajectories",
            remedy,
        )


def _pilot(job: Job) -> Job:
    """The same span of times on few points, with the dipoles' main component only."""
    if not isinstance(task := job.task, ThirdOrder):
        return job
    system = copy(job.system)
    system.dipoles, system.axes = system.dipoles[:, :1], 1
    every = max(1, len(task.tau) // 6)
    return replace(
        job,
        system=system,
        task=ThirdOrder(task.tau[::every], np.unique(task.waiting[[0, -1]]), task.t, np.ones(3)),
    )


def _choose_depth(
    job: Job, method: HSSE, trajectories: float, run: Run
) -> tuple[Job, dict[str, Any], list[str]]:
    """Deepen the hierarchy until a pilot batch, run on the same noise, stops changing."""
    system, pilot = job.system, _pilot(job).task
    ladder = Ladder([imaginary_part(bath._poles()) for bath in system.baths], job.task.duration)
    factor = common_factor(system, pilot)

    def at(depth: int, count: float) -> Job:
        states = ladder.states(np.inf, _REMEDY, depth)
        deeper = replace(job, hierarchy=Hierarchy(ladder, states))
        deeper.require_room("HSSE", count, method.time_limit)
        return deeper

    def trial(candidate: Job) -> Array:
        run.heed()
        small = _pilot(candidate)
        return small.draw(small.plan(), _PILOT, LANES)[: prod(pilot.shape)].reshape(pilot.shape) * factor

    depth = method.depth or 1
    at(method.depth or 2, trajectories)  # the usual need: refuse it now, not after a long pilot run
    chosen, problems = at(depth, trajectories), []
    if not ladder.blocks:
        return chosen, {"depth": 0, "truncation_error": 0.0}, []
    value, change, remedy = trial(chosen), np.inf, "Raise depth, or leave it to HSSE."
    while True:
        deeper = depth + 1 + depth // 6
        try:
            candidate = at(deeper, LANES)
            better = trial(candidate)
            with np.errstate(invalid="ignore"):
                change = largest_share(better - value, better)
            if change <= _DEPTH_TOLERANCE or method.depth:
                break
            if depth > 24:
                remedy = "Use HEOM."
                break
            chosen, depth, value = at(deeper, trajectories), deeper, better
        except TooLargeError as refusal:
            remedy = f"A deeper one was refused: {refusal}"
            break
    if change > _DEPTH_TOLERANCE:
        problems.append(
            f"HSSE has not converged at depth {depth}: the last step in depth changed a "
            f"pilot batch by {change:.1%}. {remedy}"
        )
    return chosen, {"depth": depth, "truncation_error": change}, problems


def _prepare(
    system: System, task: Task, method: HSSE | PSSE, trajectories: int, run: Run
) -> tuple[Job, dict[str, Any], list[str]]:
    step, problems = chosen_step(system, task, method.step)
    job = Job(system, task, step, method.seed, one_clock=isinstance(method, PSSE) and method.as_published)
    details: dict[str, Any] = {"step": float(step_lengths(task, step)[-1] * HBAR)}
    if isinstance(method, PSSE):
        job.require_room("PSSE", trajectories, method.time_limit)
        return job, details, problems
    job, found, unconverged = _choose_depth(job, method, trajectories, run)
    return job, details | found, problems + unconverged


def single_trajectories(
    model: Aggregate, method: HSSE | PSSE, task: Density
) -> tuple[Array, Array, list[str]]:
    """Mean noises over the gaps of `task.t`, and wavefunctions, each as (side, trajectory, time, site)."""
    count, system = method._total(), System(model, split_common=False)
    with serial_blas():
        job, _, problems = _prepare(system, task, method, count, Run())
        require_memory(
            2 * count * job.cost()[1], f"Keeping {count:,} trajectories", "Use fewer, or dynamics()."
        )
        edges = np.r_[task.t, 2 * task.t[-1] - task.t[-2]]
        plan = replace(job, task=replace(task, t=edges)).plan()
        batch = Batch(plan, np.random.default_rng([method.seed, 0]), count)
        states = np.array(batch.wavefunctions(task))[:, :-1, :, 0]
    whole, part = np.divmod(edges[:, None, None] / plan.cell, 1)
    cells = whole.astype(int).ravel()
    integral = (1 - part) * batch.integral[:, cells] + part * batch.integral[:, cells + 1]
    noise = np.diff(integral, axis=1) / np.diff(edges)[:, None, None]
    return np.moveaxis(noise, 3, 1)[:, :count], np.moveaxis(states, 3, 1)[:, :count], problems


def solve(system: System, task: Task, method: HSSE | PSSE, run: Run, identity: dict[str, Any]) -> Estimate:
    require_room(task.shape, sampled=True)
    total = method._total()
    # A target error may be met early, and a cluster's size is not known here.
    expected = min(total, 512) if method.error or run.executor else total
    job, details, problems = _prepare(system, task, method, expected, run)
    seconds, held, _ = job.cost()
    if method.error and not run.executor:
        total = max(min(total, int(method.time_limit * cores() / seconds)), expected)
    # Small batches first, so that a picture and its error come early; then wide ones, if they are cheap.
    first = min(LANES, -(-total // 8))
    later = LANES * (8 if seconds < 1e-3 and held < 2e5 else 4 if seconds < 5e-3 and held < 4e5 else 1)
    divide = not method.as_published if isinstance(method, PSSE) else isinstance(task, Density)
    sampling = Sampling(
        job if run.executor else partial(job.draw, job.plan()),
        lambda index: first if index < 16 else later,
        prod(task.shape) + traces(task),
        partial(finish, task, common_factor(system, task), divide),
        total,
        "trajectories",
        identity | {"depth": details.get("depth"), "batch size": [first, later]},
        method.error,
    )
    estimate = average(sampling, run)
    return replace(estimate, details=details | estimate.details, problems=problems + estimate.problems)

"""Responses and dynamics from any propagator of density-matrix blocks: HEOM's or TCL2's."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache

import numpy as np

from .._units import Array
from .pathways import PATHWAYS, Density, Linear, Task, ThirdOrder
from .system import System

Block = tuple[int, int]  # excitons in the ket and in the bra


class Liouvillian(ABC):
    """Acts on columns of states, whose rows are (auxiliary state, ket state, bra state)."""

    auxiliaries = 1

    def __init__(self, system: System, hamiltonian: Array, task: Task) -> None:
        self.system, self.task = system, task
        needed = 3 if isinstance(task, ThirdOrder) else 2
        self.manifolds = [system.manifold(excitons, hamiltonian) for excitons in range(needed)]

    @abstractmethod
    def evolve(self, block: Block, states: Array, times: Array) -> Iterator[Array]:
        """U(t) states, at each of `times`."""

    @abstractmethod
    def observe(self, block: Block, rows: Array, times: Array) -> Array:
        """rows U(t), as (time, row, state)."""

    def _physical(self, states: Array) -> Array:
        """Columns of physical states, with the bath in equilibrium."""
        return np.pad(states.astype(complex), ((0, (self.auxiliaries - 1) * len(states)), (0, 0)))

    def _pulse(self, states: Array, to: Block, start: Block) -> Array:
        """(row, column) → (row, column × dipole component)."""
        blocks = states.reshape(self.auxiliaries, *(len(self.manifolds[k]) for k in start), -1)
        if to[0] != start[0]:
            moved = np.tensordot(blocks, self.system.dipole(to[0], start[0]), (1, 2)).transpose(0, 4, 1, 2, 3)
        else:
            moved = np.tensordot(blocks, self.system.dipole(to[1], start[1]), (2, 2)).transpose(0, 1, 4, 2, 3)
        return moved.reshape(-1, states.shape[1] * self.system.axes)

    def solve(self) -> Array:
        task, dipoles = self.task, self.system.dipoles
        if isinstance(task, Density):
            series = self.evolve((1, 1), self._physical(task.initial.reshape(-1, 1)), task.t)
            return np.array([state[: task.initial.size] for state in series]).reshape(task.shape)
        if isinstance(task, Linear):
            series = self.evolve((1, 0), self._physical(dipoles), task.t)
            return np.array([np.sum(state[: len(dipoles)] * dipoles) / 3 for state in series])
        return self._response(task)

    def _response(self, task: ThirdOrder) -> Array:
        """Forward over τ and T, transposed over t. Rephasing pathways run as their mirror images."""
        axes, system = self.system.axes, self.system
        first = np.array(list(self.evolve((1, 0), self._physical(system.dipoles), task.tau)))
        # The states along τ span few dimensions, so only a basis of them has to wait out T.
        flat = first.reshape(len(first), -1)
        if not np.isfinite(flat).all():
            return np.full(task.shape, np.nan, complex)
        weights, mixing = np.linalg.eigh(flat @ flat.conj().T)
        mixing = mixing[:, weights >= 1e-11 * weights[-1]]
        basis = np.tensordot(mixing.conj(), first, (0, 0)).swapaxes(0, 1).reshape(first.shape[1], -1)

        @cache
        def detector(block: Block) -> Array:
            """tr μ₄ U(t), as (t, dipole component, state)."""
            if block[0] < block[1]:  # the Hermitian conjugate of a block that is known
                rows = detector(block[::-1]).conj()
                split = rows.reshape(*rows.shape[:2], -1, system.size(block[1]), system.size(block[0]))
                return split.swapaxes(3, 4).reshape(rows.shape)
            return self.observe(block, self._physical(system.dipole(*block).reshape(axes, -1).T).T, task.t)

        out = np.zeros(task.shape, complex)
        orientation = task.orientation(axes).reshape(-1, axes**3, axes)
        rank = mixing.shape[1]
        for block in ((0, 0), (1, 1)):
            pathways = [p for p in PATHWAYS if p.ket[1] == block[0] and system.size(p.ket[2])]
            for k, states in enumerate(self.evolve(block, self._pulse(basis, block, (1, 0)), task.waiting)):
                for pathway in pathways:
                    last = pathway.early[2], pathway.late[2]
                    third = self._pulse(states, last, block).reshape(-1, axes**3) @ orientation
                    third = (
                        third.reshape(len(third), -1, rank, axes)
                        .transpose(0, 2, 3, 1)
                        .reshape(len(third), rank, -1)
                    )
                    value = pathway.sign * mixing @ (third @ detector(last).reshape(len(task.t), -1).T)
                    out[..., *pathway.slot, k, :, :] = value.conj() if pathway.mirrored else value
        return out

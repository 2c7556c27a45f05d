"""The noise-free part of one time step, for HSSE and for PSSE."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from .._units import Array
from .hierarchy import Hierarchy
from .mesh import memory_weights
from .system import Manifold, System

# Entries dropped from the step matrices change a wavefunction by at most this share over a whole run.
_DROPPED = 2e-3


@dataclass(frozen=True)
class Table:
    """Step matrices in one CSR store. `starts` is (matrix, factor, row + 1)."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, stacks: Iterable[Any], rows: int, factors: int) -> "Table":
        """From sparse arrays that each stack some factors on top of one another."""
        stacked = sparse.vstack([sparse.csr_array(stack, dtype=np.complex64) for stack in stacks], format="csr")
        first = rows * np.arange(stacked.shape[0] // rows)
        starts = stacked.indptr[first[:, None] + np.arange(rows + 1)].astype(np.int64)
        return cls(starts.reshape(-1, factors, rows + 1), stacked.indices.astype(np.int32, copy=False), stacked.data)

    @property
    def entries(self) -> float:
        """Multiplications per step."""
        return len(self.values) / len(self.starts)


def _pruned(matrices: Array, allowance: float) -> Array:
    """The rows of `matrices`, each without its smallest entries, as far as these sum to `allowance`.

    Two excitons rarely both hop far in one step, so this is what makes their block sparse.
    """
    rows = matrices.reshape(-1, matrices.shape[-1])
    size = abs(rows)
    ordered = np.sort(size, axis=1)
    smallest_kept = np.where(ordered.cumsum(axis=1) > allowance, ordered, np.inf).min(axis=1)
    return np.where(size >= smallest_kept[:, None], rows, 0)


def _free(manifold: Manifold, time: float) -> Array:
    energies, vectors = np.linalg.eigh(manifold.hamiltonian)
    return vectors * np.exp(-1j * energies * time) @ vectors.T


class Steps(ABC):
    """Step matrices of one manifold, for each step length and each reading of the memory clock."""

    auxiliaries = 1
    clocked = False
    table: Table

    def __init__(self, manifold: Manifold, lengths: Array) -> None:
        self.manifold, self.lengths = manifold, np.unique(lengths)

    @property
    def rows(self) -> int:
        return self.auxiliaries * len(self.manifold)

    @abstractmethod
    def program(self, lengths: Array, ages: Array) -> Array:
        """Indices into the table for steps of `lengths` that start at `ages` (group, step)."""


class HierarchySteps(Steps):
    """HSSE, Eq. (32). Its generator is constant."""

    def __init__(self, manifold: Manifold, lengths: Array, span: float, hierarchy: Hierarchy, ground: Manifold) -> None:
        super().__init__(manifold, lengths)
        self.auxiliaries = len(hierarchy)
        if self.rows <= 24:
            generator = hierarchy.generator(manifold, ground).toarray()
            self.table = Table.of((expm(generator * h) for h in self.lengths), self.rows, 1)
        else:
            ladder = hierarchy.generator(manifold, ground, with_hamiltonian=False)
            self.table = Table.of((m for h in self.lengths for m in self._split(ladder, h, span)), self.rows, 3)

    def _split(self, ladder: Any, length: float, span: float) -> list[Any]:
        """Half a step along the ladder, one of hopping, and the other half: each far sparser than all three."""
        size, allowance = len(self.manifold), _DROPPED * length / span / 3
        blocks = (expm(ladder[i::size, i::size].toarray() * length / 2) for i in range(size))
        by_state = sparse.block_diag([sparse.csr_array(_pruned(b, allowance)) for b in blocks], format="csr")
        order = np.arange(self.rows).reshape(size, -1).T.ravel()
        climb = by_state[order][:, order]
        hop = sparse.csr_array(_pruned(_free(self.manifold, length), allowance))
        return [climb, sparse.kron(sparse.eye_array(self.auxiliaries), hop, format="csr"), climb]

    def program(self, lengths: Array, ages: Array) -> Array:
        return np.broadcast_to(np.searchsorted(self.lengths, lengths), ages.shape)


class PerturbativeSteps(Steps):
    """PSSE, Eq. (34). Its generator depends on the age of the memory integral."""

    def __init__(self, manifold: Manifold, lengths: Array, span: float, system: System, ages: tuple[float, float]) -> None:
        super().__init__(manifold, lengths)
        self.clocked = bool(abs(manifold.couplings).max(initial=0) > 1e-12)
        self._tick = self.tick(len(manifold), float(self.lengths[-1]))
        self._first = int(ages[0] / self._tick) if self.clocked else 0
        self._count = int(ages[1] / self._tick) + 2 - self._first if self.clocked else 1
        memory = self._memory(system)
        self.table = Table.of((m for h in self.lengths for m in self._matrices(memory, h, span)), self.rows, 1)

    @staticmethod
    def tick(size: int, step: float) -> float:
        """The resolution of the clock: finer than a step where the matrices are small."""
        return step / 4 if size <= 8 else step

    def _chunks(self, first: int, last: int) -> Iterator[Array]:
        chunk = max(1, 2**18 // self.rows**2)
        return (np.arange(start, min(start + chunk, last)) for start in range(first, last, chunk))

    def _memory(self, system: System) -> Array:
        """∫ds Σₙ x̂ₙ ∫₀ˢ Im αₙ(s′) x̂ₙ(−s′) ds′ at each tick, counted from the first that is used."""
        last = self._first + self._count + 5
        time = self._tick * np.arange(last + 1)
        energies, vectors = np.linalg.eigh(self.manifold.hamiltonian)
        sources = [
            (
                memory_weights(bath._lineshape(time, system.temperature).imag, self._tick),
                self.manifold.couplings[:, channels] @ self.manifold.couplings[:, channels].T,
            )
            for bath, channels in system.distinct_baths.items()
        ]
        memory = np.zeros((last + 1 - self._first, self.rows, self.rows), np.complex64)
        running = np.zeros((1, self.rows, self.rows), complex)
        for ticks in self._chunks(0, last):
            free = vectors * np.exp(-1j * np.outer(time[ticks], energies))[:, None] @ vectors.T
            overlap = sum(weights[ticks, None, None] * shared for weights, shared in sources)
            running = running[-1] + np.cumsum((free * overlap) @ free.conj(), axis=0)
            used = ticks >= self._first
            memory[ticks[used] + 1 - self._first] = running[used] * self._tick
        return np.cumsum(memory, axis=0, out=memory)

    def _matrices(self, memory: Array, length: float, span: float) -> Iterator[Array]:
        half = _free(self.manifold, length / 2)
        whole, share = divmod(length / self._tick, 1)
        for ticks in self._chunks(0, self._count):
            end = ticks + int(whole)
            kick = -1j * ((1 - share) * memory[end] + share * memory[end + 1] - memory[ticks]).astype(complex)
            step = half @ (np.eye(self.rows) + kick + kick @ kick / 2) @ half
            yield _pruned(step, _DROPPED * length / span if self.rows > 8 else 0)

    def program(self, lengths: Array, ages: Array) -> Array:
        ticks = np.clip(np.rint(ages / self._tick).astype(int) - self._first, 0, self._count - 1)
        return np.searchsorted(self.lengths, lengths) * self._count + ticks

"""The six Liouville pathways, and the three things the engine can be asked for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._units import Array

History = tuple[int, ...]
SIGNALS = ("rephasing", "nonrephasing")
NAMES = ("gsb", "se", "esa")


class Pathway(NamedTuple):
    """`ket` and `bra` count the excitons on each side during (τ, T, t)."""

    signal: str
    name: str
    ket: History
    bra: History
    sign: int

    @property
    def mirrored(self) -> bool:
        """Whether the first pulse meets the bra. The engine then runs the mirror image and conjugates."""
        return self.bra[0] == 1

    @property
    def early(self) -> History:
        """The side that the first pulse excites."""
        return self.bra if self.mirrored else self.ket

    @property
    def late(self) -> History:
        return self.ket if self.mirrored else self.bra

    @property
    def slot(self) -> tuple[int, int]:
        return SIGNALS.index(self.signal), NAMES.index(self.name)


PATHWAYS = (
    Pathway("rephasing", "gsb", (0, 0, 1), (1, 0, 0), +1),
    Pathway("rephasing", "se", (0, 1, 1), (1, 1, 0), +1),
    Pathway("rephasing", "esa", (0, 1, 2), (1, 1, 1), -1),
    Pathway("nonrephasing", "gsb", (1, 0, 1), (0, 0, 0), +1),
    Pathway("nonrephasing", "se", (1, 1, 1), (0, 1, 0), +1),
    Pathway("nonrephasing", "esa", (1, 1, 2), (0, 1, 1), -1),
)


@dataclass(frozen=True)
class ThirdOrder:
    """R(τ, T, t). `weights` multiply (μ₁·μ₂)(μ₃·μ₄), (μ₁·μ₃)(μ₂·μ₄) and (μ₁·μ₄)(μ₂·μ₃).

    The deterministic methods also take several rows of weights at once.
    """

    tau: Array
    waiting: Array
    t: Array
    weights: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.weights.shape[:-1], 2, 3, len(self.waiting), len(self.tau), len(self.t)

    @property
    def duration(self) -> float:
        return float(self.tau[-1] + self.waiting[-1] + self.t[-1])

    def orientation(self, axes: int) -> Array:
        """The isotropic average as a tensor over the dipole components met by pulses 1 to 4."""
        pairs = np.multiply.outer(np.eye(axes), np.eye(axes))
        return np.tensordot(
            self.weights, [pairs, pairs.transpose(0, 2, 1, 3), pairs.transpose(0, 2, 3, 1)], 1
        )


@dataclass(frozen=True)
class Linear:
    """The isotropic dipole correlation function."""

    t: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.t),)

    @property
    def duration(self) -> float:
        return float(self.t[-1])


@dataclass(frozen=True)
class Density:
    """The single-exciton density matrix, with the bath starting in the ground state's equilibrium."""

    t: Array
    initial: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.t), *self.initial.shape

    @property
    def duration(self) -> float:
        return float(self.t[-1])


Task = ThirdOrder | Linear | Density

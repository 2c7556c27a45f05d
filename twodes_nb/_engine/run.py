"""How a calculation is run, and what comes back from it."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._atomic import PathLike
from .._units import Array


class Cancelled(Exception):
    """The caller no longer wants this result."""


@dataclass
class Estimate:
    """A value, with the means of independent groups of samples if it was sampled."""

    mean: Array
    groups: Array | None = None
    counts: Array | None = None
    details: dict[str, Any] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def error(self, where: Any = np.s_[...]) -> Array:
        """The standard error of `mean[where]`; zero if nothing was sampled."""
        scatter = np.zeros(self.mean[where].shape)
        if self.groups is None or self.counts is None:
            return scatter
        with np.errstate(all="ignore"):  # overflow is reported with the result
            for count, group in zip(self.counts, self.groups, strict=True):
                scatter += count * abs(group[where] - self.mean[where]) ** 2
        return np.sqrt(scatter / self.counts.sum() / (len(self.counts) - 1))


def largest_share(part: Array, whole: Array) -> float:
    """The largest magnitude in `part` as a share of the largest in `whole`; infinite if either overflowed."""
    top, scale = float(abs(part).max()), float(abs(whole).max())
    if not np.isfinite(top + scale):
        return np.inf
    return top / scale if scale > 1e-30 else 0.0


def relative_error(estimate: Estimate) -> float:
    """The largest standard error, as a share of the largest real part."""
    return largest_share(estimate.error(), estimate.mean.real)


@dataclass(frozen=True)
class Run:
    """Choices that do not change the result, and the measure that a target error refers to."""

    executor: Executor | None = None
    checkpoint: PathLike | None = None
    progress: bool = False
    preview: Callable[[Estimate], None] | None = None
    cancelled: Callable[[], bool] = lambda: False
    measure: Callable[[Estimate], float] = relative_error

    def heed(self) -> None:
        if self.cancelled():
            raise Cancelled

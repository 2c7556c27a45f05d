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


def standard_error(groups: Array, counts: Array) -> Array:
    """Of the weighted mean of `groups` along their first axis."""
    shares = counts / counts.sum()
    mean = sum(share * group for share, group in zip(shares, groups, strict=True))
    scatter = sum(share * abs(group - mean) ** 2 for share, group in zip(shares, groups, strict=True))
    return np.sqrt(scatter / (len(counts) - 1))


def largest_share(part: Array, whole: Array) -> float:
    """The largest magnitude in `part` as a share of the largest in `whole`; infinite if either overflowed."""
    top, scale = float(abs(part).max()), float(abs(whole).max())
    if not np.isfinite(top + scale):
        return np.inf
    return top / scale if scale > 1e-30 else 0.0


def relative_error(estimate: Estimate) -> float:
    if estimate.groups is None or estimate.counts is None:
        return 0.0
    return largest_share(standard_error(estimate.groups, estimate.counts), estimate.mean)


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

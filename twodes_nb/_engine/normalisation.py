"""Dividing by the sampled trace ⟨ψᴿ|ψᴸ⟩, whose exact mean is 1.

PSSE does not conserve that trace, and its drift is most of PSSE's error at long times. For HSSE's density
matrix the division is a control variate: the trace's noise cancels much of the rest.
"""

from dataclasses import replace
from math import prod

import numpy as np

from .._units import Array
from .pathways import Density, Linear, Task
from .run import Estimate


def traces(task: Task) -> int:
    """How many trace values follow the task's own values in a batch's sum."""
    return 0 if isinstance(task, Linear) else len(task.t if isinstance(task, Density) else task.waiting)


def finish(task: Task, factor: Array, divide: bool, flat: Estimate) -> Estimate:
    """The task's values from the flat sampled means, in place."""
    assert flat.groups is not None
    size = prod(task.shape)
    mean, groups = flat.mean[:size].reshape(task.shape), flat.groups[:, :size].reshape(-1, *task.shape)
    trace, group_traces = flat.mean[size:, None, None].real, flat.groups[:, size:, None, None].real
    mean *= factor
    groups *= factor.astype(np.complex64)
    if trace.size:
        flat.details["trace_drift"] = float(abs(trace - 1).max())
    if trace.size and divide:
        excited = np.s_[:] if isinstance(task, Density) else np.s_[:, 1:]  # GSB waits in the ground state
        mean[excited] /= trace
        for group, own in zip(groups, group_traces, strict=True):  # the ratio, linearised about the mean
            group[excited] = (group[excited] + mean[excited] * (trace - own)) / trace
    return replace(flat, mean=mean, groups=groups)

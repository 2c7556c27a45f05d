"""The engine's one entry point."""

from dataclasses import asdict

import numpy as np

from .._model.aggregate import Aggregate
from .._model.records import model_to_record
from . import deterministic
from .methods import HEOM, HSSE, PSSE, TCL2, Method
from .pathways import Task
from .resources import require_memory, serial_blas
from .run import Estimate, Run
from .system import System
from .validity import doubts


def solve(model: Aggregate, method: Method, task: Task, run: Run) -> Estimate:
    # TCL2 and the published PSSE are approximations of the whole bath, common mode included.
    whole_bath = isinstance(method, TCL2) or (isinstance(method, PSSE) and method.as_published)
    require_memory(100.0 * model.sites**2, f"A model of {model.sites} sites", "Use fewer sites.")
    amount = ("trajectories", "samples", "error", "time_limit")
    identity = {
        "model": model_to_record(model),
        "method": [type(method).__name__, {k: v for k, v in method._settings().items() if k not in amount}],
        "grid, polarization or initial state": {
            k: [np.real(v).tolist(), np.imag(v).tolist()] for k, v in asdict(task).items()
        },
    }
    with serial_blas():
        system = System(model, split_common=not whole_bath)
        if isinstance(method, HEOM | TCL2):
            estimate = deterministic.solve(system, task, method, run, identity)
        elif isinstance(method, HSSE | PSSE):
            from . import stochastic  # numba is slow to import, and HEOM does not need it

            estimate = stochastic.solve(system, task, method, run, identity)
        else:
            raise TypeError(f"method must be HEOM(), HSSE(), PSSE() or TCL2(), got {method!r}")
    estimate.problems += doubts(system, task, method, estimate)
    return estimate

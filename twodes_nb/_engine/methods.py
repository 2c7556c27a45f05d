"""The four methods, as small frozen objects that carry their settings."""

from dataclasses import dataclass, fields
from typing import Any

from .. import _checks as check


@dataclass(frozen=True, repr=False)
class Method:
    """Base of `HEOM`, `HSSE`, `PSSE` and `TCL2`."""

    def __post_init__(self) -> None:
        whole = {"trajectories": 2, "seed": 0, "depth": 1, "poles": 0, "samples": 16}
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if name in whole:
                value = check.integer(name, value, whole[name])
            elif name != "as_published":
                value = check.positive(name, value)
            elif not isinstance(value, bool):
                raise TypeError(f"as_published must be True or False, got {value!r}")
            if name in ("error", "tolerance") and value >= 1:
                raise ValueError(f"{name} is a share of the peak and must be below 1, got {value:g}")
            if name == "poles" and value > 100:
                raise ValueError(f"poles must be at most 100, got {value}")
            check.assign(self, **{name: value})

    def _settings(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}

    def __repr__(self) -> str:
        changed = [
            f"{f.name}={getattr(self, f.name)!r}" for f in fields(self) if getattr(self, f.name) != f.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"


@dataclass(frozen=True, repr=False, kw_only=True)
class HEOM(Method):
    """The hierarchical equations of motion: exact, and the fastest choice for two or three sites.

    depth, poles: the hierarchy's depth and its thermal Padé poles. By default both are raised
        until the result changes by less than `tolerance`, as a share of its largest value.
    samples, seed: the quasi-random draws of static disorder, when it has over two dimensions.
    time_limit: work estimated to take more seconds than this is not started.
    """

    depth: int | None = None
    poles: int | None = None
    tolerance: float = 2e-3
    samples: int = 256
    seed: int = 0
    time_limit: float = 1800


@dataclass(frozen=True, repr=False, kw_only=True)
class TCL2(Method):
    """The second-order time-convolutionless master equation: approximate, good for weak, fast baths.

    step: the longest time step in fs. The other settings are those of `HEOM`.
    """

    step: float | None = None
    samples: int = 256
    seed: int = 0
    time_limit: float = 1800


@dataclass(frozen=True, repr=False)
class Stochastic(Method):
    trajectories: int | None = None
    seed: int = 0

    def _total(self) -> int:
        return self.trajectories or (2000 if getattr(self, "error", None) is None else 1_000_000)


@dataclass(frozen=True, repr=False, kw_only=True)
class HSSE(Stochastic):
    """The hierarchy of stochastic Schrödinger equations: exact within its sampling error.

    trajectories: 2,000 by default. With `error` it is an upper limit, a million by default.
    error: stop once the largest standard error is below this share of the peak.
    depth: of the hierarchy. By default it is raised until a pilot batch stops changing.
    step: the longest time step in fs.
    time_limit: work estimated to take more seconds than this is not started.

    >>> HSSE(trajectories=5000, seed=1)
    HSSE(trajectories=5000, seed=1)
    """

    error: float | None = None
    depth: int | None = None
    step: float | None = None
    time_limit: float = 43200


@dataclass(frozen=True, repr=False, kw_only=True)
class PSSE(Stochastic):
    """The perturbative stochastic Schrödinger equation: approximate, and the choice for large complexes.

    as_published: run the memory integral from the first pulse and sample the common mode, as the
        paper does. The other settings are those of `HSSE`.
    """

    error: float | None = None
    as_published: bool = False
    step: float | None = None
    time_limit: float = 43200


METHODS: dict[str, Any] = {"HEOM": HEOM, "HSSE": HSSE, "PSSE": PSSE, "TCL2": TCL2}

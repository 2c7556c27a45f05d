from . import models
from ._checks import AccuracyWarning, TooLargeError
from ._engine.methods import HEOM, HSSE, PSSE, TCL2
from ._model.aggregate import Aggregate
from ._model.baths import Bath, Brownian, Debye, Modes
from ._model.tabulated import Tabulated
from ._signals.absorption import absorption
from ._signals.dynamics import dynamics
from ._signals.response import response
from ._signals.spectrum import spectrum
from ._version import __version__

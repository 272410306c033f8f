"""Direction and non-circular phase estimation for antenna arrays."""

import importlib as _importlib
import typing as _typing

from ._array import Array
from ._bands import Band, BandEstimator
from ._batch import BatchResult
from ._calibration import Calibration, calibrate, fit_calibration
from ._carrier import Carrier
from ._checks import EstimationWarning
from ._crb import Bound, crb
from ._dask import estimate_dask
from ._estimator import Estimator, estimate
from ._result import Flag, Result, Status
from ._scan import Scan
from ._shapes import mimo, uca, ula, ura
from ._simulate import simulate
from ._tracking import Tracker, Tracks, Waveform
from ._wideband import WidebandEstimator

if _typing.TYPE_CHECKING:
    from . import baselines as baselines
    from . import io as io
    from . import plot as plot

__all__ = [
    "Array",
    "Band",
    "BandEstimator",
    "BatchResult",
    "Bound",
    "Calibration",
    "Carrier",
    "EstimationWarning",
    "Estimator",
    "Flag",
    "Result",
    "Scan",
    "Status",
    "Tracker",
    "Tracks",
    "Waveform",
    "WidebandEstimator",
    "calibrate",
    "crb",
    "estimate",
    "estimate_dask",
    "fit_calibration",
    "mimo",
    "simulate",
    "uca",
    "ula",
    "ura",
]


def __getattr__(name: str) -> object:
    if name in ("baselines", "io", "plot"):
        return _importlib.import_module(f".{name}", __name__)
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

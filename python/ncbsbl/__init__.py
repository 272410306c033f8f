"""Direction and non-circular phase estimation for antenna arrays."""

import importlib as _importlib
import typing as _typing

from ._arrays._array import Array
from ._arrays._shapes import mimo, uca, ula, ura
from ._bands._estimator import Band, BandEstimator
from ._calibration import Calibration, calibrate, fit_calibration
from ._checks import EstimationWarning
from ._estimation._batch import BatchResult
from ._estimation._carrier import Carrier
from ._estimation._dask import estimate_dask
from ._estimation._estimator import Estimator, estimate
from ._estimation._result import Flag, Result, Status
from ._estimation._scan import Scan
from ._estimation._wideband import WidebandEstimator
from ._simulation._crb import Bound, crb
from ._simulation._simulate import simulate
from ._tracking import Tracker, Tracks, Waveform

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

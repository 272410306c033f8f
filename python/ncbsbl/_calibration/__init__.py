"""Channel gains and coupling from captures. Start at `_calibrate.py`."""

from ._calibrate import Calibration, calibrate, fit_calibration

__all__ = ["Calibration", "calibrate", "fit_calibration"]

"""Captures, sensor positions and channel gains from files; and waveforms to them."""

from ._capture import Batch, Capture
from ._gains import read_calibration, read_gains, write_gains
from ._open import open_capture
from ._sensors import read_array
from ._waveforms import write_waveforms

__all__ = [
    "Batch",
    "Capture",
    "open_capture",
    "read_array",
    "read_calibration",
    "read_gains",
    "write_gains",
    "write_waveforms",
]

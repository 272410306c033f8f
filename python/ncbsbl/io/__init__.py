"""Captures, sensor positions and channel gains from files."""

from ._capture import Batch, Capture
from ._open import open_capture
from ._sensors import read_array, read_gains, write_gains

__all__ = ["Batch", "Capture", "open_capture", "read_array", "read_gains", "write_gains"]

"""From the results of successive frames to tracks. Start at `_tracker.py`."""

from ._tracker import Tracker
from ._tracks import Tracks, Waveform

__all__ = ["Tracker", "Tracks", "Waveform"]

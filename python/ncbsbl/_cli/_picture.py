"""The file that `--plot` writes."""

from __future__ import annotations

from array import array
from pathlib import Path

import numpy as np

from .. import plot
from .._extras import require
from .._result import Result
from ._output import Frame


class Picture:
    """Made before the run, so that a missing package or a wrong extension costs no waiting."""

    def __init__(self, path: Path, sky: bool) -> None:
        self._figure = require("matplotlib.figure", "--plot").Figure((9, 4), layout="constrained")
        if path.suffix[1:].lower() not in self._figure.canvas.get_supported_filetypes():
            raise ValueError(f"--plot {path}: end the name with .png, .svg or .pdf")
        self._path, self._sky, self._timed = path, sky, False
        self._points = array("d")  # Time, azimuth, its deviation and whether flagged, in turn.

    def add(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._timed = frame["time_s"] is not None
            when = frame["time_s" if self._timed else "start"]
            for doa, std in zip(frame["doa_deg"], frame["doa_std_deg"], strict=True):
                self._points.extend((when, doa, std, bool(frame["flags"])))

    def save(self, only: Result | None) -> None:
        """Draw the one frame that there was, or else the bearings of all."""
        add_axes = self._figure.add_subplot
        if only is None:
            times, doa, std, flagged = np.array(self._points).reshape(-1, 4).T
            label = "Time (s)" if self._timed else "Snapshot"
            plot._draw_bearings(add_axes(), times, doa, std, flagged != 0, label)
        else:
            columns = 1 if only.signals is None else 2
            view = plot.sky if self._sky else plot.spectrum
            view(only, ax=add_axes(1, columns, 1, polar=self._sky))
            if only.signals is not None:
                plot.constellation(only, ax=add_axes(1, 2, 2))
        self._figure.savefig(self._path, dpi=150)

"""The file that `--plot` writes."""

from __future__ import annotations

from array import array
from pathlib import Path
from typing import Any

import numpy as np

from .. import plot
from .._bands._estimator import BandEstimator
from .._bands._occupancy import LEAST_SNAPSHOTS
from .._checks import Floats
from .._estimation._result import Result
from .._estimation._scan import Scan
from .._extras import require
from .._tracking._paths import paths_of_records
from ..io import Batch
from ..io._writing import replacing
from ..plot._timeline import COLUMNS, draw_timeline, point_rows, track_rows
from ._estimators import AnyEstimator
from ._frames import Solved, readers

# What bearings are drawn against: the first that a record has.
_LABELS = {
    "band_frequency_hz": "From the tuned frequency (kHz)",
    "time_s": "Time (s)",
    "start": "Snapshot",
}


class Picture:
    """Made before the run, so that a missing package or a wrong extension costs no waiting."""

    def __init__(self, path: Path, sky: bool, heading_deg: float | None, tracked: bool) -> None:
        self._figure = require("matplotlib.figure", "--plot").Figure((9, 4), layout="constrained")
        if path.suffix[1:].lower() not in self._figure.canvas.get_supported_filetypes():
            raise ValueError(f"--plot {path}: end the name with .png, .svg or .pdf")
        self._path, self._sky, self._heading, self._label = path, sky, heading_deg, "Snapshot"
        self._points, self._tracks = array("d"), array("d")  # Tables, row after row.
        self._tracked = tracked
        # For each sample rate and resolution: the frequencies, the summed power, and the frames.
        self._spectra: dict[tuple[float, int], tuple[Floats, Floats, int]] = {}

    def add(self, frames: list[Solved]) -> None:
        for records, tracks in frames:
            fields = ["time_s"] if self._tracked else _LABELS
            field = next(name for name in fields if records[0][name] is not None)
            paths = paths_of_records(records)
            if len(paths) or not self._points:
                self._label = _LABELS[field]
            places = paths[field] / 1e3 if field == "band_frequency_hz" else records[0][field]
            self._points.frombytes(point_rows(paths, places).tobytes())
            if tracks is not None:
                self._tracks.frombytes(track_rows(tracks, tracks.time_s).tobytes())

    def add_spectrum(self, estimator: AnyEstimator, batch: Batch) -> None:
        if self._tracked:  # Tracks are drawn against time.
            return
        if not isinstance(estimator, BandEstimator) or batch._length < LEAST_SNAPSHOTS:
            return
        for read in readers(batch):
            with np.errstate(invalid="ignore", over="ignore"):
                survey = estimator._survey(read, batch._length)
            if np.isfinite(survey.power).all():
                key = estimator._rate, len(survey.power)
                _, total, count = self._spectra.get(key, (None, 0, 0))
                self._spectra[key] = survey.frequencies * key[0], total + survey.power, count + 1

    def save(self, only: tuple[Result, Scan] | None) -> None:
        """Draw the one frame that there was, or else the bearings of all."""
        add_axes = self._figure.add_subplot
        if only is None:
            points, tracks = (np.reshape(t, (-1, COLUMNS)) for t in (self._points, self._tracks))
            ax, label = (
                (self._under_spectrum(), _LABELS["band_frequency_hz"])
                if self._spectra
                else (add_axes(), self._label)
            )
            draw_timeline(ax, points, tracks, label, self._heading)
        else:
            result, scan = only
            columns = 1 if result.signals is None else 2
            view = plot.sky if self._sky else plot.spectrum
            view(
                result,
                ax=add_axes(1, columns, 1, polar=self._sky),
                scan=scan,
                heading_deg=self._heading,
            )
            if result.signals is not None:
                plot.constellation(result, ax=add_axes(1, 2, 2))
        with replacing(self._path) as file:
            self._figure.savefig(file, format=self._path.suffix[1:].lower(), dpi=150)

    def _under_spectrum(self) -> Any:
        """Draw the mean spectrum, and return axes below it that share its frequencies."""
        self._figure.set_figheight(6)
        above, below = self._figure.subplots(2, 1, sharex=True)
        for hertz, total, count in self._spectra.values():
            levels = 10 * np.log10((total / count).clip(1e-30))
            above.plot(hertz / 1e3, levels, color="0.3", linewidth=0.8)
        above.set(ylabel="Level (dB)")
        above.margins(x=0)
        above.grid(alpha=0.3)
        return below

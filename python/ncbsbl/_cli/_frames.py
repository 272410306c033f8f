"""Running the estimator over the batches of a capture."""

from __future__ import annotations

import functools
import os
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import EstimationWarning
from .._estimator import Estimator
from .._result import BatchResult, Flag, Result, Status
from ..io import Batch
from ..io._capture import BATCH_SAMPLES
from ._console import Progress
from ._output import SOURCE_FIELDS, Frame

MEANINGS = {
    "NOT_FINITE": "NaN or infinity in the samples, so no estimate",
    "OVERDRIVE": "the receiver clipped; lower its gain",
    "NOT_CONVERGED": "the search was cut short; raise --max-iterations",
    "POOR_FIT": "the data hold more than the sources and white noise, as is usual when measured;"
    " if model_error is large, check the array and its gains",
    "TOO_FEW_SOURCES": "fewer sources were found than --sources asks for",
    "WEAK_SOURCE": "a source may be noise; lower --sources, or leave it out",
    "AMBIGUOUS": "another direction fits equally well; narrow --sector",
    "DEAD_CHANNEL": "a channel is silent or too loud; leave it out of the array and the capture",
    "REAL_VALUED": "the samples have no quadrature part, so mirror directions look alike",
}
_FRAME_FIELDS = ("noise_power", "iterations", "converged", "model_fits", "model_error")
# A call cannot be interrupted, so the frames a call are tuned to take about this long.
_CALL_SECONDS = 0.2
# A few quick frames say little about the next thousand, so a call grows by this factor at most.
_CALL_GROWTH = 4


class Solver:
    """Turns batches into numbered frames of results."""

    def __init__(
        self, threads: int | None, remove_dc: bool, sample_rate: float | None, progress: Progress
    ) -> None:
        self._threads, self._remove_dc = threads, remove_dc
        self._sample_rate, self._progress = sample_rate, progress
        self._cores = threads or os.cpu_count() or 1
        self._done, self._call_size = 0, self._cores
        self._long_result: Result | None = None

    def solve(self, estimator: Estimator, batch: Batch) -> Iterator[list[Frame]]:
        starts = iter(batch.start.tolist())
        for estimates in self._estimates(estimator, batch):
            yield [self._frame(batch, next(starts), estimate) for estimate in estimates]

    def only_result(self, estimator: Estimator, batch: Batch) -> Result:
        """The full result for a capture of one frame, once that has been solved."""
        if self._long_result is not None:
            return self._long_result
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EstimationWarning)  # Reported as flags.
            return estimator.estimate(self._read(batch)[0])

    def _estimates(self, estimator: Estimator, batch: Batch) -> Iterator[list[Frame]]:
        if batch._length * estimator.array.n_sensors > BATCH_SAMPLES:
            self._long_result = self._from_moments(estimator, batch)
            yield [_from_result(self._long_result)]
            return
        frames = self._read(batch)
        while len(frames):
            now, frames = frames[: self._call_size], frames[self._call_size :]
            began = time.monotonic()
            results = estimator.estimate_batch(now, threads=self._threads)
            fitting = len(now) * _CALL_SECONDS / max(time.monotonic() - began, 1e-6)
            self._call_size = max(self._cores, min(int(fitting), _CALL_GROWTH * len(now)))
            yield _from_batch(results)

    def _read(self, batch: Batch) -> NDArray[Any]:
        frames = batch.read()
        if self._remove_dc:
            with np.errstate(invalid="ignore", over="ignore"):
                frames = frames - frames.mean(axis=2, keepdims=True, dtype=np.complex128)
        return frames

    def _from_moments(self, estimator: Estimator, batch: Batch) -> Result | None:
        """A frame too long to hold. The estimate needs only these sums. None if not finite."""
        sensors, length, place = estimator.array.n_sensors, batch._length, int(batch.start[0])
        mean = np.zeros(sensors, np.complex128)
        covariance, pseudo = np.zeros((2, sensors, sensors), np.complex128)
        with np.errstate(invalid="ignore", over="ignore"):
            for piece in batch._pieces():
                z = piece.astype(np.complex128)
                mean += z.sum(axis=1) / length
                covariance += z @ z.conj().T / length
                pseudo += z @ z.T / length
                place += z.shape[1]
                self._progress.show(place)
            if self._remove_dc:
                covariance -= np.outer(mean, mean.conj())
                pseudo -= np.outer(mean, mean)
        if not np.isfinite(covariance).all():
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EstimationWarning)  # Reported as flags.
            return estimator.estimate_covariance(covariance, pseudo, length)

    def _frame(self, batch: Batch, start: int, estimate: Frame) -> Frame:
        if batch._segment.overdrive:
            estimate["flags"].append("OVERDRIVE")
        self._done += 1
        return {
            "frame": self._done - 1,
            "start": start,
            "snapshots": batch._length,
            "time_s": None if self._sample_rate is None else start / self._sample_rate,
            **estimate,
        }


@functools.cache
def _flag_names(flags: int) -> tuple[str, ...]:
    return tuple(name for name, flag in Flag.__members__.items() if flags & flag)


def _from_batch(results: BatchResult) -> list[Frame]:
    per_source = {name: getattr(results, name).tolist() for name in SOURCE_FIELDS}
    per_frame = {name: getattr(results, name).tolist() for name in _FRAME_FIELDS}
    outcomes = results.status.tolist(), results.flags.tolist(), results.count.tolist()
    return [
        {
            "status": Status(status).name,
            "flags": list(_flag_names(flags)),
            **{name: rows[k][:count] for name, rows in per_source.items()},
            **{name: values[k] for name, values in per_frame.items()},
        }
        for k, (status, flags, count) in enumerate(zip(*outcomes, strict=True))
    ]


def _from_result(result: Result | None) -> Frame:
    if result is None:
        return {
            "status": Status.NOT_FINITE.name,
            "flags": [],
            **{name: [] for name in SOURCE_FIELDS},
            **dict(zip(_FRAME_FIELDS, (np.nan, 0, False, False, np.nan), strict=True)),
        }
    return {
        "status": Status.OK.name,
        "flags": list(_flag_names(int(result.flags))),
        **{name: getattr(result, name).tolist() for name in SOURCE_FIELDS},
        **{name: np.asarray(getattr(result, name)).item() for name in _FRAME_FIELDS},
    }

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

from .._batch import CARRIER_FIELDS, BatchResult
from .._checks import EstimationWarning, Floats
from .._estimator import Estimator
from .._readout import CARRIER
from .._result import Flag, Result, Status
from ..io import Batch
from ..io._capture import BATCH_SAMPLES
from ._console import Progress
from ._output import FRAME_FIELDS, SOURCE_FIELDS, Frame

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
    "CONSTANT_SOURCE": "a source is constant, and may be the receiver's DC offset; try --remove-dc",
    "DIFFUSE_FIELD": "so many neighbouring sources may be noise or a field spread over angle;"
    " give --background, or --sources for the strongest",
    "SOURCE_LIMIT": "the count reached the most that a search holds; give --sources",
    "DOUBTFUL_COUNT": "do not trust the count; see the other flags, or use a longer --frame",
    "MOVING_SOURCE": "a source moves within a frame, and has its mean direction; shorten --frame",
    "UNDECIDABLE": "so few snapshots cannot show the count; give --frame-noise or --noise-power",
    "OTHER_ELEVATION": "a source is not at the fixed elevation; give --elevation LOW HIGH",
}
# Results are printed between calls, so the frames a call are tuned to take about this long.
_CALL_SECONDS = 0.2
# A few quick frames say little about the next thousand, so a call grows by this factor at most.
_CALL_GROWTH = 4


class Solver:
    """Turns batches into numbered frames of results."""

    def __init__(
        self,
        threads: int | None,
        sample_rate: float | None,
        progress: Progress,
        conditions: dict[str, Floats],
    ) -> None:
        self._conditions = conditions
        self._threads, self._sample_rate, self._progress = threads, sample_rate, progress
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
            return estimator.estimate(batch.read()[0], **self._known(0))

    def _estimates(self, estimator: Estimator, batch: Batch) -> Iterator[list[Frame]]:
        if batch._length * estimator.array.n_sensors > BATCH_SAMPLES:
            self._long_result = self._piece_by_piece(estimator, batch)
            yield [_from_result(self._long_result, estimator.array.n_sensors)]
            return
        frames = batch.read()
        while len(frames):
            now, frames = frames[: self._call_size], frames[self._call_size :]
            began = time.monotonic()
            results = estimator.estimate_batch(
                now, threads=self._threads, **self._known(slice(self._done, self._done + len(now)))
            )
            fitting = len(now) * _CALL_SECONDS / max(time.monotonic() - began, 1e-6)
            self._call_size = max(self._cores, min(int(fitting), _CALL_GROWTH * len(now)))
            yield _from_batch(results)

    def _piece_by_piece(self, estimator: Estimator, batch: Batch) -> Result | None:
        """A frame too long to hold. None if it is not finite."""
        start, farthest = int(batch.start[0]), 0

        def read(first: int) -> NDArray[Any]:
            nonlocal farthest
            piece = batch._piece(first)
            farthest = max(farthest, first + piece.shape[1])
            self._progress.show(start + farthest)
            return piece

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EstimationWarning)  # Reported as flags.
            return estimator._estimate_pieces(read, batch._length, **self._known(self._done))

    def _known(self, frames: int | slice) -> dict[str, Any]:
        return {name: values[frames] for name, values in self._conditions.items()}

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
    columns = vars(results) | {"group": np.nan_to_num(results.group).astype(int)}
    per_source = {name: columns[name].tolist() for name in SOURCE_FIELDS}
    per_frame = {name: getattr(results, name).tolist() for name in FRAME_FIELDS}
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


def _of_sources(result: Result, name: str) -> NDArray[Any]:
    carrier = dict(zip(CARRIER_FIELDS, result._solution.table[CARRIER], strict=True))
    values: NDArray[Any] = carrier[name] if name in carrier else getattr(result, name)
    return values


def _from_result(result: Result | None, sensors: int) -> Frame:
    if result is None:
        return {
            "status": Status.NOT_FINITE.name,
            "flags": [],
            **{name: [] for name in SOURCE_FIELDS},
            **dict.fromkeys(FRAME_FIELDS, np.nan),
            **{"iterations": 0, "converged": False, "model_fits": False},
            **{"downweighted_snapshots": 0, "channel_noise": [np.nan] * sensors},
        }
    return {
        "status": Status.OK.name,
        "flags": list(_flag_names(int(result.flags))),
        **{name: _of_sources(result, name).tolist() for name in SOURCE_FIELDS},
        **{name: np.asarray(getattr(result, name)).tolist() for name in FRAME_FIELDS},
    }

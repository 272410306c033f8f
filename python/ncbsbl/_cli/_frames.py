"""Running the estimator over the batches of a capture."""

from __future__ import annotations

import argparse
import contextlib
import functools
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._bands._estimator import Band, BandEstimator
from .._bands._filter import Reader
from .._checks import Complexes, EstimationWarning, Floats
from .._estimation._batch import CARRIER_FIELDS, BatchResult
from .._estimation._estimator import Estimator
from .._estimation._readout import CARRIER
from .._estimation._result import Flag, Result, Status
from .._estimation._scan import Scan
from .._estimation._wideband import WidebandEstimator
from .._tracking import Tracks
from ..io import Batch
from ..io._capture import BATCH_SAMPLES
from ..plot._drawing import compass_sense
from ._console import Progress
from ._estimators import AnyEstimator
from ._output import BAND_FIELDS, FRAME_FIELDS, SOURCE_FIELDS, TRACK_FIELDS, Frame
from ._tracks import Follower

MEANINGS = {
    "NOT_FINITE": "NaN or infinity in the samples, so no estimate",
    "OVERDRIVE": "the receiver clipped; lower its gain",
    "NOT_CONVERGED": "the search was cut short; raise --max-iterations or --time-limit",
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
    "MULTIPATH": "a return left toward one direction and came back from another,"
    " so one of its two angles is a reflector's",
    "OUTSIDE_REGION": "a target lies outside --sector or --elevation; widen that to list it",
    "MODULATION_MISMATCH": "the data contradict --modulation, which went unused;"
    " it needs one sample a symbol, and the same alphabet from every source",
    "PHASE_MISMATCH": "the data contradict --phase-rad, which went unused; check or drop it",
    "POWER_OUT_OF_RANGE": "the powers are beyond a float; check the capture's sample type",
    "CLIPPED": "the samples are clipped, so some sources may be distortion; lower the gain",
}
# Results are printed between calls, so the frames a call are tuned to take about this long.
_CALL_SECONDS = 0.2
# A few quick frames say little about the next thousand, so a call grows by this factor at most.
_CALL_GROWTH = 4
_NO_BAND = dict.fromkeys(BAND_FIELDS)


class Solved(NamedTuple):
    """One frame."""

    records: list[Frame]  # One, or one for each band.
    tracks: Tracks | None


class Solver:
    """Turns batches into numbered records of results: one for each frame and band."""

    def __init__(
        self,
        args: argparse.Namespace,
        progress: Progress,
        conditions: dict[str, Floats],
        heading: float | None,
        follower: Follower | None,
    ) -> None:
        self._threads, self._sample_rate, self._heading = args.threads, args.sample_rate, heading
        self._conditions, self._progress = conditions, progress
        self._follower, self._needs_signals = follower, args.waveforms is not None
        self._cores = args.threads or os.cpu_count() or 1
        self._done, self._call_size = 0, self._cores
        self._long_result: Result | None = None

    def solve(self, estimator: AnyEstimator, batch: Batch) -> Iterator[list[Solved]]:
        starts, sensors = iter(batch.start.tolist()), batch._segment.channels
        if self._needs_signals and _is_long(batch):
            raise ValueError(
                f"--waveforms needs a --frame of at most {BATCH_SAMPLES // sensors} snapshots"
            )
        if isinstance(estimator, BandEstimator):
            for start, read in zip(starts, readers(batch), strict=True):
                with _quietly():
                    bands = estimator._estimate(self._shown(read, start), batch._length)
                yield [self._solved(batch, start, _from_bands(bands, sensors), bands or ())]
        elif self._needs_signals:  # Which a batch does not have.
            for start, z in zip(starts, batch.read(), strict=True):
                with _quietly():
                    finite = np.isfinite(z).all()
                    result = estimator.estimate(z, **self._known(self._done)) if finite else None
                parts = [] if result is None else [result]
                yield [self._solved(batch, start, [_from_result(result, sensors)], parts)]
        else:
            for estimates in self._estimates(estimator, batch):
                yield [self._solved(batch, next(starts), [each]) for each in estimates]

    def only_result(self, estimator: AnyEstimator, batch: Batch) -> tuple[Result, Scan] | None:
        """The full result and the scan for a capture of one frame, once that has been solved."""
        if isinstance(estimator, BandEstimator):
            return None
        known, result = self._known(0), self._long_result
        if result is None:
            with _quietly():
                result = estimator.estimate(batch.read()[0], **known)
        if isinstance(estimator, WidebandEstimator):
            return result, estimator._scan(estimator._parts(batch._piece, batch._length))
        firsts = range(0, batch._length, batch._piece(0).shape[1])
        return result, estimator._scan(map(batch._piece, firsts), known.get("doppler"))

    def _estimates(
        self, estimator: Estimator | WidebandEstimator, batch: Batch
    ) -> Iterator[list[Frame]]:
        if _is_long(batch):
            read = self._shown(lambda first, _: batch._piece(first), int(batch.start[0]))
            with _quietly():
                self._long_result = estimator._estimate_pieces(
                    lambda first: read(first, batch._length),
                    batch._length,
                    **self._known(self._done),
                )
            yield [_from_result(self._long_result, batch._segment.channels)]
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

    def _shown(self, read: Reader, start: int) -> Reader:
        """The same reader, which moves the progress bar."""
        farthest = 0

        def shown(first: int, stop: int) -> NDArray[Any]:
            nonlocal farthest
            part = read(first, stop)
            farthest = max(farthest, first + part.shape[1])
            self._progress.show(start + farthest)
            return part

        return shown

    def _known(self, frames: int | slice) -> dict[str, Any]:
        return {
            name: values[frames if len(values) > 1 else 0]
            for name, values in self._conditions.items()
        }

    def _solved(
        self, batch: Batch, start: int, estimates: list[Frame], parts: Sequence[Result | Band] = ()
    ) -> Solved:
        segment, rate = batch._segment, self._sample_rate
        place = {
            "frame": self._done,
            "start": start,
            "snapshots": batch._length,
            "time_s": segment.time_s(start) if rate is None else start / rate,
        }
        self._done += 1
        records = [{**place, **_NO_BAND, **estimate} for estimate in estimates]
        for record in records:
            record["flags"] += ["OVERDRIVE"] * segment.overdrive
            record["compass_deg"] = self._compass(record["doa_deg"])
            record.update({name: [None] * len(record["doa_deg"]) for name in TRACK_FIELDS})
        if self._follower is None:
            return Solved(records, None)
        tracks = self._follower.add_tracks(records, segment, parts)
        for record in records:
            record["track_compass_deg"] = self._compass(record["track_doa_deg"])
        return Solved(records, tracks)

    def _compass(self, azimuths: list[float | None]) -> list[float | None]:
        heading, sense = self._heading, compass_sense(self._heading)
        return [
            None if heading is None or doa is None else (heading + sense * doa) % 360
            for doa in azimuths
        ]


def readers(batch: Batch) -> list[Reader]:
    """One for each frame."""
    if _is_long(batch):
        return [batch._part]
    return [functools.partial(lambda z, first, stop: z[:, first:stop], z) for z in batch.read()]


def _is_long(batch: Batch) -> bool:
    """Whether its one frame is too long to hold."""
    return batch._length * batch._segment.channels > BATCH_SAMPLES


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """What would be a warning is reported as a flag."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)
        yield


def _from_bands(bands: list[Band] | None, sensors: int) -> list[Frame]:
    """A frame with no band in use still has a record."""
    if not bands:
        blank = _from_result(None, sensors)
        return [blank if bands is None else blank | {"status": Status.OK.name}]
    return [
        _from_result(band.result, sensors)
        | {name: getattr(band, name.removeprefix("band_")) for name in BAND_FIELDS}
        for band in bands
    ]


@functools.cache
def _flag_names(flags: int) -> tuple[str, ...]:
    return tuple(name for name, flag in Flag.__members__.items() if flags & flag)


def _from_batch(results: BatchResult) -> list[Frame]:
    columns = vars(results) | {"group": np.nan_to_num(results.group).astype(int)}
    columns |= _parts_of(results.amplitude)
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


def _parts_of(amplitude: Complexes) -> dict[str, Floats]:
    known = np.where(np.isnan(amplitude), complex(np.nan, np.nan), amplitude)
    return {"amplitude_real": known.real, "amplitude_imag": known.imag}


def _of_sources(result: Result) -> dict[str, list[float]]:
    others = dict(zip(CARRIER_FIELDS, result._solution.table[CARRIER], strict=True))
    others |= _parts_of(result.amplitude)
    return {n: (others[n] if n in others else getattr(result, n)).tolist() for n in SOURCE_FIELDS}


def _from_result(result: Result | None, sensors: int) -> Frame:
    if result is None:
        return {
            "status": Status.NOT_FINITE.name,
            "flags": [],
            **{name: [] for name in SOURCE_FIELDS},
            **dict.fromkeys(FRAME_FIELDS, np.nan),
            **{"iterations": 0, "converged": False, "model_fits": False, "reliable": False},
            **{"downweighted_snapshots": 0, "channel_noise": [np.nan] * sensors},
        }
    return {
        "status": Status.OK.name,
        "flags": list(_flag_names(int(result.flags))),
        **_of_sources(result),
        **{name: np.asarray(getattr(result, name)).tolist() for name in FRAME_FIELDS},
    }

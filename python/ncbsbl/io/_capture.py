"""A capture as segments of samples, and how they are cut into frames."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .. import _checks
from .._arrays._array import Array
from .._checks import warn

# Samples read at once: 4 MB of complex64, which makes the cost of opening the file negligible.
BATCH_SAMPLES = 1 << 19
# Frames handed over at once, so that what a caller makes of them stays small too.
BATCH_FRAMES = 2048

Points = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Segment:
    """Samples recorded under one setting. No frame spans two segments, or two records."""

    read: Callable[[slice, slice], NDArray[Any]]  # Of records and of snapshots; gives (R, M, L).
    channels: int
    snapshots: int  # In each record.
    records: int = 1  # The frames of a three-dimensional array.
    start: int = 0  # Snapshots that the capture holds before this segment.
    kind: str = "data"  # Or "calibration", "unsynchronised", "filler".
    frequency: float | None = None
    sample_rate: float | None = None
    positions_m: Points | None = None
    overdrive: bool = False
    real: bool = False  # Whether the samples are real, as sound is.
    start_s: float | None = None  # When it begins, if earlier snapshots came at another rate.
    variable: str | None = None  # Its name, if the file holds others too.

    def time_s(self, snapshot: int) -> float | None:
        """Of a snapshot, counted as `start` is."""
        if self.sample_rate is None:
            return None
        if self.start_s is None:
            return snapshot / self.sample_rate
        return self.start_s + (snapshot - self.start) / self.sample_rate

    @property
    def array(self) -> Array | None:
        if self.positions_m is None or self.frequency is None:
            return None
        return Array(self.positions_m, frequency=self.frequency)


def side_by_side(parts: Sequence[Segment]) -> Segment:
    """The channels of simultaneous segments as one segment, as long as the shortest."""
    if len(parts) == 1:
        return parts[0]
    lengths = [part.snapshots for part in parts]
    if min(lengths) != max(lengths):
        warn(
            f"the channels hold {min(lengths)} to {max(lengths)} snapshots; the first "
            f"{min(lengths)} of each are used, which is right only if all began together"
        )

    def read(records: slice, snapshots: slice) -> NDArray[Any]:
        return np.concatenate([part.read(records, snapshots) for part in parts], axis=1)

    channels = sum(part.channels for part in parts)
    return replace(parts[0], read=read, channels=channels, snapshots=min(lengths))


class Batch:
    """Frames of one length and one setting, as `Capture.batches` yields them."""

    __module__ = "ncbsbl.io"

    def __init__(self, segment: Segment, records: range, firsts: range, length: int) -> None:
        self._segment, self._records, self._firsts, self._length = segment, records, firsts, length

    def __len__(self) -> int:
        return len(self._records) * len(self._firsts)

    @property
    def start(self) -> NDArray[np.int64]:
        """(F,) the number of each frame's first snapshot in the capture."""
        records = np.array(self._records, np.int64) * self._segment.snapshots
        return np.add.outer(records + self._segment.start, self._firsts).ravel()

    @property
    def frequency(self) -> float | None:
        """The carrier in hertz, if the file gives it."""
        return self._segment.frequency

    @property
    def array(self) -> Array | None:
        """The array, if the file gives both its geometry and the carrier."""
        return self._segment.array

    def read(self) -> NDArray[Any]:
        """The (F, M, L) frames, ready for `Estimator.estimate_batch`. They may be read-only."""
        block = self._read(self._firsts[0], self._firsts[-1] + self._length)
        windows = sliding_window_view(block, self._length, axis=2)[:, :, :: self._firsts.step]
        return windows.swapaxes(1, 2).reshape(len(self), self._segment.channels, self._length)

    def _piece(self, first: int) -> NDArray[Any]:
        """(M, n) of the first frame, from that snapshot on, for a frame too long to hold."""
        stop = min(first + max(1, BATCH_SAMPLES // self._segment.channels), self._length)
        return self._part(first, stop)

    def _part(self, first: int, stop: int) -> NDArray[Any]:
        part: NDArray[Any] = self._read(self._firsts[0] + first, self._firsts[0] + stop)[0]
        return part

    def _read(self, first: int, stop: int) -> NDArray[Any]:
        records = slice(self._records.start, self._records.stop)
        with np.errstate(invalid="ignore", over="ignore"):  # The estimator reports NaN by frame.
            return self._segment.read(records, slice(first, stop))


class Capture:
    """Multichannel samples on disk, as `open_capture` returns them. It holds no file open."""

    __module__ = "ncbsbl.io"

    def __init__(self, segments: Sequence[Segment], files: Sequence[Path], form: str) -> None:
        self._segments, self._files, self._form = tuple(segments), tuple(files), form

    @property
    def n_channels(self) -> int:
        return self._segments[0].channels

    @property
    def n_snapshots(self) -> int:
        return sum(segment.records * segment.snapshots for segment in self._segments)

    @property
    def sample_rate(self) -> float | None:
        """Snapshots a second, if the file gives one rate throughout."""
        rates = {segment.sample_rate for segment in self._segments}
        return rates.pop() if len(rates) == 1 else None

    @property
    def frequency(self) -> float | None:
        """The carrier in hertz, if the file gives it."""
        return self._only_setting().frequency

    @property
    def array(self) -> Array | None:
        """The array, if the file gives both its geometry and the carrier."""
        return self._only_setting().array

    @property
    def variable(self) -> str | None:
        """The array that was taken, if the file holds several."""
        return self._segments[0].variable

    def read(self, n_snapshots: int | None = None) -> NDArray[Any]:
        """All the samples, or at most the first `n_snapshots`, as (M, L)."""
        self._only_setting()
        left = self.n_snapshots
        if n_snapshots is not None:
            left = _checks.whole_number("n_snapshots", n_snapshots)
        parts = []
        for batch in self.batches():
            block = batch._read(0, min(left, batch._length))
            parts.append(block.swapaxes(0, 1).reshape(self.n_channels, -1)[:, :left])
            left -= parts[-1].shape[1]
            if not left:
                break
        return np.concatenate(parts, axis=1)

    def batches(self, frame: int | None = None, *, hop: int | None = None) -> Iterator[Batch]:
        """Cut the capture into frames, a few megabytes of them at a time.

        Args:
            frame: Snapshots a frame. None keeps the file's own frames or segments; a plain
                recording is then one frame. Snapshots that do not fill a last frame are dropped.
            hop: Snapshots from the start of one frame to the next; `frame` if None.
        """
        frame, hop = checked_framing(frame, hop)
        if frame is not None:
            longest = max(segment.snapshots for segment in self._segments)
            if frame > longest:
                raise ValueError(
                    f"a frame of {frame} snapshots does not fit: the longest unbroken run in "
                    f"{self._files[0]} has {longest}; use a shorter frame"
                )
        return (batch for segment in self._segments for batch in cut(segment, frame, hop))

    def __repr__(self) -> str:
        return f"<Capture of {self.n_channels} channels, {self.n_snapshots} snapshots>"

    def _only_setting(self) -> Segment:
        if len({(segment.frequency, segment.positions_m) for segment in self._segments}) > 1:
            raise ValueError(
                f"the frequency or geometry changes within {self._files[0]}, so no one array "
                "fits all of it; go through Capture.batches(), where each batch has its own"
            )
        return self._segments[0]


def checked_framing(frame: int | None, hop: int | None) -> tuple[int | None, int | None]:
    if frame is None and hop is not None:
        raise ValueError("a hop needs a frame length; give both")
    return (
        None if frame is None else _checks.whole_number("frame", frame),
        None if hop is None else _checks.whole_number("hop", hop),
    )


def cut(segment: Segment, frame: int | None, hop: int | None) -> Iterator[Batch]:
    length = frame or segment.snapshots
    firsts = range(0, segment.snapshots - length + 1, hop or length)
    if not firsts:
        return
    fitting = BATCH_SAMPLES // (segment.channels * max(length, firsts.step))
    size = min(max(1, fitting), BATCH_FRAMES)
    records, together = range(segment.records), max(1, size // len(firsts))
    for record in records[::together]:
        for k in range(0, len(firsts), size):
            yield Batch(segment, records[record : record + together], firsts[k : k + size], length)

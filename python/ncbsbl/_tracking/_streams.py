"""Joining a track's waveforms, frame after frame, into one stream."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .._bands._estimator import Band
from .._checks import Complexes, Floats
from .._estimation._result import Result
from ._tracks import Waveform

# Of a track that is not yet confirmed, the frames that are kept, so that its start is not lost.
_HELD_FRAMES = 16
# An interpolator of twice this many taps keeps 80 % of a band to within −40 dB.
_HALF_TAPS = 8
_ON_GRID = 1e-3  # Of a sample.


class Piece(NamedTuple):
    """A source's signal in one frame."""

    samples: Complexes
    start_s: float
    rate: float
    frequency_hz: float
    frame_s: float  # When the shift by that frequency had phase zero.


def piece_of(part: Result | Band, source: int, time_s: float, sample_rate: float) -> Piece:
    samples = require_signals(part)[source]
    if isinstance(part, Result):
        return Piece(samples, time_s, sample_rate, 0.0, time_s)
    return Piece(samples, time_s + part.start_s, part.width_hz, part.frequency_hz, time_s)


def require_signals(part: Result | Band) -> Complexes:
    signals = (part.result if isinstance(part, Band) else part).signals
    if signals is None:
        raise ValueError(
            "waveforms need a result with signals, which one from a covariance, a wideband clip "
            "or a frame too long to hold lacks"
        )
    return signals


class Stream:
    """It keeps the rate and the frequency of its first piece, whatever the later bands are."""

    def __init__(self) -> None:
        self.waiting: deque[Piece] = deque(maxlen=_HELD_FRAMES)
        self._origin: Piece | None = None
        self._length = 0

    def take(self) -> Waveform:
        """What has come since the last call. Gaps are zeros, and overlaps are dropped."""
        origin = self._origin = self._origin or self.waiting[0]._replace(samples=np.empty(0, "D"))
        first, parts = self._length, [np.empty(0, np.complex64)]
        while self.waiting:
            start, samples = _on_grid(self.waiting.popleft(), origin)
            if start + len(samples) > self._length:
                parts.append(np.zeros(max(start - self._length, 0), np.complex64))
                parts.append(samples[max(self._length - start, 0) :].astype(np.complex64))
                self._length = start + len(samples)
        joined = np.concatenate(parts)
        return Waveform(joined, first, origin.start_s, origin.rate, origin.frequency_hz)


def _on_grid(piece: Piece, origin: Piece) -> tuple[int, Complexes]:
    """The piece at the times and the frequency of `origin`, and the number of its first sample."""
    place, samples = (piece.start_s - origin.start_s) * origin.rate, piece.samples
    start = round(place)
    whole_frame = (piece.start_s, piece.frequency_hz) == (piece.frame_s, 0)
    if piece.rate != origin.rate or not (whole_frame or abs(place - start) < _ON_GRID):
        step = piece.rate / origin.rate
        start = math.ceil(place + _HALF_TAPS / step)
        stop = math.floor(place + (len(samples) - _HALF_TAPS) / step)
        samples = _interpolated(samples, (np.arange(start, stop) - place) * step)
    if piece.frequency_hz or origin.frequency_hz:
        since = origin.start_s - piece.frame_s + (start + np.arange(len(samples))) / origin.rate
        turns = (piece.frequency_hz - origin.frequency_hz) * since
        turns -= origin.frequency_hz * (piece.frame_s - origin.frame_s) % 1
        samples = samples * np.exp(2j * np.pi * turns)
    return start, samples


def _interpolated(samples: Complexes, places: Floats) -> Complexes:
    """By a sinc under a Hann window."""
    below, total = np.floor(places).astype(np.intp), np.zeros(len(places), complex)
    for tap in range(1 - _HALF_TAPS, _HALF_TAPS + 1):
        distance = places - below - tap
        weight = np.sinc(distance) * np.cos(np.pi / 2 * distance / _HALF_TAPS) ** 2
        total += weight * samples.take(below + tap, mode="clip")
    return total

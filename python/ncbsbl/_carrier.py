"""Carrier offsets, from the line that squaring a non-circular waveform makes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import Complexes, Floats, frozen

# With this much zero padding the highest bin is on the highest peak, where Newton's method is safe.
_PADDING = 8
_NEWTON_STEPS = 5
_FALSE_LINE = 0.01
_UNKNOWN: Any = None


@dataclass(frozen=True, eq=False)
class Carrier:
    """For each source, s(t) = exp(−j phase_rad + j 2π offset t) · (real symbols), from t = 0.

    Attributes:
        offset: In cycles a snapshot, within ±0.25. NaN if the squared waveform has no line that
            stands out, as for a circular source, or under about 8 snapshots.
        phase_rad: At the first snapshot, in (−π/2, π/2]. NaN where `offset` is.
        noncircularity: Of the waveform with the best offset removed, noise included.
        offset_std: One standard error.
        phase_std_rad: Likewise.
    """

    __module__ = "ncbsbl"

    offset: Floats
    phase_rad: Floats
    noncircularity: Floats
    offset_std: Floats = _UNKNOWN
    phase_std_rad: Floats = _UNKNOWN

    def __post_init__(self) -> None:
        """One that was made or pickled without error bars gets NaN."""
        for name in ("offset_std", "phase_std_rad"):
            if getattr(self, name) is None:
                vars(self)[name] = frozen(np.full(np.shape(self.offset), np.nan))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


def complete_carrier(fitted: Floats, signals: Complexes, snapshots: float) -> Carrier:
    """The core's rows, with a carrier measured on the signal of each source that got none."""
    rows = fitted.copy()
    for k in np.flatnonzero((fitted[0] == 0) | np.isnan(fitted[1])):
        offset, phase, noncircularity = _measure_one(signals[k])
        # A snapshot has the information 4ρ² / (1 − ρ²) on the phase.
        square = max(noncircularity**2, 1e-16)
        variance = (1 - square) / (4 * square * snapshots)
        bars = np.sqrt(12 * variance) / (2 * np.pi * signals.shape[1]), 2 * np.sqrt(variance)
        if fitted[0, k] == 0:  # Of rank one, so its signal has lost the noise across its axis.
            bars = fitted[3, k], fitted[4, k]
        rows[:, k] = offset, phase, noncircularity, *(np.array(bars) + 0 * offset)
    return Carrier(*frozen(rows))


def _measure_one(signal: Complexes) -> tuple[float, float, float]:
    largest = abs(signal).max()
    if not 0 < largest < np.inf:
        return np.nan, np.nan, np.nan
    squares = (signal / largest) ** 2
    count = len(squares)
    size = 1 << (_PADDING * count - 1).bit_length()
    frequency = np.argmax(abs(np.fft.fft(squares, size))) / size
    rate = -2j * np.pi * np.arange(count)
    for _ in range(_NEWTON_STEPS):
        terms = squares * np.exp(rate * frequency)
        line, slope, bend = terms.sum(), terms @ rate, terms @ rate**2
        curvature = abs(slope) ** 2 + (line.conjugate() * bend).real
        if curvature < 0:
            frequency -= np.clip((line.conjugate() * slope).real / curvature, -1 / size, 1 / size)
    line = squares @ np.exp(rate * frequency)
    noncircularity = min(1.0, abs(line) / abs(squares).sum())
    # For circular Gaussian symbols, one frequency passes ρ with chance (1 - ρ²)^((L-1)/2). Rice's
    # formula counts the frequencies.
    unexplained = max(1 - noncircularity**2, 1e-16)
    looks = count * np.sqrt(np.pi / 6 * count / unexplained) * noncircularity
    if not looks * unexplained ** ((count - 1) / 2) < _FALSE_LINE:
        return np.nan, np.nan, noncircularity
    phase = np.pi / 2 - (np.pi / 2 + np.angle(line) / 2) % np.pi
    return ((frequency + 0.5) % 1 - 0.5) / 2, phase, noncircularity

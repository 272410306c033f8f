"""A few runs of bins of a long Fourier transform, for less than the whole costs.

The series is dealt into interleaved strands. Each gets a short transform, and those are combined
at just the wanted bins. If these lie close together, the strands are of a decimated series.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A transform of this length stays in a core's own cache. A whole block's takes three times as long.
_QUICK_TRANSFORM = 1 << 12
# The decimated series spans at least this many times the wanted bins. A Kaiser window of so many of
# its steps then holds aliases 110 dB under them. Its droop, of up to 21 dB, is divided out.
_LEAST_SPAN, _WINDOW_STEPS, _KAISER_BETA = 1.5, 9, 18.5
# Decimating by less costs more than it saves. This many strands make its matrix product quickest.
_LEAST_STEP, _DECIMATED_STRANDS = 8, 4
# A shorter series is no quicker.
_LEAST_DECIMATED = 512
# The rows of the series that each output reaches into, after its own.
_MORE_ROWS = -(-(_WINDOW_STEPS - 1) // _DECIMATED_STRANDS)


class PrunedTransform:
    """For a power of two, `size`, and runs of (first bin, count). It divides by the size."""

    def __init__(self, size: int, runs: tuple[tuple[int, int], ...], dtype: np.dtype[Any]) -> None:
        low, high = min(first for first, _ in runs), max(first + count for first, count in runs)
        step = _power_of_two(min(int(size / _LEAST_SPAN / (high - low)), size // _LEAST_DECIMATED))
        self._size = self.length = size
        self._taps: NDArray[Any] | None = None
        if step >= _LEAST_STEP:
            self._strands = _DECIMATED_STRANDS
            self.length += _MORE_ROWS * self._strands * step
            times = np.arange(_WINDOW_STEPS * step)
            window = np.kaiser(len(times), _KAISER_BETA)
            taps = window / window.sum() * np.exp(-1j * np.pi * (low + high - 1) / size * times)
            self._taps = _shifted(taps, step).astype(dtype)
            response = np.fft.ifft(taps, size, norm="forward")
        else:
            # The combination takes no more products than the series has samples.
            most = min(size // _QUICK_TRANSFORM, size // sum(count for _, count in runs))
            self._strands, step = _power_of_two(most), 1
            response = np.broadcast_to(1 + 0j, size)
        self._combinations = []
        for first, count in runs:
            bins = np.fft.ifftshift(np.arange(first, first + count))
            turns = np.outer(bins, np.arange(self._strands)) * (step / size)
            weights = np.exp(-2j * np.pi * turns) / (self._strands * response[bins % size, None])
            places = bins % (size // step // self._strands)
            self._combinations.append((places, weights.astype(dtype, "C" if step == 1 else "F")))

    def __call__(self, series: NDArray[Any]) -> list[NDArray[Any]]:
        """Each run, in the order of `ifftshift`. `series` has scratch after it, to `length`."""
        # NumPy keeps to single precision only in a transform that it scales.
        if self._taps is None:
            spectra = np.fft.fft(series.reshape(-1, self._strands), axis=0, norm="forward")
            ones = np.ones(self._strands, series.dtype)
            return [
                (spectra.take(bins, 0) * weights) @ ones for bins, weights in self._combinations
            ]
        spectra = np.fft.fft(self._decimated(series, self._taps), norm="forward")
        return [(spectra.take(bins, 1) * weights.T).sum(0) for bins, weights in self._combinations]

    def _decimated(self, series: NDArray[Any], taps: NDArray[Any]) -> NDArray[Any]:
        """A strand in each row."""
        series[self._size :] = series[: self.length - self._size]
        rows = series.reshape(-1, taps.shape[1])
        parts = (taps @ rows.T).reshape(1 + _MORE_ROWS, self._strands, -1)
        count = len(rows) - _MORE_ROWS
        strands: NDArray[Any] = parts[0, :, :count]
        for row in range(1, 1 + _MORE_ROWS):
            strands += parts[row, :, row : row + count]
        return strands


pruned_transform = functools.lru_cache(maxsize=4)(PrunedTransform)


def _shifted(taps: NDArray[Any], step: int) -> NDArray[Any]:
    """What each strand takes from a row of the series; then from the next row, and so on."""
    shifted = np.zeros((_DECIMATED_STRANDS, (1 + _MORE_ROWS) * _DECIMATED_STRANDS * step), complex)
    for strand, row in enumerate(shifted):
        row[strand * step :][: len(taps)] = taps
    return np.vstack(np.hsplit(shifted, 1 + _MORE_ROWS))


def _power_of_two(most: int) -> int:
    return 1 << (max(most, 1).bit_length() - 1)

"""Cutting bands out of a frame, with NumPy's FFT.

A band's bins go through a short inverse transform, which filters, shifts and decimates at once.
White noise stays white, at one snapshot for each hertz and second.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._partial_fft import pruned_transform

# Gives (channels, n) for the first snapshot and the one after the last.
Reader = Callable[[int, int], NDArray[Any]]

# A block fades in and out over one part in this many. A sharp end would spread a strong signal
# over every band. The snapshots of the fades are dropped, so blocks overlap by that much.
_FADE_PARTS = 32
# A long frame goes in blocks of the least size, or that give the narrowest band this many bins.
_LEAST_BLOCK, _MOST_BLOCK, _BINS_IN_BAND = 1 << 15, 1 << 20, 16 * _FADE_PARTS


@dataclass(frozen=True)
class Cut:
    """The bins that a band takes from each block."""

    first: int
    count: int
    block: int

    @property
    def centre(self) -> float:
        """What is moved to zero, in cycles a snapshot."""
        return (self.first + self.count // 2) / self.block

    @property
    def width(self) -> float:
        return self.count / self.block


def plan_cuts(bands: Sequence[tuple[float, float]], rate: float, length: int) -> list[Cut]:
    """For bands in hertz, and a frame of this length."""
    wanted = _BINS_IN_BAND * rate / min(high - low for low, high in bands)
    size = min(length, max(_LEAST_BLOCK, math.ceil(min(wanted, _MOST_BLOCK))))
    block = 1 << (size - 1).bit_length()
    cuts = []
    for low, high in bands:
        count = round((high - low) / rate * block)
        if block < length:  # So that each block's snapshots follow on from the last one's.
            count -= count % _FADE_PARTS
        cut = Cut(round((low + high) / 2 / rate * block) - count // 2, count, block)
        kept = _kept(cut, min(block, length), min(block, length) // _FADE_PARTS)
        if kept.stop - kept.start < 2:
            raise ValueError(
                f"the band ({low:g}, {high:g}) Hz is empty in a frame of {length} snapshots at "
                f"{rate:g} Hz; widen the band, or use a longer frame"
            )
        cuts.append(cut)
    return cuts


def filtered(
    read: Reader, length: int, cuts: Sequence[Cut], remove_dc: bool
) -> Iterator[list[NDArray[Any]]]:
    """For each block in turn, each band's (channels, snapshots)."""
    block = cuts[0].block
    fade = min(block, length) // _FADE_PARTS
    for start in range(0, length - 2 * fade, block - 2 * fade):
        size = min(block, length - start)
        # The block is let go at once, so that the next is read into memory that is still cached.
        bands = _bins(read(start, start + size), cuts, fade, remove_dc)
        yield [
            _decimated(band, cut, start)[:, _kept(cut, size, fade)]
            for cut, band in zip(cuts, bands, strict=True)
        ]


def dropped(cut: Cut, length: int) -> int:
    """The band's snapshots before the first that `filtered` gives."""
    return int(_kept(cut, length, min(cut.block, length) // _FADE_PARTS).start)


def _bins(
    part: NDArray[Any], cuts: Sequence[Cut], fade: int, remove_dc: bool
) -> list[NDArray[Any]]:
    """Each band's (channels, bins), of one block."""
    size, runs = part.shape[1], tuple((cut.first, cut.count) for cut in cuts)
    transform = pruned_transform(cuts[0].block, runs, part.dtype)
    bands = [np.empty((len(part), cut.count), part.dtype) for cut in cuts]
    series = np.empty(transform.length, part.dtype)
    series[size:] = 0
    # One channel at a time stays in the cache.
    for m, channel in enumerate(part):
        series[:size] = channel - channel.mean() if remove_dc else channel
        series[:fade] *= _fade(fade)
        series[size - fade : size] *= _fade(fade)[::-1]
        for band, bins in zip(bands, transform(series), strict=True):
            band[m] = bins
    return bands


def _kept(cut: Cut, size: int, fade: int) -> slice:
    """The band's snapshots that lie between the fades."""
    return slice(math.ceil(fade * cut.width), math.ceil((size - fade) * cut.width))


def _decimated(band: NDArray[Any], cut: Cut, start: int) -> NDArray[Any]:
    # The shift to zero must keep its phase from block to block.
    turn = complex(np.exp(-2j * np.pi * (cut.centre * start % 1)))
    # NumPy keeps to single precision only in a transform that it scales.
    return np.fft.ifft(band * (turn * cut.count))


@functools.lru_cache(maxsize=4)
def _fade(size: int) -> NDArray[np.float32]:
    rise: NDArray[np.float32] = np.sin(np.pi / 2 * (np.arange(size) + 0.5) / size).astype("f4") ** 2
    return rise

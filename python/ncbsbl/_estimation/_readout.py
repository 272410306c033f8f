"""From the core's blocks to sources: the grid, the spectrum and its peaks."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import Floats, frozen

# The rows of a table of blocks. Those of the paper's method hold the tangent of the PHASE.
DOA, ELEVATION, PHASE, MAJOR, MINOR, DOA_STD, ELEVATION_STD, PHASE_STD, AMPLITUDE = range(9)
# Then the fields of a `Carrier`, in order, and the rest.
CARRIER, GROUP, DISTANCE, DISTANCE_STD = slice(9, 14), 14, 15, 16

GRID_STEP_DEG = 0.1  # Of a spectrum, unless another is asked for.


class Grid(NamedTuple):
    """Even steps in azimuth, in degrees."""

    low: float
    high: float
    step: float

    def points(self) -> Floats:
        steps = (self.high - self.low) / self.step
        whole_circle = self.high - self.low >= 360
        count = math.ceil(steps - 1e-9) if whole_circle else math.floor(steps + 1e-9) + 1
        return np.minimum(self.low + np.arange(count, dtype=np.float64) * self.step, self.high)

    def spectrum(self, doa_deg: Floats, amplitudes: Floats) -> Floats:
        """Each amplitude at its nearest point, and zero elsewhere."""
        count = len(self.points())
        nearest = np.rint((doa_deg - self.low) / self.step).astype(np.intp)
        nearest = nearest % count if self.high - self.low >= 360 else nearest.clip(0, count - 1)
        return np.bincount(nearest, amplitudes, count).astype(np.float64)


def strongest_paths(group: ArrayLike, power: ArrayLike) -> NDArray[np.intp]:
    """For each path, the index of the strongest in its group: the transmitter's bearing."""
    group = np.asarray(group)
    if not group.size:
        return np.zeros(0, np.intp)
    rivals = np.where(group[:, None] == group, np.fmax(power, 0), -1.0)
    found: NDArray[np.intp] = rivals.argmax(axis=1)
    return found


def read_peaks(blocks: Floats, step: float, wanted: int) -> tuple[NDArray[np.intp], Floats]:
    """The places and the table of the `wanted` highest peaks of the paper's spectrum.

    A source between grid points shares its power among neighbours, so a peak takes theirs too.
    cpp/src/api/peaks.cpp does the same for C++ callers.
    """
    gaps = abs(blocks[DOA] - blocks[DOA][:, None])
    neighbours = np.minimum(gaps, 360 - gaps) < 1.5 * step
    highest_first = np.argsort(-blocks[AMPLITUDE], kind="stable")
    rank = np.argsort(highest_first)
    hidden = (neighbours & (rank < rank[:, None])).any(axis=1)
    peaks = np.sort(highest_first[~hidden[highest_first]][:wanted])
    power = blocks[MAJOR] + blocks[MINOR]
    table = blocks[:, peaks]
    table[PHASE] = np.arctan(table[PHASE])
    with np.errstate(invalid="ignore", over="ignore"):  # Powers can pass the range of a float.
        shares = neighbours[peaks] @ power / power[peaks]
        table[[MAJOR, MINOR]] *= np.where(np.isfinite(shares), shares, 1)
    return peaks, frozen(table)

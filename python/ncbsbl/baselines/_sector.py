"""Which azimuths to search, and what shape of array allows which."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._arrays._array import Array
from .._checks import Floats

# Sensors this near a line or a regular place on it, in wavelengths, are on it: 0.04° of phase.
_IN_PLACE = 1e-4
# The paper's grid step, and the least number of points to a beamwidth on a long array.
_GRID_STEP_DEG, _POINTS_A_BEAM = 0.1, 4
# Sensors times grid points: half a gigabyte of steering vectors.
_MAX_GRID_ENTRIES = 2**25
# Rounding may put an angle this far outside a sector.
_EDGE_DEG = 1e-5
# Unit vectors whose inner product is this near 1 differ only by rounding.
_ALIKE = 1e-13


@dataclass(frozen=True)
class UniformLine:
    """The phase from one sensor to the next is offset + rate * cos(azimuth − axis_deg)."""

    axis_deg: float
    rate: float
    offset: float

    def azimuths(self, steps: Floats, sector: tuple[float, float]) -> Floats:
        """The azimuth in `sector` of each phase step, nearest broadside; NaN if it has none."""
        turns = math.ceil(self.rate / (2 * np.pi))
        principal = (steps - self.offset + np.pi) % (2 * np.pi) - np.pi
        cosines = (principal[:, None] + 2 * np.pi * np.arange(-turns, turns + 1)) / self.rate
        cosines = np.take_along_axis(cosines, abs(cosines).argsort(axis=1), axis=1)
        # On a line closer than half a wavelength, noise can push a step past endfire.
        cosines[:, 0] = cosines[:, 0].clip(-1, 1)
        cosines[abs(cosines) > 1] = np.nan
        off_axis = np.degrees(np.arccos(cosines))[:, :, None] * [1, -1]
        low, high = sector[0] - _EDGE_DEG, sector[1] + _EDGE_DEG
        aliases = low + (self.axis_deg + off_axis.reshape(len(steps), -1) - low) % 360
        aliases[aliases > high] = np.nan
        first = np.isfinite(aliases).argmax(axis=1)
        chosen: Floats = aliases[np.arange(len(steps)), first].clip(*sector)
        return chosen


def uniform_line(array: Array, elevation: float) -> UniformLine | None:
    """The array as equally spaced sensors in order along a line, if it is that."""
    if array.positions is None or array.coupling is not None:
        return None
    offsets = (array.positions - array.positions[0]) * (-1 if array.conjugate else 1)
    step = offsets[-1] / (len(array) - 1)
    if abs(offsets - np.outer(np.arange(len(array)), step)).max() > _IN_PLACE:
        return None
    return UniformLine(
        axis_deg=math.degrees(math.atan2(step[1], step[0])),
        rate=2 * math.pi * math.hypot(step[0], step[1]) * math.cos(math.radians(elevation)),
        offset=2 * math.pi * step[2] * math.sin(math.radians(elevation)),
    )


def resolve_sector(
    array: Array, sector: tuple[float, float] | None, elevation: float, line: UniformLine | None
) -> tuple[tuple[float, float], str | None]:
    """The sector to search, and a warning if it holds directions that look alike."""
    default, two_sided, has_lobes = _core.default_sector(array, elevation)
    cure = f"pass a sector without such pairs, such as ({default[0]:.4g}, {default[1]:.4g})"
    aliased = f"the sensors are over half a wavelength apart, so directions look alike; {cure}"
    if sector is None:
        return default, aliased if has_lobes else None

    edges = _checks.real_values("sector", sector)
    if edges.shape != (2,) or not 0 < edges[1] - edges[0] <= 360:
        raise ValueError(
            f"sector must be (low, high) in degrees, rising by at most 360, not {sector!r}"
        )
    low, high = float(edges[0]), float(edges[1])
    if not two_sided:
        return (low, high), None
    broadside = sum(default) / 2
    if low + (broadside + 90 - low - _EDGE_DEG) % 180 < high - 2 * _EDGE_DEG:
        return (low, high), f"a line cannot tell front from back, and sector holds both; {cure}"
    sines = np.sin(np.radians(edges - broadside))
    if line and line.rate * abs(sines[1] - sines[0]) > 2 * (math.pi + _IN_PLACE):
        return (low, high), aliased
    return (low, high), None


def azimuth_grid(array: Array, sector: tuple[float, float], step: float | None) -> Floats:
    """Equally spaced azimuths, at most `step` apart, from one edge of the sector to the other."""
    if step is not None:
        step = _checks.positive_number("grid_step", step)
    elif array.positions is None:
        step = _GRID_STEP_DEG
    else:
        aperture = float(np.linalg.norm(np.ptp(array.positions, axis=0)))
        step = min(_GRID_STEP_DEG, math.degrees(1 / (_POINTS_A_BEAM * aperture)))
    intervals = (sector[1] - sector[0]) / step
    if intervals * len(array) > _MAX_GRID_ENTRIES:
        raise ValueError(
            f"a grid of {intervals:.3g} points is too large for {len(array)} sensors, which allow "
            f"{_MAX_GRID_ENTRIES // len(array)}; pass a larger grid_step or a narrower sector"
        )
    return np.linspace(*sector, max(2, math.ceil(round(intervals, 6))) + 1, dtype=np.float64)


def edges_meet(steering: NDArray[Any]) -> bool:
    """Whether a grid's first and last unit vectors are alike.

    They are on a full circle, and at the two endfires of a half-wavelength line.
    """
    return bool(abs(np.vdot(steering[:, 0], steering[:, -1])) > 1 - _ALIKE)

"""Antenna arrays: where the sensors are, or how they were measured to respond."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Complexes, Floats, frozen

SPEED_OF_LIGHT = 299_792_458.0
MAX_SENSORS = 2048


class Array:
    """An immutable antenna array, steering to a = gains * exp(+j 2π p·u).

    Args:
        positions: (M,) along y, (M, 2) in the x-y plane, or (M, 3). In wavelengths, or in
            metres when `frequency` is given.
        frequency: The carrier, in hertz.
        speed: The speed of the wave, in metres a second.
        gains: The complex response of each channel. What is measured, noise included, is
            `gains` times what an ideal array would measure.
    """

    __module__ = "ncbsbl"
    __slots__ = ("_gains", "_positions", "_table")

    def __init__(
        self,
        positions: ArrayLike,
        *,
        frequency: float | None = None,
        speed: float = SPEED_OF_LIGHT,
        gains: ArrayLike | None = None,
    ) -> None:
        given = _checks.real_values("positions", positions)
        if given.ndim != 1 and (given.ndim != 2 or given.shape[1] not in (2, 3)):
            hint = "; pass positions.T" if given.ndim == 2 and len(given) <= 3 else ""
            raise ValueError(
                f"positions must have shape (M,), (M, 2) or (M, 3), not {given.shape}{hint}"
            )
        points = np.zeros((_sensor_count(len(given)), 3))
        points[:, 1 if given.ndim == 1 else slice(given.shape[1])] = given
        if (points == points[0]).all():
            raise ValueError("all sensors are at one point; give each its own position")
        speed = _checks.positive_number("speed", speed)
        if frequency is not None:
            points *= _checks.positive_number("frequency", frequency) / speed
        self._positions: Floats | None = frozen(points)
        self._table: tuple[Floats, Complexes] | None = None
        self._gains = _channel_gains(gains, len(points))

    @classmethod
    def from_table(
        cls, angles_deg: ArrayLike, steering: ArrayLike, *, gains: ArrayLike | None = None
    ) -> Array:
        """An array known only by its measured response, interpolated between the rows.

        Args:
            angles_deg: (N,) azimuths, in any order and at any spacing.
            steering: (N, M) complex response, one row per angle.
            gains: A further response per channel, such as `calibrate` finds.
        """
        angles = _checks.real_values("angles_deg", angles_deg)
        rows = _checks.complex_values("steering", steering)
        if angles.ndim != 1 or rows.ndim != 2 or len(rows) != len(angles):
            hint = "; pass steering.T" if rows.shape[1:] == angles.shape else ""
            raise ValueError(
                "steering must have one row per angle, but angles_deg has shape "
                f"{angles.shape} and steering {rows.shape}{hint}"
            )
        order = np.argsort(angles)
        array = cls.__new__(cls)
        array._positions = None
        array._table = frozen(angles[order]), frozen(rows[order])
        array._gains = _channel_gains(gains, _sensor_count(rows.shape[1]))
        array.steering(angles[:1])  # The core checks the table as it reads it.
        return array

    @property
    def n_sensors(self) -> int:
        return len(self._gains)

    @property
    def positions(self) -> Floats | None:
        """(M, 3) in wavelengths; None for an array made from a table."""
        return self._positions

    @property
    def gains(self) -> Complexes:
        """(M,) complex response of the channels."""
        return self._gains

    def with_gains(self, gains: ArrayLike | None) -> Array:
        """The same array with these channel gains in place of its own."""
        array = type(self).__new__(type(self))
        array._positions, array._table = self._positions, self._table
        array._gains = _channel_gains(gains, self.n_sensors)
        return array

    def steering(self, doa_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complexes:
        """The (M, K) response to K directions, gains included."""
        azimuth, elevation = directions(doa_deg, elevation_deg)
        if self._table is not None:
            from . import _core

            if elevation.any():
                raise ValueError("a steering table has no elevation; leave it at 0")
            ideal = _core.interpolate_table(*self._table, azimuth)
        else:
            az, el = np.radians(azimuth), np.radians(elevation)
            unit = np.array([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)])
            ideal = np.exp(2j * np.pi * (self._positions @ unit))
        return self._gains[:, None] * ideal

    def __len__(self) -> int:
        return self.n_sensors

    def __repr__(self) -> str:
        table = "" if self._table is None else f", table of {len(self._table[0])} angles"
        gains = "" if (self._gains == 1).all() else ", with gains"
        return f"<Array of {self.n_sensors} sensors{table}{gains}>"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": 1,
            "positions": self._positions,
            "table": self._table,
            "gains": self._gains,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        _checks.require_version(state, "Array")
        self._positions, self._table = state["positions"], state["table"]
        self._gains = state["gains"]
        for values in (self._positions, self._gains, *(self._table or ())):
            if values is not None:
                frozen(values)


def ula(
    n: int,
    spacing: float = 0.5,
    *,
    sign: int = -1,
    frequency: float | None = None,
    speed: float = SPEED_OF_LIGHT,
    gains: ArrayLike | None = None,
) -> Array:
    """A uniform line from the origin along −y (the paper), or along +y with `sign=+1` (MATLAB)."""
    if sign not in (-1, 1):
        raise ValueError(f"sign must be -1 (the paper's) or +1 (MATLAB's), not {sign!r}")
    steps = sign * np.arange(_sensor_count(_checks.whole_number("n", n)))
    positions = steps * _checks.positive_number("spacing", spacing)
    return Array(positions, frequency=frequency, speed=speed, gains=gains)


def uca(
    n: int,
    radius: float,
    *,
    frequency: float | None = None,
    speed: float = SPEED_OF_LIGHT,
    gains: ArrayLike | None = None,
) -> Array:
    """A uniform circle about the origin in the x-y plane, numbered from +x toward +y."""
    angles = 2 * np.pi * np.arange(_sensor_count(_checks.whole_number("n", n))) / n
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    positions = circle * _checks.positive_number("radius", radius)
    return Array(positions, frequency=frequency, speed=speed, gains=gains)


def ura(
    rows: int,
    columns: int,
    spacing: float = 0.5,
    *,
    frequency: float | None = None,
    speed: float = SPEED_OF_LIGHT,
    gains: ArrayLike | None = None,
) -> Array:
    """A uniform rectangle about the origin in the x-y plane.

    Sensor `i * columns + j` is in row i (toward +x) and column j (toward +y).
    """
    _sensor_count(_checks.whole_number("rows", rows) * _checks.whole_number("columns", columns))
    cells = np.indices((rows, columns)).reshape(2, -1).T
    positions = (cells - cells.mean(0)) * _checks.positive_number("spacing", spacing)
    return Array(positions, frequency=frequency, speed=speed, gains=gains)


def require_array(array: object) -> Array:
    if not isinstance(array, Array):
        raise TypeError(
            "array must be an ncbsbl.Array, such as ncbsbl.ula(12) or ncbsbl.Array(positions), "
            f"not {type(array).__name__}"
        )
    return array


def directions(doa_deg: ArrayLike, elevation_deg: ArrayLike) -> tuple[Floats, Floats]:
    """Azimuths and elevations as two (K,) arrays; one elevation serves all."""
    azimuth = np.atleast_1d(_checks.real_values("doa_deg", doa_deg))
    elevation = _checks.real_values("elevation_deg", elevation_deg)
    if azimuth.ndim != 1 or elevation.shape not in ((), (1,), azimuth.shape):
        raise ValueError(
            "doa_deg must be a list of angles, and elevation_deg one angle or as many, "
            f"but their shapes are {azimuth.shape} and {elevation.shape}"
        )
    return azimuth, np.broadcast_to(elevation, azimuth.shape)


def _sensor_count(count: int) -> int:
    if not 2 <= count <= MAX_SENSORS:
        raise ValueError(f"an array needs 2 to {MAX_SENSORS} sensors, not {count}")
    return count


def _channel_gains(gains: ArrayLike | None, sensors: int) -> Complexes:
    if gains is None:
        return frozen(np.ones(sensors, np.complex128))
    values = _checks.complex_values("gains", gains)
    if values.shape != (sensors,):
        raise ValueError(f"gains must have shape ({sensors},), one a sensor, not {values.shape}")
    if not values.all():
        raise ValueError(
            f"gains[{np.flatnonzero(values == 0)[0]}] is zero; "
            "leave a dead channel out of both the array and the data"
        )
    return frozen(values)

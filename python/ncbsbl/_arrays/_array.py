"""Antenna arrays: where the sensors are, or how they were measured to respond."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Complexes, Floats, frozen
from . import _wavefront

SPEED_OF_LIGHT = 299_792_458.0
MAX_SENSORS = 2048
_FIELDS = (
    *("positions", "table", "gains", "delays", "transmitters", "wavelength", "frequency"),
    *("conjugate", "coupling", "table_elevations"),
)
# A coupling matrix that is nearer to singular than this leaves some response unheard.
_MOST_CONDITION = 1e6


class Array:
    """An immutable antenna array, steering to a = gains * (coupling @ exp(+j 2π p·u)).

    Args:
        positions: (M,) along y, (M, 2) in the x-y plane, or (M, 3). In wavelengths, or in
            metres when `frequency` is given.
        frequency: The carrier, in hertz.
        speed: The speed of the wave, in metres a second.
        gains: The complex response of each channel. What is measured, noise included, is
            `gains` times what an ideal array would measure.
        delays: For channels that are sampled in turn: when each is, as a share of the time from
            one snapshot to the next. `estimate` then needs each frame's `doppler`.
        conjugate: The phase grows with the length of the path, as in an FMCW radar's beat
            signal, so the ideal response is conjugated. Gains, coupling, Doppler, phases and
            signals are all those of the data as they come.
        coupling: (M, M). Row m holds what channel m picks up of each antenna's ideal response.
    """

    __module__ = "ncbsbl"
    __slots__ = (
        "_conjugate",
        "_coupling",
        "_delays",
        "_frequency",
        "_gains",
        "_positions",
        "_table",
        "_table_elevations",
        "_transmitters",
        "_wavelength",
    )

    def __init__(
        self,
        positions: ArrayLike,
        *,
        frequency: float | None = None,
        speed: float = SPEED_OF_LIGHT,
        gains: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        conjugate: bool = False,
        coupling: ArrayLike | None = None,
    ) -> None:
        points = points_of("positions", positions)
        sensor_count(len(points))
        if (points == points[0]).all():
            raise ValueError("all sensors are at one point; give each its own position")
        speed = _checks.positive_number("speed", speed)
        self._frequency = (
            None if frequency is None else _checks.positive_number("frequency", frequency)
        )
        scale = 1.0 if self._frequency is None else self._frequency / speed
        points *= scale
        self._wavelength = 1 / scale  # In the caller's unit of length.
        self._transmitters: Floats | None = None  # Each channel's, for a MIMO radar.
        self._delays = channel_delays(delays, len(points))
        self._positions: Floats | None = frozen(points)
        self._table: tuple[Floats, Complexes] | None = None
        self._table_elevations: Floats | None = None
        self._gains = _channel_gains(gains, len(points))
        self._conjugate = _checks.truth("conjugate", conjugate)
        self._coupling = _coupling_matrix(coupling, len(points))

    @classmethod
    def from_table(
        cls,
        angles_deg: ArrayLike,
        steering: ArrayLike,
        *,
        gains: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        conjugate: bool = False,
        coupling: ArrayLike | None = None,
        elevations_deg: ArrayLike | None = None,
    ) -> Array:
        """An array known only by its measured response, interpolated between the rows.

        Args:
            angles_deg: (N,) azimuths, in any order and at any spacing.
            steering: (N, M) complex response, one row per angle; or (N, E, M).
            gains: A further response per channel, such as `calibrate` finds.
            delays: As for `Array`.
            conjugate: The data are the conjugate of the table. Leave it out for a table that
                was measured on the same kind of data.
            coupling: As for `Array`, if the table does not hold it already.
            elevations_deg: (E,) elevations, in any order, each measured at every azimuth.
        """
        angles = _checks.real_values("angles_deg", angles_deg)
        rows = _checks.complex_values("steering", steering)
        levels = None
        if elevations_deg is not None:
            levels = _checks.real_values("elevations_deg", elevations_deg)
        _require_table_shape(angles, levels, rows)
        if levels is not None:
            rows, levels = rows[:, np.argsort(levels)], frozen(np.sort(levels))
        order = np.argsort(angles)
        array = cls.__new__(cls)
        array._positions = array._transmitters = array._frequency = None
        array._wavelength = 1.0
        array._delays = channel_delays(delays, rows.shape[-1])
        array._table = frozen(angles[order]), frozen(rows[order])
        array._table_elevations = levels
        array._gains = _channel_gains(gains, sensor_count(rows.shape[-1]))
        array._conjugate = _checks.truth("conjugate", conjugate)
        array._coupling = _coupling_matrix(coupling, rows.shape[-1])
        # The core checks the table as it reads it.
        array.steering(angles[:1], 0 if levels is None else levels[0])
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

    @property
    def delays(self) -> Floats | None:
        """(M,) when each channel is sampled; None if all are sampled at once."""
        return self._delays

    @property
    def conjugate(self) -> bool:
        return self._conjugate

    @property
    def coupling(self) -> Complexes | None:
        """(M, M); None if the antennas do not couple."""
        return self._coupling

    def with_coupling(self, coupling: ArrayLike | None) -> Array:
        """The same array with this coupling matrix in place of its own."""
        return self._changed(coupling=_coupling_matrix(coupling, self.n_sensors))

    def with_gains(self, gains: ArrayLike | None) -> Array:
        """The same array with these channel gains in place of its own."""
        return self._changed(gains=_channel_gains(gains, self.n_sensors))

    def steering(
        self,
        doa_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        distance: ArrayLike | None = None,
    ) -> Complexes:
        """The (M, K) response to K directions, gains and coupling included.

        `distance` is from the origin, in the unit of the positions: one for all, or one each.
        """
        azimuth, elevation = directions(doa_deg, elevation_deg)
        curvature = _wavefront.curvatures(self, distance, len(azimuth))
        if self._table is not None:
            from .. import _core

            ideal = _core.interpolate_table(self, azimuth, elevation)
        else:
            unit = _wavefront.unit_vectors(azimuth, elevation)
            ideal = np.exp(2j * np.pi * _wavefront.turns(self, unit, curvature))
        return self._received(ideal)

    def _table_limits(self) -> Floats:
        """(2, 2): the first and the last of the table's azimuths, and of its elevations."""
        assert self._table is not None
        levels = np.zeros(1) if self._table_elevations is None else self._table_elevations
        return np.array([self._table[0][[0, -1]], levels[[0, -1]]])

    def _received(self, ideal: Complexes) -> Complexes:
        """What the channels make of ideal responses, or of their slopes."""
        heard = ideal.conj() if self._conjugate else ideal
        return self._gains[:, None] * (heard if self._coupling is None else self._coupling @ heard)

    def _retuned(self, ratio: float) -> Array:
        """The same sensors at this multiple of the frequency. A table is for one frequency only."""
        if self._positions is None:
            return self
        return self._changed(
            positions=frozen(self._positions * ratio),
            transmitters=None if self._transmitters is None else frozen(self._transmitters * ratio),
            wavelength=self._wavelength / ratio,
            frequency=self._frequency and self._frequency * ratio,
        )

    def _changed(self, **fields: object) -> Array:
        array = type(self).__new__(type(self))
        for name in _FIELDS:
            setattr(array, f"_{name}", fields.get(name, getattr(self, f"_{name}")))
        return array

    def __len__(self) -> int:
        return self.n_sensors

    def __repr__(self) -> str:
        table = "" if self._table is None else f", table of {len(self._table[0])} angles"
        if self._table_elevations is not None:
            table += f" by {len(self._table_elevations)} elevations"
        traits = {
            ", with gains": (self._gains != 1).any(),
            ", with coupling": self._coupling is not None,
            ", conjugate": self._conjugate,
            ", sampled in turn": self._delays is not None,
        }
        return f"<Array of {self.n_sensors} sensors{table}{''.join(filter(traits.get, traits))}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 3} | {name: getattr(self, f"_{name}") for name in _FIELDS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _checks.require_version(state, "Array", latest=3)
        if state["version"] == 1:  # It did not keep the unit of its positions.
            state = (
                state | dict.fromkeys(("delays", "transmitters", "frequency")) | {"wavelength": 1.0}
            )
        if state["version"] < 3:
            state = state | {"conjugate": False, "coupling": None, "table_elevations": None}
        for name in _FIELDS:
            setattr(self, f"_{name}", state[name])
        for values in (*state.values(), *(self._table or ())):
            if isinstance(values, np.ndarray):
                frozen(values)


def points_of(name: str, positions: ArrayLike) -> Floats:
    """As (M, 3)."""
    given = _checks.real_values(name, positions)
    if given.ndim != 1 and (given.ndim != 2 or given.shape[1] not in (2, 3)):
        hint = f"; pass {name}.T" if given.ndim == 2 and len(given) <= 3 else ""
        raise ValueError(f"{name} must have shape (M,), (M, 2) or (M, 3), not {given.shape}{hint}")
    points = np.zeros((len(given), 3))
    points[:, 1 if given.ndim == 1 else slice(given.shape[1])] = given
    return points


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


def sensor_count(count: int) -> int:
    if not 2 <= count <= MAX_SENSORS:
        raise ValueError(f"an array needs 2 to {MAX_SENSORS} sensors, not {count}")
    return count


def _require_table_shape(angles: Floats, levels: Floats | None, rows: Complexes) -> None:
    if levels is None and (angles.ndim != 1 or rows.shape[:-1] != angles.shape):
        hint = "; pass steering.T" if rows.shape[1:] == angles.shape else ""
        raise ValueError(
            "steering must have one row per angle, but angles_deg has shape "
            f"{angles.shape} and steering {rows.shape}{hint}"
            + "; for a table of elevations too, give elevations_deg"
            * (rows.ndim == 3)
        )
    if levels is not None and (
        (angles.ndim, levels.ndim) != (1, 1)
        or rows.shape[:-1] != angles.shape + levels.shape
        or not len(levels)
    ):
        raise ValueError(
            "steering must have shape (azimuths, elevations, sensors), but angles_deg has shape "
            f"{angles.shape}, elevations_deg {levels.shape} and steering {rows.shape}; give each "
            "angle once, and reshape or transpose steering to suit"
        )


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


def _coupling_matrix(coupling: ArrayLike | None, sensors: int) -> Complexes | None:
    if coupling is None:
        return None
    values = _checks.complex_values("coupling", coupling)
    if values.shape != (sensors, sensors):
        raise ValueError(
            f"coupling must have shape {(sensors, sensors)}, not {values.shape}; for one value a "
            "channel use gains, and for a MIMO radar np.kron(transmitters', receivers')"
        )
    if not values.diagonal().all() or not np.linalg.cond(values) < _MOST_CONDITION:
        raise ValueError(
            "coupling is singular, or has a zero on its diagonal; include each antenna's own "
            "response, as in np.eye(M) + leakage"
        )
    return frozen(values)


def channel_delays(delays: ArrayLike | None, sensors: int) -> Floats | None:
    if delays is None:
        return None
    values = _checks.real_values("delays", delays)
    if values.shape != (sensors,):
        raise ValueError(f"delays must have shape ({sensors},), one a sensor, not {values.shape}")
    return frozen(values)

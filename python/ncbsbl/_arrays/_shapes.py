"""The usual shapes of array."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ._array import SPEED_OF_LIGHT, Array, points_of, sensor_count


def ula(
    n: int,
    spacing: float = 0.5,
    *,
    sign: int = -1,
    frequency: float | None = None,
    speed: float = SPEED_OF_LIGHT,
    gains: ArrayLike | None = None,
    conjugate: bool = False,
    coupling: ArrayLike | None = None,
) -> Array:
    """A uniform line from the origin along −y (the paper), or along +y with `sign=+1` (MATLAB)."""
    if sign not in (-1, 1):
        raise ValueError(f"sign must be -1 (the paper's) or +1 (MATLAB's), not {sign!r}")
    steps = sign * np.arange(sensor_count(_checks.whole_number("n", n)))
    positions = steps * _checks.positive_number("spacing", spacing)
    return Array(
        positions,
        frequency=frequency,
        speed=speed,
        gains=gains,
        conjugate=conjugate,
        coupling=coupling,
    )


def uca(
    n: int,
    radius: float,
    *,
    frequency: float | None = None,
    speed: float = SPEED_OF_LIGHT,
    gains: ArrayLike | None = None,
    conjugate: bool = False,
    coupling: ArrayLike | None = None,
    clockwise: bool = False,
) -> Array:
    """A uniform circle about the origin in the x-y plane, numbered from +x toward +y.

    With `clockwise` it is numbered toward −y, as a KrakenSDR's is. Azimuth keeps its sense.
    """
    turn = -2 * np.pi if _checks.truth("clockwise", clockwise) else 2 * np.pi
    angles = turn * np.arange(sensor_count(_checks.whole_number("n", n))) / n
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    positions = circle * _checks.positive_number("radius", radius)
    return Array(
        positions,
        frequency=frequency,
        speed=speed,
        gains=gains,
        conjugate=conjugate,
        coupling=coupling,
    )


def ura(
    rows: int,
    columns: int,
    spacing: float = 0.5,
    *,
    frequency: float | None = None,
    speed: float = SPEED_OF_LIGHT,
    gains: ArrayLike | None = None,
    conjugate: bool = False,
    coupling: ArrayLike | None = None,
) -> Array:
    """A uniform rectangle about the origin in the x-y plane.

    Sensor `i * columns + j` is in row i (toward +x) and column j (toward +y).
    """
    sensor_count(_checks.whole_number("rows", rows) * _checks.whole_number("columns", columns))
    cells = np.indices((rows, columns)).reshape(2, -1).T
    positions = (cells - cells.mean(0)) * _checks.positive_number("spacing", spacing)
    return Array(
        positions,
        frequency=frequency,
        speed=speed,
        gains=gains,
        conjugate=conjugate,
        coupling=coupling,
    )


def mimo(
    transmitters: ArrayLike,
    receivers: ArrayLike,
    *,
    in_turn: bool = False,
    frequency: float | None = None,
    speed: float = SPEED_OF_LIGHT,
    gains: ArrayLike | None = None,
    conjugate: bool = False,
    coupling: ArrayLike | None = None,
) -> Array:
    """A MIMO radar's virtual array. Positions are shaped as for `Array`, and may overlap.

    Channel `t * len(receivers) + r` is at the sum of the positions of transmitter t and receiver r.
    With `in_turn`, the transmitters share each snapshot evenly, in the order given, so `estimate`
    needs each frame's `doppler`.
    """
    sent, heard = points_of("transmitters", transmitters), points_of("receivers", receivers)
    sensor_count(len(sent) * len(heard))
    turns = np.repeat(np.arange(len(sent)), len(heard))
    in_turn = _checks.truth("in_turn", in_turn) and len(sent) > 1
    array = Array(
        sent[turns] + np.tile(heard, (len(sent), 1)),
        frequency=frequency,
        speed=speed,
        gains=gains,
        conjugate=conjugate,
        coupling=coupling,
        delays=turns / len(sent) if in_turn else None,
    )
    return array._changed(transmitters=_checks.frozen(sent[turns] / array._wavelength))

"""The phases of a plane or spherical wave at an array given by its positions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats

if TYPE_CHECKING:
    from ._array import Array


def unit_vectors(azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """(3, K)"""
    az, el = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.array([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)])


def curvatures(array: Array, distance: ArrayLike | None, count: int) -> Floats:
    """(K,) one over each distance in wavelengths; zero for a far source."""
    if distance is None:
        return np.zeros(count)
    if array.positions is None:
        raise ValueError("a steering table has no positions, which distance needs; leave it unset")
    values = _checks.numeric("distance", distance)
    if values.dtype.kind == "c" or values.shape not in ((), (1,), (count,)):
        raise ValueError(f"distance must be one real number, or {count} to match doa_deg")
    if not (values > 0).all():
        raise ValueError(f"distance must be above zero, or infinite for far, not {values.min()}")
    return np.broadcast_to(array._wavelength / values.astype(np.float64), (count,))


def turns(array: Array, unit: Floats, curvature: Floats) -> Floats:
    """(M, K) by how many wavelengths each path is shorter than that to the origin."""
    total = np.zeros((len(array), len(curvature)))
    for antennas, along, path in _legs(array, unit, curvature):
        total += (2 * along - curvature * _squares(antennas)) / (1 + path)
    return total


def turns_by_direction(array: Array, unit: Floats, curvature: Floats, tangent: Floats) -> Floats:
    total = np.zeros((len(array), len(curvature)))
    for antennas, _, path in _legs(array, unit, curvature):
        total += antennas @ tangent / path
    return total


def turns_by_curvature(array: Array, unit: Floats, curvature: Floats) -> Floats:
    total = np.zeros((len(array), len(curvature)))
    for antennas, along, path in _legs(array, unit, curvature):
        total += (along**2 - _squares(antennas)) / (path * (1 - curvature * along + path))
    return total


def _squares(antennas: Floats) -> Floats:
    squares: Floats = (antennas**2).sum(axis=1, keepdims=True)
    return squares


def _legs(array: Array, unit: Floats, curvature: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For the receivers, and then any transmitters: p, p·u, and the path over the distance."""
    assert array.positions is not None
    sent = array._transmitters
    for antennas in [array.positions] if sent is None else [array.positions - sent, sent]:
        along = antennas @ unit
        square = 1 - 2 * curvature * along + curvature**2 * _squares(antennas)
        yield antennas, along, np.sqrt(square.clip(0))

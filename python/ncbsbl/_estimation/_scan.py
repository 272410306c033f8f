"""A continuous spectrum over direction, which shows what the data held."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays._array import Array
from .._checks import Complexes, Floats, frozen

# In degrees: along a curve, and over the sky.
_CURVE_STEP, _SKY_STEP = 0.25, 2.0
# So few that Ctrl-C is seen between two products.
_VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class Scan:
    """The power in a beam that is steered to each direction: Bartlett's spectrum.

    It assumes nothing of the sources. A lone one peaks at its own power, plus the noise over M.

    Attributes:
        azimuth_deg: (A,)
        elevation_deg: (E,); one, unless the elevation is searched.
        power: (E, A)
    """

    __module__ = "ncbsbl"

    azimuth_deg: Floats
    elevation_deg: Floats
    power: Floats


def scan_of(
    views: Iterable[tuple[Array, Complexes]],
    sector: tuple[float, float],
    elevation: float | tuple[float, float],
    distance: float | None = None,
) -> Scan:
    """The sum over `views`: each an array at one frequency, and the covariance there."""
    low, high = elevation if isinstance(elevation, tuple) else (elevation, elevation)
    step = _SKY_STEP if low < high else _CURVE_STEP
    azimuths, elevations = (
        np.linspace(a, b, int(np.ceil((b - a) / step)) + 1) for a, b in (sector, (low, high))
    )
    az, el = (grid.ravel() for grid in np.meshgrid(azimuths, elevations))
    power = np.zeros(len(az))
    for array, covariance in views:
        gains, size = array.gains[:, None], max(1, _VALUES_AT_ONCE // len(array))
        equalised = covariance / (gains * gains.conj().T)
        for part in (slice(first, first + size) for first in range(0, len(az), size)):
            a = array.steering(az[part], el[part], distance) / gains
            energy = (abs(a) ** 2).sum(axis=0).clip(1e-150)
            power[part] += (a.conj() * (equalised @ a)).sum(axis=0).real / energy**2
    return Scan(*map(frozen, (azimuths, elevations, power.clip(0).reshape(len(elevations), -1))))


def covariance_of(parts: Iterable[NDArray[Any]], remove_dc: bool) -> Complexes:
    """Of the snapshots of all the parts."""
    products = sums = np.zeros((), complex)
    length = 0
    for part in parts:
        size = max(1, _VALUES_AT_ONCE // len(part))
        for first in range(0, part.shape[1], size):
            z = part[:, first : first + size].astype(complex)
            products, sums = products + z @ z.conj().T, sums + z.sum(axis=1)
        length += part.shape[1]
    covariance: Complexes = (products - remove_dc * np.outer(sums, sums.conj()) / length) / length
    return covariance


def bin_covariances(
    parts: Iterable[NDArray[Any]], window: int, bins: NDArray[np.intp]
) -> Complexes:
    """(bins, M, M) under Hann windows, scaled so that they sum to the power in those bins."""
    taper, count = np.hanning(window + 1)[:-1], 0
    total: NDArray[Any] = np.zeros((), complex)
    for part in parts:
        views = np.lib.stride_tricks.sliding_window_view(part, window, axis=1)[:, :: window // 2]
        x = np.fft.fft(views * taper)[:, :, bins].transpose(2, 0, 1)
        total = total + (1 if np.iscomplexobj(part) else 2) * x @ x.conj().swapaxes(1, 2)
        count += views.shape[1]
    covariances: Complexes = total / (count * window * (taper @ taper))
    return covariances

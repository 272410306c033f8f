"""The one direction that best fits each signature."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays._array import Array
from .._arrays._wavefront import unit_vectors
from .._checks import Complexes, Floats

AZIMUTH, ELEVATION, DISTANCE = range(3)
# Grid points in a beamwidth, which is one over the aperture. The nearest loses about 1 % of a peak.
POINTS_A_BEAM = 8
_MOST_ANGLES = 1440
_PRODUCTS_AT_ONCE = 1 << 22
_STEP_DEG = 1e-4  # Of a finite difference.
_REFINING_STEPS = 3  # From the grid. A caller that gives a start is itself iterating.


class Fitted(NamedTuple):
    """Signatures of norm 1 against their best responses. Vectors are (M, F)."""

    places: Floats  # (3, F)
    ideal: Complexes  # Scaled so that `mixing @ ideal` is `fit`.
    fit: Complexes
    slopes: list[Complexes]  # For each angle: how `fit` turns with it, or 0 where it is known.
    misfit: Floats  # The share of each signature's energy that is left.


def unit(vectors: Complexes) -> Complexes:
    scaled: Complexes = vectors / np.linalg.norm(vectors, axis=0).clip(1e-300)
    return scaled


def along(u: Complexes, v: Complexes) -> Complexes:
    """uᴴv, column by column."""
    products: Complexes = (u.conj() * v).sum(axis=0)
    return products


class Directions:
    """Of F frames: (3, F) azimuths, elevations and distances, with NaN for an unknown angle."""

    def __init__(self, array: Array, given: Floats) -> None:
        self.array, self.given, self.unknown = array, given, np.isnan(given[:DISTANCE])
        self.known = np.asarray(~self.unknown.any(axis=0))
        self._grids: dict[bytes, tuple[Floats, Complexes]] = {}
        if array._table is not None:
            self._limits, self._beam_deg = array._table_limits(), np.inf
        else:
            assert array.positions is not None
            centred = array.positions - array.positions.mean(axis=0)
            axes = np.linalg.svd(centred, full_matrices=False)[2]
            self._axes = axes * np.ptp(centred @ axes.T, axis=0)[:, None]  # As long as the array.
            self._limits = np.array([[-np.inf, np.inf], [-90, 90]])
            self._beam_deg = float(np.degrees(1 / max(float(np.linalg.norm(self._axes[0])), 1)))

    def subset(self, frames: NDArray[np.intp]) -> Directions:
        part = Directions(self.array, self.given[:, frames])
        part._grids = self._grids
        return part

    def response(self, places: Floats) -> Complexes:
        distance = places[DISTANCE] if np.isfinite(places[DISTANCE]).any() else None
        return self.array.steering(places[AZIMUTH], places[ELEVATION], distance)

    def grid(self, place: Floats) -> tuple[Floats, Complexes]:
        """The places that a frame with this one may be at, and their responses."""
        if (key := place.tobytes()) not in self._grids:
            places = self._places(place)
            self._grids[key] = places, self.response(places)
        return self._grids[key]

    def search(self, signatures: Complexes, mixing: Complexes | None = None) -> Floats:
        """The best places on the grid."""
        places, frames = self.given.copy(), np.flatnonzero(~self.known)
        kinds: dict[bytes, list[int]] = {}
        for frame in frames.tolist():
            kinds.setdefault(places[:, frame].tobytes(), []).append(frame)
        for alike in kinds.values():
            grid, responses = self.grid(places[:, alike[0]])
            beams = unit(responses if mixing is None else mixing @ responses).conj().T
            size = max(_PRODUCTS_AT_ONCE // len(beams), 1)
            for part in (alike[first : first + size] for first in range(0, len(alike), size)):
                places[:, part] = grid[:, abs(beams @ signatures[:, part]).argmax(axis=0)]
        return places

    def fit(
        self, signatures: Complexes, mixing: Complexes | None = None, start: Floats | None = None
    ) -> Fitted:
        """Gauss-Newton steps from `start`, or from the grid. `mixing` is the coupling."""
        signatures = unit(signatures)
        places = self.search(signatures, mixing) if start is None else start.copy()
        fitted = self._at(places, signatures, mixing)
        for _ in range(bool(self.unknown.any()) * (_REFINING_STEPS if start is None else 1)):
            slopes = np.array(fitted.slopes)
            normal = np.einsum("amf,bmf->fab", slopes.conj(), slopes).real
            normal += np.eye(2) * (1e-9 * np.trace(normal, axis1=1, axis2=2) + 1e-30)[:, None, None]
            pull = np.einsum("amf,mf->fa", slopes.conj(), signatures).real
            step = np.linalg.solve(normal, pull[..., None])[..., 0].T
            reach = min(self._beam_deg / 4, 5.0)
            places = fitted.places.copy()
            places[:DISTANCE] += step.clip(-reach, reach)
            places[:DISTANCE] = places[:DISTANCE].clip(self._limits[:, :1], self._limits[:, 1:])
            tried = self._at(places, signatures, mixing)
            if (worse := tried.misfit > fitted.misfit).any():
                tried = self._at(np.where(worse, fitted.places, places), signatures, mixing)
            fitted = tried
        return fitted

    def _at(self, places: Floats, signatures: Complexes, mixing: Complexes | None) -> Fitted:
        def mixed(ideal: Complexes) -> Complexes:
            return ideal if mixing is None else mixing @ ideal

        ideal = self.response(places)
        response = mixed(ideal)
        scale = along(response, signatures) / along(response, response).real.clip(1e-300)
        fit, beam, slopes = response * scale, unit(response), []
        for axis, unknown in enumerate(self.unknown):
            slope = np.zeros_like(fit)
            if unknown.any():
                middle = np.nan_to_num(self._limits[axis]).mean()
                moved, step = places.copy(), np.where(places[axis] > middle, -_STEP_DEG, _STEP_DEG)
                moved[axis] += step
                slope = (mixed(self.response(moved)) - response) * (unknown * scale / step)
            slopes.append(slope - beam * along(beam, slope))
        left = signatures - fit
        return Fitted(places, ideal * scale, fit, slopes, along(left, left).real)

    def _places(self, place: Floats) -> Floats:
        if self.array._table is not None:
            angles = self.array._table[0]
            azimuths = np.sort(np.concatenate([angles, (angles[1:] + angles[:-1]) / 2]))
            levels = self.array._table_elevations
            grids = np.meshgrid(
                azimuths if np.isnan(place[AZIMUTH]) else place[AZIMUTH],
                levels if levels is not None and np.isnan(place[ELEVATION]) else place[ELEVATION],
            )
            return np.array(np.broadcast_arrays(*(grid.ravel() for grid in grids), place[DISTANCE]))
        count = min(4 * int(90 * POINTS_A_BEAM / self._beam_deg + 1), _MOST_ANGLES * 8)
        if np.isnan(place[:DISTANCE]).all():
            count = min(count, _MOST_ANGLES)
        circle = np.linspace(-180, 180, count, endpoint=False)
        circle = circle[np.argsort(abs(circle - 1e-6), kind="stable")]  # The front comes first.
        choices = circle, circle[abs(circle) <= 90]
        azimuth, elevation = (
            grid.ravel()
            for grid in np.meshgrid(
                *(choices[k] if np.isnan(place[k]) else place[k] for k in (AZIMUTH, ELEVATION))
            )
        )
        # Of directions that the array hardly tells apart, such as front and back, one is enough.
        cells = np.rint(POINTS_A_BEAM * self._axes @ unit_vectors(azimuth, elevation)).astype(int)
        cells -= cells.min(axis=1, keepdims=True)
        numbers = np.ravel_multi_index(tuple(cells), tuple(cells.max(axis=1) + 1))
        kept = np.sort(np.unique(numbers, return_index=True)[1])
        return np.array(np.broadcast_arrays(azimuth[kept], elevation[kept], place[DISTANCE]))

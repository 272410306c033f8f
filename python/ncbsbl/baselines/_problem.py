"""The checked input that every baseline starts from, and the record it returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays._array import Array, require_array
from .._checks import Complexes, Floats, frozen
from ._sector import UniformLine, resolve_sector, uniform_line


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """What a baseline found, with sources in ascending `doa_deg`.

    Attributes:
        doa_deg: (K,) azimuths.
        phase_rad: (K,) non-circular phases in (−π/2, π/2]; NaN from methods that ignore them.
        grid_deg: (N,) azimuths scanned; empty from methods without a grid.
        spectrum: (N,) linear power or pseudo-power at those, scaled to a peak of 1.
    """

    __module__ = "ncbsbl.baselines"

    doa_deg: Floats
    phase_rad: Floats
    grid_deg: Floats
    spectrum: Floats


class Problem:
    """One call's arguments, checked, with the gains divided out and the data at unit scale.

    A method identifies at most `per_sensor * M − spare` sources.
    """

    def __init__(
        self,
        z: ArrayLike,
        array: Array,
        n_sources: int,
        sector: tuple[float, float] | None,
        elevation: float,
        *,
        per_sensor: int = 1,
        spare: int = 1,
    ) -> None:
        self.array = require_array(array).with_gains(None)
        if array.delays is not None:
            raise ValueError(
                "no baseline corrects channels that are sampled in turn; multiply each row of z by "
                "exp(-2j * pi * doppler * delay), and pass an array without delays"
            )
        samples = _checks.complex_values("z", _checks.snapshots(z, len(array)))
        samples /= array.gains[:, None]
        scale = float(abs(samples).max())
        if scale == 0:
            raise ValueError("z is all zeros, so it holds no direction; check the capture")
        self.z = samples / scale

        self.count = _checks.whole_number("n_sources", n_sources)
        limit = per_sensor * len(array) - spare
        if self.count > limit:
            raise ValueError(
                f"n_sources is {self.count}, but this method identifies at most {limit} "
                f"with {len(array)} sensors"
            )
        self.elevation = _checks.real_number("elevation", elevation)
        if abs(self.elevation) >= 90:
            raise ValueError(f"elevation must lie between -90 and 90 degrees, not {elevation}")
        self._line = uniform_line(array, self.elevation)
        self.sector, self._ambiguity = resolve_sector(array, sector, self.elevation, self._line)

    @property
    def line(self) -> UniformLine:
        if self._line is None:
            raise ValueError(
                "this method needs equally spaced sensors in order along a line and no "
                "coupling, such as ncbsbl.ula(12); music, nc_music and sbl take any array"
            )
        return self._line

    def covariance(self) -> Complexes:
        return _covariance(self.z)

    def augmented_covariance(self) -> Complexes:
        """Of [z; z* upside down], whose halves turn the same way along a uniform line."""
        return _covariance(np.vstack([self.z, self.z[::-1].conj()]))

    def principal(self, covariance: Complexes) -> Complexes:
        """An orthonormal basis of the signal subspace."""
        self.require_snapshots()
        vectors: Complexes = np.linalg.eigh(covariance)[1][:, -self.count :]
        return vectors

    def require_snapshots(self) -> None:
        if self.z.shape[1] < self.count:
            raise ValueError(
                f"a subspace method needs a snapshot for each of the {self.count} sources, but z "
                f"has {self.z.shape[1]}; sbl and ncbsbl.estimate need only one"
            )

    def steering(self, doa_deg: Floats) -> Complexes:
        """Unit vectors, so that a table's changes in level do not pass for peaks."""
        vectors = self.array.steering(doa_deg, self.elevation)
        norms = np.linalg.norm(vectors, axis=0)
        unit: Complexes = vectors / np.where(norms > 0, norms, 1)
        return unit

    def best_phase(self, subspace: Complexes, steering: Complexes) -> tuple[Floats, Floats]:
        """The φ that puts most of each augmented a exp(−jφ) in `subspace`, and that share."""
        upper = subspace[: len(steering)].conj().T @ steering
        lower = subspace[len(steering) :].conj().T @ steering[::-1].conj()
        cross = (upper * lower.conj()).sum(axis=0)
        return np.angle(cross) / 2, (energy(upper) + energy(lower)) / 2 + abs(cross)

    def estimate(
        self,
        doa_deg: Floats,
        phase_rad: Floats | None = None,
        scan: tuple[Floats, Floats] | None = None,
    ) -> Estimate:
        if self._ambiguity:
            _checks.warn(self._ambiguity)
        if len(doa_deg) < self.count:
            _checks.warn(
                f"only {len(doa_deg)} of {self.count} sources were found in the sector; "
                "widen it, or lower n_sources"
            )
        order = np.argsort(doa_deg)
        phases = np.full(len(order), np.nan) if phase_rad is None else phase_rad[order]
        grid, spectrum = scan or (np.empty(0), np.empty(0))
        return Estimate(
            doa_deg=frozen(doa_deg[order]),
            phase_rad=frozen(np.pi / 2 - (np.pi / 2 - phases) % np.pi),
            grid_deg=frozen(grid),
            spectrum=frozen(spectrum / (spectrum.max(initial=0) or 1)),
        )


def energy(vectors: Complexes) -> Floats:
    """The squared norm of each column."""
    result: Floats = (vectors.real**2 + vectors.imag**2).sum(axis=0)
    return result


def _covariance(samples: Complexes) -> Complexes:
    result: Complexes = samples @ samples.conj().T / samples.shape[1]
    return result

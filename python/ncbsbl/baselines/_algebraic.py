"""Methods for uniform lines that get the angles from roots or eigenvalues, with no grid."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._arrays._array import Array
from .._checks import Complexes, Floats
from ._problem import Estimate, Problem


def root_music(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
) -> Estimate:
    """Root-MUSIC: the roots of the MUSIC polynomial nearest the unit circle."""
    problem = Problem(z, array, n_sources, sector, elevation)
    line, sensors = problem.line, len(array)
    subspace = problem.principal(problem.covariance())
    projector = np.eye(sensors) - subspace @ subspace.conj().T
    roots = np.roots([projector.trace(k) for k in range(sensors - 1, -sensors, -1)])
    doa = line.azimuths(np.angle(_one_of_each_pair(roots.astype(np.complex128))), problem.sector)
    return problem.estimate(doa[np.isfinite(doa)][: problem.count])


def esprit(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
) -> Estimate:
    """Total-least-squares ESPRIT, between the first and the last M − 1 sensors."""
    problem = Problem(z, array, n_sources, sector, elevation)
    return problem.estimate(_shift_azimuths(problem, problem.principal(problem.covariance())))


def nc_esprit(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
) -> Estimate:
    """Total-least-squares ESPRIT on the data and their conjugate, for non-circular sources."""
    problem = Problem(z, array, n_sources, sector, elevation, per_sensor=2, spare=2)
    subspace = problem.principal(problem.augmented_covariance())
    doa = _shift_azimuths(problem, subspace)
    return problem.estimate(doa, problem.best_phase(subspace, problem.steering(doa))[0])


def nc_pm(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
) -> Estimate:
    """The propagator method for non-circular sources: `nc_esprit` with no decomposition of R.

    The propagator is the least-squares map from the first K columns of the augmented covariance
    to the rest. It is made orthonormal, which lowers the error at low SNR.
    """
    problem = Problem(z, array, n_sources, sector, elevation, per_sensor=2, spare=2)
    problem.require_snapshots()
    covariance = problem.augmented_covariance()
    propagator = np.linalg.lstsq(covariance[:, : problem.count], covariance, rcond=None)[0]
    subspace = np.linalg.qr(propagator.conj().T)[0].astype(np.complex128)
    doa = _shift_azimuths(problem, subspace)
    return problem.estimate(doa, problem.best_phase(subspace, problem.steering(doa))[0])


def _shift_azimuths(problem: Problem, subspace: Complexes) -> Floats:
    """The azimuths in the sector, from how each M-row part of `subspace` turns when shifted."""
    line, count = problem.line, problem.count
    parts = subspace.reshape(-1, len(problem.array), count)
    both = np.hstack([parts[:, :-1].reshape(-1, count), parts[:, 1:].reshape(-1, count)])
    null = np.linalg.eigh(both.conj().T @ both)[1][:, :count]
    rotation = -np.linalg.lstsq(null[count:], null[:count], rcond=None)[0]
    doa = line.azimuths(np.angle(np.linalg.eigvals(rotation)), problem.sector)
    inside: Floats = doa[np.isfinite(doa)]
    return inside


def _one_of_each_pair(roots: Complexes) -> Complexes:
    """Roots come as r and 1 / r*. One of each pair, nearest the unit circle first.

    Without noise a pair meets on the circle, and rounding may leave both inside or both outside;
    so each is reflected inward and averaged with its nearest neighbour.
    """
    rest = roots / np.maximum(abs(roots) ** 2, 1)
    rest = rest[np.argsort(-abs(rest))]
    merged = []
    while len(rest) > 1:
        partner = 1 + abs(rest[1:] - rest[0]).argmin()
        merged.append((rest[0] + rest[partner]) / 2)
        rest = np.delete(rest, [0, partner])
    return np.array(merged, np.complex128)

"""Multi-snapshot sparse Bayesian learning, which updates every grid point in every sweep."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._arrays._array import Array
from .._checks import Floats
from ._problem import Estimate, Problem
from ._sector import azimuth_grid, edges_meet

# A grid point is dropped when a whole grid of its like would hold this share of the noise power.
# That makes later sweeps cheaper; updates multiply, so it would hardly have come back.
_NEGLIGIBLE = 0.01
# The noise power at the start and at the least, over the mean sensor power. The floor keeps the
# model's covariance invertible on noiseless data.
_FIRST_NOISE, _LEAST_NOISE = 0.1, 1e-9


def sbl(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
    grid_step: float | None = None,
    max_iterations: int = 500,
    tolerance: float = 1e-4,
) -> Estimate:
    """Sparse Bayesian learning of one power a grid point, by fixed-point sweeps.

    The noise power is what the `n_sources` strongest peaks leave unexplained. The sweeps end
    when the powers change by less than `tolerance` of their norm, or after `max_iterations`.
    Each angle is the centre of its peak, weighted by the posterior amplitudes: a source between
    two grid points is their sum in proportion to its nearness.
    """
    problem = Problem(z, array, n_sources, sector, elevation)
    grid = azimuth_grid(array, problem.sector, grid_step)
    dictionary = problem.steering(grid)[:, None]
    covariance = problem.covariance()
    powers, _, place = _learn(dictionary, covariance, problem.count, max_iterations, tolerance)
    return problem.estimate(grid[0] + place * (grid[1] - grid[0]), scan=(grid, powers[0]))


def nc_sbl(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    phase_rad: ArrayLike,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
    grid_step: float | None = None,
    max_iterations: int = 500,
    tolerance: float = 1e-4,
) -> Estimate:
    """`sbl` for strictly non-circular sources whose phases are known.

    `phase_rad` is one phase for all sources, or one a source in any order. The dictionary holds
    a copy of the grid for each distinct phase.
    """
    problem = Problem(z, array, n_sources, sector, elevation, per_sensor=2, spare=2)
    phases = _checks.real_values("phase_rad", phase_rad)
    if phases.size not in (1, problem.count):
        raise ValueError(
            f"phase_rad must be one phase, or {problem.count} to match n_sources, "
            f"but has shape {phases.shape}"
        )
    phases = np.unique(phases % np.pi)
    grid = azimuth_grid(array, problem.sector, grid_step)
    turned = problem.steering(grid)[:, None] * np.exp(-1j * phases)[:, None]
    # [Re z; Im z] is a unitary map of [z*; z], up to scale, and keeps the arithmetic real.
    dictionary = np.vstack([turned.real, turned.imag])
    samples = np.vstack([problem.z.real, problem.z.imag])
    covariance = samples @ samples.T
    powers, copy, place = _learn(dictionary, covariance, problem.count, max_iterations, tolerance)
    doa = grid[0] + place * (grid[1] - grid[0])
    return problem.estimate(doa, phases[copy], (grid, powers.sum(axis=0)))


def _learn(
    dictionary: NDArray[Any],
    covariance: NDArray[Any],
    count: int,
    max_iterations: int,
    tolerance: float,
) -> tuple[Floats, NDArray[np.intp], Floats]:
    """Fit a (rows, copies, N) dictionary of unit vectors.

    Each sweep multiplies the powers γ by (aᴴ C⁻¹ R C⁻¹ a) / (aᴴ C⁻¹ a), with C = σ² I + Σ γ a aᴴ.
    Returns the (copies, N) powers, and the copy and the place of each of the strongest peaks.
    """
    max_iterations = _checks.whole_number("max_iterations", max_iterations)
    tolerance = _checks.positive_number("tolerance", tolerance)
    rows, identity = len(dictionary), np.eye(len(dictionary))
    covariance = covariance * (rows / covariance.trace().real)
    columns = dictionary.reshape(rows, -1)
    powers, amplitudes = np.zeros((2, *dictionary.shape[1:]))
    usable = np.linalg.norm(dictionary, axis=0) > 0
    joined = edges_meet(dictionary[:, 0])
    usable[:, -1] &= not joined
    live = np.flatnonzero(usable)
    gamma, noise = np.full(len(live), rows / len(live)), _FIRST_NOISE
    adjoints = np.ascontiguousarray(columns[:, live].conj().T)
    atoms = adjoints.conj().T

    for sweep in range(1, max_iterations + 1):
        filters = adjoints @ np.linalg.inv((atoms * gamma) @ adjoints + noise * identity)
        seen = abs(_row_products(filters @ covariance, filters))
        before, gamma = gamma, gamma * seen / _row_products(filters, adjoints)
        change = gamma - before
        if sweep == max_iterations or change @ change < tolerance**2 * (before @ before):
            break
        if math.isqrt(sweep) ** 2 == sweep:  # Ever more rarely, as the peaks settle.
            kept = gamma >= min(_NEGLIGIBLE * noise / powers.size, gamma.max())
            powers.flat[live] = gamma * kept
            live, adjoints, gamma = live[kept], adjoints[kept], gamma[kept]
            atoms = adjoints.conj().T
            copy, place = _strongest_peaks(powers, powers, count, joined)
            basis = np.linalg.qr(dictionary[:, copy, place.round().astype(int)])[0]
            explained = np.vdot(basis, covariance @ basis).real
            noise = max((rows - explained) / (rows - len(copy)), _LEAST_NOISE)
    powers.flat[live], amplitudes.flat[live] = gamma, before * np.sqrt(seen)
    return powers, *_strongest_peaks(powers, amplitudes, count, joined)


def _row_products(left: NDArray[Any], right: NDArray[Any]) -> Floats:
    """The real part of the inner product of each pair of rows."""
    products: Floats = np.einsum("nm,nm->n", left.view(np.float64), right.view(np.float64))
    return products


def _strongest_peaks(
    powers: Floats, weights: Floats, count: int, joined: bool
) -> tuple[NDArray[np.intp], Floats]:
    """The row and the weighted centre, as a fractional index, of the peaks with most power.

    A peak runs from one valley to the next, since a source off the grid shares its power out.
    If `joined`, the last column is the first again, and a peak may lie across that seam.
    """
    if joined:
        period = powers.shape[1] - 1
        cut = powers[:, :-1].sum(axis=0).argmin()
        order = (cut + np.arange(period)) % period
        copy, place = _strongest_peaks(powers[:, order], weights[:, order], count, False)
        return copy, (place + cut) % period
    rising = np.diff(powers, axis=1) > 0
    starts = np.zeros(powers.shape, bool)
    starts[:, 0] = True
    starts[:, 2:] = rising[:, 1:] & ~rising[:, :-1]
    first = np.flatnonzero(starts)
    totals, masses, moments = (
        np.add.reduceat(values.ravel(), first)
        for values in (powers, weights, weights * np.arange(powers.shape[1]))
    )
    best = np.argsort(-totals)[:count]
    best = best[masses[best] > 0]
    return first[best] // powers.shape[1], moments[best] / masses[best]

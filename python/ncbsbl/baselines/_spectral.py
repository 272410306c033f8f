"""Methods that look for the peaks of a function of the steering vector."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays._array import Array
from .._checks import Complexes, Floats
from ._problem import Estimate, Problem, energy
from ._sector import azimuth_grid, edges_meet

# Each round looks at this many points across a peak and narrows it tenfold, so six rounds take
# a step of 0.1° to 1e-7°, where rounding flattens the peak.
_ZOOM_POINTS, _ZOOM_ROUNDS = 21, 6
# Peaks refined beyond the count: a sharp one between grid points looks lower than it is.
_SPARE_PEAKS = 2
# The least eigenvalue over the mean one, and the least depth of a null: a little above rounding.
_FLOOR = 1e-13


def bartlett(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
    grid_step: float | None = None,
) -> Estimate:
    """The delay-and-sum beamformer: the peaks of aᴴ R a."""
    problem = Problem(z, array, n_sources, sector, elevation)
    covariance = problem.covariance()
    doa, grid, power = _search(
        problem, grid_step, lambda a: abs((a.conj() * (covariance @ a)).sum(axis=0))
    )
    return problem.estimate(doa, scan=(grid, power))


def capon(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
    grid_step: float | None = None,
    loading: float = 0.0,
) -> Estimate:
    """The minimum-variance beamformer: the peaks of 1 / (aᴴ R⁻¹ a).

    `loading` times the mean sensor power is added to the diagonal of R. About 0.1 steadies the
    peaks when there are few snapshots a sensor, at some cost in resolution.
    """
    problem = Problem(z, array, n_sources, sector, elevation)
    if _checks.real_number("loading", loading) < 0:
        raise ValueError(f"loading must be zero or more, not {loading}")
    values, vectors = np.linalg.eigh(problem.covariance())
    loaded = np.maximum(values / values.mean() + loading, _FLOOR)
    whitener = (vectors / np.sqrt(loaded)).conj().T

    def output_power(steering: Complexes) -> Floats:
        inverse = energy(whitener @ steering)
        return 1 / np.where(inverse > 0, inverse, np.inf)

    doa, grid, power = _search(problem, grid_step, output_power)
    return problem.estimate(doa, scan=(grid, power))


def music(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
    grid_step: float | None = None,
) -> Estimate:
    """MUSIC: the steering vectors nearest the signal subspace."""
    problem = Problem(z, array, n_sources, sector, elevation)
    projector = problem.principal(problem.covariance()).conj().T
    doa, grid, share = _search(problem, grid_step, lambda a: energy(projector @ a))
    return problem.estimate(doa, scan=(grid, 1 / np.maximum(1 - share, _FLOOR)))


def smoothed_music(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
    grid_step: float | None = None,
    subarray: int | None = None,
) -> Estimate:
    """MUSIC for echoes, on the mean covariance of a uniform line's subarrays and their reverses.

    `subarray` is their length. None takes two thirds of the line, or more if the sources need it.
    """
    problem = Problem(z, array, n_sources, sector, elevation)
    _ = problem.line  # Raises unless it is one.
    sensors = len(problem.z)
    size = max(round(2 * sensors / 3), problem.count + 1)
    if subarray is not None:
        size = _checks.whole_number("subarray", subarray, least=problem.count + 1, most=sensors)
    whole = problem.covariance()
    forward = np.mean([whole[i : i + size, i : i + size] for i in range(sensors - size + 1)], 0)
    projector = (
        np.linalg.eigh(forward + forward[::-1, ::-1].conj())[1][:, -problem.count :].conj().T
    )
    doa, grid, share = _search(
        problem, grid_step, lambda a: energy(projector @ a[:size]) * sensors / size
    )
    return problem.estimate(doa, scan=(grid, 1 / np.maximum(1 - share, _FLOOR)))


def nc_music(
    z: ArrayLike,
    array: Array,
    n_sources: int,
    *,
    sector: tuple[float, float] | None = None,
    elevation: float = 0.0,
    grid_step: float | None = None,
) -> Estimate:
    """MUSIC on the data and their conjugate, with the best phase at each angle in closed form."""
    # With 2M − 2 sources a null is one real equation in the angle, which false angles meet too.
    problem = Problem(z, array, n_sources, sector, elevation, per_sensor=2, spare=3)
    subspace = problem.principal(problem.augmented_covariance())
    doa, grid, share = _search(problem, grid_step, lambda a: problem.best_phase(subspace, a)[1])
    phase, _ = problem.best_phase(subspace, problem.steering(doa))
    return problem.estimate(doa, phase, (grid, 1 / np.maximum(1 - share, _FLOOR)))


def _search(
    problem: Problem, grid_step: float | None, height: Callable[[Complexes], Floats]
) -> tuple[Floats, Floats, Floats]:
    """The highest peaks of `height`, refined off the grid; the grid; and the heights on it."""
    grid = azimuth_grid(problem.array, problem.sector, grid_step)
    steering = problem.steering(grid)
    heights = height(steering)
    joined = edges_meet(steering)
    before, after = -np.inf, -np.inf
    if joined:
        before, after, heights[-1] = heights[-2], heights[1], heights[0]
    padded = np.concatenate([[before], heights, [after]])
    peaks = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
    peaks = peaks[np.argsort(-heights[peaks])[: problem.count + _SPARE_PEAKS]]

    doa, tops, rows = grid[peaks], heights[peaks], np.arange(len(peaks))
    offsets = np.linspace(-1, 1, _ZOOM_POINTS) * (grid[1] - grid[0])
    for _ in range(_ZOOM_ROUNDS):
        trials = (doa[:, None] + offsets).clip(*problem.sector)
        values = height(problem.steering(trials.ravel())).reshape(trials.shape)
        doa, tops = trials[rows, values.argmax(axis=1)], values.max(axis=1)
        offsets /= _ZOOM_POINTS // 2

    order = np.argsort(-tops)
    if joined:
        at_edge = np.flatnonzero(peaks[order] % (len(grid) - 1) == 0)
        order = np.delete(order, at_edge[1:])
    return doa[order[: problem.count]], grid, heights

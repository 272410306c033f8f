"""Sources that fill every direction leave no peak in a scan, and must not pass for noise."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ncbsbl
from ncbsbl import Estimator, Flag
from scenes import bpsk, line, moments, noise, qpsk

FRAMES = 50


def spread(count, reach):
    return np.degrees(np.arcsin(np.linspace(-reach, reach, count)))


def crowd(sensors, doa, snapshots, seed=0):
    rng = np.random.default_rng(seed)
    z = line(doa, sensors) @ qpsk(rng, FRAMES, len(doa), snapshots)
    return z + 0.18 * noise(rng, FRAMES, sensors, snapshots)


def share_right(batch, doa):
    right = batch.count == len(doa)
    if not right.any():
        return 0
    return np.sum(abs(batch.doa_deg[right, : len(doa)] - doa).max(1) < 3) / len(right)


@pytest.mark.parametrize(
    ("sensors", "count", "reach", "snapshots"),
    [(5, 4, 0.7, 100), (6, 4, 0.65, 20), (8, 6, 0.8, 30), (16, 12, 0.85, 50)],
)
def test_a_crowd_is_counted(sensors, count, reach, snapshots):
    doa = spread(count, reach)
    batch = Estimator(ncbsbl.ula(sensors)).estimate_batch(crowd(sensors, doa, snapshots))
    assert share_right(batch, doa) >= 0.9
    assert not batch.reliable[batch.count < count].any()


@pytest.mark.parametrize("symbols", [bpsk, qpsk])
def test_a_crowd_is_counted_beside_a_strong_source(symbols):
    doa = spread(6, 0.8)
    strong = 10 * line(doa[2:3], 8) @ symbols(np.random.default_rng(1), FRAMES, 1, 25)
    batch = Estimator(ncbsbl.ula(8)).estimate_batch(crowd(8, np.delete(doa, 2), 25) + strong)
    assert share_right(batch, doa) >= 0.9


def test_no_source_of_a_crowd_is_lost_on_a_large_array():
    doa = spread(18, 0.9)
    batch = Estimator(ncbsbl.ula(24)).estimate_batch(crowd(24, doa, 80))
    assert np.nanmin(abs(batch.doa_deg[..., None] - doa), axis=1).max() < 1
    assert not batch.reliable[batch.count != 18].any()


def test_a_crowd_is_counted_in_a_covariance():
    z = crowd(8, spread(6, 0.8), 30)[0]
    assert len(Estimator(ncbsbl.ula(8)).estimate_covariance(*moments(z)).doa_deg) == 6


def test_a_crowd_in_azimuth_and_elevation_is_not_taken_for_noise():
    array = ncbsbl.ura(3, 3)
    scene = {"elevation_deg": [20, 60, 20, 60, 20, 60, 30], "modulation": "qpsk", "snr_db": 15}
    z = [
        ncbsbl.simulate(array, 51 * np.arange(7), 0, n_snapshots=40, seed=seed, **scene)
        for seed in range(20)
    ]
    batch = Estimator(array, elevation=(0, 90)).estimate_batch(np.array(z))
    assert batch.count.min() >= 7


def test_a_gap_in_the_noise_that_no_sources_explain_is_flagged():
    rng = np.random.default_rng(0)
    gap = np.linalg.qr(noise(rng, FRAMES, 8, 1))[0]
    z = noise(rng, FRAMES, 8, 60)
    z -= 0.99 * gap @ (gap.conj().swapaxes(1, 2) @ z)
    batch = Estimator(ncbsbl.ula(8)).estimate_batch(z)
    assert np.mean(batch.flags & Flag.DOUBTFUL_COUNT != 0) >= 0.95


@pytest.mark.parametrize(("sensors", "snapshots"), [(2, 8), (4, 10), (8, 18), (8, 200), (24, 50)])
def test_white_noise_is_no_crowd(sensors, snapshots):
    z = noise(np.random.default_rng(0), 1000, sensors, snapshots)
    batch = Estimator(ncbsbl.ula(sensors), adapt=False, carriers=False).estimate_batch(z)
    empty = batch.count == 0
    assert empty.mean() >= 0.97
    assert np.mean(batch.flags[empty] & Flag.DOUBTFUL_COUNT != 0) <= 0.003


def test_a_short_crowd_shows_when_the_noise_is_known():
    doa = spread(3, 0.65)
    batch = Estimator(ncbsbl.ula(4), noise_power=0.18**2).estimate_batch(crowd(4, doa, 12))
    assert np.mean(batch.count == 3) >= 0.8


def test_the_budget_caps_the_search_for_a_crowd():
    z = crowd(8, spread(6, 0.8), 30)[:5]
    batch = Estimator(ncbsbl.ula(8), max_iterations=2).estimate_batch(z)
    assert_array_equal(batch.iterations, 2)
    assert not batch.converged.any() and not batch.reliable.any()

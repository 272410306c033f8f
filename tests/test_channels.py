"""Failed channels: each is named, and the rest give what an array without them would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from scenes import DOA, anywhere, frame, frames, line, moments, noise

ANGLES = np.arange(0, 360, 2.0)
RING = ncbsbl.uca(8, 0.5).positions


def cardioids(azimuth):
    """Eight on a ring, facing outward."""
    facing = np.arctan2(RING[:, 1], RING[:, 0])[:, None]
    return (1 + np.cos(np.radians(azimuth) - facing)) / 2 * anywhere(RING, azimuth)


@pytest.mark.parametrize("options", [{}, {"n_sources": 2}, {"method": "paper", "grid_step": 1}])
def test_a_silent_channel_of_a_table_is_as_good_as_absent(options):
    z = frames(100, cardioids([3.0, 135.0]) * [0.316, 1], snr_db=20, snapshots=50)
    z[:, 0] = 0
    whole, rest = (
        ncbsbl.Estimator(ncbsbl.Array.from_table(ANGLES, cardioids(ANGLES)[first:].T), **options)
        for first in (0, 1)
    )
    found, expected = whole.estimate_batch(z), rest.estimate_batch(z[:, 1:])
    same = (found.count == 2) & (expected.count == 2)
    assert same.mean() >= 0.97
    assert_allclose(found.doa_deg[same, :2], expected.doa_deg[same, :2], atol=0.01)


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize(
    "levels", [{2: 0.1, 7: 30}, {0: 30, 5: 0.1, 6: 0}, {3: 1000, 4: 20, 9: 0.1}], ids=str
)
def test_every_failed_channel_is_dropped_and_named(levels, method):
    z = frame(snr_db=20)
    for channel, level in levels.items():
        z[channel] = level * noise(np.random.default_rng(channel), 20)
    names = ", ".join(map(str, levels))
    with pytest.warns(ncbsbl.EstimationWarning, match=rf"channels {names} \(counted"):
        result = ncbsbl.estimate(z, ncbsbl.ula(12), method=method)
    live = [m for m in range(12) if m not in levels]
    expected = ncbsbl.estimate(z[live], ncbsbl.Array(-np.array(live) / 2), method=method)
    assert_allclose(result.doa_deg, DOA, atol=0.11)
    assert_allclose(result.doa_deg, expected.doa_deg, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"remove_dc": True}])
@pytest.mark.parametrize("snapshots", [20, 5000])
@pytest.mark.parametrize("value", [1 + 1j, 0.01, -32767])
def test_a_stuck_channel_is_dead(value, snapshots, options):
    z = frame(line(DOA, 8), snapshots=snapshots).astype(np.complex64)
    z[3] = value
    with pytest.warns(ncbsbl.EstimationWarning, match=r"channel 3 \(counted"):
        result = ncbsbl.estimate(z, ncbsbl.ula(8), **options)
    live = np.delete(np.arange(8), 3)
    expected = ncbsbl.estimate(z[live], ncbsbl.Array(-live / 2), **options)
    assert_allclose(result.doa_deg, DOA, atol=0.5)
    assert_allclose(result.doa_deg, expected.doa_deg, atol=0.002)


def test_a_stuck_channel_shows_in_the_moments():
    z = frame(line(DOA, 8), snapshots=5000)
    z[3] = 1 + 1j
    with pytest.warns(ncbsbl.EstimationWarning, match=r"channel 3 \(counted"):
        result = ncbsbl.Estimator(ncbsbl.ula(8)).estimate_covariance(*moments(z))
    assert_allclose(result.doa_deg, DOA, atol=0.05)


def test_real_symbols_in_one_axis_of_a_channel_are_not_stuck():
    z = frame(phase=[0.3, 0.3], snr_db=200, snapshots=100)
    estimator = ncbsbl.Estimator(ncbsbl.ula(12))
    for result in estimator.estimate(z), estimator.estimate_covariance(*moments(z)):
        assert ncbsbl.Flag.DEAD_CHANNEL not in result.flags


def test_a_dead_channel_does_not_hide_the_misfit_of_a_crowded_scene():
    z = frame(line(np.linspace(-60, 60, 11), 6), np.arange(11), snr_db=20, snapshots=500)
    found = ncbsbl.Estimator(ncbsbl.ula(7), n_sources=7).estimate_batch([np.vstack([z, 0 * z[0]])])
    assert found.flags[0] & ncbsbl.Flag.DEAD_CHANNEL
    assert not found.model_fits[0]

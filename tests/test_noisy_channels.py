"""Uneven noise beside array error, echoes and motion, where a fit's residual does not show it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from scenes import noise, qpsk

CIRCLE = ncbsbl.uca(6, 0.45)


def received(rng, doa, noise_db, snapshots=2000, travel_deg=4, array=CIRCLE):
    """Moving transmitters at 20 dB, on an array with errors of 0.3 dB and 3°."""
    time = np.linspace(-0.5, 0.5, snapshots)
    z = sum(array.steering(d + travel_deg * time) * qpsk(rng, snapshots) for d in doa)
    gains = np.exp(rng.standard_normal((len(z), 2)) @ [0.035, 0.05j])
    return 10 * gains[:, None] * z + 10 ** (np.c_[noise_db] / 20) * noise(rng, *z.shape)


def bearings(result):
    groups = [np.flatnonzero(result.group == g) for g in set(result.group)]
    return np.sort([result.doa_deg[paths[result.power[paths].argmax()]] for paths in groups])


# An error of δ in one channel's log noise costs L δ² / 8 nats if half of that channel lies off the
# signatures. It is corrected once that passes 5 log(L) / 2. At most 2048 snapshots take part.
@pytest.mark.parametrize(("snapshots", "tolerance_db"), [(200, 3.2), (2000, 1.2), (10_000, 1.2)])
@pytest.mark.parametrize("doa", [[40], [-100, 25]], ids=len)
def test_a_noisy_channel_is_no_transmitter(doa, snapshots, tolerance_db):
    estimator = ncbsbl.Estimator(CIRCLE)
    for seed in range(18):
        noise_db = 12.0 * (np.arange(6) == seed % 6)
        z = received(np.random.default_rng(seed), doa, noise_db, snapshots)
        result = estimator.estimate(z)
        assert_allclose(bearings(result), doa, atol=3, err_msg=str(seed))
        assert abs(10 * np.log10(result.channel_noise) - noise_db).max() < tolerance_db, seed


def test_it_is_found_beside_a_dead_channel():
    for seed in range(10):
        z = received(np.random.default_rng(seed), [40], [0, 0, 0, 0, 12, 0])
        z[1] = 0
        with pytest.warns(ncbsbl.EstimationWarning, match="channel 1"):
            result = ncbsbl.estimate(z, CIRCLE)
        assert_allclose(bearings(result), [40], atol=3)
        assert_allclose(10 * np.log10(result.channel_noise), [0, np.nan, 0, 0, 12, 0], atol=1)


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_what_motion_leaves_is_no_source():
    rng, small = np.random.default_rng(0), ncbsbl.uca(5, 0.4)
    doa = rng.uniform(-180, 0, (200, 1)) + rng.uniform(60, 75, (200, 1)) * [0, 1]
    frames = [received(rng, each, np.full(5, -3), travel_deg=7, array=small) for each in doa]
    assert np.mean(ncbsbl.Estimator(small).estimate_batch(np.array(frames)).count == 2) > 0.96


def test_what_motion_leaves_is_not_taken_for_uneven_noise():
    rng, small = np.random.default_rng(0), ncbsbl.uca(5, 0.4)
    estimator = ncbsbl.Estimator(small)
    for _ in range(300):
        doa = rng.uniform(-180, 0) + np.array([0, rng.uniform(50, 170)])
        z = received(rng, doa, np.full(5, -3), travel_deg=rng.uniform(0, 8), array=small)
        noise_power = estimator.estimate(z).channel_noise
        assert noise_power.max() < 1.5 * noise_power.min()


def test_adapt_turns_it_off():
    z = received(np.random.default_rng(0), [40], [0, 0, 0, 0, 12, 0])
    assert np.ptp(ncbsbl.estimate(z, CIRCLE, adapt=False).channel_noise) == 0

"""One snapshot a cell: the count, the noise floor and the error bars."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from ncbsbl import Estimator, Flag, ula
from scenes import cells, hits, line, moments, noise, rms

SCENES = {  # Sensors, angles, SNR, levels, channel error, and whether it shows without a floor.
    "1 on 2": (2, [-11], 25, 1, 0, False),
    "2 on 4": (4, [-33, 12], 25, 1, 0, False),
    "4 on 8": (8, [-40, -12, 9, 38], 30, 1, 0, True),
    "5 on 12": (12, [-55, -21, 3, 19, 41], 30, 1, 0, True),
    "8 on 20": (20, [-55, -38, -21, -9, 3, 19, 33, 50], 30, 1, 0, True),
    "three weak beside two strong": (12, [-55, -21, 3, 19, 41], 40, [1, 0.1, 0.1, 1, 0.1], 0, True),
    "20 dB down": (16, [-8, 27], 35, [0.1, 1], 0, True),
    "two faint on a long line": (96, [-30, 4, 25], 20, [0.1, 1, 0.1], 0, True),
    "half a beam apart": (12, [10, 15], 30, 1, 0, True),
    "10 % channel error": (8, [-25], 40, 1, 0.1, True),
    "3 with 5 % channel error": (12, [-41, -3, 28], 35, 1, 0.05, True),
}


@pytest.mark.parametrize("scene", SCENES)
def test_the_count_is_right_or_flagged(scene):
    sensors, doa, snr_db, level, error, countable = SCENES[scene]
    scale = 10 ** np.linspace(-3, 6, 200)
    z = cells(200, line(doa, sensors) * level, snr_db, error) * scale[:, None, None]
    estimator = Estimator(ula(sensors))
    blind = estimator.estimate_batch(z)
    assert hits(blind, doa).mean() >= 0.93 * countable
    assert np.mean(~hits(blind, doa) & (blind.flags == 0)) < 0.03
    floors = scale**2 * 10 ** (-snr_db / 10)
    told = estimator.estimate_batch(z, noise_power=floors)
    assert hits(told, doa).mean() >= 0.96
    assert_allclose(told.noise_power, floors, 1e-6)
    assert not (told.flags & Flag.UNDECIDABLE).any()
    if error:
        assert np.median(told.model_error) == pytest.approx(error**2, rel=0.45)


@pytest.mark.parametrize("floor", [None, 10**-3.5])
@pytest.mark.parametrize("errors", [(0, 0.07), (0.07, 0), (0.05, 0.05)], ids=str)
@pytest.mark.parametrize("shape", [(3, 4), (4, 4), (6, 8)], ids=str)
def test_errors_of_transmitters_and_receivers_are_not_targets(shape, errors, floor):
    rng, sensors = np.random.default_rng(0), shape[0] * shape[1]
    sent = 1 + errors[0] * noise(rng, 200, shape[0], 1)
    gains = (sent * (1 + errors[1] * noise(rng, 200, 1, shape[1]))).reshape(200, sensors, 1)
    z = cells(200, gains * line([-14], sensors), 35)
    batch = Estimator(ula(sensors)).estimate_batch(z, noise_power=floor)
    assert hits(batch, [-14]).mean() > 0.9
    assert np.mean(~hits(batch, [-14]) & (batch.flags == 0)) < 0.02


@pytest.mark.parametrize("sensors", [12, 48])
def test_a_weak_target_is_found_where_four_receivers_would_put_a_ghost(sensors):
    z = cells(200, line([0, 30], sensors) * [1, 0.1], 35)
    assert hits(Estimator(ula(sensors)).estimate_batch(z), [0, 30]).mean() > 0.96


@pytest.mark.parametrize("floor", [None, 1.0])
@pytest.mark.parametrize("sensors", [2, 4, 12, 40])
def test_noise_gives_the_stated_false_alarms_and_no_silent_empty_cell(sensors, floor):
    z = noise(np.random.default_rng(0), 2000, sensors, 1)
    batch = Estimator(ula(sensors), false_alarm=0.03).estimate_batch(z, noise_power=floor)
    assert 0.015 < np.mean(batch.count > 0) < 0.045
    empty = batch.flags[batch.count == 0]
    assert (empty == (0 if floor else Flag.UNDECIDABLE | Flag.DOUBTFUL_COUNT)).mean() > 0.99


def test_an_undecidable_result_names_its_cure():
    assert "pass its noise_power" in repr(ncbsbl.estimate([1, 0.5j], ula(2)))


@pytest.mark.parametrize("n_sources", [None, 2])
@pytest.mark.parametrize(("floor", "error"), [(None, 0), (0.01, 0), (0.01, 0.15)])
@pytest.mark.parametrize("sensors", [6, 12])
def test_error_bars_cover(sensors, floor, error, n_sources):
    doa = [-17, 24]
    z = cells(1000, line(doa, sensors), 20, error)
    batch = Estimator(ula(sensors), n_sources=n_sources).estimate_batch(z, noise_power=floor)
    right = batch.count == 2
    inside = abs(batch.doa_deg[right, :2] - doa) < 1.96 * batch.doa_std_deg[right, :2]
    assert 0.92 < inside.mean() < 0.98


def test_the_noise_of_a_cell_is_unbiased_and_its_angles_at_the_bound():
    batch = Estimator(ula(8), n_sources=1).estimate_batch(cells(3000, line([0], 8), 20))
    assert batch.noise_power.mean() == pytest.approx(0.01, rel=0.03)
    bound = np.degrees(np.sqrt(6 * 0.01 / (8 * 63)) / np.pi)
    assert rms(batch.doa_deg) == pytest.approx(bound, rel=0.05)


def test_a_floor_reaches_every_entry_point():
    z, array = cells(1, line([-33, 12], 4), 20)[0], ula(4)
    blind = Estimator(array)
    assert len(blind.estimate(z).doa_deg) == 0
    expected = blind.estimate(z, noise_power=0.01)
    for result in (
        Estimator(array, noise_power=0.01).estimate(z),
        Estimator(array, noise_power=50).estimate(z.tolist(), noise_power=np.float32(0.01)),
        blind.estimate_covariance(*moments(z), noise_power=0.01),
    ):
        assert_allclose(result.doa_deg, expected.doa_deg, atol=0.05)
    assert_allclose(expected.doa_deg, [-33, 12], atol=3)
    assert len(blind.estimate(z).doa_deg) == 0


@pytest.mark.parametrize("snapshots", [2, 4])
def test_a_few_snapshots_have_a_floor_too(snapshots):
    rng = np.random.default_rng(0)
    bent = line([10], 8) * (1 + 0.1 * noise(rng, 100, 8, 1))
    z = bent * noise(rng, 100, 1, snapshots) + 0.01 * noise(rng, 100, 8, snapshots)
    assert hits(Estimator(ula(8)).estimate_batch(z, noise_power=1e-4), [10]).mean() > 0.8
    doa = [-40, -12, 9, 38]
    z = line(doa, 8) @ noise(rng, 100, 4, snapshots) + 0.03 * noise(rng, 100, 8, snapshots)
    blind = Estimator(ula(8)).estimate_batch(z)
    assert (blind.flags[blind.count == 0] & Flag.UNDECIDABLE).all()


def test_trusting_the_array_makes_the_floor_exact():
    z = cells(50, line([10], 8), 40, 0.1)
    assert Estimator(ula(8), array_error=0).estimate_batch(z, noise_power=1e-4).count.min() > 1


@pytest.mark.parametrize(
    ("floor", "message"),
    [
        (-3, "linear, not in dB"),
        ([1, np.nan, 1], r"noise_power\[1\] is nan"),
        (np.inf, "NaN and infinity"),
        ([1, 1], "one for each of the 3 frames"),
        (np.ones((3, 1)), r"shape \(3, 1\)"),
    ],
)
def test_a_bad_floor_is_refused(floor, message):
    z, estimator = cells(3, line([10], 4), 20), Estimator(ula(4))
    with pytest.raises(ValueError, match=message):
        estimator.estimate_batch(z, noise_power=floor)
    with pytest.raises(ValueError, match="noise_power"):
        estimator.estimate(z[0], noise_power=floor)

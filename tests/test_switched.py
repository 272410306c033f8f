"""Antennas that are sampled in turn, when the given Doppler is only nominal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from ncbsbl import Array, Estimator
from scenes import anywhere, noise, rms

DELAYS = np.arange(8) / 8
SHAPES = {"line": ncbsbl.ula(8).positions, "circle": ncbsbl.uca(8, 0.6).positions}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def times(rounds):
    """Of each antenna's samples, in rounds of the switch."""
    return DELAYS[:, None] + np.arange(rounds)


def tone(rng, offset, rounds):
    return np.exp(2j * np.pi * (offset * times(rounds) + rng.random()))


def fm(rng, offset, rounds, deviation=0.04):
    """Modulated by five tones, with this RMS deviation in cycles a round."""
    rates, phases = rng.uniform(0.005, 0.03, (5, 1, 1)), rng.random((5, 1, 1))
    swings = np.sin(2 * np.pi * (rates * times(rounds) + phases)) * deviation / rates / 2.5**0.5
    return tone(rng, offset, rounds) * np.exp(1j * swings.sum(0))


@pytest.mark.parametrize("rounds", [20, 60])
def test_white_real_symbols_keep_the_nominal_doppler(rng, rounds):
    steering = anywhere(SHAPES["line"], [25]) * tone(rng, 0.3, rounds)
    z = [20 * steering * rng.choice([-1, 1], rounds) + noise(rng, 8, rounds) for _ in range(3000)]
    batch = Estimator(Array(SHAPES["line"], delays=DELAYS)).estimate_batch(z, doppler=0.3)
    assert np.sum(abs(batch.doppler - 0.3) > 0.1) <= 3


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("offset", [0, 0.19, -0.38])
def test_a_tag_off_its_nominal_tone_in_four_rounds(rng, shape, offset):
    nominal, steering = 4.0, anywhere(SHAPES[shape], [25])
    z = [6 * steering * tone(rng, nominal + offset, 4) + noise(rng, 8, 4) for _ in range(100)]
    batch = Estimator(Array(SHAPES[shape], delays=DELAYS)).estimate_batch(z, doppler=nominal)
    right = (batch.count == 1) & (abs(batch.doa_deg[:, 0] - 25) < 2)
    assert right.mean() >= 0.95
    assert np.mean(abs(batch.doa_deg[right, 0] - 25) < 1.96 * batch.doa_std_deg[right, 0]) > 0.88
    assert_allclose(batch.doppler, nominal + offset, atol=0.02)


def test_without_adapt_the_doppler_is_taken_as_given(rng):
    z = 6 * anywhere(SHAPES["line"], [25]) * tone(rng, 0.3, 4) + noise(rng, 8, 4)
    result = Estimator(Array(SHAPES["line"], delays=DELAYS), adapt=False).estimate(z, doppler=0)
    bent = np.degrees(np.arcsin(np.sin(np.radians(25)) - 2 * 0.3 / 8))
    assert result.doppler == 0
    assert_allclose(result.doa_deg, [bent], atol=1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("level", [3, 30])
def test_a_modulated_signal_is_one_transmitter(rng, shape, level):
    steering = level * anywhere(SHAPES[shape], [25])
    z = [steering * fm(rng, 0.1, 1000) + noise(rng, 8, 1000) for _ in range(40)]
    batch = Estimator(Array(SHAPES[shape], delays=DELAYS)).estimate_batch(z, doppler=0)
    right = batch.count == 1
    assert right.mean() >= 0.95
    assert rms(batch.doa_deg[right, 0] - 25) < 0.1
    assert batch.reliable[right].mean() >= 0.9


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("wave", [tone, fm])
def test_each_transmitter_is_corrected_by_its_own_offset(rng, shape, wave):
    first, second = anywhere(SHAPES[shape], [-20, 35]).T[..., None]
    z = [
        10 * first * wave(rng, 0.12, 600) + 5 * second * wave(rng, -0.15, 600) + noise(rng, 8, 600)
        for _ in range(40)
    ]
    batch = Estimator(Array(SHAPES[shape], delays=DELAYS)).estimate_batch(z, doppler=0)
    right = batch.count == 2
    assert right.mean() >= 0.9
    assert rms(batch.doa_deg[right, :2] - [-20, 35]) < 0.15

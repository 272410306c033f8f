"""I/Q images, and the sources that look like them."""

import numpy as np
import pytest

import ncbsbl
from ncbsbl import Estimator
from scenes import anywhere, line, noise, qpsk, received, share_right

ULA = ncbsbl.ula(8)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_mirror_image_of_a_strong_source_is_no_source(rng):
    z = [received(rng, line([-20, 35], 8) * [30, 10] @ qpsk(rng, 2, 1000)) for _ in range(30)]
    results = [ncbsbl.estimate(each + 0.03 * each.conj(), ULA) for each in z]
    assert share_right(results, [-20, 35], 1) > 0.9


@pytest.mark.parametrize(("doa", "amplitudes"), [([12], [30]), ([-20, 35], [30, 1])])
def test_each_channels_own_image_neither_splits_a_source_nor_hides_one(rng, doa, amplitudes):
    estimator, results = Estimator(ULA), []
    for _ in range(60):
        z = received(rng, line(doa, 8) * amplitudes @ qpsk(rng, len(doa), 300), error=0.02)
        results.append(estimator.estimate(z + 0.03 * noise(rng, 8, 1) * z.conj()))
    assert share_right(results, doa, 1) > 0.9


def test_three_close_real_sources_are_no_image(rng):
    doa, estimator, results = [-3, 1, 7], Estimator(ULA), []
    for _ in range(100):
        s = np.exp(2j * np.pi * rng.random((3, 1))) * rng.choice([-20, 20], (3, 200))
        results.append(estimator.estimate(line(doa, 8) @ s + noise(rng, 8, 200)))
    assert share_right(results, doa, 0.5) > 0.95


def opposite_tones(rng, length):
    turns = np.outer([1, -1], rng.uniform(0.02, 0.3) * np.arange(length)) + rng.random((2, 1))
    return np.exp(2j * np.pi * turns)


@pytest.mark.parametrize("array", [ULA, ncbsbl.ula(4), ncbsbl.uca(5, 0.4)])
@pytest.mark.parametrize("weak", [5, 1.5])
def test_a_weak_tone_at_the_opposite_frequency_is_no_image(rng, array, weak):
    doa, estimator = [0, 45], Estimator(array)
    steering = anywhere(array.positions, doa) * [weak, 30]
    z = [received(rng, steering @ opposite_tones(rng, 1000), error=0.03) for _ in range(30)]
    assert share_right(map(estimator.estimate, z), doa, 3) > 0.9


def test_an_image_is_no_source_where_the_gains_turn_it(rng):
    # The cables' phases make it a plane wave from far off the mirrored direction.
    gains = np.exp(0.9j * np.arange(8))
    estimator = Estimator(ncbsbl.ula(8, gains=gains))
    clean = gains[:, None] * line([-25], 8) * 30
    z = [received(rng, clean @ qpsk(rng, 1, 500), error=0.03) for _ in range(30)]
    assert share_right([estimator.estimate(x + 0.05 * x.conj()) for x in z], [-25], 1) > 0.9


def test_an_image_does_not_split_a_source_and_its_echo_on_four_sensors(rng):
    estimator, results = Estimator(ncbsbl.ula(4)), []
    for _ in range(60):
        z = received(rng, line([-19, 41], 4) @ [[30], [15]] @ qpsk(rng, 1, 500), error=0.03)
        results.append(estimator.estimate(z + 0.04 * z.conj()))
    assert np.mean([r.group.tolist() == [0, 0] for r in results]) > 0.9
    assert share_right(results, [-19], 2) > 0.9

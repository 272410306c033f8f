"""Returns that leave toward one direction and come back from another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ncbsbl import Estimator, Flag, mimo
from scenes import anywhere, hits, noise

RECEIVERS = np.array([[0, y / 2, 0] for y in range(4)])
LINE = np.array([[0, 2 * y, 0] for y in range(3)])
TALL = np.array([[0, 0, 0], [0, 2, 0], [0, 4, 0], [0, 1, 0.5], [0, 3, 1.5]])
FLOOR = 1e-3


def path(senders, out, back, receivers=RECEIVERS):
    return np.kron(anywhere(senders, *out), anywhere(receivers, *back))


def bounce(senders, first, second, receivers=RECEIVERS):
    return path(senders, first, second, receivers) + path(senders, second, first, receivers)


def noisy(clean, count=100, seed=0):
    rng = np.random.default_rng(seed)
    return (clean + FLOOR**0.5 * noise(rng, count, len(clean)))[..., None]


def solve(array, z, doppler=None, **options):
    estimator = Estimator(array, array_error=0.02, **options)
    return estimator.estimate_batch(z, noise_power=FLOOR, doppler=doppler)


@pytest.mark.parametrize("conjugate", [False, True])
def test_both_directions_are_reported_with_their_amplitude(conjugate):
    z = noisy((0.6 - 0.8j) * bounce(LINE, [-31], [12]))
    batch = solve(mimo(LINE, RECEIVERS, conjugate=conjugate), z.conj() if conjugate else z)
    assert (batch.flags & Flag.MULTIPATH).all() and not batch.reliable.any()
    assert hits(batch, [-31, 12], 0.5).all() and (batch.group == 0).all()
    assert_allclose(batch.amplitude.mean(0), 0.6 + (0.8j if conjugate else -0.8j), atol=0.02)
    errors = (batch.doa_deg - [-31, 12]) / batch.doa_std_deg
    assert 0.4 < errors.std() < 1.2


def test_elevations_are_found_too():
    batch = solve(
        mimo(TALL, RECEIVERS), noisy(bounce(TALL, [-20, 9], [25, -6])), elevation=(-20, 20)
    )
    assert (batch.flags & Flag.MULTIPATH).all()
    assert_allclose(batch.doa_deg.mean(0), [-20, 25], atol=0.1)
    assert_allclose(batch.elevation_deg.mean(0), [9, -6], atol=0.2)


def test_a_layout_need_not_say_how_far_the_transmitters_are_from_the_receivers():
    z = noisy(bounce(LINE + np.array([0, 3.3, 0]), [-31], [12]))
    batch = solve(mimo(LINE, RECEIVERS), z)
    assert (batch.flags & Flag.MULTIPATH).all() and hits(batch, [-31, 12], 0.5).all()


def test_coupling_and_a_folded_doppler():
    coupling = np.kron(np.eye(3), np.eye(4) + 0.2j * (np.eye(4, k=1) + np.eye(4, k=-1)))
    array = mimo(LINE, RECEIVERS, in_turn=True, coupling=coupling)
    z = noisy(np.exp(2j * np.pi * 0.8 * array.delays) * (coupling @ bounce(LINE, [-31], [12])))
    batch = solve(array, z, -0.2, doppler_folds=1)
    assert (batch.flags & Flag.MULTIPATH).all() and hits(batch, [-31, 12], 0.5).all()
    assert_allclose(batch.doppler, 0.8)


@pytest.mark.parametrize("doa", [[-31, 12], [-40, 3, 22]])
def test_equally_strong_targets_are_not_multipath(doa):
    clean = sum(1j**k * path(LINE, [angle], [angle]) for k, angle in enumerate(doa))
    batch = solve(mimo(LINE, RECEIVERS), noisy(clean))
    assert not (batch.flags & Flag.MULTIPATH).any() and hits(batch, doa, 1).mean() > 0.95


@pytest.mark.parametrize("option", ["n_sources", "max_sources"])
def test_a_count_of_one_is_kept_under_the_flag(option):
    batch = solve(mimo(LINE, RECEIVERS), noisy(bounce(LINE, [-31], [12])), **{option: 1})
    assert (batch.flags & Flag.MULTIPATH).all() and (batch.count == 1).all()


def test_one_cell_gives_its_signals():
    z = noisy(2j * bounce(LINE, [-31], [12]))[0]
    result = Estimator(mimo(LINE, RECEIVERS)).estimate(z, noise_power=FLOOR)
    assert Flag.MULTIPATH in result.flags
    assert_allclose(result.signals, [[2j], [2j]], atol=0.1)

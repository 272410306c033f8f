"""Transmitters that are not always on, whose waveforms are then not independent."""

import numpy as np
import pytest

import ncbsbl
from ncbsbl import Estimator, Flag
from scenes import anywhere, bpsk, fm, line, qpsk, received, share_right

ULA = ncbsbl.ula(8)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("symbols", [bpsk, qpsk, fm])
@pytest.mark.parametrize("duty", [0.15, 0.4])
def test_transmitters_that_are_keyed_together_stay_apart(rng, symbols, duty):
    doa, estimator, on = [-30, 25], Estimator(ULA), np.arange(1000) >= 1000 * (1 - duty)
    waves = [[20], [14]] * np.exp(2j * np.pi * rng.random((40, 2, 1))) * on
    frames = [received(rng, line(doa, 8) @ (each * symbols(rng, 2, 1000))) for each in waves]
    found = [estimator.estimate(z).doa_deg for z in frames]
    assert np.mean([len(each) == 2 and abs(each - doa).max() < 1 for each in found]) > 0.9


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("starts", [[50, 700], [0, 400, 850]])
def test_bursts_from_several_directions_are_no_moving_source(rng, starts, given):
    doa, time = [-35, 5, 40][: len(starts)], np.arange(1000) - np.c_[starts]
    estimator, on = (
        Estimator(ULA, n_sources=len(doa) if given else None),
        (time >= 0) & (time < 150),
    )
    frames = [received(rng, line(doa, 8) @ (20 * on * qpsk(rng, *on.shape))) for _ in range(40)]
    results = [estimator.estimate(z) for z in frames]
    assert share_right(results, doa, 1) > 0.9
    assert np.mean([Flag.MOVING_SOURCE in r.flags for r in results]) < 0.1


@pytest.mark.parametrize("symbols", [bpsk, qpsk])
def test_transmitters_that_take_turns_stay_apart(rng, symbols):
    doa, on = [-20, 30], np.c_[[20, 8]] * (np.arange(300) // 150 == np.c_[[0, 1]])
    frames = [received(rng, line(doa, 8) @ (on * symbols(rng, 2, 300))) for _ in range(100)]
    assert np.mean(Estimator(ULA).estimate_batch(np.array(frames)).count == 2) > 0.97


def test_pulsed_real_symbols_are_not_each_others_echoes(rng):
    steering, frames = line([-20, 30], 8) * [20, 8], []
    for _ in range(100):
        on = (np.arange(1024) + rng.integers(64, size=(2, 1))) % 64 < 8
        frames.append(received(rng, steering @ (on * bpsk(rng, 2, 1024)), 0.03))
    assert np.mean(Estimator(ULA).estimate_batch(np.array(frames)).count == 2) > 0.9


def test_the_weakest_of_three_bursts_on_a_sparse_line_is_no_motion(rng):
    array = ncbsbl.Array(np.c_[np.zeros(6), [0, 0.5, 2, 4.5, 5.5, 8.5]])
    on, estimator, counts = np.arange(900) // 300 == np.c_[:3], Estimator(array), []
    for _ in range(100):
        steering = array.steering(rng.uniform(-10, 10, 3) + np.array([-35, 0, 35]))
        z = received(rng, steering * rng.permutation([20, 15, 4]) @ (on * qpsk(rng, 3, 900)), 0.03)
        counts.append(estimator.estimate_batch(z[None]).count[0])
    assert np.mean(np.equal(counts, 3)) > 0.95


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
@pytest.mark.parametrize("length", [0.25, 0.5])
def test_a_circle_of_five_loses_none_of_four_bursts_in_silence(rng, length):
    array, results = ncbsbl.uca(5, 0.4), []
    estimator = Estimator(array, carriers=False)
    time = np.linspace(0, 1, 1000) - np.c_[np.linspace(0, 1 - length, 4)]
    for _ in range(100):
        doa = rng.permutation(rng.uniform(-15, 15, 4) + np.arange(-135, 180, 90))
        waves = 10 ** rng.uniform(0.7, 1.3, (4, 1)) * ((time >= 0) & (time < length))
        clean = anywhere(array.positions, doa) @ (waves * qpsk(rng, 4, 1000))
        results.append(estimator.estimate(received(rng, clean, 0.02)))
    counts = np.array([len(set(r.group)) for r in results])
    assert np.mean(counts == 4) > 0.9
    assert np.mean([r.reliable for r in results] & (counts != 4)) < 0.03

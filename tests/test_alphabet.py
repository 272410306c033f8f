"""`modulation`: against the known-symbol bound and the literal likelihood, and wrong alphabets."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import logsumexp

import ncbsbl
from ncbsbl import EstimationWarning, Estimator, Flag, crb, ula
from scenes import DOA, PHASE, anywhere, bpsk, frame, frames, hits, line, moments, noise, qpsk, rms

ULA = ula(12)
SYMBOLS = {"bpsk": bpsk, "qpsk": qpsk}
both_alphabets = pytest.mark.parametrize("modulation", list(SYMBOLS))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def in_phase(doa):
    """The phases at the origin of sources that are in phase at the centre of the line."""
    return 0.4 - 5.5 * np.pi * np.sin(np.radians(doa))


def mismatched(batch):
    return batch.flags & Flag.MODULATION_MISMATCH != 0


def turning(symbols, offsets):
    def draw(rng, *shape):
        return symbols(rng, *shape) * np.exp(2j * np.pi * np.outer(offsets, np.arange(shape[-1])))

    return draw


@pytest.mark.parametrize("n_sources", [None, 2])
@pytest.mark.parametrize(
    ("modulation", "apart", "snapshots", "snr_db", "offsets"),
    [
        ("bpsk", 1, 20, 10, [0, 0]),
        ("bpsk", 0.5, 20, 10, [0, 0]),
        ("bpsk", 1, 8, 20, [0, 0]),
        ("bpsk", 0.5, 100, 10, [0.02, 0.02]),
        ("qpsk", 1, 50, 10, [0, 0]),
        ("qpsk", 2, 100, 10, [0.01, -0.03]),
    ],
)
def test_a_close_pair_is_placed_as_if_its_symbols_were_known(
    modulation, apart, snapshots, snr_db, offsets, n_sources
):
    doa = np.array([10, 10 + apart])
    symbols = turning(SYMBOLS[modulation], offsets)
    z = frames(150, line(doa), in_phase(doa), snapshots=snapshots, snr_db=snr_db, symbols=symbols)
    batch = Estimator(ULA, n_sources=n_sources, modulation=modulation).estimate_batch(z)
    right = hits(batch, doa, apart / 2)
    assert right.mean() > 0.93
    bound = crb(ULA, doa, 0, snr_db=snr_db, n_snapshots=snapshots, model="known").doa_deg
    assert_allclose(rms(batch.doa_deg[right, :2] - doa, 0), bound, rtol=0.25)
    assert_allclose(np.median(batch.doa_std_deg[right, :2], 0), bound, rtol=0.2)


def test_the_gaussian_model_cannot_part_that_pair():
    z = frames(100, line([10, 10.5]), in_phase([10, 10.5]))
    assert hits(Estimator(ULA).estimate_batch(z), [10, 10.5], 0.25).mean() < 0.05


@both_alphabets
def test_the_answer_maximises_the_literal_likelihood(modulation):
    doa = np.array([10, 12])
    z = frame(line(doa), [0.3, 1.2], snapshots=60, snr_db=0, symbols=SYMBOLS[modulation])
    result = ncbsbl.estimate(z, ULA, n_sources=2, noise_power=1, modulation=modulation)
    points = [1, -1] if modulation == "bpsk" else np.exp(0.25j * np.pi * np.array([1, 3, 5, 7]))
    vectors = np.array(list(itertools.product(points, repeat=2))).T

    def cost(x):
        means = line(x[:2]) * x[2:4] * np.exp(-1j * x[4:]) @ vectors
        return -logsumexp(-(abs(z[:, :, None] - means[:, None]) ** 2).sum(0), axis=1).sum()

    found = np.r_[result.doa_deg, np.sqrt(result.power), result.carrier.phase_rad]
    best = minimize(cost, found)
    assert cost(found) - best.fun < 0.05
    assert (abs(best.x[:2] - result.doa_deg) < 0.3 * result.doa_std_deg).all()


@both_alphabets
@pytest.mark.parametrize("snapshots", [41, 1500])
def test_the_signals_are_soft_symbols_on_their_carriers(modulation, snapshots, rng):
    sent = turning(SYMBOLS[modulation], [0.03, 0])(rng, 2, snapshots) * [[2j], [np.exp(0.3j)]]
    z = 1e3 * (line(DOA) @ sent + 0.5 * noise(rng, 12, snapshots))
    soft, linear = (ncbsbl.estimate(z, ULA, modulation=m) for m in (modulation, None))
    assert rms(abs(soft.signals / 1e3 - sent)) < 0.5 * rms(abs(linear.signals / 1e3 - sent))
    assert_allclose(soft.power, [4e6, 1e6], rtol=0.15)
    assert abs(soft.carrier.offset[0] - 0.03) < 4 * soft.carrier.offset_std[0] < 0.1 / snapshots
    assert soft.carrier.offset[1] == 0


@pytest.mark.parametrize(
    ("modulation", "doa"),
    [("bpsk", np.linspace(-60, 60, 14)), ("qpsk", [-50, -30, -10, 10, 11, 30, 50])],
)
def test_more_sources_than_are_enumerated_together(modulation, doa, rng):
    phase = rng.uniform(0, np.pi, len(doa))
    z = frames(10, line(doa), phase, snapshots=200, snr_db=20, symbols=SYMBOLS[modulation])
    batch = Estimator(ULA, modulation=modulation).estimate_batch(z)
    right = hits(batch, doa, 0.2) & ~mismatched(batch)
    assert right.sum() >= 9
    bound = crb(ULA, doa, phase, snr_db=20, n_snapshots=200, model="known").doa_deg
    assert rms((batch.doa_deg[right, : len(doa)] - doa) / bound) == pytest.approx(1, abs=0.25)


def test_a_pair_over_a_plane():
    array = ncbsbl.ura(4, 4)
    z = frames(40, anywhere(array.positions, [40, 40], [35, 37]), [0, 0], snapshots=60, snr_db=15)
    batch = Estimator(array, elevation=(0, 90), modulation="bpsk").estimate_batch(z)
    pairs = batch.count == 2
    assert pairs.mean() > 0.9
    assert rms(np.sort(batch.elevation_deg[pairs, :2]) - [35, 37]) < 0.25


@both_alphabets
def test_an_echo_and_array_error_leave_the_alphabet_in_use(modulation, rng):
    sent = SYMBOLS[modulation](rng, 2, 500) * np.array([[1], [0.5j]])
    paths = np.array([sent[0], sent[1], 0.5 * np.exp(1j) * sent[0]])
    z = (1 + 0.03 * noise(rng, 12, 1)) * (line([-20, 11, 40]) @ paths) + 0.3 * noise(rng, 12, 500)
    result = ncbsbl.estimate(z, ULA, modulation=modulation)
    assert result.reliable
    assert_array_equal(result.group, [0, 1, 0])
    assert (abs(result.doa_deg - [-20, 11, 40]) < 4 * result.doa_std_deg).all()
    assert rms(abs(result.signals - paths)) < 0.04


@pytest.mark.parametrize(
    ("modulation", "symbols"),
    [
        ("bpsk", lambda rng, *shape: rng.standard_normal(shape)),
        ("bpsk", qpsk),
        ("qpsk", lambda rng, *shape: np.exp(0.25j * np.pi * rng.integers(0, 8, shape))),
        ("qpsk", lambda rng, *shape: rng.choice([-3, -1, 1, 3], (*shape, 2)) @ [0.3, 0.3j]),
    ],
    ids=["real Gaussian", "QPSK", "8-PSK", "16-QAM"],
)
def test_other_symbols_get_the_gaussian_answer_and_a_flag(modulation, symbols):
    z = frames(30, snapshots=40, symbols=symbols)
    told, free = (Estimator(ULA, modulation=m).estimate_batch(z) for m in (modulation, None))
    assert mismatched(told).all()
    assert not told.reliable.any()
    # The fast path and the full search stop at slightly different points.
    assert_allclose(told.doa_deg, free.doa_deg, atol=1e-3)
    with pytest.warns(EstimationWarning, match="contradict modulation"):
        result = ncbsbl.estimate(z[0], ULA, modulation=modulation)
    assert_allclose(result.signals, ncbsbl.estimate(z[0], ULA).signals, atol=1e-3)


def test_a_keyed_transmitter_is_not_trusted_as_two():
    z = frames(40, line([10]), [0], symbols=lambda rng, *shape: rng.choice([-2, 0, 0, 2], shape))
    batch = Estimator(ULA, modulation="bpsk").estimate_batch(z)
    assert not (batch.reliable & (batch.count != 1)).any()


def test_known_phases_and_known_symbols_together():
    doa = np.array([10, 11])
    z = frames(200, line(doa), in_phase(doa))
    batch = Estimator(ULA, modulation="bpsk", phase_rad=in_phase(doa)).estimate_batch(z)
    right = hits(batch, doa, 0.5) & batch.reliable
    assert right.mean() > 0.9
    bound = crb(ULA, doa, in_phase(doa), snr_db=10, n_snapshots=20, model="known", phase_known=True)
    assert_allclose(rms(batch.doa_deg[right, :2] - doa, 0), bound.doa_deg, rtol=0.2)
    wrong = Estimator(ULA, modulation="bpsk", phase_rad=-0.5).estimate_batch(frames(20))
    assert (wrong.flags & Flag.PHASE_MISMATCH != 0).all()


def test_the_budget_covers_it():
    z = frames(5, line([10, 10.5]), in_phase([10, 10.5]))
    for most in (1, 2, 3):
        batch = Estimator(ULA, modulation="bpsk", max_iterations=most).estimate_batch(z)
        assert (batch.iterations <= most).all()
        assert not mismatched(batch).any()
        assert not (batch.reliable & (batch.count != 2)).any()


def test_a_pickle_keeps_it():
    z = frame(line([10, 10.5]), in_phase([10, 10.5]))
    estimator = pickle.loads(pickle.dumps(Estimator(ULA, modulation="bpsk")))
    assert_allclose(estimator.estimate(z).doa_deg, [10, 10.5], atol=0.25)


def test_the_command_line(run, estimate):
    np.save("pair.npy", frame(line([10, 10.5]), in_phase([10, 10.5])))
    (found,) = estimate("pair.npy --ula 12 --modulation bpsk")
    assert_allclose(found["doa_deg"], [10, 10.5], atol=0.25)
    np.save("other.npy", frame(phase=PHASE, symbols=noise))
    assert "--modulation" in run("estimate other.npy --ula 12 --modulation bpsk").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modulation": "8psk"}, "'bpsk', 'qpsk' or None"),
        ({"modulation": np.ones(2)}, "'bpsk', 'qpsk' or None"),
        ({"modulation": "bpsk", "method": "paper"}, "use the refined method"),
        ({"modulation": "bpsk", "cells_only": True}, "single snapshot"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Estimator(ULA, **options)


def test_a_covariance_has_no_symbols():
    with pytest.raises(ValueError, match="modulation needs snapshots"):
        Estimator(ULA, modulation="bpsk").estimate_covariance(*moments(frame()))

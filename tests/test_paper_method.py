"""Algorithm 1 against the literal oracle. `max_iterations=k` stops the core after move k."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import ncbsbl
from oracle import Oracle
from scenes import DOA, PHASE, anywhere, frame, frames, line, qpsk, rms, unit_vectors

SCATTERED = np.random.default_rng(3).uniform(-1, 1, (7, 3))
GAINS = np.exp(np.random.default_rng(4).normal(0, 0.3, (7, 2)) @ [1, 1j])


class Run:
    """The core's state after `moves` moves, mapped from the real form to the paper's."""

    def __init__(self, z, array, moves, step=2.0, **options):
        options = {"tolerance": 0, "n_sources": 1, "sector": (-40, 40)} | options
        estimator = ncbsbl.Estimator(
            array, method="paper", grid_step=step, max_iterations=moves, **options
        )
        with warnings.catch_warnings():  # One peak is asked for, since early moves have no more.
            warnings.filterwarnings("ignore", ".*a rival peak")
            self.result = estimator.estimate(z)
        state = estimator._solver.paper_state()
        z = z / array.gains[:, None]
        grid, elevation = self.result.grid_deg, options.get("elevation", 0)
        self.oracle = Oracle(z, anywhere(array.positions, grid, elevation))
        # The core refers a signal to the array's centre: (s*, s) = T (Re x, Im x).
        turns = np.exp(2j * np.pi * array.positions.mean(0) @ unit_vectors(grid, elevation))
        t = np.stack([turns, turns.conj()], 1)[..., None] * np.array([[1, -1j], [1, 1j]])
        unit, s, points = state["unit"], state["noise"], state["points"]
        blocks = block_diag(*t[points])
        priors = state["priors"].T[:, [[0, 1], [1, 2]]]
        self.priors = {
            i: unit * t[i] @ p @ t[i].conj().T for i, p in zip(points, priors, strict=True)
        }
        self.noise = 2 * s * unit
        self.sigma = unit * blocks @ state["covariance"] @ blocks.conj().T
        self.mu = blocks @ state["filter"].T @ np.stack([z.real, z.imag], 1).reshape(-1, z.shape[1])
        self.cost = 2 * state["cost"] + 2 * z.size * np.log(2 * unit)
        back = np.linalg.inv(t)
        self.u, self.qq = (
            back.conj().swapaxes(1, 2) @ state["forms"][:, entries] @ back / (unit * scale)
            for entries, scale in (([[0, 1], [1, 2]], s), ([[3, 4], [4, 5]], s * s))
        )

    def check(self):
        def agree(ours, literal):
            assert_allclose(ours, literal, rtol=0, atol=1e-9 * abs(np.asarray(literal)).max())

        oracle, model = self.oracle, (self.priors, self.noise)
        sigma, mu = oracle.posterior(*model)
        u, q = map(
            np.array, zip(*(oracle.u_and_q(i, *model) for i in range(oracle.points)), strict=True)
        )
        agree(self.sigma, sigma)
        agree(self.mu, mu)
        agree(self.u, u)
        agree(self.qq, q @ q.conj().swapaxes(1, 2) / oracle.snapshots)
        agree(self.cost, oracle.cost(*model))

    def gamma(self):
        gamma = np.zeros(self.oracle.points)
        gamma[list(self.priors)] = [np.trace(prior).real / 2 for prior in self.priors.values()]
        return gamma


CASES = {
    "even line": (ncbsbl.ula(12), frame(line([10.7, 16.4]), seed=1), {}),
    "odd line": (ncbsbl.ula(7), frame(line([-9.3, 2.6], 7), symbols=qpsk, seed=2), {}),
    "scattered": (
        ncbsbl.Array(SCATTERED, gains=GAINS),
        GAINS[:, None] * frame(anywhere(SCATTERED, [-4.9, 7.1], 20), seed=3),
        {"elevation": 20, "noise_power": 0.05},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_move_is_the_best_and_leaves_the_literal_posterior(case):
    array, z, options = CASES[case]
    runs = [Run(z, array, moves, **options) for moves in range(1, 41)]
    assert runs[-1].result.iterations == 40
    assert runs[0].cost == pytest.approx(
        runs[0].oracle.least_cost_after_one_move({}, runs[0].noise)
    )
    kinds = set()
    for before, after in pairwise(runs):
        after.check()
        assert after.cost <= before.cost
        best = before.oracle.least_cost_after_one_move(before.priors, before.noise)
        assert after.cost == pytest.approx(best, abs=1e-7)
        kinds.add(len(after.priors) - len(before.priors))
    assert kinds == {1, 0, -1}, "the run must add, re-estimate and delete"


@pytest.mark.parametrize("noise_power", [None, 0.15, "learn"])
def test_no_move_on_a_fine_grid_misses_a_better_block(noise_power):
    """Most of such a grid is screened out of most moves."""
    z = frame(line([-20.03, 10.03, 13.06]) * [0.15, 1, 1], [0.1, 0.3, 0.8], seed=8)
    runs = [Run(z, ncbsbl.ula(12), k, step=0.1, noise_power=noise_power) for k in range(1, 121)]
    runs[-1].check()
    for before, after in pairwise(runs):
        if after.noise == before.noise and after.result.iterations > before.result.iterations:
            best = before.oracle.best_gain_of_a_new_block(before.priors, before.noise)
            assert before.cost - after.cost > best - 1e-7


def test_no_drift_after_500_moves():
    run = Run(frame(line([10.03, 13.06]), seed=5), ncbsbl.ula(12), 500, step=0.1)
    assert run.result.iterations == 500
    assert not run.result.converged
    run.check()


def test_stops_when_gamma_first_changes_by_less_than_the_tolerance():
    array, z, _ = CASES["even line"]
    result = Run(z, array, 500, tolerance=1e-3).result
    gammas = [Run(z, array, moves).gamma() for moves in range(1, result.iterations + 1)]
    changes = [np.linalg.norm(new - old) / np.linalg.norm(old) for old, new in pairwise(gammas)]
    assert result.converged
    assert changes[-1] <= 1e-3 < min(changes[:-1])


def test_spectrum_phase_and_signals_come_from_the_posterior_mean():
    run = Run(frame(seed=6), ncbsbl.ula(12), 500, n_sources=2, tolerance=1e-4)
    mu = dict(
        zip(
            run.priors,
            run.oracle.posterior(run.priors, run.noise)[1].reshape(-1, 2, 20),
            strict=True,
        )
    )
    spectrum = np.zeros(41)
    spectrum[list(mu)] = [abs(x).sum() / 20 for x in mu.values()]
    assert_allclose(run.result.grid_deg, np.arange(-40, 41, 2))
    assert_allclose(run.result.spectrum, spectrum, atol=1e-9)
    assert_allclose(run.result.doa_deg, DOA)
    peaks = np.array([mu[25], mu[35]])
    assert_allclose(run.result.phase_rad, np.angle((peaks[:, 0] ** 2).sum(1)) / 2)
    assert_allclose(run.result.signals, peaks[:, 1])


def test_the_three_noise_settings():
    z, array = frame(seed=7, snapshots=200), ncbsbl.ula(12)
    rule = Run(z, array, 500)
    assert rule.result.noise_power == pytest.approx(0.01 * np.linalg.norm(rule.oracle.y) ** 2 / 200)
    assert Run(z, array, 500, noise_power=0.3).result.noise_power == pytest.approx(0.3)
    learned = Run(z, array, 500, noise_power="learn", tolerance=1e-4)
    learned.check()
    fixed_point = learned.oracle.reestimated_noise(learned.priors, learned.noise)
    assert learned.result.noise_power == pytest.approx(fixed_point, rel=2e-3)
    # The truth is 0.1. With no charge for a block, weak ones take up part of the noise.
    assert 0.08 < learned.result.noise_power < 0.1


@pytest.mark.parametrize("n_sources", [2, None])
def test_the_papers_scene(n_sources):
    estimator = ncbsbl.Estimator(
        ncbsbl.ula(12), method="paper", sector=(-40, 40), n_sources=n_sources
    )
    batch = estimator.estimate_batch(frames(30))
    assert (batch.count == 2).all()
    assert rms(batch.doa_deg - DOA) < 0.13
    assert rms(batch.phase_rad - PHASE) < 0.04


def test_a_phase_near_a_quarter_turn_does_not_wrap():
    z = frame(line([20]), [1.55], snr_db=10, snapshots=200)
    result = ncbsbl.estimate(z, ncbsbl.ula(12), method="paper", n_sources=1, grid_step=1)
    assert result.phase_rad == pytest.approx([1.55], abs=0.015)


def test_fewer_peaks_than_asked_for_are_not_padded():
    with pytest.warns(ncbsbl.EstimationWarning, match="found 2 of the 5"):
        result = ncbsbl.estimate(
            frame(snr_db=30), ncbsbl.ula(12), method="paper", n_sources=5, grid_step=5
        )
    assert_allclose(result.doa_deg, DOA)


@pytest.mark.parametrize("n_sources", [2, None])
def test_the_default_noise_stays_above_the_true_noise(n_sources):
    array = ncbsbl.ula(12)
    estimator = ncbsbl.Estimator(array, method="paper", sector=(-40, 40), n_sources=n_sources)
    batch = estimator.estimate_batch(frames(200, snr_db=-5))
    right = batch.count == 2
    bound = ncbsbl.crb(array, DOA, PHASE, snr_db=-5, n_snapshots=20)
    assert right.mean() >= 0.98
    assert rms(batch.doa_deg[right, :2] - DOA) < 1.15 * rms(bound.doa_deg)
    assert np.median(batch.noise_power) == pytest.approx(2 * 10**0.5, rel=0.05)


def test_a_wrong_peak_at_low_snr_is_flagged():
    options = {"method": "paper", "sector": (-40, 40), "n_sources": 2, "grid_step": 0.5}
    estimator = ncbsbl.Estimator(ncbsbl.ula(12), **options)
    # A third of the true noise power.
    too_low = ncbsbl.Estimator(ncbsbl.ula(12), noise_power=1.05, **options)
    noisy = too_low.estimate_batch(frames(200, snr_db=-5))
    wrong = abs(noisy.doa_deg - DOA).max(1) > 5
    assert wrong.sum() > 5
    assert (noisy.flags[wrong] & ncbsbl.Flag.AMBIGUOUS).all()
    assert not (estimator.estimate_batch(frames(200, snr_db=5)).flags & ncbsbl.Flag.AMBIGUOUS).any()


def test_a_time_limit_that_has_passed_leaves_a_move_for_each_source():
    options = {"method": "paper", "n_sources": 2, "time_limit": 1e-9}
    batch = ncbsbl.Estimator(ncbsbl.ula(12), **options).estimate_batch(frames(1))
    assert batch.iterations[0] == 2
    assert not batch.converged[0]
    assert_allclose(batch.doa_deg[0], DOA, atol=1)

"""`phase_rad`: the estimates against the bound and the likelihood, and phases that are wrong."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import ncbsbl
from ncbsbl import EstimationWarning, Estimator, Flag, crb, ula
from scenes import DOA, PHASE, anywhere, echoes, frame, frames, line, moments, qpsk, rms

ULA = ula(12)
CORNER = ncbsbl.Array(ncbsbl.ura(3, 4).positions + np.array([0.5, 0.75, 0]))
both_methods = pytest.mark.parametrize("method", ["refined", "paper"])


def mismatched(batch):
    return batch.flags & Flag.PHASE_MISMATCH != 0


@pytest.mark.parametrize(
    ("doa", "phase", "given", "snapshots", "snr_db"),
    [
        (DOA, PHASE, PHASE[::-1], 20, 10),
        (DOA, [0.3, 0.3], 0.3 + np.pi, 20, 0),
        ([10, 13], [0, 1], [1, 0], 20, 10),
        ([-40, -5, 20, 50], [0.1, 1.5, -1.5, -0.7], [-1.5, 0.1, -0.7, 1.5], 20, 10),
        (DOA, PHASE, PHASE, 1, 20),
    ],
)
def test_errors_and_bars_are_at_the_bound(doa, phase, given, snapshots, snr_db):
    z = frames(400, line(doa), phase, snapshots=snapshots, snr_db=snr_db)
    batch = Estimator(ULA, n_sources=len(doa), phase_rad=given).estimate_batch(z)
    scene = {"snr_db": snr_db, "n_snapshots": snapshots}
    bound = crb(ULA, doa, phase, phase_known=True, **scene).doa_deg
    assert (bound < 0.8 * crb(ULA, doa, phase, **scene).doa_deg).all()
    assert mismatched(batch).sum() <= 3
    kept = ~mismatched(batch)
    assert_allclose(rms(batch.doa_deg[kept] - doa, 0), bound, rtol=0.15)
    assert_allclose(rms(batch.doa_std_deg[kept], 0), bound, rtol=0.15)
    # Waveforms that chance correlates are fitted as echoes, whose phases are only tested.
    assert (
        np.mean((abs(batch.phase_rad[kept] - phase) < 1e-9) & (batch.phase_std_rad[kept] == 0))
        > 0.99
    )


@pytest.mark.parametrize("snapshots", [1, 50])
def test_the_origin_and_a_searched_elevation_count(snapshots):
    z = frames(300, anywhere(CORNER.positions, [40], 35), [0.7], snapshots=snapshots, snr_db=20)
    estimator = Estimator(CORNER, n_sources=1, elevation=(0, 90), phase_rad=0.7)
    batch = estimator.estimate_batch(z)
    scene = {"elevation_deg": 35, "elevation_known": False, "n_snapshots": snapshots}
    bound = crb(CORNER, 40, 0.7, snr_db=20, phase_known=True, **scene)
    assert rms(batch.doa_deg - 40) == pytest.approx(bound.doa_deg[0], rel=0.15)
    assert rms(batch.elevation_deg - 35) == pytest.approx(bound.elevation_deg[0], rel=0.15)
    assert rms(batch.elevation_std_deg) == pytest.approx(bound.elevation_deg[0], rel=0.15)


def test_the_fit_is_the_maximum_of_the_literal_likelihood():
    z = frame(line([10, 14]), seed=3)
    result = ncbsbl.estimate(z, ULA, n_sources=2, phase_rad=PHASE, tolerance=1e-9)
    y = np.vstack([z.conj(), z])

    def cost(x):
        a = line(x[:2]) * np.exp(-1j * PHASE + x[2:4])
        b = np.vstack([a.conj(), a])
        c = b @ b.conj().T + np.exp(x[4]) * np.eye(24)
        return 20 * np.linalg.slogdet(c)[1] + np.trace(y.conj().T @ np.linalg.solve(c, y)).real

    assert_allclose(result.doa_deg, minimize(cost, [10, 14, 0, 0, -2]).x[:2], atol=1e-3)
    assert_allclose((result.signals * np.exp(1j * PHASE)[:, None]).imag, 0, atol=1e-9)
    from_moments = Estimator(ULA, n_sources=2, phase_rad=PHASE).estimate_covariance(*moments(z))
    assert_allclose(from_moments.doa_deg, result.doa_deg, atol=0.01)


@pytest.mark.parametrize("phase", [PHASE, PHASE[[0, 0]]])
def test_the_papers_method_halves_its_error(phase):
    z, options = frames(60, phase=phase), {"method": "paper", "sector": (-40, 40), "n_sources": 2}
    free = Estimator(ULA, **options).estimate_batch(z)
    known = Estimator(ULA, phase_rad=np.unique(phase), **options).estimate_batch(z)
    assert rms(known.doa_deg - DOA) < 0.7 * rms(free.doa_deg - DOA)
    assert_allclose(known.phase_rad, np.tile(phase, (60, 1)), atol=1e-9)


@both_methods
@pytest.mark.parametrize(
    "scene",
    [
        {"phase": PHASE * [1, 1.5]},
        {"phase": -PHASE},
        {"symbols": qpsk},
        {"phase": -PHASE, "symbols": echoes},
        {"phase": -PHASE, "snapshots": 1, "snr_db": 25},
    ],
)
def test_contradicted_phases_are_flagged_and_go_unused(scene, method):
    z, options = frames(20, **scene), {"method": method, "n_sources": 2, "grid_step": 0.5}
    batch = Estimator(ULA, phase_rad=PHASE, **options).estimate_batch(z)
    assert mismatched(batch).all()
    assert not batch.reliable.any()
    assert_allclose(batch.doa_deg, Estimator(ULA, **options).estimate_batch(z).doa_deg, atol=0.02)
    with pytest.warns(EstimationWarning, match="contradict phase_rad"):
        ncbsbl.estimate(z[0], ULA, phase_rad=PHASE, **options)


def test_a_carrier_offset_contradicts_a_steady_phase():
    z = frames(5, snapshots=200) * np.exp(0.05j * np.arange(200))
    assert mismatched(Estimator(ULA, phase_rad=PHASE).estimate_batch(z)).all()


def test_array_error_is_no_contradiction():
    gains = np.exp(np.random.default_rng(1).normal(0, 0.05, (100, 12, 1, 2)) @ [1, 1j])
    batch = Estimator(ULA, phase_rad=PHASE).estimate_batch(gains * frames(100, snapshots=200))
    assert mismatched(batch).sum() <= 2


def test_with_the_count_found_a_further_source_keeps_its_own_phase():
    z = frame(line([-30, *DOA]), [-1.0, *PHASE], snr_db=20)
    result = ncbsbl.estimate(z, ULA, phase_rad=PHASE)
    assert result.reliable
    assert_array_equal(result.phase_std_rad > 0, [True, False, False])
    assert_allclose(result.phase_rad, [-1.0, *PHASE], atol=0.05)
    fewer = ncbsbl.estimate(frame(line([30]), PHASE[1:], snr_db=20), ULA, phase_rad=PHASE)
    assert_allclose(fewer.phase_rad, PHASE[1:])


@pytest.mark.parametrize("snapshots", [1, 20])
def test_a_far_origin_leaves_the_direction_ambiguous(snapshots):
    far = ncbsbl.Array(ULA.positions + np.array([0, 500, 0]))
    z = frames(20, anywhere(far.positions, [10]), [0.3], snapshots=snapshots)
    assert not Estimator(far, n_sources=1, phase_rad=0.3).estimate_batch(z).reliable.any()


def test_pickles_keep_the_phases():
    estimator = Estimator(ULA, phase_rad=PHASE)
    copy = pickle.loads(pickle.dumps(estimator))
    assert_array_equal(copy.estimate(frame()).doa_deg, estimator.estimate(frame()).doa_deg)
    assert_allclose(copy.estimate(frame()).phase_rad, PHASE)


def test_the_command_line(run, estimate):
    (found,) = estimate(f"scene.npy --ula 12 --phase-rad {PHASE[1]} {PHASE[0]}")
    assert_allclose([found["phase_rad"], found["phase_std_rad"]], [PHASE, [0, 0]], atol=1e-6)
    assert "--phase-rad" in run("estimate scene.npy --ula 12 --phase-rad -0.5").err
    assert "--phase-rad has 2" in run("estimate scene.npy --ula 12 --sources 3 --phase-rad 0 1").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase_rad": [0, 1, 2], "n_sources": 2}, "one for all, or one each"),
        ({"phase_rad": []}, "leave it out"),
        ({"phase_rad": [[0, 1]]}, "shape"),
        ({"phase_rad": np.nan}, "phase_rad"),
    ],
)
def test_bad_phases_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Estimator(ULA, **options)

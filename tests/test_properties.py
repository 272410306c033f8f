"""Symmetries of the maths, and robustness to any finite input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import ncbsbl
from scenes import bpsk, frame, line, phase_error, qpsk

# The hardest of these scenes rightly warn, and must keep their symmetries all the same.
pytestmark = pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@st.composite
def scenes(draw):
    sensors, seed = draw(st.integers(4, 20)), draw(st.integers(0, 2**32))
    rng, sources = np.random.default_rng(seed), draw(st.integers(1, 3))
    z = frame(
        line(np.array([-45, 0, 45])[:sources] + rng.uniform(-10, 10, sources), sensors),
        rng.uniform(0, np.pi, sources),
        snr_db=draw(st.integers(5, 40)),
        snapshots=draw(st.integers(10, 90)),
        symbols=draw(st.sampled_from([bpsk, qpsk])),
        seed=seed,
    )
    return ncbsbl.Estimator(ncbsbl.ula(sensors), n_sources=sources, tolerance=1e-9), z


def assert_sources(result, doa_deg, phase_rad):
    assert_allclose(result.doa_deg, doa_deg, atol=1e-4)
    assert_allclose(phase_error(result.phase_rad, phase_rad), 0 * phase_rad, atol=1e-4)


@seeded
@given(scenes(), st.floats(-100, 100))
def test_scale_changes_only_the_powers(scene, exponent):
    estimator, z = scene
    plain, scaled = estimator.estimate(z), estimator.estimate(10**exponent * z)
    assert_sources(scaled, plain.doa_deg, plain.phase_rad)
    assert_allclose(scaled.power, 100**exponent * plain.power, rtol=1e-4)


@seeded
@given(scenes(), st.floats(-4, 4))
def test_a_common_turn_moves_every_phase(scene, turn):
    estimator, z = scene
    plain, turned = estimator.estimate(z), estimator.estimate(np.exp(1j * turn) * z)
    assert_sources(turned, plain.doa_deg, plain.phase_rad - turn)
    assert not (abs(turned.phase_rad) > np.pi / 2).any()


@seeded
@given(scenes(), st.integers(0, 1000))
def test_the_order_of_snapshots_does_not_matter(scene, seed):
    estimator, z = scene
    order = np.random.default_rng(seed).permutation(z.shape[1])
    plain, shuffled = estimator.estimate(z), estimator.estimate(z[:, order])
    assert_sources(shuffled, plain.doa_deg, plain.phase_rad)
    assert_allclose(shuffled.signals, plain.signals[:, order], atol=1e-4)


@seeded
@given(scenes())
def test_conjugation_mirrors_angles_and_phases(scene):
    estimator, z = scene
    plain = estimator.estimate(z)
    assert_sources(estimator.estimate(z.conj()), -plain.doa_deg[::-1], -plain.phase_rad[::-1])


ANGLES = np.arange(-60, 61, 5)
ESTIMATORS = [
    ncbsbl.Estimator(array, **geometry, **options)
    for array, geometry in [
        (ncbsbl.ula(2), {}),
        (ncbsbl.ula(5), {"sector": (-20, 50)}),
        (ncbsbl.ula(5, 0.2, gains=[1, 1e-9, 1e9, 1j, 2]), {}),
        (ncbsbl.uca(5, 0.4), {}),
        (ncbsbl.ura(2, 3), {"elevation": (0, 90)}),
        (ncbsbl.Array(np.eye(4)[:, :3] * 0.4), {"elevation": (-90, 90)}),
        (ncbsbl.Array.from_table(ANGLES, line(ANGLES, 4).T), {}),
    ]
    for options in [
        {},
        {"n_sources": 2},
        {"noise_power": 1e-3, "array_error": 0},
        {"method": "paper", "grid_step": 2, "n_sources": 2},
        {"method": "paper", "grid_step": 2, "noise_power": "learn"},
    ]
    if not ("elevation" in geometry and "method" in options)
]


@settings(seeded, max_examples=1000)
@given(st.sampled_from(ESTIMATORS), st.integers(1, 9), st.data())
def test_no_finite_input_crashes_hangs_or_gives_a_nan_angle(estimator, snapshots, data):
    entries = data.draw(
        st.sampled_from(
            [st.floats(allow_nan=False, allow_infinity=False), st.floats(-2, 2), st.integers(-1, 1)]
        )
    )
    z = data.draw(arrays(float, (1, len(estimator.array), 2 * snapshots), elements=entries)).view(
        complex
    )
    found = estimator.estimate_batch(z)
    low, high = estimator.sector
    angles = found.doa_deg[0, : found.count[0]]
    assert found.status[0] == ncbsbl.Status.OK
    assert ((low <= angles) & (angles <= high)).all()
    assert (np.diff(angles) >= 0).all()
    assert np.isfinite(found.elevation_deg[0, : found.count[0]]).all()

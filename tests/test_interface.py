"""Every way in gives the same answer."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from answers import PER_FRAME, PER_SOURCE, ULA, Z, assert_same, both_methods
from ncbsbl import _core
from ncbsbl._estimation import _options
from scenes import DOA, anywhere, bpsk, frame, frames, line, moments, noise, qpsk


def unaligned(z):
    packed = np.zeros(z.shape, [("pad", "u1"), ("z", complex)])
    packed["z"] = z
    return packed["z"]


@pytest.mark.parametrize(
    "form",
    [
        lambda z: z.astype(np.complex64),
        lambda z: z.astype(">c16"),
        lambda z: z.astype(np.clongdouble),
        np.asfortranarray,
        lambda z: np.repeat(z, 3, axis=1)[:, ::3],
        lambda z: z[::-1, ::-1].copy()[::-1, ::-1],
        lambda z: np.broadcast_to(z, z.shape),
        unaligned,
        np.ma.masked_array,
        np.ndarray.tolist,
    ],
)
def test_any_form_of_input_gives_the_same_result_and_is_not_changed(form):
    z = form(Z.copy())
    assert_same(ncbsbl.estimate(z, ULA), ncbsbl.estimate(Z, ULA))
    assert_array_equal(z, Z)


def test_a_vector_is_one_snapshot():
    z = frame(snapshots=1, snr_db=30)
    assert_same(ncbsbl.estimate(z[:, 0], ULA), ncbsbl.estimate(z, ULA))


@pytest.mark.parametrize("sensors", [2, 4, 5, 12])
@pytest.mark.parametrize("step", [1, 3, -1])
def test_a_long_frame_is_the_same_snapshot_by_snapshot(sensors, step):
    z = frame(line([10], sensors), [0.3], snapshots=1001)
    estimator = ncbsbl.Estimator(ncbsbl.ula(sensors))
    by_snapshot = np.asfortranarray(z)[:, ::step]
    result, other = map(estimator.estimate, (by_snapshot, np.ascontiguousarray(by_snapshot)))
    assert_allclose(result.doa_deg, [10], atol=1)
    assert_allclose(result.doa_deg, other.doa_deg, atol=1e-9)
    assert_allclose(result.noise_power, other.noise_power, rtol=1e-9)


@pytest.mark.parametrize("snapshots", [1, 5, 20, 300])
@pytest.mark.parametrize("gains", [None, np.exp(np.linspace(0, 1 + 5j, 12))])
def test_a_covariance_gives_what_its_snapshots_give(snapshots, gains):
    estimator = ncbsbl.Estimator(ULA.with_gains(gains))
    z = estimator.array.gains[:, None] * frame(snapshots=snapshots, snr_db=20)
    result = estimator.estimate_covariance(*moments(z))
    assert_same(result, estimator.estimate(z), 1e-7)
    assert result.signals is None


def test_a_covariance_under_the_papers_method_or_in_single_precision_or_alone():
    paper = ncbsbl.Estimator(ULA, method="paper", n_sources=2, grid_step=1)
    assert_same(paper.estimate_covariance(*moments(Z)), paper.estimate(Z), 1e-7)
    estimator = ncbsbl.Estimator(ULA)
    single = estimator.estimate_covariance(*moments(Z.astype(np.complex64)))
    assert_allclose(single.doa_deg, estimator.estimate(Z).doa_deg, atol=1e-4)
    alone = estimator.estimate_covariance(moments(frame(symbols=qpsk))[0], None, 20)
    assert_allclose(alone.doa_deg, DOA, atol=0.3)
    assert np.isnan(alone.phase_rad).all()


@both_methods
@pytest.mark.filterwarnings("ignore:.*a rival peak")  # The flags are compared too.
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_cpp_read_out_of_a_batch_equals_pythons(method, dtype):
    steering = line([10.05, 12.53, 30]), line([-40, -3.33, 45.01, 70])
    z = np.vstack(
        [frames(10, steering[0], [0, 1, 2]), frames(10, steering[1], [0] * 4, symbols=qpsk)]
    )
    z = z.astype(dtype)
    estimator = ncbsbl.Estimator(ULA, method=method)
    batch = estimator.estimate_batch(z)
    assert len(batch) == 20
    for i, result in enumerate(map(estimator.estimate, z)):
        assert batch.count[i] == len(result.doa_deg)
        for name in PER_SOURCE:
            assert_allclose(
                getattr(batch, name)[i, : batch.count[i]], getattr(result, name), 1e-13, 1e-15
            )
            assert np.isnan(getattr(batch, name)[i, batch.count[i] :]).all()
        assert [getattr(batch, name)[i] for name in PER_FRAME] == [
            getattr(result, name) for name in PER_FRAME
        ]


def test_a_batch_is_the_same_on_any_number_of_threads_and_survives_a_bad_frame():
    estimator, z = ncbsbl.Estimator(ULA), frames(300)
    good = estimator.estimate_batch(z, threads=1)
    assert_same(estimator.estimate_batch(np.asfortranarray(z), threads=3), good)
    z[7, 0, 0] = np.nan
    batch = estimator.estimate_batch(z, threads=2)
    assert np.flatnonzero(batch.status).tolist() == [7]
    assert (batch.status[7], batch.count[7]) == (ncbsbl.Status.NOT_FINITE, 0)
    assert_array_equal(np.delete(batch.doa_deg, 7, 0), np.delete(good.doa_deg, 7, 0))


def test_the_shape_of_a_batch():
    estimator = ncbsbl.Estimator(ULA, n_sources=2)
    assert estimator.estimate_batch(np.empty((0, 12, 20), complex)).doa_deg.shape == (0, 2)
    with pytest.raises(ValueError, match="for one frame use estimate"):
        estimator.estimate_batch(Z)
    with pytest.raises(ValueError, match="swapaxes"):
        estimator.estimate_batch(Z.T[None])


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (ncbsbl.ula(12), {}),
        (ncbsbl.ula(37), {"n_sources": 2}),
        (ncbsbl.ula(5), {"method": "paper", "grid_step": 1}),
        (ncbsbl.uca(9, 0.7), {"elevation": (0, 90)}),
    ],
)
def test_all_instruction_sets_agree(array, options):
    names = [name for i, name in enumerate(_options.SIMD_NAMES) if name and _core.is_available(i)]
    assert ncbsbl.Estimator(array).simd == names[-1]
    z = frames(30, anywhere(array.positions, [-20, 40], 30), snapshots=70)
    best = ncbsbl.Estimator(array, **options).estimate_batch(z)
    for name in names:
        estimator = ncbsbl.Estimator(array, simd=name, **options)
        assert estimator.simd == name
        assert_same(estimator.estimate_batch(z), best, 1e-7)


def test_max_iterations_caps_the_search_and_says_so():
    result = ncbsbl.estimate(Z, ULA, max_iterations=1)
    assert (len(result.doa_deg), result.iterations, result.converged) == (1, 1, False)


@pytest.mark.parametrize("seed", range(10))
def test_a_higher_cap_never_gives_a_worse_fit(seed):
    """The second source copies the first, so the search needs a second start to keep it."""
    doa, rng = [-20, 5, 30], np.random.default_rng(seed)
    z = line(doa) * [1, 0.2, 1] @ bpsk(rng, 2, 100)[[0, 0, 1]] + 0.1 * noise(rng, 12, 100)
    counts, residuals = [], []
    for cap in range(1, 21):
        found = ncbsbl.Estimator(ULA, n_sources=3, max_iterations=cap).estimate_batch(z[None])
        a = line(found.doa_deg[0, : found.count[0]])
        counts.append(found.count[0])
        residuals.append(np.linalg.norm(z - a @ np.linalg.pinv(a) @ z))
        if found.converged[0]:
            assert_allclose(found.doa_deg[0], doa, atol=0.2)
    assert counts == sorted(counts)
    assert (np.diff(np.log(residuals)) < 1e-3).all()
    assert found.converged[0]


def test_importing_needs_only_numpy():
    extras = {"scipy", "matplotlib", "dask", "h5py", "sigmf", "soundfile"}
    code = f"import ncbsbl, sys; print({extras} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

"""The fast path against the full search, and frames read in place against their copies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from ncbsbl import Array, Estimator, mimo, ula
from scenes import anywhere, bpsk, cells, frames, line, noise, phase_error, qpsk

GAPPED = Array(
    np.array([0, 1, 2, 3, 3, 4, 5, 6, 8, 9, 10, 13]) / 2, gains=np.exp(np.arange(12) * 1j)
)
TABLE = Array.from_table(np.arange(-90, 91), line(np.arange(-90, 91), 10).T)


def both(array, z, n_sources=None, **conditions):
    fast, full = (Estimator(array, n_sources=n_sources) for _ in range(2))
    full._solver.avoid_fast_paths()
    return fast.estimate_batch(z, 1, **conditions), full.estimate_batch(z, 1, **conditions)


def random_scenes(rng, array, snapshots, count=600):
    """Up to four sources, of any spacing and level, at any SNR; some on an array with errors."""
    z = []
    for _ in range(count):
        k = rng.integers(min(5, len(array) // 2 + 1))
        levels = 10 ** -(rng.random(k) * rng.choice([0.1, 0.1, 1.5])) * np.exp(7j * rng.random(k))
        steering = array.steering(np.degrees(np.arcsin(rng.uniform(-0.95, 0.95, k)))) * levels
        steering *= 1 + rng.choice([0, 0, 0, 0.05]) * noise(rng, len(array), 1)
        symbols = rng.choice([bpsk, bpsk, bpsk, qpsk])(rng, k, snapshots)
        z.append(steering @ symbols * 10 ** rng.uniform(0, 2) + noise(rng, len(array), snapshots))
    return np.array(z)


def assert_agree(fast, full, least_share):
    same = fast.count == full.count
    assert same.mean() >= 0.99
    assert np.mean(fast.flags == full.flags) >= 0.985
    width = min(fast.doa_deg.shape[1], full.doa_deg.shape[1])
    ours, theirs = (
        {n: v[same, :width] for n, v in vars(b).items() if v.ndim == 2} for b in (fast, full)
    )
    taken = np.nan_to_num(ours["doa_deg"] - theirs["doa_deg"]) != 0
    assert taken.any(axis=1).mean() > least_share, "the fast path must have been taken"
    gaps = {
        "doa_std_deg": ours["doa_deg"] - theirs["doa_deg"],
        "phase_std_rad": phase_error(ours["phase_rad"], theirs["phase_rad"]),
    }
    for bar, gap in gaps.items():
        assert np.quantile(abs(gap / theirs[bar])[taken], 0.99) < 0.1
        assert np.quantile(abs(ours[bar] / theirs[bar] - 1)[taken], 0.99) < 0.1
    assert np.quantile(abs(ours["power"] / theirs["power"] - 1)[taken], 0.99) < 0.05


@pytest.mark.parametrize("snapshots", [20, 300])
@pytest.mark.parametrize("array", [ula(7), ula(12), GAPPED, TABLE], ids=repr)
def test_frames_agree(array, snapshots):
    z = random_scenes(np.random.default_rng(1), array, snapshots, 300)
    assert_agree(*both(array, z), least_share=0.02)


@pytest.mark.parametrize("floor", [None, 0.01])
def test_a_given_count_agrees(floor):
    z = frames(300, snr_db=20)
    assert_agree(*both(ula(12), z, 2, noise_power=floor), least_share=0.9)


@pytest.mark.parametrize(("snapshots", "scale"), [(20, 1), (63, 1e150), (300, 1)])
@pytest.mark.parametrize("options", [{}, {"remove_dc": True}, {"adapt": False}], ids=str)
def test_signals_agree(snapshots, scale, options):
    array = mimo([0, 2, 4], np.arange(4) / 2, in_turn=True, gains=GAPPED.gains)
    steering = array.steering([-20, 31]) * np.exp(0.6j * np.pi * array.delays[:, None])
    z = scale * frames(1, steering, snr_db=25, snapshots=snapshots)[0]
    fast, full = Estimator(array, **options), Estimator(array, **options)
    full._solver.avoid_fast_paths()
    ours, theirs = (each.estimate(z, doppler=0.3) for each in (fast, full))
    assert (ours.doa_deg != theirs.doa_deg).all()
    assert_allclose(ours.signals, theirs.signals, atol=2e-3 * scale)


def test_a_cell_does_not_depend_on_its_neighbours():
    z = random_scenes(np.random.default_rng(2), ula(12), 1, 101)
    z[5, 3], z[6], z[9, 2] = np.nan, 0, 0
    estimator = Estimator(ula(12))
    batch = estimator.estimate_batch(z, 1)
    assert_array_equal(estimator.estimate_batch(z[::-1], 2).doa_deg[::-1], batch.doa_deg)
    assert (batch.status[5], batch.count[6]) == (ncbsbl.Status.NOT_FINITE, 0)
    assert batch.flags[9] & ncbsbl.Flag.DEAD_CHANNEL
    for i in np.flatnonzero(batch.flags + batch.status == 0):
        assert_array_equal(estimator.estimate(z[i]).doa_deg, batch.doa_deg[i, : batch.count[i]])


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(("sensors", "snapshots"), [(2, 65), (5, 1030), (8, 512), (13, 2001)])
def test_long_frames_read_in_place_give_what_their_transposed_copies_do(sensors, snapshots, dtype):
    doa = [-40, 5, 33][: (sensors + 1) // 2]
    z = frames(1, line(doa, sensors), 0.3, snapshots=snapshots, symbols=qpsk)[0].astype(dtype)
    for simd in ("portable", None):
        estimator = Estimator(ula(sensors), simd=simd)
        rows, columns = estimator.estimate(z), estimator.estimate(np.asfortranarray(z))
        assert_allclose(rows.doa_deg, doa, atol=2)
        rounding = 100 * np.finfo(dtype).eps + 1e-10
        assert_allclose(rows.doa_deg, columns.doa_deg, atol=rounding)
        assert_allclose(rows.signals, columns.signals, atol=rounding)


def test_single_precision_keeps_a_source_60_db_down():
    steering = anywhere(ula(16).positions, [-17, 21]) * [1, 1e-3]
    long = frames(10, steering, snr_db=60, snapshots=4096).astype(np.complex64)
    for z in (long, cells(10, steering, 80).astype(np.complex64)):
        estimator = Estimator(ula(16), false_alarm=1e-4)  # So that noise adds no third source.
        single, double = (estimator.estimate_batch(x) for x in (z, z.astype(complex)))
        assert (single.count == 2).all()
        assert (abs(single.doa_deg - [-17, 21]) < 4 * single.doa_std_deg).all()
        assert_allclose(single.doa_deg, double.doa_deg, atol=1e-9)

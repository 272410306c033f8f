"""Every way in gives the same answer, and results keep their promises."""

import _thread
import pickle
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from ncbsbl import _core
from ncbsbl._estimation import _options
from ncbsbl._estimation._interruptible import interruptibly
from scenes import DOA, anywhere, bpsk, frame, frames, line, moments, noise, qpsk

ULA = ncbsbl.ula(12)
Z = frame().astype(np.complex64).astype(complex)
PER_SOURCE = [field.name for field in fields(ncbsbl.BatchResult)][:8]
PER_FRAME = ["noise_power", "iterations", "converged", "model_fits", "model_error", "flags"]
both_methods = pytest.mark.parametrize("method", ["refined", "paper"])


def assert_same(result, other, tolerance=0.0):
    for name in PER_SOURCE + PER_FRAME:
        assert_allclose(
            getattr(result, name), getattr(other, name), tolerance, tolerance, err_msg=name
        )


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


@both_methods
def test_a_result_outlives_its_input_and_the_next_call(method):
    estimator, buffer = ncbsbl.Estimator(ULA, method=method), Z.copy()
    result = estimator.estimate(buffer)
    buffer[:] = frame(line([-50, 0]), seed=1)
    estimator.estimate(buffer)
    fresh = ncbsbl.estimate(Z, ULA, method=method)
    assert_same(result, fresh)
    assert_array_equal(result.signals, fresh.signals)
    assert_array_equal(result.spectrum, fresh.spectrum)
    assert_array_equal(result.carrier.offset, fresh.carrier.offset)


@both_methods
def test_a_result_is_immutable(method):
    result = ncbsbl.estimate(Z, ULA, method=method)
    for name in [*PER_SOURCE, "signals", "spectrum", "grid_deg"]:
        with pytest.raises(ValueError, match="read-only"):
            getattr(result, name)[0] = 0
        with pytest.raises(AttributeError):
            setattr(result, name, None)


def test_only_the_signals_keep_a_result_in_memory():
    result = ncbsbl.estimate(Z, ULA)
    doa, signals, copy = result.doa_deg, result.signals, result.signals.copy()
    del result
    for _ in range(10):  # These would take its place.
        ncbsbl.estimate(2 * Z, ULA)
    assert doa.base is None
    assert np.array_equal(signals, copy)


@pytest.mark.parametrize(
    "hold", [lambda x: x, lambda x: x[:], memoryview], ids=["itself", "view", "buffer"]
)
def test_angles_that_are_held_outlast_later_frames(hold):
    estimator, angles = ncbsbl.Estimator(ULA), [[-50 + 3 * i, 20 + i] for i in range(8)]
    held = [hold(estimator.estimate(frame(line(doa), snr_db=60)).doa_deg) for doa in angles]
    assert_allclose([np.asarray(x) for x in held], angles, atol=0.01)


@pytest.mark.filterwarnings("ignore:Setting the:DeprecationWarning")
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.setflags(write=True),
        lambda x: setattr(x, "shape", (2, 1)),
        lambda x: setattr(x, "dtype", np.int64),
        lambda x: setattr(x, "strides", (0,)),
        lambda x: x.__setstate__(np.zeros(5).__reduce__()[2]),
    ],
    ids=["writable", "shape", "type", "strides", "size"],
)
def test_angles_that_were_changed_and_dropped_do_not_come_back(change):
    result = ncbsbl.estimate(frame(snr_db=80), ULA)
    for _ in range(4):
        doa = result.doa_deg
        assert (doa.shape, doa.dtype, doa.flags.writeable) == ((2,), float, False)
        assert_allclose(doa, DOA, atol=0.001)
        change(doa)
        del doa


def test_a_weak_reference_never_sees_another_frames_angles():
    first, other = (ncbsbl.estimate(frame(line(doa)), ULA) for doa in (DOA, [-50, 0]))
    reference = weakref.ref(first.doa_deg)
    for _ in range(4):
        assert other.doa_deg is not reference()
    _held = [other.doa_deg for _ in range(4)]
    assert reference() is None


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


def test_a_result_prints_as_a_table():
    title, names, *rows = str(ncbsbl.estimate(frame(snr_db=80), ULA)).splitlines()
    assert title.startswith("2 sources")
    assert names.split()[:3] == ["doa_deg", "doa_std_deg", "phase_rad"]
    assert [row.split()[:3] for row in rows] == [
        ["10.000", "0.000", "0.262"],
        ["30.000", "0.000", "0.785"],
    ]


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


def test_ctrl_c_interrupts_a_batch_that_would_take_hours():
    estimator = ncbsbl.Estimator(ULA, n_sources=2)
    endless = np.broadcast_to(frame(snapshots=100_000), (1_000_000, 12, 100_000))
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, _thread.interrupt_main).start()
        estimator.estimate_batch(endless, threads=2)
    assert_allclose(estimator.estimate(Z).doa_deg, DOA, atol=0.3)


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_ctrl_c_interrupts_one_solve_that_would_take_hours(method):
    estimator = ncbsbl.Estimator(ULA, method=method)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, _thread.interrupt_main).start()
        estimator.estimate(np.broadcast_to(Z[:, :1], (12, 10**12)))
    assert_allclose(estimator.estimate(Z).doa_deg, DOA, atol=0.3)


def test_ctrl_c_does_not_wait_for_a_long_step():
    release, ended = threading.Event(), threading.Event()

    def step():
        _thread.interrupt_main()
        release.wait(60)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        interruptibly(np.inf, step)
    assert not ended.is_set()
    release.set()
    with pytest.raises(ZeroDivisionError):
        interruptibly(np.inf, divmod, 1, 0)


def test_a_small_frame_that_takes_much_work_lets_other_threads_run():
    """With so long a switch interval, the other thread can run only where the GIL is released."""
    rng, started, seen = np.random.default_rng(0), threading.Lock(), []
    z = line(np.linspace(-70, 70, 20), 16) @ rng.choice([-1, 1], (20, 200)) + 0.1 * noise(
        rng, 16, 200
    )
    estimator, interval = ncbsbl.Estimator(ncbsbl.ula(16)), sys.getswitchinterval()
    started.acquire()
    other = threading.Thread(target=lambda: seen.append(started.acquire()))
    sys.setswitchinterval(1000)
    try:
        other.start()
        started.release()
        for _ in range(200):
            if not seen:
                estimator._solve(z)
        assert seen
    finally:
        sys.setswitchinterval(interval)
        other.join()


@pytest.mark.parametrize("snapshots", [20, 3000])
def test_threads_can_share_an_estimator(snapshots):
    estimator = ncbsbl.Estimator(ULA)
    z = [frame(line([angle, 50]), snapshots=snapshots) for angle in range(-40, 20)]
    alone = [estimator.estimate(each) for each in z]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(estimator.estimate, z * 3))
    for result, expected in zip(together, alone * 3, strict=True):
        assert_array_equal(result.doa_deg, expected.doa_deg)
        assert_array_equal(result.signals, expected.signals)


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


@pytest.mark.parametrize(
    "call",
    ["estimate(z[0])", "estimate_batch(z, threads=2)", "estimate_covariance(c, None, 3000)"],
)
def test_python_exits_cleanly_while_a_daemon_thread_solves(call):
    code = f"""
import threading, ncbsbl, numpy as np
array = ncbsbl.ula(48)
z = ncbsbl.simulate(array, [10, 30], 0, snr_db=10, n_snapshots=3000, seed=1)
c, z = z @ z.conj().T / 3000, np.broadcast_to(z, (200, 48, 3000))
estimator, started = ncbsbl.Estimator(array), threading.Event()
def loop():
    while True:
        estimator.{call}
        started.set()
class Slow:  # Holds the exit back until the thread has asked for the GIL.
    def __del__(self, sleep=__import__("time").sleep):
        sleep(0.3)
import sys; sys.modules["slow"] = Slow()
threading.Thread(target=loop, daemon=True).start()
started.wait()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")


@both_methods
def test_everything_pickles(method):
    estimator = ncbsbl.Estimator(ULA, method=method, sector=(0, 40), n_sources=2)
    result, batch = estimator.estimate(Z), estimator.estimate_batch(Z[None])
    copies = pickle.loads(pickle.dumps((estimator, result, batch, result.carrier)))
    assert_same(copies[0].estimate(Z), result)
    assert_same(copies[1], result)
    assert_array_equal(copies[1].spectrum, result.spectrum)
    assert not copies[1].doa_deg.flags.writeable
    assert_same(copies[2], batch)
    assert_array_equal(copies[3].offset, result.carrier.offset)


def test_pickles_of_format_1_still_open():
    """The file must never be written again: it stands for what users have stored."""
    stored = pickle.loads((Path(__file__).parent / "data" / "format-1.pickle").read_bytes())
    for estimator, result, batch in stored["runs"]:
        assert_allclose(estimator.estimate(stored["z"]).doa_deg, DOA, atol=0.2)
        assert_allclose(result.doa_deg, DOA, atol=0.2)
        assert_allclose(result.phase_rad, batch.phase_rad[0])
        assert_allclose(result.carrier.offset, 0, atol=0.002)
        assert result.grid_deg[result.spectrum.argmax()] == pytest.approx(20, abs=10.2)


def test_pickles_of_format_2_still_open():
    """Nor must this one. It has each class that pickles, with the newer options in use."""
    stored = pickle.loads((Path(__file__).parent / "data" / "format-2.pickle").read_bytes())
    for result in (stored["result"], stored["estimator"].estimate(stored["z"], doppler=0.01)):
        assert_allclose(result.doa_deg, DOA, atol=0.3)
        assert_allclose(result.distance, 0.3)
        assert result.signals.shape == (2, 40)
    assert_allclose(stored["batch"].doa_deg[0], stored["result"].doa_deg)
    assert stored["scan"].azimuth_deg[stored["scan"].power.argmax()] == pytest.approx(20, abs=11)
    assert stored["wideband"].estimate(stored["clip"]).doa_deg == pytest.approx([25], abs=1)
    for (band,) in (stored["bands"], stored["band_estimator"].estimate(stored["capture"])):
        assert band.frequency_hz == pytest.approx(300e3, abs=5e3)
        assert band.result.doa_deg == pytest.approx([40], abs=1)


def test_pickles_of_format_3_still_open():
    """Nor this one, which adds known symbols, folded cells, a tracker and a calibration."""
    stored = pickle.loads((Path(__file__).parent / "data" / "format-3.pickle").read_bytes())
    for result in (stored["result"], stored["estimator"].estimate(stored["z"])):
        assert result.reliable
        assert_allclose(result.doa_deg, DOA, atol=0.1)
        assert_allclose(result.phase_rad, [0.3, 0.8])
        assert_allclose(abs(result.signals), 1, atol=0.03)
    cell = stored["cell_estimator"].estimate(stored["cell"], noise_power=1e-3, doppler=-0.2)
    assert_allclose([cell.doppler, *stored["cells"].doppler], 0.8)
    assert_allclose(cell.amplitude, stored["cells"].amplitude[0], atol=1e-3)
    tracks = stored["tracker"].update(stored["result"], 0.5)
    assert tracks.id.tolist() == stored["tracks"].id.tolist() == [0, 1]
    assert_allclose(stored["calibration"].array.gains, [1, 1j, 1, -1], atol=0.01)


def test_importing_needs_only_numpy():
    extras = {"scipy", "matplotlib", "dask", "h5py", "sigmf", "soundfile"}
    code = f"import ncbsbl, sys; print({extras} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

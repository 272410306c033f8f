"""Ctrl-C, the GIL, and threads that share an estimator."""

import _thread
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from answers import ULA, Z
from ncbsbl._estimation._interruptible import interruptibly
from scenes import DOA, frame, line, noise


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

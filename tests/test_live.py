"""`ncbsbl estimate -`."""

import io
import json
import queue
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from capture_files import kraken_frame, quantise
from command import DOA_DEG, scene
from ncbsbl import Estimator

Z = scene(n_snapshots=1000)
RAW = quantise(Z.T, "<f4")


class Trickle(io.BytesIO):
    """Like a pipe, it gives what it has, which seldom ends with a snapshot."""

    def read1(self, size):
        return super().read1(min(size, 12345))


@pytest.fixture
def pipe(monkeypatch):
    def pipe(data):
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Trickle(data), isatty=bool))

    return pipe


@pytest.mark.parametrize("framing", ["--frame 100", "--frame 300 --hop 70", "--frame 20 --hop 333"])
def test_a_pipe_gives_what_the_file_gives(estimate, pipe, tmp_path, framing):
    (tmp_path / "z.cf32").write_bytes(RAW)
    pipe(RAW)
    flags = f"--ula 12 --dtype cf32 --sample-rate 1e3 {framing}"
    assert estimate(f"- {flags}") == estimate(f"z.cf32 {flags}")


def test_kraken_frames_come_through_a_pipe(estimate, pipe, tmp_path):
    frames = kraken_frame(Z, kind=3), kraken_frame(Z), bytes(1 << 18), kraken_frame(Z, depth=8)
    (tmp_path / "z.iqf").write_bytes(b"".join(frames))
    pipe(b"".join(frames))
    records = estimate("- --ula 12 --frame 500")
    assert len(records) == 4 and records == estimate("z.iqf --ula 12 --frame 500")


@pytest.mark.parametrize(
    ("data", "flags", "rows", "note"),
    [
        (RAW + b"abc", "--dtype cf32 --frame 300", 3, "last 100 snapshots and 3 bytes"),
        (kraken_frame(Z) + kraken_frame(Z)[:5000], "", 1, "last 5000 bytes"),
    ],
    ids=["raw", "kraken"],
)
def test_a_last_partial_frame_gets_a_note(run, pipe, data, flags, rows, note):
    pipe(data)
    status, out, err = run(f"estimate - --ula 12 --format json {flags}")
    assert (status, len(out.splitlines())) == (0, rows)
    assert note in err


@pytest.mark.parametrize(
    ("data", "flags", "message"),
    [
        (RAW, "--frame 100", "--dtype"),
        (RAW, "--dtype cf32", "give --frame"),
        (RAW, "--dtype cf32 --frame 2000", "short of one frame"),
        (b"", "--dtype cf32 --frame 10", "is empty"),
        (kraken_frame(Z), "--dtype cf32 --frame 10", "leave out --dtype"),
        (kraken_frame(Z[:5]), "", "has 5 channels"),
        (kraken_frame(Z, kind=3), "", "--segments"),
        (b"RIFF\0\0\0\0WAVE" + RAW, "--dtype cf32 --frame 10", "give it as a file"),
    ],
    ids=range(8),
)
def test_mistakes_are_refused_before_any_output(run, pipe, data, flags, message):
    pipe(data)
    status, out, err = run(f"estimate - --ula 12 {flags}")
    assert (status, out) == (1, "")
    assert message in err


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_each_frame_is_printed_before_the_next_arrives_and_ctrl_c_keeps_the_plot(tmp_path):
    flags = "estimate - --ula 12 --dtype cf32 --frame 500 --format json --plot live.png"
    with subprocess.Popen(
        [sys.executable, "-m", "ncbsbl", *flags.split()],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        lines = queue.Queue()
        threading.Thread(target=lambda: [*map(lines.put, process.stdout)], daemon=True).start()
        try:
            for frame in np.split(Z, 2, axis=1):
                process.stdin.write(quantise(frame.T, "<f4"))
                process.stdin.flush()
                assert_allclose(json.loads(lines.get(timeout=60))["doa_deg"], DOA_DEG, atol=0.1)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert (tmp_path / "live.png").exists()


def test_tracks_come_through_a_pipe_and_outlast_a_bad_frame(estimate, pipe):
    z = Z.copy()
    z[0, 650] = np.nan
    pipe(quantise(z.T, "<f4"))
    frames = estimate("- --ula 12 --dtype cf32 --sample-rate 1e3 --frame 100 --track")
    assert [frame["track"] for frame in frames[5:8]] == [[0, 1], [], [0, 1]]
    assert_allclose(frames[-1]["track_doa_deg"], DOA_DEG, atol=0.1)


class Receiver(io.BytesIO):
    """Has a frame of 100 snapshots every 0.125 s of its own clock, and pauses after the fifth."""

    SIZE = len(RAW) // 10

    def __init__(self, monkeypatch, work_s, pause_s=0):
        super().__init__(RAW * 6)
        self.now, self.pause_s = 0.0, pause_s
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=self, isatty=bool))
        monkeypatch.setattr("ncbsbl._cli._pace.monotonic", lambda: self.now)
        solve, self.lags = Estimator.estimate_batch, []

        def slowly(*arguments, **options):
            self.lags.append(self.now - self.due)
            self.now += work_s
            return solve(*arguments, **options)

        monkeypatch.setattr(Estimator, "estimate_batch", slowly)

    def read1(self, size):
        frame = self.tell() // self.SIZE
        self.due = 0.125 * frame + self.pause_s * (frame >= 5)
        self.now = max(self.now, self.due)
        return super().read1(self.SIZE)


LIVE = "estimate - --ula 12 --format json --dtype cf32 --frame 100"


@pytest.mark.parametrize("rate", ["", "--sample-rate 800"])
@pytest.mark.parametrize(("work_s", "behind"), [(0.1, False), (0.2, True)])
def test_falling_behind_is_reported_and_a_pause_is_not(run, monkeypatch, rate, work_s, behind):
    Receiver(monkeypatch, work_s, pause_s=5)
    status, out, err = run(f"{LIVE} {rate}")
    assert (status, len(out.splitlines()), err.count("fallen behind")) == (0, 60, behind)


def test_frames_are_dropped_to_keep_up(run, monkeypatch):
    receiver = Receiver(monkeypatch, 0.375)
    status, out, err = run(f"{LIVE} --sample-rate 800 --max-lag 0.5")
    starts = [json.loads(line)["start"] for line in out.splitlines()]
    assert status == 0 and max(receiver.lags) <= 0.5
    assert 20 <= len(starts) <= 22 and starts[-1] >= 5700
    assert f"{60 - len(starts)} of 60 frames were dropped" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [(LIVE, "--sample-rate"), ("estimate scene.npy --ula 12", "standard input")],
)
def test_a_lag_needs_a_live_source_and_its_rate(run, line, message):
    status, _, err = run(f"{line} --max-lag 1")
    assert status != 0 and message in err

"""Pipes that pause, and disks that fill."""

import json
import os
import select
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from capture_files import quantise
from command import scene
from ncbsbl._cli import _console, main
from ncbsbl.io import _stream, write_gains

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's pipes and limits")


def test_a_pause_on_a_non_blocking_input_is_not_the_end(estimate, monkeypatch):
    parts = [quantise(z.T, "<f4") for z in np.array_split(scene(n_snapshots=800), 7, axis=1)]
    reading, writing = os.pipe()
    os.set_blocking(reading, False)
    wait_for = _stream.wait_for

    def send_only_when_waited_for(descriptor, **how):
        os.write(writing, parts.pop(0)) if parts else os.close(writing)
        wait_for(descriptor, **how)

    monkeypatch.setattr(_stream, "wait_for", send_only_when_waited_for)
    with open(reading, "rb") as source:
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=source, isatty=bool))
        frames = estimate("- --ula 12 --dtype cf32 --frame 100")
    assert [frame["start"] for frame in frames] == list(range(0, 800, 100))


def test_a_full_non_blocking_output_loses_nothing(tmp_path, monkeypatch):
    np.save(tmp_path / "z.npy", scene(n_snapshots=20_000))
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    lines, waits, wait_for = [], [], _console.wait_for

    with open(reading) as source, open(writing, "w") as sink:
        reader = threading.Thread(target=lambda: lines.extend(source))

        def read_only_once_it_is_full(descriptor, **how):
            if not waits and not select.select([], [descriptor], [], 0)[1]:
                waits.append(reader.start())
            wait_for(descriptor, **how)

        monkeypatch.setattr(_console, "wait_for", read_only_once_it_is_full)
        monkeypatch.setattr(sys, "stdout", sink)
        assert main(f"estimate {tmp_path}/z.npy --ula 12 --frame 50 --format json".split()) == 0
        sink.close()
        reader.join()
    assert [json.loads(line)["frame"] for line in lines] == list(range(400))


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("simulate full.npy --force", "full.npy"),
        ("simulate full.cf32 --force", "full.cf32"),
        ("estimate scene.npy --ula 12 --plot full.png", "full.png"),
        ("calibrate one.npy --ula 12 --doa 5 --output full.csv", "full.csv"),
    ],
)
def test_a_full_disk_is_named_and_the_old_file_survives(run, line, name):
    import resource

    np.save("one.npy", scene(doa_deg=[5], phase_rad=0))
    Path(name).write_text("old")
    before = sorted(os.listdir())
    done = subprocess.run(
        [sys.executable, "-B", "-m", "ncbsbl", *line.split()],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200)),
    )
    assert done.returncode == 1 and f"error: {name}: " in done.stderr
    assert (Path(name).read_text(), sorted(os.listdir())) == ("old", before)


def test_a_full_standard_output_is_named(run, monkeypatch):
    with open("/dev/full", "w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        status, _, err = run("estimate scene.npy --ula 12")
    assert status == 1 and "standard output: No space left" in err


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link.csv").symlink_to("gains.csv")
    write_gains(tmp_path / "link.csv", [1, 1j])
    assert (tmp_path / "link.csv").is_symlink() and "imag" in (tmp_path / "gains.csv").read_text()

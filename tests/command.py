"""Fixtures that run the `ncbsbl` command."""

import json
from typing import NamedTuple

import numpy as np
import pytest

import ncbsbl
from ncbsbl._cli import main

DOA_DEG, PHASE_RAD = [10.0, 30.0], [np.pi / 12, np.pi / 4]
ULA = ncbsbl.ula(12)


def scene(array=ULA, doa_deg=DOA_DEG, phase_rad=PHASE_RAD, n_snapshots=100, **options):
    """Scaled to lie within the ±1 of integer formats."""
    options = {"snr_db": 20, "n_snapshots": n_snapshots, "seed": 1, **options}
    return ncbsbl.simulate(array, doa_deg, phase_rad, **options) / 4


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds scene.npy."""
    monkeypatch.chdir(tmp_path)
    np.save("scene.npy", scene())

    def run(line, *paths):
        command, *rest = line.split()
        return Outcome(main([command, *map(str, paths), *rest]), *capsys.readouterr())

    return run


@pytest.fixture
def estimate(run):
    """The frames of a successful `ncbsbl estimate`, from strict JSON."""

    def estimate(line, *paths):
        status, out, err = run(f"estimate {line} --format json", *paths)
        assert status == 0, err
        return [json.loads(row, parse_constant=pytest.fail) for row in out.splitlines()]

    return estimate

"""The `ncbsbl` command on radar cells and on carriers."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from command import scene
from scenes import cells, line


def test_a_mimo_radar_with_a_floor_and_a_doppler_for_each_cell(estimate):
    doppler, scale = np.linspace(-0.4, 0.4, 30), np.arange(1.0, 31)
    z = cells(30, line([-20, 25], 4), 30) * scale[:, None, None]
    np.save("cells.npy", z * np.exp(1j * np.pi * np.outer(doppler, [0, 0, 1, 1]))[..., None])
    np.save("floors.npy", scale**2 / 1000)
    np.savetxt("doppler.csv", doppler)
    Path("sent.csv").write_text("y\n0\n1\n")
    each = "cells.npy --axes fcs --frame-noise floors.npy --doppler doppler.csv --sign 1"
    for array in ("--ula 2 --transmitters sent.csv --in-turn", "--ula 4 --delays 0 0 .5 .5"):
        frames = estimate(f"{each} {array}")
        assert_allclose([frame["doa_deg"] for frame in frames], [[-25, 20]] * 30, atol=1.5)
        assert_allclose([frame["noise_power"] for frame in frames], scale**2 / 1000, 1e-6)


def test_a_near_target_in_metres(run, estimate):
    array = "--ula 40 --frequency 77e9"
    assert run(f"simulate near.npy {array} --doa 12 --distance 0.3 --snr 20 --seed 0").status == 0
    (searched,) = estimate(f"near.npy {array} --distance 0.15 inf")
    assert_allclose([*searched["doa_deg"], *searched["distance"]], [12, 0.3], rtol=0.01)
    assert "distance_std" in run(f"estimate near.npy {array} --distance 0.15 inf").out
    assert run(f"calibrate near.npy {array} --doa 12 --distance 0.3 --output g.csv").status == 0
    (fixed,) = estimate(f"near.npy {array} --distance 0.3 --gains g.csv")
    assert_allclose(fixed["doa_deg"], [12], atol=0.01)


def test_carriers_are_fitted_unless_turned_off(estimate):
    np.save("off.npy", scene(carrier_offset=[0.03, -0.11]))
    assert_allclose(estimate("off.npy --ula 12")[0]["carrier_offset"], [0.03, -0.11], atol=1e-4)
    assert estimate("off.npy --ula 12 --no-carriers")[0]["carrier_offset"] == [None, None]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--frame 20 --frame-noise three.txt", "one for each of the 5 frames"),
        ("--frame-noise -3", "not in dB"),
        ("--frame-noise two.csv", "keep one"),
        ("--doppler 0.1", "--doppler goes with"),
        ("--in-turn", "--in-turn goes with --transmitters"),
        ("--delays 0 1", "need --doppler"),
        ("--delays 0 1 --doppler 0", "one a sensor"),
        ("--distance 9 10 11", "two ends of a range"),
    ],
)
def test_mistakes_are_named_before_any_output(run, flags, message):
    Path("three.txt").write_text("1\n2\n3\n")
    Path("two.csv").write_text("1;2\n")
    status, out, err = run(f"estimate scene.npy --ula 12 {flags}")
    assert (status, out) == (1, "")
    assert message in err


def test_amplitudes_verdicts_and_a_limit_on_the_count(run, estimate):
    amplitudes = np.array([3 - 4j, 2j, 1])
    cell = ncbsbl.ula(12, conjugate=True).steering([-30, 5, 40]) @ amplitudes
    np.save("cells.npy", np.stack([cell, cell * np.nan])[..., None])
    flags = "cells.npy --ula 12 --conjugate --frame-noise 1e-4 --array-error 0.001"
    good, bad = estimate(flags)
    assert good["doa_deg"] == pytest.approx([-30, 5, 40], abs=0.01)
    found = np.array(good["amplitude_real"]) + 1j * np.array(good["amplitude_imag"])
    assert found == pytest.approx(amplitudes, abs=0.01)
    assert (good["reliable"], bad["reliable"], good["doppler"]) == (True, False, None)
    header, *rows = map(str.split, run(f"estimate {flags}").out.splitlines())
    assert [row[header.index("reliable")] for row in rows] == ["yes", "yes", "yes", "no"]
    limited = estimate(f"{flags} --max-sources 2")[0]
    assert limited["doa_deg"] == pytest.approx([-30, 5], abs=1) and not limited["reliable"]
    late = estimate(f"{flags} --time-limit 1e-12")[0]
    assert "NOT_CONVERGED" in late["flags"] and late["doa_deg"][0] == pytest.approx(-30, abs=1)


def test_a_folded_doppler_is_unfolded(run, estimate):
    delays, doppler = np.repeat([0, 1 / 3, 2 / 3], 4), np.array([0.2, 1.3, -0.9])
    cells = 30 * ncbsbl.ula(12).steering(20).T * np.exp(2j * np.pi * np.outer(doppler, delays))
    np.save("cells.npy", cells[..., None])
    np.save("folded.npy", (doppler + 0.5) % 1 - 0.5)
    flags = f"--delays {' '.join(map(str, delays))} --doppler folded.npy --doppler-folds 1"
    frames = estimate(f"cells.npy --ula 12 --frame-noise 1 {flags}")
    assert [frame["doppler"] for frame in frames] == pytest.approx(doppler)
    assert [doa for frame in frames for doa in frame["doa_deg"]] == pytest.approx([20] * 3, abs=0.1)
    assert "goes with --in-turn" in run("estimate cells.npy --ula 12 --doppler-folds 1").err

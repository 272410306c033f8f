"""The `ncbsbl` command, against the truth of simulated scenes and against the Python interface."""

import csv
import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest

import ncbsbl
from capture_files import CARRIER, WAVELENGTH, kraken_frame, save_in_every_format
from command import DOA_DEG, PHASE_RAD, ULA, scene
from ncbsbl._cli import _console, _frames
from ncbsbl.io import _capture, read_gains

TRACK_FIELDS = (
    "track,track_doa_deg,track_doa_std_deg,track_rate_deg_s,track_elevation_deg,track_compass_deg"
)


def column(frames, name):
    return np.array([frame[name] for frame in frames])


def test_one_scene_gives_the_same_bearings_in_every_format(estimate, tmp_path):
    expected = ncbsbl.estimate(scene(), ULA)
    np.testing.assert_allclose(expected.doa_deg, DOA_DEG, atol=0.05)
    for name, paths in save_in_every_format(tmp_path, scene()).items():
        (frame,) = estimate("" if "sigmf" in name else "--ula 12", *paths)
        # Eight bits add noise 18 dB under the scene's own.
        limit = expected.doa_std_deg.min() / 2 if "8" in name else 1e-4
        np.testing.assert_allclose(frame["doa_deg"], expected.doa_deg, 0, limit, err_msg=name)
        np.testing.assert_allclose(frame["phase_rad"], expected.phase_rad, 0, limit, err_msg=name)


def test_json_is_one_object_a_frame_with_what_estimate_batch_gives(estimate):
    frames = estimate("scene.npy --ula 12 --sources 2 --frame 40 --hop 25 --sample-rate 50")
    cut = np.stack([scene()[:, start : start + 40] for start in (0, 25, 50)])
    expected = ncbsbl.Estimator(ULA, n_sources=2).estimate_batch(cut)
    numbers = [
        *("doa_deg", "elevation_deg", "phase_rad", "power", "noncircularity", "doa_std_deg"),
        *("elevation_std_deg", "phase_std_rad", "noise_power", "iterations", "converged"),
        *("model_fits", "model_error", "effective_snapshots", "downweighted_snapshots"),
        *("iq_image", "channel_noise", "group", "carrier_offset", "carrier_phase_rad"),
        *("carrier_noncircularity", "carrier_offset_std", "carrier_phase_std_rad", "distance_std"),
        *("reliable", "doppler"),
    ]
    for name in numbers:
        np.testing.assert_array_equal(column(frames, name).astype(float), getattr(expected, name))
    assert {name: value for name, value in frames[2].items() if name not in numbers} == {
        **dict.fromkeys(("band_frequency_hz", "band_width_hz", "band_level_db")),
        **{name: [None, None] for name in ("compass_deg", *TRACK_FIELDS.split(","))},
        **{"amplitude_real": [None, None], "amplitude_imag": [None, None]},
        **{"version": 1, "frame": 2, "start": 50, "snapshots": 40, "time_s": 1.0},
        **{"status": "OK", "flags": [], "distance": [None, None]},
    }


def test_csv_and_table_have_a_row_a_source_and_one_for_an_empty_frame(run, estimate):
    np.save("two.npy", np.stack([scene(), scene(doa_deg=[], phase_rad=[])]))
    expected = estimate("two.npy --ula 12")[0]["doa_deg"]
    rows = list(csv.DictReader(io.StringIO(run("estimate two.npy --ula 12 --format csv").out)))
    assert ",".join(rows[0]) == (
        "frame,start,snapshots,time_s,status,flags,source,doa_deg,elevation_deg,phase_rad,power,"
        "noncircularity,doa_std_deg,elevation_std_deg,phase_std_rad,noise_power,iterations,"
        "converged,model_fits,model_error,effective_snapshots,downweighted_snapshots,iq_image,"
        "channel_noise,group,carrier_offset,carrier_phase_rad,carrier_noncircularity,"
        "carrier_offset_std,carrier_phase_std_rad,distance,distance_std"
        ",band_frequency_hz,band_width_hz,band_level_db,compass_deg,"
        f"{TRACK_FIELDS},reliable,doppler,amplitude_real,amplitude_imag"
    )
    assert [(row["frame"], row["doa_deg"]) for row in rows] == [
        *(("0", repr(doa)) for doa in expected),
        ("1", ""),
    ]
    header, *table = map(str.split, run("estimate two.npy --ula 12").out.splitlines())
    shown = [row[header.index("doa_deg")] for row in table]
    assert shown == [*(f"{doa:.3f}" for doa in expected), "-"]


def test_no_text_from_a_file_reaches_a_csv(run):
    np.savez("=name.npz", **{"=1+1": scene()})
    status, out, _ = run("estimate =name.npz --ula 12 --format csv")
    assert (status, len(out.splitlines()), "=" in out) == (0, 3, False)


def test_a_circular_source_has_a_null_phase(estimate):
    np.save("qpsk.npy", scene(doa_deg=[20], phase_rad=0, modulation="qpsk"))
    assert estimate("qpsk.npy --ula 12")[0]["phase_rad"] == [None]


def test_a_bad_frame_is_reported_and_the_rest_go_on(run):
    z = scene()
    z[3, 30] = np.nan
    np.save("holed.npy", z)
    status, out, err = run("estimate holed.npy --ula 12 --sources 2 --frame 25 --format json")
    frames = [json.loads(row, parse_constant=pytest.fail) for row in out.splitlines()]
    assert [frame["status"] for frame in frames] == ["OK", "NOT_FINITE", "OK", "OK"]
    assert [len(frame["doa_deg"]) for frame in frames] == [2, 0, 2, 2]
    assert (status, "NOT_FINITE in 1 of 4 frames" in err) == (0, True)
    assert run("estimate holed.npy --ula 12").status == 1  # Its only frame is bad.


def test_every_flag_has_an_explanation():
    assert _frames.MEANINGS.keys() > {flag.name for flag in ncbsbl.Flag if flag}


@pytest.mark.parametrize("flags", ["", "--remove-dc"])
def test_a_frame_too_long_to_hold_gives_the_same_answer(estimate, monkeypatch, flags):
    np.save("offset.npy", scene() + 0.3)  # As from a source at broadside.
    (whole,) = estimate(f"offset.npy --ula 12 {flags}")
    np.testing.assert_allclose(whole["doa_deg"], DOA_DEG if flags else [0, *DOA_DEG], atol=0.1)
    for module in (_capture, _frames):
        monkeypatch.setattr(module, "BATCH_SAMPLES", 12 * 7)
    (pieced,) = estimate(f"offset.npy --ula 12 {flags}")
    assert pieced.keys() == whole.keys()
    for name in ("doa_deg", "phase_rad", "power", "doa_std_deg", "noise_power"):
        np.testing.assert_allclose(pieced[name], whole[name], rtol=1e-6, atol=1e-9)


def test_a_frame_too_long_to_hold_adapts_to_the_receiver(estimate, monkeypatch):
    z = scene(n_snapshots=3000, snr_db=0, bandwidth=0.25, channel_noise_db=np.arange(12) / 2)
    z[3, 2000] = 300
    np.save("real.npy", z)
    (whole,) = estimate("real.npy --ula 12")
    np.testing.assert_allclose(whole["doa_deg"], DOA_DEG, atol=0.2)
    assert whole["downweighted_snapshots"] >= 1 and whole["effective_snapshots"] < 1200
    assert whole["channel_noise"][11] / whole["channel_noise"][0] == pytest.approx(3.55, rel=0.2)
    for module in (_capture, _frames):
        monkeypatch.setattr(module, "BATCH_SAMPLES", 12 * 500)
    (pieced,) = estimate("real.npy --ula 12")
    for name in ("doa_deg", "doa_std_deg", *_frames.FRAME_FIELDS):
        found, expected = (np.array(frame[name], float) for frame in (pieced, whole))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    assert len(estimate("real.npy --ula 12 --no-adapt")[0]["doa_deg"]) > 2


def test_a_background_capture_removes_coloured_noise(run, estimate):
    noise = "--ula 8 --snr 0 --noise-correlation 0.5"
    assert run(f"simulate busy.npy {noise} --snapshots 1000 --seed 0").status == 0
    np.save("quiet.npy", scene(ncbsbl.ula(8), [], [], 5000, noise_correlation=0.5))
    (plain,) = estimate("busy.npy --ula 8")
    assert {"DIFFUSE_FIELD", "DOUBTFUL_COUNT"} <= set(plain["flags"])
    (cured,) = estimate("busy.npy --ula 8 --background quiet.npy")
    np.testing.assert_allclose(cured["doa_deg"], DOA_DEG, atol=0.3)


@pytest.mark.parametrize(
    ("flags", "array"),
    [
        ("--ula 8 --sign 1 --spacing 0.4", ncbsbl.ula(8, 0.4, sign=1)),
        ("--ula 8 --spacing 0.1 --frequency 1372 --speed 343", ncbsbl.ula(8, 0.4)),
        ("--uca 7 --radius 30 --unit cm --frequency 433e6", ncbsbl.uca(7, 0.3 / WAVELENGTH)),
        ("--ura 2 4", ncbsbl.ura(2, 4)),
        ("--positions where.csv", ncbsbl.Array([0, 0.5, 2, 3])),
        ("--steering table.npz", ncbsbl.ula(6)),
    ],
)
def test_the_array_flags(estimate, tmp_path, flags, array):
    (tmp_path / "where.csv").write_text("\ufeffsensor;y\n1;0\n2;0,5\n3;2\n4;3\n", encoding="utf-8")
    angles = np.arange(-60, 61)
    np.savez("table.npz", angles_deg=angles, steering=array.steering(angles).T)
    np.save("one.npy", scene(array, [25], 0.2))
    (frame,) = estimate(f"one.npy {flags} --sources 1")
    np.testing.assert_allclose(frame["doa_deg"], [25], atol=0.3)


def test_the_estimator_flags(estimate):
    flags = "--method paper --sector -4e1 40 --grid-step 0.7 --noise-power learn --sources 2"
    (frame,) = estimate(f"scene.npy --ula 12 {flags} --max-iterations 9 --tolerance 1e-9")
    options = {"method": "paper", "sector": (-40, 40), "grid_step": 0.7, "noise_power": "learn"}
    options |= {"n_sources": 2, "max_iterations": 9, "tolerance": 1e-9}
    expected = ncbsbl.estimate(scene(), ULA, **options)
    assert (frame["doa_deg"], frame["iterations"]) == (expected.doa_deg.tolist(), 9)
    assert frame["noise_power"] == expected.noise_power


def test_a_warning_about_the_array_is_one_line_that_names_the_flag(run):
    status, _, err = run("estimate scene.npy --ula 12 --spacing 0.9")
    assert status == 0
    assert re.match("ncbsbl: warning: .*grating lobes.*--sector low high.*\n", err)


def test_kraken_frames_use_their_own_carrier_and_report_clipping(estimate, tmp_path):
    frames = [
        kraken_frame(scene(ncbsbl.uca(5, 0.2, frequency=hertz), [-120], 0), hertz=hertz, **extra)
        for hertz, extra in ((CARRIER, {}), (1.5 * CARRIER, {"overdrive": 4}))
    ]
    (tmp_path / "hops.iqf").write_bytes(b"".join(frames))
    found = estimate("hops.iqf --uca 5 --radius 0.2 --unit m")
    np.testing.assert_allclose(column(found, "doa_deg"), [[-120]] * 2, atol=0.5)
    assert [frame["flags"] for frame in found] == [[], ["OVERDRIVE"]]
    assert found[1]["time_s"] == 100 / 1.2e6


def test_sigmf_is_found_by_its_base_name_and_its_azimuth_is_remarked_on(run, tmp_path):
    save_in_every_format(tmp_path, scene())
    status, _, err = run("estimate own")
    assert (status, "SigMF's is its negative" in err) == (0, True)


@pytest.mark.parametrize("name", ["new.npy", "new.NPZ", "new.mat", "new.cf32"])
def test_simulate_writes_what_estimate_reads(run, estimate, name):
    assert run(f"simulate {name} --seed 0 --snr 30") == (0, "", "")
    (frame,) = estimate(f"{name} --ula 12")
    np.testing.assert_allclose(frame["doa_deg"], DOA_DEG, atol=0.05)
    np.testing.assert_allclose(frame["phase_rad"], PHASE_RAD, atol=0.05)


def test_simulate_and_estimate_in_elevation(run, estimate):
    run("simulate sky.npy --ura 4 4 --doa -100 60 --elevation 25 55 --snr 30 --seed 0")
    (frame,) = estimate("sky.npy --ura 4 4 --elevation 0 90 --plot sky.png")
    np.testing.assert_allclose(frame["doa_deg"], [-100, 60], atol=0.5)
    np.testing.assert_allclose(frame["elevation_deg"], [25, 55], atol=0.5)


def test_simulate_replaces_a_file_only_when_told_to(run):
    assert "--force" in run("simulate scene.npy").err
    np.testing.assert_array_equal(np.load("scene.npy"), scene())
    assert run("simulate scene.npy --force --snapshots 7").status == 0
    assert np.load("scene.npy").shape == (12, 7)


GAINS = np.array([1, 0.8j, -1.1, 0.6 - 0.9j, -0.5 - 0.7j])


def test_calibrate_writes_gains_that_estimate_reads_back(run, estimate, tmp_path):
    skewed = ncbsbl.ula(5, gains=GAINS)
    np.save("beacon.npy", scene(skewed, [-15], 0, 2000))
    np.save("field.npy", scene(skewed, [40], 0))
    assert run("calibrate beacon.npy --ula 5 --doa -15 --output gains.csv") == (0, "", "")
    assert run("calibrate beacon.npy --ula 5 --doa -15").out == (tmp_path / "gains.csv").read_text()
    (frame,) = estimate("field.npy --ula 5 --gains gains.csv")
    np.testing.assert_allclose(frame["doa_deg"], [40], atol=0.3)


def test_calibrate_finds_the_noise_source_frames_of_a_kraken_capture(run, tmp_path):
    wired = scene(ncbsbl.ula(5, gains=GAINS), [0], 0, 2000, modulation="qpsk")
    aerial = scene(ncbsbl.uca(5, 0.4, gains=GAINS), [70], 0)
    (tmp_path / "k.iqf").write_bytes(kraken_frame(aerial) + kraken_frame(wired, kind=3))
    assert run("calibrate k.iqf --uca 5 --radius 0.4 --noise-source --output g.csv").status == 0
    found = read_gains("g.csv")
    np.testing.assert_allclose(found / found[0], GAINS, atol=0.02)


@pytest.mark.parametrize(
    ("flags", "name", "signature"),
    [("", "one.png", b"\x89PNG"), ("--frame 20", "many.SVG", b"<?xml")],
)
def test_plot_writes_a_picture_and_changes_nothing_else(run, tmp_path, flags, name, signature):
    line = f"estimate scene.npy --ula 12 {flags}"
    assert run(f"{line} --plot {name}")[:2] == run(line)[:2]
    assert (tmp_path / name).read_bytes().startswith(signature)


def test_the_progress_bar_is_drawn_only_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(_console, "_QUIET_SECONDS", 0)
    piped = run("estimate scene.npy --ula 12 --frame 20")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = run("estimate scene.npy --ula 12 --frame 20")
    assert (piped.err, "100%" in shown.err, shown.out) == ("", True, piped.out)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("estimate", 2, "capture"),
        ("estimate scene.npy --ula 12 --form json", 2, "--form"),
        ("estimate scene.npy --ula 12 --uca 12", 2, "not allowed"),
        ("estimate missing.npy", 1, "missing.npy: No such file"),
        ("estimate scene.npy", 1, "--ula"),
        ("estimate scene.npy --ula 8", 1, "8 channels"),
        ("estimate scene.npy --ula 12 --radius 1", 1, "--radius goes with --uca"),
        ("estimate scene.npy --uca 12", 1, "--radius"),
        ("estimate scene.npy --ula 12 --spacing 1 --unit m", 1, "--frequency"),
        ("estimate scene.npy --ula 12 --sources 50", 1, "--sources"),
        ("estimate scene.npy --ula 12 --false-alarm 2", 1, "--false-alarm"),
        ("estimate scene.npy --ula 12 --elevation 1 2 3", 1, "--elevation"),
        ("estimate scene.npy --uca 12 --radius 1 --elevation -9 9", 1, "--elevation 0 90"),
        ("estimate scene.npy --ula 12 --frame 101", 1, "shorter frame"),
        ("estimate scene.npy --ula 12 --threads 0", 1, "--threads"),
        ("estimate scene.npy --ula 12 --plot out.doc", 1, ".png"),
        ("estimate scene.npy --ula 12 --plot nowhere/out.png", 1, "folder that exists"),
        ("estimate scene.npy --ula 12 --gains scene.npy", 1, "not a small text table"),
        ("estimate scene.npy --steering scene.npy", 1, "not an .npz"),
        ("simulate new.wav", 1, ".npy"),
        ("simulate new.npy --doa 1 2 3 --power 1 2", 1, "power"),
        ("calibrate scene.npy --ula 12", 2, "--doa"),
        ("calibrate scene.npy --ula 12 --doa 10", 1, "no single source"),
        ("calibrate scene.npy --ula 12 --doa 10 --output scene.npy", 1, "overwrite the input"),
    ],
)
def test_an_error_is_one_line_and_touches_no_file(run, tmp_path, line, status, message):
    outcome = run(line)
    assert outcome[:2] == (status, "")
    assert re.fullmatch(f"ncbsbl: error: .*{re.escape(message)}.*\n", outcome.err)
    assert "unexpected" not in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["scene.npy"]
    np.testing.assert_array_equal(np.load("scene.npy"), scene())


def test_a_missing_extra_is_named_before_any_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, out, err = run("estimate scene.npy --ula 12 --plot out.png")
    assert (status, out, 'pip install ".[plot]"' in err) == (1, "", True)


def test_the_demo_shows_truth_beside_estimate_with_numpy_alone():
    extras = ["matplotlib", "scipy", "h5py", "sigmf", "dask"]
    hidden = f"import sys, runpy; sys.modules.update(dict.fromkeys({extras}))"
    command = [sys.executable, "-c", f"{hidden}; runpy.run_module('ncbsbl', run_name='__main__')"]
    out = subprocess.check_output([*command, "demo"], text=True)
    rows = np.loadtxt(re.findall(r"^ +\d .*", out, re.M))
    np.testing.assert_allclose(rows[:, [1, 4]].T, [DOA_DEG, PHASE_RAD], atol=1e-3)
    assert (abs(rows[:, [2, 5]] - rows[:, [1, 4]]) < 3 * rows[:, [3, 6]]).all()
    assert re.search(r"takes \d+ microseconds", out)


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
def test_a_reader_that_stops_early_is_not_an_error(tmp_path):
    np.save(tmp_path / "long.npy", scene(n_snapshots=20_000))
    command = [sys.executable, "-m", "ncbsbl", "estimate", "long.npy", "--ula", "12", "--frame=10"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)

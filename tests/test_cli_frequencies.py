"""--band, --wideband and --heading."""

import csv
import io

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from radio import STATIONS, capture
from sounds import RATE, circle_m, clip

RADIO = "radio.npy --uca 5 --radius 1 --frequency 100e6 --sample-rate 2.4e6"
ROOM = "--uca 6 --radius 0.05 --unit m --speed 343 --wideband --band 300 4000"


@pytest.fixture(autouse=True)
def files(run):
    rng = np.random.default_rng(0)
    np.save("radio.npy", capture(rng, 131072))
    x = clip(rng, circle_m(6), [-40, 75], 20, length=100_000) / 10
    soundfile.write("room.wav", x.T, RATE)
    np.save("room.npy", x)
    x.T.astype("<f4").tofile("room.raw")


def test_each_band_of_each_frame_is_a_record(estimate):
    records = estimate(f"{RADIO} --frame 65536 --band -980e3 -820e3 --band 20e3 180e3")
    assert [r["frame"] for r in records] == [0, 0, 1, 1]
    assert_allclose([r["band_frequency_hz"] for r in records], [-900e3, 100e3] * 2, atol=100)
    assert_allclose([r["band_width_hz"] for r in records], 160e3, rtol=0.02)
    assert_allclose([r["doa_deg"] for r in records], [[-150], [40]] * 2, atol=0.3)


def test_auto_finds_the_stations_in_a_frame_too_long_to_hold_and_draws_them(run, tmp_path):
    status, out, _ = run(f"estimate {RADIO} --band auto --format csv --plot bands.svg")
    rows = list(csv.DictReader(io.StringIO(out)))
    assert status == 0
    assert_allclose([float(r["band_frequency_hz"]) for r in rows], list(STATIONS), atol=10e3)
    assert_allclose([float(r["doa_deg"]) for r in rows], list(STATIONS.values()), atol=0.3)
    picture = (tmp_path / "bands.svg").read_text()
    assert "Level (dB)" in picture and "From the tuned frequency (kHz)" in picture


def test_a_frame_with_nothing_on_the_air_still_has_a_record(estimate):
    np.save("radio.npy", capture(np.random.default_rng(1), 4096, {}))
    (record,) = estimate(f"{RADIO} --band auto")
    assert (record["status"], record["doa_deg"], record["band_frequency_hz"]) == ("OK", [], None)


@pytest.mark.parametrize(
    "source",
    [
        "room.wav --plot room.png",
        "room.wav --frame 20000",
        "room.wav --frame 60000 --elevation 0 90 --plot room.png --heading 10",
        "room.npy --sample-rate 16000",
        "room.raw --dtype rf32 --sample-rate 16000",
    ],
)
def test_sound_gives_its_talkers(estimate, source):
    records = estimate(f"{source} {ROOM}")
    assert len(records) == (5 if "20000" in source else 1)
    for record in records:
        assert_allclose(record["doa_deg"], [-40, 75], atol=0.1)
        assert record["phase_rad"] == [None, None]


def test_a_heading_adds_compass_bearings(estimate, run):
    # The array faces east, and azimuth runs counter-clockwise: 10° is 80° on the compass.
    assert_allclose(
        estimate("scene.npy --ula 12 --heading 90")[0]["compass_deg"], [80, 60], atol=0.1
    )
    assert_allclose(
        estimate("scene.npy --ula 12 --heading 20")[0]["compass_deg"], [10, 350], atol=0.1
    )
    assert estimate("scene.npy --ula 12")[0]["compass_deg"] == [None, None]
    assert "compass_deg" in run("estimate scene.npy --ula 12 --heading 90").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{RADIO} --band 1e6 2e6", "outside the sampled range"),
        (f"{RADIO} --band 2e3 1e3", "is empty"),
        (f"{RADIO} --band 1e3 1.1e3 --frame 1000", "longer frame"),
        (f"{RADIO} --band 1e3", "two frequencies"),
        (f"{RADIO} --band auto --band 1 2", "auto, alone"),
        ("radio.npy --uca 5 --radius 0.3 --band auto", "give --sample-rate"),
        ("room.wav --uca 6 --radius 0.3", "need --wideband"),
        ("room.npy --uca 6 --radius 0.3", "need --wideband"),
        ("room.wav --uca 6 --radius 0.05 --wideband", "needs one --band"),
        ("room.wav --uca 6 --radius 0.05 --wideband --band 300 4000", "--speed"),
        ("room.wav --ula 6 --speed 343 --wideband --band 300 4000", "give --spacing"),
        (f"room.wav {ROOM} --frame 100", "shorter than one window"),
        (f"room.wav {ROOM} --no-adapt", "--no-adapt does not go"),
        (f"room.npy {ROOM}", "give --sample-rate"),
    ],
)
def test_mistakes_are_refused_before_any_output(run, line, message):
    status, out, err = run(f"estimate {line}")
    assert (status, out) == (1, "")
    assert message in err

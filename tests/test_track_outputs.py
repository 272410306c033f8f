"""Tracks on the command line, in pictures, and as waveforms."""

import csv
import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
import radio
from ncbsbl import plot
from ncbsbl.io import write_waveforms
from scenes import noise

LINE, FRAME, RATE = ncbsbl.ula(8), 200, 2000.0
TIME = np.arange(40 * FRAME) / RATE
STEPS = np.repeat(np.arange(40) + 0.5, FRAME)
COURSES = np.array([STEPS - 20, 22 - STEPS])  # At 10° a second. They cross at 2.1 s.
SYMBOLS = np.random.default_rng(0).choice([1, -1], COURSES.shape) * [[1], [1j]]
Z = sum(LINE.steering(doa) * s for doa, s in zip(COURSES, SYMBOLS, strict=True))
Z = Z + 0.05 * noise(np.random.default_rng(1), *Z.shape)
FLAGS = f"z.npy --ula 8 --frame {FRAME} --sample-rate {RATE} --track"


def streams(estimator, z, frame, hop, rate):
    """Each track's first waveform, and all its samples."""
    tracker, firsts, parts = ncbsbl.Tracker(sample_rate=rate), {}, {}
    for start in range(0, z.shape[1] - frame + 1, hop):
        tracks = tracker.update(estimator.estimate(z[:, start : start + frame]), start / rate)
        for number, waveform in zip(tracks.id, tracks.waveforms, strict=True):
            assert waveform.first == sum(map(len, parts.setdefault(number, [])))
            firsts.setdefault(number, waveform)
            parts[number].append(waveform.samples)
    return [(firsts[number], np.concatenate(parts[number])) for number in parts]


@pytest.mark.parametrize("hop", [FRAME, 130])
def test_a_stream_holds_every_symbol_from_the_first_frame_and_zeros_in_a_silence(hop):
    sent = SYMBOLS[0, :3000].copy()
    sent[1000:2000] = 0
    z = LINE.steering(COURSES[0, :3000] / 10) * sent + 0.05 * noise(
        np.random.default_rng(2), 8, 3000
    )
    ((first, samples),) = streams(ncbsbl.Estimator(LINE), z, FRAME, hop, RATE)
    assert (first.start_s, first.sample_rate, first.frequency_hz) == (0, RATE, 0)
    assert len(samples) > 3000 - hop
    assert_allclose(samples, sent[: len(samples)], atol=0.15)


@pytest.mark.parametrize("hop", [7168, 6001])
@pytest.mark.parametrize("bands", [(200e3, 400e3), "auto"], ids=str)
def test_a_band_s_stream_keeps_its_time_and_its_phase(bands, hop):
    rng, length = np.random.default_rng(0), 65536
    wave = radio.fm(rng, length, 10e3)
    z = radio.heard(3 * wave, 310e3, 40) + 0.1 * noise(rng, 5, length)
    estimator = ncbsbl.BandEstimator(radio.CIRCLE, sample_rate=radio.RATE, bands=bands, n_sources=1)
    ((first, samples),) = streams(estimator, z, 8192, hop, radio.RATE)
    times = first.start_s + np.arange(len(samples)) / first.sample_rate
    sent = np.interp(times * radio.RATE, np.arange(length), 3 * wave)
    sent *= np.exp(2j * np.pi * (310e3 - first.frequency_hz) * times)
    assert times[-1] > (length - 8192) / radio.RATE
    assert np.mean(abs(samples - sent) ** 2) < 0.01 * 9


def test_the_command_line_keeps_identities_through_a_crossing(estimate):
    np.save("z.npy", Z)
    frames = estimate(f"{FLAGS} --heading 10")
    assert frames[0]["track"] == [None, None]
    assert (frames[5]["track"], frames[-1]["track"]) == ([0, 1], [1, 0])
    assert_allclose(frames[-1]["track_doa_deg"], [-17.5, 19.5], atol=0.2)
    assert_allclose(frames[-1]["track_compass_deg"], [27.5, 350.5], atol=0.2)
    assert_allclose(frames[-1]["track_rate_deg_s"], [-10, 10], atol=0.5)


def test_tracks_are_in_the_table_the_csv_and_the_picture(run, tmp_path):
    np.save("z.npy", Z)
    header, *_, last = (line.split() for line in run(f"estimate {FLAGS}").out.splitlines())
    assert last[header.index("track")] == "0"
    assert float(last[header.index("track_doa_deg")]) == pytest.approx(19.5, abs=0.2)
    rows = list(csv.DictReader(io.StringIO(run(f"estimate {FLAGS} --format csv --plot t.svg").out)))
    assert (rows[0]["track"], rows[-1]["track"]) == ("", "0")
    assert "Track 1" in (tmp_path / "t.svg").read_text()


def test_waveforms_are_written_as_sigmf_and_never_overwritten(run):
    np.save("z.npy", Z)
    assert run(f"estimate {FLAGS} --frequency 1e8 --waveforms out").status == 0
    apart = abs(COURSES[0] - COURSES[1]) > 8
    for number, sent in enumerate(SYMBOLS):
        recording = sigmf.fromfile(f"out/track-{number}.sigmf-meta")
        recording.validate()
        assert recording.get_global_field("core:sample_rate") == RATE
        assert recording.get_capture_info(0)["core:frequency"] == 1e8
        assert_array_equal(np.round(recording.read_samples()[apart]), sent[apart])
    status, out, err = run(f"estimate {FLAGS} --waveforms out")
    assert (status, out) == (1, "") and "name a new folder" in err


def test_an_update_that_was_skipped_or_repeated_is_refused(tmp_path):
    tracker, estimator = ncbsbl.Tracker(sample_rate=RATE), ncbsbl.Estimator(LINE)
    results = [estimator.estimate(z) for z in np.split(Z, 40, axis=1)[:8]]
    history = tracker.update_batch(results, TIME[::FRAME][:8])
    for tracks in history[:6]:
        write_waveforms(tmp_path, tracks)
    for tracks in history[5], history[7]:
        with pytest.raises(ValueError, match="holds 1200 samples"):
            write_waveforms(tmp_path, tracks)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--track --frame 20", "give --sample-rate"),
        ("--silence 3", "--silence goes with --track"),
        ("--track --agility 0", "--agility must be above zero"),
        ("--track --waveforms scene.npy", "name a new folder"),
    ],
)
def test_mistakes_are_refused_before_any_output(run, flags, message):
    status, out, err = run(f"estimate scene.npy --ula 12 {flags}")
    assert (status, out) == (1, "") and message in err


def labelled(ax):
    return dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))


def test_a_list_of_results_is_drawn_with_each_track_in_its_own_colour():
    estimator = ncbsbl.Estimator(LINE)
    results = [estimator.estimate(z) for z in np.split(Z, 40, axis=1)]
    history = ncbsbl.Tracker().update_batch(results, TIME[FRAME // 2 :: FRAME])
    drawn = labelled(plot.bearings(results, tracks=history, ax=Figure().add_subplot()))
    alone = labelled(plot.bearings(history, ax=Figure().add_subplot()))
    assert "Estimate" in drawn and set(alone) == {"Track 0", "Track 1"}
    assert drawn["Track 0"].get_color() != drawn["Track 1"].get_color()
    for number, course in enumerate(COURSES):
        times, doa = drawn[f"Track {number}"].get_data()
        assert_allclose(doa, np.interp(times, TIME, course), atol=1)


def echoed():
    """A transmitter at 20° with an echo from −30°, and another at 0°."""
    z = LINE.steering([20, -30, 0]) @ (SYMBOLS[[0, 0, 1], :500] * [[1], [0.5j], [1]])
    return z + 0.05 * noise(np.random.default_rng(3), 8, 500)


def test_the_table_lists_an_echo_under_its_transmitter(run, estimate):
    np.save("z.npy", echoed())
    header, *rows = (line.split() for line in run("estimate z.npy --ula 8").out.splitlines())
    assert [row[0] for row in rows] == ["0", "0", "echo"]
    assert_allclose([float(row[header.index("doa_deg")]) for row in rows], [0, 20, -30], atol=0.2)
    assert_allclose(estimate("z.npy --ula 8")[0]["doa_deg"], [-30, 0, 20], atol=0.2)


def test_an_echo_is_a_lesser_mark():
    result = ncbsbl.estimate(echoed(), LINE)
    for axis, ax in enumerate(
        [plot.spectrum(result, ax=Figure().gca()), plot.bearings([result], ax=Figure().gca())]
    ):
        points, echoes = (labelled(ax)[name].lines[0] for name in ("Estimate", "Echo"))
        assert_allclose(points.get_xydata()[:, axis], [0, 20], atol=0.2)
        assert_allclose(echoes.get_xydata()[:, axis], [-30], atol=0.2)
        assert echoes.get_markersize() < points.get_markersize()
    assert len(labelled(plot.constellation(result, ax=Figure().gca()))) == 2


def test_the_live_view_shows_each_track_s_last_bearing(run, tmp_path):
    np.save("z.npy", Z)
    lines = run(f"estimate {FLAGS} --heading 10 --format json").out
    example = Path(__file__).parents[1] / "examples" / "live_compass.py"
    subprocess.run([sys.executable, example, "last.svg"], input=lines, text=True, check=True)
    shown = dict(re.findall(r"(\d): ([\d.]+)°", (tmp_path / "last.svg").read_text("utf-8")))
    assert [float(shown[number]) for number in "01"] == pytest.approx([350.5, 27.5], abs=0.2)


def test_each_band_s_station_has_its_own_track_and_recording(estimate):
    stations = {-400e3: 40, 300e3: 40}
    np.save("radio.npy", radio.capture(np.random.default_rng(0), 65536, stations, level_db=10))
    array = "--uca 5 --radius 1 --frequency 100e6 --sample-rate 2.4e6 --sources 1"
    bands = "--band -500e3 -300e3 --band 200e3 400e3 --frame 8192 --hop 7168"
    records = estimate(f"radio.npy {array} {bands} --track --waveforms out --plot t.png")
    assert sorted(record["track"] for record in records[-2:]) == [[0], [1]]
    for record, offset in zip(records[-2:], stations, strict=True):
        recording = sigmf.fromfile(f"out/track-{record['track'][0]}.sigmf-meta")
        tuned = recording.get_capture_info(0)["core:frequency"]
        assert tuned == pytest.approx(100e6 + offset, abs=300)
        envelope = abs(recording.read_samples())  # It dips where the FM leaves the band.
        assert envelope.all() and np.median(envelope) == pytest.approx(10**0.5, rel=0.02)

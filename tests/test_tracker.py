"""Tracks, from made-up detections with known errors and from real estimates."""

import dataclasses
import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment

import ncbsbl
import radio
from ncbsbl import Tracker
from ncbsbl._tracking._assignment import best_pairs

LINE = ncbsbl.ula(8)
TIMES = np.arange(200) / 10
BLANK = ncbsbl.Estimator(LINE).estimate_batch(np.zeros((1, 8, 4), complex))


def detections(truth, std=0.3, bar=None, seed=0, **fields):
    """A batch that saw (F, K) bearings with this error. NaN is a transmitter that is off."""
    truth = np.asarray(truth, float).reshape(len(truth), -1)
    seen = truth + std * np.random.default_rng(seed).standard_normal(truth.shape)
    order, count = np.argsort(seen, axis=1), np.isfinite(seen).sum(axis=1)
    sources = {
        **{"doa_deg": seen, "doa_std_deg": std if bar is None else bar, "power": 1.0},
        **{"elevation_deg": 0.0, "elevation_std_deg": 0.0, "carrier_offset": np.nan},
        **{"group": np.arange(truth.shape[1]), **fields},
    }
    reliable = np.broadcast_to(sources.pop("reliable", True), len(truth))
    for name, values in sources.items():
        values = np.where(np.isnan(seen), np.nan, values)
        sources[name] = np.take_along_axis(values, order, axis=1)
    return dataclasses.replace(BLANK, count=count, status=0 * count, reliable=reliable, **sources)


def follow(batch, times=TIMES, **options):
    return Tracker(**options).update_batch(batch, times)


def ids(history):
    return {number for tracks in history for number in tracks.id.tolist()}


def column(history, name, number=0):
    """NaN where there is no such track."""
    return np.array([[*getattr(t, name)[t.id == number], np.nan][0] for t in history])


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (6, 3), (7, 7), (0, 2)])
def test_the_assignment_is_scipy_s(shape):
    for seed in range(100):
        gain = np.random.default_rng(seed).integers(-4, 9, shape).astype(float)
        rows, columns = best_pairs(gain)
        assert len(set(rows)) == len(set(columns)) == len(rows)
        best = gain.clip(0)[linear_sum_assignment(gain.clip(0), maximize=True)].sum()
        assert gain[rows, columns].sum() == best


@pytest.mark.parametrize("rate", [0, 3])
def test_a_track_is_smoother_than_its_bearings_and_its_bars_hold(rate):
    errors, bars = [], []
    for seed in range(5):
        history = follow(detections(rate * TIMES, seed=seed))
        assert ids(history) == {0}
        found = [column(history, name)[20:] for name in ("doa_deg", "rate_deg_s")]
        errors.append([found[0] - rate * TIMES[20:], found[1] - rate])
        bars.append([column(history, name)[20:] for name in ("doa_std_deg", "rate_std_deg_s")])
    errors, bars = np.hstack(errors), np.hstack(bars)
    assert np.sqrt(np.mean(errors[0] ** 2)) < 0.3 / 2.5
    assert (np.mean(abs(errors) < 1.96 * bars, axis=1) > 0.9).all()
    assert np.median(bars[0]) < 2 * errors[0].std()


def test_an_error_that_never_changes_is_not_averaged_away():
    (last,) = follow(detections(0 * TIMES, std=0.05, bar=1))[-1].doa_std_deg
    assert last == pytest.approx(1, abs=0.05)


def test_bearings_that_scatter_beyond_their_bars_make_one_track():
    history = follow(detections(0 * TIMES, std=1, bar=0.1))
    assert ids(history[50:]) == set(history[-1].id) and len(history[-1]) == 1
    assert 0.05 < history[-1].doa_std_deg[0] < 0.6


@pytest.mark.parametrize("doubt", [{"bar": 3.0}, {"reliable": False}], ids=str)
def test_a_doubtful_frame_moves_a_track_less(doubt):
    truth, ((name, value),) = np.append(np.zeros(199), 1), doubt.items()
    usual = np.full((200, 1), 0.3) if name == "bar" else np.ones(200, bool)
    usual[-1] = value
    before, trusted = follow(detections(truth))[-2:]
    doubted = follow(detections(truth, **{name: usual}))[-1]
    assert abs(doubted.doa_deg - before.doa_deg) < abs(trusted.doa_deg - before.doa_deg) / 3


@pytest.mark.parametrize("low", [-180, 0])
def test_a_track_goes_round_the_circle_in_the_results_range(low):
    truth = 190 + 20 * TIMES
    batch = detections(truth)
    batch.doa_deg[:] = (batch.doa_deg - low) % 360 + low
    history = follow(batch)
    found = column(history, "doa_deg")[10:]
    assert ids(history) == {0} and low <= found.min() and found.max() < low + 360
    assert_allclose((found - truth[10:] + 180) % 360, 180, atol=1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("resolution", [0, 3, 8])
def test_identities_survive_a_crossing_even_if_it_is_not_resolved(resolution, seed):
    truth = np.column_stack([2 * (TIMES - 10), -1.5 * (TIMES - 10)])
    merged = (abs(truth[:, :1] - truth[:, 1:]) < resolution) * np.ones(2, bool)
    seen = np.where(merged, truth @ [[1 / 3], [2 / 3]] * [1, np.nan], truth)
    history = follow(detections(seen, seed=seed, power=np.where(merged, 3, [1, 2])))
    assert ids(history) == {0, 1}
    order = np.argsort(history[20].doa_deg)
    assert_allclose(history[-1].doa_deg[order], truth[-1], atol=0.5)


@pytest.mark.parametrize("seed", range(4))
def test_carriers_tell_a_bounce_from_a_crossing(seed):
    truth = np.outer(abs(TIMES - 10), [-1, 1])
    history = follow(detections(truth, seed=seed, carrier_offset=[0.01, 0.03]))
    order = np.argsort(history[20].doa_deg)
    assert ids(history) == {0, 1}
    assert_allclose(history[-1].doa_deg[order], truth[-1], atol=0.5)


@pytest.mark.parametrize(("silence_s", "identities"), [(5, 1), (2, 2)])
def test_a_silence_is_bridged_for_as_long_as_is_asked(silence_s, identities):
    truth = np.where((TIMES >= 8) & (TIMES < 12), np.nan, 2 * TIMES)
    history = follow(detections(truth), silence_s=silence_s)
    assert len(ids(history)) == identities and len(history[-1]) == 1
    assert history[90].source == -1 and history[90].silent_s == pytest.approx(1.1)
    assert history[90].doa_deg == pytest.approx(18, abs=0.5)


def test_a_silent_track_does_not_take_another_s_place():
    history = follow(detections(np.where(TIMES < 10, 0, 25.0)))
    assert_allclose(history[120].doa_deg, [0, 25], atol=0.5)
    assert history[-1].id.tolist() == [1]


@pytest.mark.parametrize("rate", [2, 10, 40])
def test_a_sudden_turn_keeps_its_identity(rate):
    truth = rate * (TIMES - 16).clip(0)
    history = follow(detections(truth, std=0.02))
    assert ids(history) == {0}
    assert history[-1].rate_deg_s == pytest.approx([rate], abs=0.5)


@pytest.mark.parametrize("step_s", [1e-3, 1, 10])
def test_any_frame_rate_will_do(step_s):
    times = step_s * np.arange(100)
    assert ids(follow(detections(20 + 0.02 * times), times)) == {0}


def test_many_noisy_transmitters_are_all_confirmed():
    history = follow(detections(np.tile(np.arange(-170, 180, 30), (200, 1)), std=3))
    assert len(history[30]) == len(ids(history)) == 12


def test_short_bursts_make_a_track():
    truth = np.where(np.arange(200) % 10, np.nan, 40)
    assert ids(follow(detections(truth))) == {0}


def test_false_alarms_make_no_tracks_and_memory_is_flat():
    rng, times = np.random.default_rng(1), np.arange(900) / 100
    truth = np.column_stack([0 * times, rng.uniform(-90, 90, 900)])
    tracker, held, seen = Tracker(silence_s=1), [], set()
    tracemalloc.start()
    for part in np.split(np.arange(900), 3):
        seen |= ids(tracker.update_batch(detections(truth[part], seed=part[0]), times[part]))
        gc.collect()  # It also empties Python's lists of freed tuples, which grow to 2000 each.
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert seen == {0}
    assert held[2] - held[1] < 10_000


def test_echoes_make_no_tracks_even_if_they_are_as_strong():
    power = np.column_stack([np.ones(200), 1 + 0.2 * np.sin(3 * TIMES - 1.5), np.full(200, 0.1)])
    history = follow(detections(np.tile([10, 50, -30], (200, 1)), group=0, power=power))
    assert ids(history) == {0}
    assert_allclose(column(history, "doa_deg")[10:], 10, atol=0.6)


def test_elevation_is_tracked_and_tells_tracks_apart():
    array, times = ncbsbl.ura(4, 4), TIMES[:30]
    scene = {"snr_db": 10, "n_snapshots": 50}
    frames = [
        ncbsbl.simulate(array, [70, 70], [0, 1], elevation_deg=[25 + 2 * t, 65], seed=k, **scene)
        for k, t in enumerate(times)
    ]
    batch = ncbsbl.Estimator(array, elevation=(0, 90), n_sources=2).estimate_batch(frames)
    history = follow(batch, times)
    order = np.argsort(history[-1].elevation_deg)
    assert ids(history) == {0, 1}
    assert_allclose(history[-1].elevation_deg[order], [30.8, 65], atol=0.5)
    assert_allclose(history[-1].elevation_rate_deg_s[order], [2, 0], atol=0.5)


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_a_batch_gives_what_its_frames_give(method):
    estimator = ncbsbl.Estimator(LINE, n_sources=2, method=method, sector=(-40, 40))
    scene = {"snr_db": 15, "n_snapshots": 50}
    frames = [ncbsbl.simulate(LINE, [k / 5, 30], [0, 1], seed=k, **scene) for k in range(10)]
    tracker = Tracker()
    singly = [tracker.update(estimator.estimate(z), t) for z, t in zip(frames, TIMES, strict=False)]
    together = follow(estimator.estimate_batch(frames), TIMES[:10])
    assert_allclose(singly[-1].doa_deg, [1.8, 30], atol=0.5)
    assert_allclose(together[-1].doa_deg, singly[-1].doa_deg, atol=1e-4)
    assert_array_equal(singly[-1].source, [0, 1])
    assert "2 tracks at 0.900 s" in repr(singly[-1])


def test_bands_tell_apart_stations_on_one_bearing():
    rng = np.random.default_rng(0)
    estimator = ncbsbl.BandEstimator(radio.CIRCLE, sample_rate=radio.RATE)
    frames = [radio.capture(rng, 16384, {-400e3: 40, 300e3: 40}) for _ in range(6)]
    history = follow(estimator.estimate_batch(frames), TIMES[:6])
    assert ids(history) == {0, 1}
    assert_allclose(np.sort(history[-1].band_frequency_hz), [-400e3, 300e3], atol=20e3)
    assert_allclose(history[-1].doa_deg, 40, atol=0.5)


def test_wideband_results_are_tracked():
    rng, positions = np.random.default_rng(0), np.arange(4) * 0.04
    estimator = ncbsbl.WidebandEstimator(positions, sample_rate=16e3, band=(500, 4000), speed=343)
    tracker, hertz = Tracker(), np.fft.rfftfreq(4096, 1 / 16e3)
    for k in range(8):
        turns = np.outer(positions * np.sin(np.radians(20 + k)) / 343, hertz)
        x = np.fft.irfft(np.fft.rfft(rng.standard_normal(4096)) * np.exp(2j * np.pi * turns))
        tracks = tracker.update(estimator.estimate(x + rng.normal(0, 0.1, x.shape)), k / 4)
    assert (*tracks.doa_deg, *tracks.rate_deg_s) == pytest.approx((27, 4), abs=0.5)


def test_mistakes_are_named_and_change_nothing():
    z = ncbsbl.simulate(LINE, 10, 0, snr_db=20, n_snapshots=50, seed=0)
    result, tracker = ncbsbl.estimate(z, LINE), Tracker()
    tracker.update_batch([result] * 5, TIMES[:5])
    for call, message in [
        (lambda: tracker.update(result, 0.1), "went back from 0.4 to 0.1"),
        (lambda: tracker.update_batch([result] * 2, [9, 8]), "went back"),
        (lambda: tracker.update(result, np.nan), "finite"),
        (lambda: tracker.update(BLANK, 9), "use update_batch"),
        (lambda: tracker.update_batch(result, [9]), "use update"),
        (lambda: tracker.update_batch([result, z], [8, 9]), "not ndarray"),
        (lambda: tracker.update_batch([result], [8, 9]), "one a frame"),
        (lambda: Tracker(silence_s=0), "above zero"),
        (lambda: Tracker(sample_rate=1).update_batch(BLANK, [0]), "no signals"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
    assert tracker.update(result, 0.5).id.tolist() == [0]


def test_wild_results_give_finite_tracks():
    rng = np.random.default_rng(0)
    truth = np.where(rng.random((400, 4)) < 0.2, np.nan, [-179, 0, 0.1, 179])

    def sometimes(usual, *odd):
        return np.where(rng.random(truth.shape) < 0.1, rng.choice(odd, truth.shape), usual)

    batch = detections(
        truth,
        bar=sometimes(0.3, 0, np.nan, np.inf, 1e300),
        power=sometimes(1, 0, np.nan, np.inf, 1e-320),
        group=sometimes(np.arange(4), 0),
        elevation_deg=sometimes(80, 90, -90),
        elevation_std_deg=sometimes(1, 0, np.nan, np.inf),
        reliable=rng.random(400) < 0.8,
    )
    history = follow(batch, 1.7e9 + np.cumsum(rng.choice([0, 1e-6, 0.1, 0.1, 0.1, 0.1, 3], 400)))
    assert len(ids(history)) >= 2
    for name in ("doa_deg", "doa_std_deg", "rate_deg_s", "elevation_deg", "elevation_std_deg"):
        assert np.isfinite(np.concatenate([getattr(tracks, name) for tracks in history])).all()


def test_a_pickled_tracker_carries_on():
    tracker, batch = Tracker(), detections(TIMES)
    tracker.update_batch(batch, TIMES)
    copy, later = pickle.loads(pickle.dumps(tracker)), detections(20 + TIMES)
    first, second = (each.update_batch(later, 20 + TIMES)[-1] for each in (tracker, copy))
    assert (first.id, first.doa_deg) == (0, second.doa_deg)


def test_overlapping_frames_count_only_for_what_is_new_in_them():
    times, overlap = np.arange(600) / 100, 10
    errors = np.convolve(
        np.random.default_rng(0).standard_normal(609), [0.3 / overlap**0.5] * overlap, "valid"
    )
    false_alarm = np.where(abs(times - 3.045) < 0.05, 50, np.nan)
    batch = detections(np.column_stack([errors, false_alarm]), std=0, bar=0.3)
    assert len(ids(follow(batch, times))) == 2
    history = follow(batch, times, frame_s=0.1)
    assert ids(history) == {0}
    found, bars = (column(history, name)[100:] for name in ("doa_deg", "doa_std_deg"))
    assert found.std() < 0.3 / 2 and np.mean(abs(found) < 1.96 * bars) > 0.85

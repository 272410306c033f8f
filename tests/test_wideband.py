"""The wideband estimator."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from ncbsbl import EstimationWarning, Flag, WidebandEstimator
from scenes import rms
from sounds import RATE, SPEECH, SPEED, circle_m, clip, hum, line_m, toward

LINE, CIRCLE = line_m(8), circle_m(6)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def solve(clips, positions=LINE, **options):
    return WidebandEstimator(positions, **SPEECH | options).estimate_batch(clips, threads=1)


def test_the_error_is_at_the_bound_and_the_bars_are_honest(rng):
    doa, hertz = 25.0, np.arange(300, 4000, RATE / 4000)
    batch = solve([clip(rng, LINE, [doa], 0) for _ in range(200)])
    right = batch.count == 1
    # One Gaussian source at 0 dB in each independent bin of the whole clip.
    slopes = 2 * np.pi * hertz * LINE[:, 1].std() * np.cos(np.radians(doa)) / SPEED
    bound = np.degrees((2 * 8**2 / (1 + 8) * slopes @ slopes) ** -0.5)
    errors = batch.doa_deg[right, 0] - doa
    assert right.mean() > 0.97
    assert 0.85 < rms(errors) / bound < 1.25
    assert 0.8 < rms(errors / batch.doa_std_deg[right, 0]) < 1.2
    assert np.isnan(batch.phase_rad).all()
    assert_allclose([batch.power[:, 0].mean(), batch.noise_power.mean()], 3700 / 8000, rtol=0.04)


@pytest.mark.parametrize("doa", [[4, 7], [-50, -25, 0, 20, 45], [60, 66]])
def test_close_and_many_sources_are_counted(rng, doa):
    batch = solve([clip(rng, LINE, doa, 15, length=16000) for _ in range(5)])
    assert_allclose(batch.doa_deg, [doa] * 5, atol=0.75)


@pytest.mark.parametrize("length", [256, 4000])
def test_noise_alone_is_not_a_source(rng, length):
    assert np.mean(solve(rng.standard_normal((300, 8, length))).count > 0) <= 0.02


def test_a_diffuse_field_is_not_a_source(rng):
    gaps = np.linalg.norm(CIRCLE[:, None] - CIRCLE, axis=2)
    coherence = np.sinc(2 * np.fft.rfftfreq(4000, 1 / RATE)[:, None, None] * gaps / SPEED)
    root = np.linalg.cholesky(coherence + 1e-9 * np.eye(6))
    fields = np.fft.irfft(
        np.einsum("fij,cjf->cif", root, np.fft.rfft(rng.standard_normal((4, 6, 4000))))
    )
    batch = solve([field + clip(rng, CIRCLE, [100], 20) for field in fields], CIRCLE)
    assert_allclose(batch.doa_deg, [[100]] * 4, atol=2)
    assert_allclose(batch.noise_power, 3700 / 8000, rtol=0.15)


@pytest.mark.parametrize("snr_db", [20, 40, 200])
def test_tones_between_bins_give_no_bias_and_no_ghosts(rng, snr_db):
    tone = np.cos(2 * np.pi * 468 * np.arange(4000) / RATE)  # Half a bin off is 7 % in the sine.
    assert_allclose(solve([clip(rng, LINE, [50], snr_db, waves=[tone])]).doa_deg, [[50]], atol=0.4)
    voices = clip(rng, LINE, [-20, 50], snr_db, waves=[hum(144), hum(220)])
    assert_allclose(solve([voices]).doa_deg, [[-20, 50]], atol=0.4)


def test_elevation_is_searched_or_else_flagged(rng):
    x = clip(rng, CIRCLE, [-60, 170], 20, elevation_deg=40)
    result = WidebandEstimator(CIRCLE, **SPEECH, elevation=(0, 90)).estimate(x)
    assert_allclose([result.doa_deg, result.elevation_deg], [[-60, 170], [40, 40]], atol=0.5)
    with pytest.warns(EstimationWarning, match="elevation"):
        WidebandEstimator(CIRCLE, **SPEECH).estimate(clip(rng, CIRCLE, [30], 20, elevation_deg=40))


@pytest.mark.parametrize("up", [1, -1])
def test_a_steep_source_is_flagged_above_as_below(rng, up):
    mast = np.vstack([circle_m(4, 0.02), np.outer([0.2, 0.52, 0.96], [0, 0, up])])
    x = clip(rng, mast, [30], 20, elevation_deg=80 * up)
    assert solve([x], mast, n_sources=1).flags[0] & Flag.OTHER_ELEVATION


@pytest.mark.parametrize(
    ("positions", "sector"),
    [
        (LINE, None),
        (LINE, (0, 90)),
        (CIRCLE, None),
        (CIRCLE, (120, 250)),
        (ncbsbl.ura(3, 3, SPEED / 8000).positions, None),
        (ncbsbl.ura(3, 3, SPEED / 8000).positions, (-90, 90)),
    ],
)
def test_every_direction_is_found_if_it_is_in_the_sector(rng, positions, sector):
    doa = np.arange(-88.0, 90, 6) * (1 if positions is LINE else 2)
    clips = [clip(rng, positions, [azimuth], 20, length=2000) for azimuth in doa]
    batch = solve(clips, positions, sector=sector, false_alarm=1e-6)
    low, high = sector or (-180, 180)
    inside = (doa - low) % 360 <= high - low
    assert_array_equal(batch.count, inside)
    assert_allclose(toward(batch.doa_deg[inside, 0]), toward(doa[inside]), atol=0.04)


def test_a_stuck_channel_is_dead(rng):
    x = clip(rng, LINE, [20], 20)
    x[3] = 1
    with pytest.warns(EstimationWarning, match="channel 3"):
        assert_allclose(WidebandEstimator(LINE, **SPEECH).estimate(x).doa_deg, [20], atol=0.2)


@pytest.mark.parametrize(("scale", "cure"), [(1e200, "scale it down"), (1e-200, "scale it up")])
def test_a_power_beyond_a_float_is_refused(rng, scale, cure):
    with pytest.raises(ValueError, match=cure):
        WidebandEstimator(LINE, **SPEECH).estimate(scale * clip(rng, LINE, [20]))


@pytest.mark.parametrize("n_sources", [None, 1])
def test_a_loud_source_outside_the_sector_does_no_harm(rng, n_sources):
    x = clip(rng, LINE, [10, 50], waves=rng.standard_normal((2, 4000)) * [[1], [5]])
    assert_allclose(solve([x], sector=(-30, 30), n_sources=n_sources).doa_deg, [[10]], atol=0.2)


def test_complex_samples_are_steered_at_the_carrier_plus_each_bin(rng):
    positions, carrier, gains = circle_m(5, 0.1), 1e9, np.exp(np.arange(5) * (0.1 + 1j))
    hertz = np.fft.fftfreq(4096, 1 / 400e6)
    waves = np.fft.fft(rng.standard_normal((2, 4096)) + 1j * rng.standard_normal((2, 4096)))
    leads = positions @ toward([-100, 35]) / 299_792_458
    z = np.fft.ifft((np.exp(2j * np.pi * leads[..., None] * (carrier + hertz)) * waves).sum(1))
    z = gains[:, None] * (z + 0.1 * rng.standard_normal((5, 8192)).view(complex))
    options = {"sample_rate": 400e6, "band": (-180e6, 150e6), "frequency": carrier, "gains": gains}
    estimator = WidebandEstimator(positions, **options)
    assert_allclose(estimator.estimate(z).doa_deg, [-100, 35], atol=0.1)
    with pytest.raises(ValueError, match="real samples have no carrier"):
        estimator.estimate(z.real)


def test_every_type_layout_and_route_gives_one_answer(rng):
    x = np.rint(1000 * clip(rng, LINE, [-20, 30], length=5000))
    estimator = WidebandEstimator(LINE[:, 1], **SPEECH)
    expected = estimator.estimate(x)
    others = [x.astype(t) for t in ("i2", "i4", ">f4", "c8")] + [np.asfortranarray(x), x.tolist()]
    results = [estimator.estimate(other) for other in others]
    results.append(estimator._estimate_pieces(lambda first: x[:, first : first + 700], 5000))
    results.append(pickle.loads(pickle.dumps(estimator)).estimate(x))
    results.append(pickle.loads(pickle.dumps(expected)))
    for result in results:
        assert_allclose(result.doa_deg, expected.doa_deg, atol=1e-6)
    portable = WidebandEstimator(LINE, **SPEECH, simd="portable").estimate(x)
    assert (abs(portable.doa_deg - expected.doa_deg) < 0.3 * expected.doa_std_deg).all()
    batch = estimator.estimate_batch([x, x * np.nan, x, 0 * x], threads=2)
    assert_array_equal(batch.doa_deg[[0, 2]], [expected.doa_deg] * 2)
    assert (batch.status.tolist(), batch.count.tolist()) == ([0, 1, 0, 0], [2, 0, 2, 0])


def test_a_dead_channel_is_named_and_left_out(rng):
    x = clip(rng, LINE, [-20, 30]) * (np.arange(8) != 2)[:, None]
    with pytest.warns(EstimationWarning, match="channel 2 "):
        assert_allclose(WidebandEstimator(LINE, **SPEECH).estimate(x).doa_deg, [-20, 30], atol=0.2)


def test_aliasing_is_warned_of_and_settled_by_the_band_or_the_sector(rng):
    sparse, tone = line_m(6, 0.1), np.cos(2 * np.pi * 3448 * np.arange(4000) / RATE)
    with pytest.warns(EstimationWarning, match="grating lobes above 1715 Hz"):
        whole, narrow = (WidebandEstimator(sparse, **SPEECH, sector=s) for s in (None, (20, 60)))
    assert_allclose(whole.estimate(clip(rng, sparse, [40])).doa_deg, [40], atol=0.2)
    x = clip(rng, sparse, [40], waves=[tone])
    assert_allclose(narrow.estimate(x).doa_deg, [40], atol=0.2)
    with pytest.warns(EstimationWarning, match="other directions"):
        assert Flag.AMBIGUOUS in whole.estimate(x).flags


def test_the_scan_peaks_at_the_source_with_its_power(rng):
    scan = WidebandEstimator(LINE, **SPEECH).scan(clip(rng, LINE, [25], 30, length=70000))
    assert scan.azimuth_deg[scan.power.argmax()] == 25
    assert scan.power.max() == pytest.approx(3700 / 8000, rel=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (300, 9000)}, "outside the sampled range"),
        ({"band": (-300, 900)}, "need their carrier"),
        ({"band": (500, 500)}, "is empty"),
        ({"band": (510, 520), "window": 256}, "no usable bin"),
        ({"sample_rate": None}, "needs the sample rate"),
        ({"speed": 3e8}, "sound needs its speed"),
        ({"window": 300}, "power of two"),
        ({"n_sources": 13}, "at most 12"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        WidebandEstimator(LINE, **SPEECH | options)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.ones((8, 100)), "shorter than one window of 256"),
        (np.ones((500, 8)), "transposed"),
        (np.full((8, 500), np.nan), "NaN"),
        (np.ones(500), "must have shape"),
    ],
)
def test_bad_clips_name_their_cause(x, message):
    with pytest.raises(ValueError, match=message):
        WidebandEstimator(LINE, **SPEECH).estimate(x)


def test_the_narrowband_estimator_points_real_samples_here():
    with pytest.raises(ValueError, match=r"WidebandEstimator.*only if the signal is narrow"):
        ncbsbl.estimate(np.ones((8, 50)), ncbsbl.ula(8))


@pytest.mark.skipif("NCBSBL_RECORDINGS" not in os.environ, reason="needs the recordings")
def test_measured_talkers_are_located():
    data = np.load(Path(os.environ["NCBSBL_RECORDINGS"]) / "respeaker_talkers.npz")
    located = 0
    for x, truth, count in zip(
        data["samples"], data["azimuth_deg"], data["n_sources"], strict=True
    ):
        found = solve([x], data["positions_m"], n_sources=int(count), elevation=(0, 90)).doa_deg
        located += np.sum(abs((truth[:count, None] - found + 180) % 360 - 180).min(axis=1) < 10)
    assert located >= 30

"""Choosing signals by frequency."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import ncbsbl
from ncbsbl import BandEstimator
from ncbsbl._bands._filter import filtered, plan_cuts
from ncbsbl._bands._partial_fft import PrunedTransform
from radio import CIRCLE, RATE, STATIONS, capture, heard
from scenes import noise

BANDS = [(f - 80e3, f + 80e3) for f in STATIONS]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def bearings(bands):
    return [band.result.doa_deg.tolist() for band in bands]


@pytest.mark.parametrize("length", [5001, 32768, 150_001])
def test_a_tone_comes_through_the_filter_unbroken_and_a_loud_neighbour_does_not(length):
    def tone(hertz, t):
        return np.exp(2j * np.pi * hertz / RATE * t)

    z = (tone(317.3e3, np.arange(length)) + 100 * tone(450.7e3, np.arange(length)))[None]
    (cut,) = cuts = plan_cuts([(250e3, 350e3)], RATE, length)
    y = np.hstack([part for (part,) in filtered(lambda a, b: z[:, a:b], length, cuts, False)])[0]
    expected = tone(317.3e3 - cut.centre * RATE, np.arange(len(y)) / cut.width)
    assert len(y) > 0.92 * length * cut.width
    assert abs(y / expected - np.mean(y / expected)).max() < 0.1
    assert abs(np.mean(y / expected)) == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("size", [64, 4096, 32768])
@pytest.mark.parametrize(
    "shares",
    [[(0.1, 1 / 12)], [(-0.5, 0.02)], [(-0.02, 0.02), (0.01, 0.02)], [(-0.4, 0.1), (0.3, 0.2)]],
    ids=str,
)
def test_the_pruned_transform_gives_the_bins_of_the_whole_one(rng, size, shares):
    runs = tuple((int(first * size), int(width * size)) for first, width in shares)
    wanted = [np.fft.ifftshift(np.arange(first, first + count)) for first, count in runs]
    spectrum = np.exp(7j * rng.random(size))
    spectrum[np.concatenate(wanted)] *= 1e-3
    transform = PrunedTransform(size, runs, np.dtype(complex))
    series = np.full(transform.length, np.nan, complex)
    series[:size] = np.fft.ifft(spectrum, norm="forward")
    for found, bins in zip(transform(series), wanted, strict=True):
        assert_allclose(found, spectrum[bins], rtol=0, atol=10 ** (-110 / 20))


@pytest.mark.parametrize("bands", [BANDS, "auto"])
def test_six_stations_are_found_on_five_antennas(rng, bands):
    estimator = BandEstimator(CIRCLE, sample_rate=RATE, bands=bands)
    frames = estimator.estimate_batch([capture(rng) for _ in range(10)])
    for found in frames:
        assert_allclose([band.frequency_hz for band in found], list(STATIONS), atol=20e3)
        assert_allclose([band.level_db for band in found], 0.25, atol=0.2)
        assert all(90e3 < band.width_hz < 170e3 for band in found)
    truth = np.array(list(STATIONS.values()))
    right = [
        len(b) == 1 and abs(b[0] - t) < 0.5
        for f in frames
        for b, t in zip(bearings(f), truth, strict=True)
    ]
    assert np.mean(right) > 0.94


def test_auto_separates_neighbours_of_unlike_strength_under_a_sloping_floor(rng):
    z = capture(rng, 65536, {0: 20, 200e3: -70, 700e3: 120}, [25, 0, -10])
    z = signal.lfilter(signal.firwin(9, 0.7), 1, z)
    found = BandEstimator(CIRCLE, sample_rate=RATE).estimate(z)
    assert_allclose([band.frequency_hz for band in found], [0, 200e3, 700e3], atol=25e3)
    strongest = [band.result.doa_deg[band.result.power.argmax()] for band in found]
    assert_allclose(strongest, [20, -70, 120], atol=1)


def test_auto_keeps_a_signal_with_its_own_sidelobes_and_finds_none_in_noise(rng):
    estimator = BandEstimator(CIRCLE, sample_rate=RATE)
    bits = np.repeat(rng.choice([-1.0, 1.0], 1024), 64)
    (band,) = estimator.estimate(heard(bits, 500e3, 60) + noise(rng, 5, len(bits)))
    assert_allclose(band.result.doa_deg, [60], atol=0.3)
    assert sum(map(bool, estimator.estimate_batch(noise(rng, 100, 5, 4096)))) <= 3


def test_each_band_is_steered_at_its_own_frequency(rng):
    line = ncbsbl.ula(6, 12.0, frequency=10e6)
    wave = noise(rng, 1, 1) * np.exp(2j * np.pi * 1.01e6 / RATE * np.arange(8192))
    z = ncbsbl.ula(6, 12.0, frequency=11e6).steering(40) * wave + 0.1 * noise(rng, 6, 8192)
    options = {"sample_rate": RATE, "bands": (0.95e6, 1.05e6)}
    unknown = ncbsbl.Array(line.positions)
    for array, extra in ((line, {}), (unknown, {"frequency": 10e6})):
        assert_allclose(
            bearings(BandEstimator(array, **options, **extra).estimate(z)), [[40]], atol=0.1
        )
    assert bearings(BandEstimator(unknown, **options).estimate(z))[0][0] > 44


def test_a_non_circular_source_off_the_middle_keeps_its_carrier(rng):
    wave = signal.resample(rng.choice([-1.0, 1.0], 1500), 65536)
    z = heard(wave, 407e3, 30) + noise(rng, 5, 65536)
    (band,) = BandEstimator(CIRCLE, sample_rate=RATE, bands=(350e3, 450e3)).estimate(z)
    carrier = band.result.carrier
    assert_allclose(band.frequency_hz + carrier.offset * band.width_hz, [407e3], atol=2)
    assert carrier.noncircularity[0] > 0.95


def test_dc_noise_power_and_background_are_those_of_the_whole_frame(rng):
    def solve(z, **options):
        return BandEstimator(CIRCLE, sample_rate=RATE, bands=(-90e3, 110e3), **options).estimate(z)[
            0
        ]

    z = capture(rng, stations={20e3: 40})
    assert_allclose(solve(z + 3, remove_dc=True).result.doa_deg, [40], atol=0.5)
    assert solve(z, noise_power=1.0).result.noise_power == pytest.approx(200e3 / RATE, rel=0.01)
    jammed, background = (heard(noise(rng, 32768), 0, -100) * 3 for _ in range(2))
    band = solve(z + jammed, background=background + noise(rng, 5, 32768))
    assert_allclose(band.result.doa_deg, [40], atol=0.5)


def test_a_long_frame_that_is_not_held_and_a_pickle_give_the_same_answer(rng):
    z, estimator = capture(rng, 100_000), BandEstimator(CIRCLE, sample_rate=RATE, bands=BANDS[:2])
    expected = estimator.estimate(z)
    spilled = estimator._estimate(lambda a, b: z[:, a:b], z.shape[1], room=1000)
    assert spilled[0].result.signals is None
    for other in (
        spilled,
        pickle.loads(pickle.dumps(estimator)).estimate(z),
        pickle.loads(pickle.dumps(expected)),
    ):
        assert_allclose(bearings(other), bearings(expected), atol=0.01)


@pytest.mark.parametrize(
    ("options", "length", "message"),
    [
        ({"bands": (1e6, 1.3e6)}, 4096, "outside the sampled range"),
        ({"bands": (5e3, 5e3)}, 4096, "is empty"),
        ({"bands": (5e3, 5.1e3)}, 4096, "longer frame"),
        ({"bands": "all"}, 4096, "or 'auto'"),
        ({"sample_rate": None}, 4096, "needs the sample rate"),
        ({"frequency": 100.0}, 4096, "in hertz"),
        ({}, 100, "too short"),
    ],
)
def test_mistakes_name_their_cause(options, length, message):
    with pytest.raises(ValueError, match=message):
        BandEstimator(CIRCLE, **{"sample_rate": RATE} | options).estimate(
            np.ones((5, length), "c8")
        )


@pytest.mark.parametrize("bands", [BANDS, "auto"])
def test_a_nan_is_named(rng, bands):
    z = capture(rng, 4096)
    z[3, 2000] = np.nan
    with pytest.raises(ValueError, match=r"z\[3, 2000\]"):
        BandEstimator(CIRCLE, sample_rate=RATE, bands=bands).estimate(z)

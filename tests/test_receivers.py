"""Noise that is filtered, impulsive, uneven, non-circular or coloured; and DC offsets."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, firwin, lfilter

import ncbsbl
from ncbsbl import Estimator, Flag
from scenes import bpsk, frames, line, moments, noise, qpsk, rms

DOA = np.array([-12.0, 22.0])
ULA = ncbsbl.ula(8)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def sources(count, snapshots, sensors=8, symbols=bpsk):
    return frames(count, line(DOA, sensors), snr_db=np.inf, snapshots=snapshots, symbols=symbols)


def solve(z, **options):
    return Estimator(ncbsbl.ula(z.shape[1]), **options).estimate_batch(z, threads=1)


def assert_right(batch, share=0.95):
    """The count, and error bars that are neither narrow nor wide."""
    right = batch.count == 2
    assert right.mean() >= share
    assert 0.75 < rms((batch.doa_deg[right, :2] - DOA) / batch.doa_std_deg[right, :2]) < 1.3


def filtered(z, share):
    taps = firwin(8 * round(1 / share) + 1, share)
    return lfilter(taps / np.linalg.norm(taps), 1, z)[..., len(taps) :], taps


def imbalanced(z, gain, degrees):
    skew = np.radians(degrees)
    return z.real + 1j * gain * (z.imag * np.cos(skew) + z.real * np.sin(skew))


def coloured(rng, count, sensors, snapshots):
    shape = 0.5 ** abs(np.subtract.outer(range(sensors), range(sensors)))
    return np.linalg.cholesky(shape) @ noise(rng, count, sensors, snapshots)


@pytest.mark.parametrize("share", [1 / 2, 1 / 4, 1 / 16])
def test_filtered_noise_is_worth_fewer_snapshots(rng, share):
    hiss, taps = filtered(noise(rng, 200, 8, 1000), share)
    alone = solve(hiss)
    assert np.mean(alone.count > 0) < 0.035
    rho = np.correlate(taps, taps, "full") / (taps @ taps)
    assert np.median(alone.effective_snapshots) == pytest.approx(hiss.shape[2] / (rho @ rho), 0.1)
    assert_right(solve(filtered(sources(200, 1000), share)[0] + 0.3 * hiss))
    assert np.mean(solve(hiss, adapt=False, carriers=False).count > 0) > 0.15


@pytest.mark.parametrize("snapshots", [20, 500, 5000])
def test_one_wild_sample_is_weighted_down(rng, snapshots):
    z = sources(60, snapshots) + 0.3 * noise(rng, 60, 8, snapshots)
    z[np.arange(60), rng.integers(8, size=60), rng.integers(snapshots, size=60)] = 300
    batch = solve(z)
    assert_right(batch)
    assert np.median(batch.downweighted_snapshots) == 1


def test_impulsive_noise(rng):
    tails = np.sqrt(rng.chisquare(2.5, (200, 1, 500)) / 2.5)
    assert_right(solve(sources(200, 500) + 0.3 * noise(rng, 200, 8, 500) / tails))


@pytest.mark.parametrize("length", [10, 30])
def test_a_burst_of_signal_is_no_impulse(rng, length):
    burst = abs(np.arange(1000) - 400.5) < length / 2
    assert_right(solve(sources(100, 1000) * burst + 0.2 * noise(rng, 100, 8, 1000)), 0.94)


@pytest.mark.parametrize(("spread_db", "snapshots", "count"), [(1, 30_000, 30), (10, 500, 200)])
def test_each_channels_noise_is_learned(rng, spread_db, snapshots, count):
    powers = 10 ** (rng.uniform(-spread_db, spread_db, (count, 8)) / 10)
    z = sources(count, snapshots) + np.sqrt(powers)[..., None] * noise(rng, count, 8, snapshots)
    batch = solve(z)
    assert_right(batch)
    assert np.median(abs(batch.channel_noise / powers - 1)) < 1.5 / np.sqrt(snapshots)
    from_moments = Estimator(ULA).estimate_covariance(*moments(z[0]))
    assert_allclose(from_moments.channel_noise, batch.channel_noise[0], rtol=1e-6)


@pytest.mark.parametrize("spread", [0, 1])
def test_iq_imbalance_is_no_source(rng, spread):
    gain = 1.05 + spread * rng.normal(0, 0.05, (30, 8, 1))
    skew = 3 + spread * rng.normal(0, 3, (30, 8, 1))
    hiss = noise(rng, 30, 8, 20_000)
    alone = solve(imbalanced(hiss, gain, skew))
    assert np.mean(alone.count == 0) > 0.9
    turned = gain * np.exp(1j * np.radians(skew))
    images = (abs((1 - turned) / (1 + turned)) ** 2).max(axis=(1, 2))
    assert np.median(alone.iq_image / images) == pytest.approx(1, abs=0.4)
    both = solve(imbalanced(sources(30, 20_000) + hiss, gain, skew))
    assert np.mean(both.count == 2) > 0.9


@pytest.mark.parametrize("common", [True, False])
def test_a_dc_offset_is_flagged_or_removed(rng, common):
    clean = sources(100, 500) + 0.3 * noise(rng, 100, 8, 500)
    z = clean + (0.5 if common else 0.5 * noise(rng, 100, 8, 1))
    kept = solve(z)
    assert (kept.flags[kept.count != 2] & Flag.CONSTANT_SOURCE).all()
    assert not (solve(clean).flags & Flag.CONSTANT_SOURCE).any()
    assert_right(solve(z, remove_dc=True))
    signals = ncbsbl.estimate(z[0], ULA, remove_dc=True).signals
    assert_allclose(signals.mean(axis=1), 0, atol=1e-12)


def test_a_constant_source_is_still_found(rng):
    result = ncbsbl.estimate(line([25], 8) + 0.3 * noise(rng, 8, 500), ULA)
    assert_allclose(result.doa_deg, [25], atol=0.1)
    assert Flag.CONSTANT_SOURCE in result.flags


@pytest.mark.parametrize("sensors", [8, 32])
def test_coloured_noise_is_flagged_or_whitened(rng, sensors):
    count = 1600 // sensors**2
    z = sources(60, 500, sensors) + coloured(rng, 60, sensors, 500)
    doubts = Flag.DIFFUSE_FIELD | Flag.DOUBTFUL_COUNT
    assert np.mean(solve(z[:count]).flags & doubts == doubts) > 0.9
    assert_right(solve(z, background=coloured(rng, 1, sensors, 5000)[0]))


def test_separate_circular_sources_are_no_field():
    z = frames(100, line([-50, -15, 10, 45]), np.zeros(4), snapshots=200, symbols=qpsk)
    assert np.mean(solve(z).flags & (Flag.DIFFUSE_FIELD | Flag.DOUBTFUL_COUNT) > 0) < 0.04


def test_a_background_removes_a_steady_interferer(rng):
    def background(count, snapshots):
        jammer = 10 * line([50], 8) @ qpsk(rng, count, 1, snapshots)
        return jammer + 0.3 * noise(rng, count, 8, snapshots)

    assert_right(solve(sources(100, 500) + background(100, 500), background=background(1, 5000)[0]))


@pytest.mark.parametrize("length", [50, 500])
def test_a_short_backgrounds_own_error_is_no_source(rng, length):
    counts = [
        solve(coloured(rng, 1, 8, 500), background=coloured(rng, 1, 8, length)[0]).count
        for _ in range(100)
    ]
    assert np.mean(np.array(counts) > 0) < 0.06


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda z: z.T, "background.*transposed"),
        (lambda z: z[:7], "background"),
        (lambda z: z[:, :31], "at least 32; capture for longer"),
        (lambda z: z[[0, 1, 2, 3, 4, 5, 6, 6]], "singular.*leave a dead channel out"),
        (lambda z: 0 * z, "all zeros"),
        (lambda z: np.where(np.arange(100) == 7, np.nan, z), "background.*NaN"),
    ],
)
def test_a_bad_background_is_refused(rng, change, message):
    with pytest.raises(ValueError, match=message):
        Estimator(ULA, background=change(noise(rng, 8, 100)))


def test_remove_dc_refuses_what_has_no_mean_to_remove(rng):
    estimator, z = Estimator(ULA, remove_dc=True), noise(rng, 8, 50)
    with pytest.raises(ValueError, match="single snapshot"):
        estimator.estimate(z[:, :1])
    with pytest.raises(ValueError, match="subtract"):
        estimator.estimate_covariance(*moments(z))


@pytest.mark.parametrize("snapshots", [10, 20, 500])
def test_clean_frames_are_left_alone(snapshots):
    z = frames(1000, snapshots=snapshots)
    estimators = [Estimator(ncbsbl.ula(z.shape[1]), n_sources=2, adapt=on) for on in (True, False)]
    for estimator in estimators:
        estimator._solver.avoid_fast_paths()  # They differ from the full search in the last digits.
    adapted, plain = (estimator.estimate_batch(z, threads=1) for estimator in estimators)
    assert np.mean((adapted.doa_deg != plain.doa_deg).any(axis=1)) < 0.008


def test_doubtful_count_tells_false_alarms_from_right_counts():
    batch = solve(frames(5000))
    doubted = batch.flags & Flag.DOUBTFUL_COUNT > 0
    assert doubted[batch.count != 2].mean() > 0.85
    assert doubted[batch.count == 2].mean() < 0.005


def test_the_findings_are_printed_and_pickled(rng):
    levels = np.linspace(1, 3, 8)[:, None]
    z = filtered(sources(1, 4000)[0] + levels * noise(rng, 8, 4000), 1 / 4)[0]
    z[2, 1000] = 300
    estimator = Estimator(ULA)
    result = pickle.loads(pickle.dumps(estimator.estimate(z)))
    findings = repr(result).splitlines()[1]
    assert all(word in findings for word in ("are worth", "weighted down", "noise spans"))
    batch = estimator.estimate_batch(z[None])
    for name in ("effective_snapshots", "channel_noise", "downweighted_snapshots", "iq_image"):
        assert_array_equal(getattr(batch, name)[0], getattr(result, name))


def test_printing_shows_the_error_bar_of_a_searched_elevation():
    plane = ncbsbl.ura(3, 3)
    z = ncbsbl.simulate(plane, 40, 0, elevation_deg=50, snr_db=10, n_snapshots=50, seed=0)
    assert "elevation_std_deg" in repr(ncbsbl.estimate(z, plane, elevation=(0, 90)))
    assert "elevation_std_deg" not in repr(ncbsbl.estimate(z, plane, elevation=50))


def test_an_estimator_keeps_its_background_through_a_pickle(rng):
    z = sources(1, 500)[0] + coloured(rng, 1, 8, 500)[0]
    estimator = Estimator(ULA, background=coloured(rng, 1, 8, 5000)[0], remove_dc=True)
    again = pickle.loads(pickle.dumps(estimator))
    assert_array_equal(again.estimate(z).doa_deg, estimator.estimate(z).doa_deg)


@pytest.mark.parametrize(
    "taps",
    [(firwin(129, 1 / 16), 1), butter(4, 1 / 16), (np.ones(16), 1)],
    ids=["fir", "iir", "box"],
)
@pytest.mark.parametrize("offset", [0, 0.24])
def test_noise_alone_in_a_sixteenth_of_the_band_holds_no_sources(taps, offset):
    """The frame is worth fewer snapshots than it has dimensions."""
    z = lfilter(*taps, noise(np.random.default_rng(0), 50, 32, 456))[..., 200:]
    z *= np.exp(2j * np.pi * offset * np.arange(256))
    batch = ncbsbl.Estimator(ncbsbl.ula(32)).estimate_batch(z)
    assert batch.count.sum() <= 3
    assert_allclose(np.median(batch.effective_snapshots), 20, rtol=0.3)

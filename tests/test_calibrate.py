import warnings

import numpy as np
import pytest

from ncbsbl import Array, EstimationWarning, calibrate, simulate, uca, ula


def random_gains(sensors, spread_db=3.0):
    """Gains as `calibrate` scales them: a mean square of 1, and channel 0 real."""
    rng = np.random.default_rng(sensors)
    gains = 10 ** (rng.normal(0, spread_db, sensors) / 20) * np.exp(1j * rng.uniform(0, 7, sensors))
    return gains * abs(gains[0]) / gains[0] / np.sqrt(np.mean(abs(gains) ** 2))


def capture(array, doa_deg=20.0, snr_db=20, n_snapshots=500, seed=0, **options):
    real = array.with_gains(random_gains(len(array)))
    return simulate(
        real, doa_deg, 0.3, snr_db=snr_db, n_snapshots=n_snapshots, seed=seed, **options
    )


@pytest.mark.parametrize("array", [ula(2), ula(3), ula(12, sign=1), uca(5, 0.4)], ids=repr)
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_noiseless_gains_are_exact(array, scale):
    z = capture(array, snr_db=np.inf, n_snapshots=4, elevation_deg=35)
    found = calibrate(scale * z, array, 20, elevation_deg=35)
    np.testing.assert_allclose(found.gains, random_gains(len(array)), atol=1e-10)
    np.testing.assert_array_equal(found.positions, array.positions)


def test_a_common_source_needs_no_direction():
    gains = random_gains(5)
    noise_source = np.random.default_rng(1).standard_normal((100, 2)) @ [1, 1j]
    found = calibrate(np.outer(gains, noise_source), uca(5, 0.4), None)
    np.testing.assert_allclose(found.gains, gains, atol=1e-10)


def test_old_gains_are_replaced():
    z = capture(ula(4))
    stale = ula(4, gains=[1, 2j, -3, 4])
    np.testing.assert_array_equal(calibrate(z, stale, 20).gains, calibrate(z, ula(4), 20).gains)


def test_a_table_keeps_its_own_pattern():
    angles = np.arange(-60.0, 61.0)
    pattern = 1 + 0.5 * np.cos(np.radians(angles)[:, None] + np.arange(4))
    table = Array.from_table(angles, pattern * ula(4).steering(angles).T)
    found = calibrate(capture(table, snr_db=np.inf), table, 20)
    np.testing.assert_allclose(found.gains, random_gains(4), atol=1e-10)


def test_phase_errors_are_as_small_as_the_noise_allows():
    array, gains = ula(8), random_gains(8)
    found = [calibrate(capture(array, snr_db=10, seed=s), array, 20).gains for s in range(100)]
    errors = np.angle(np.array(found) / gains)[:, 1:]
    # Each channel's phase, and that of channel 0, has variance 1 / (2 L SNR).
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(np.sqrt(1 / (500 * 10)), rel=0.1)


def test_noise_added_after_the_gains_is_noticed_but_does_not_bias_them():
    gains = random_gains(6)
    noise = simulate(ula(6), [], [], snr_db=5, n_snapshots=50_000, seed=2)
    z = capture(ula(6), snr_db=np.inf, n_snapshots=50_000) + noise
    with pytest.warns(EstimationWarning, match="very noisy channel"):
        found = calibrate(z, ula(6), 20)
    np.testing.assert_allclose(found.gains, gains, rtol=0.02)


@pytest.mark.parametrize(("sensors", "snapshots"), [(2, 50), (3, 20), (5, 1000), (32, 16)])
def test_good_captures_raise_no_alarm(sensors, snapshots):
    array = ula(sensors)
    for seed in range(100):
        z = capture(array, snr_db=15, n_snapshots=snapshots, seed=seed)
        np.testing.assert_allclose(calibrate(z, array, 20).gains, random_gains(sensors), rtol=0.25)


@pytest.mark.parametrize(("sensors", "snapshots"), [(2, 50), (3, 20), (5, 1000), (32, 4)])
def test_noise_alone_is_never_accepted_in_silence(sensors, snapshots):
    for seed in range(100):
        z = capture(ula(sensors), [], n_snapshots=snapshots, seed=seed)
        with warnings.catch_warnings(), pytest.raises((ValueError, EstimationWarning)):
            warnings.simplefilter("error")
            calibrate(z, ula(sensors), 20)


def test_two_equal_sources_are_refused():
    with pytest.raises(ValueError, match="no single source dominates"):
        calibrate(capture(ula(8), [20, -30]), ula(8), 20)


def test_a_weaker_second_source_is_measured_in_the_warning():
    with pytest.warns(EstimationWarning, match="second signal.* 10 dB under"):
        calibrate(capture(ula(8), [20, -30], power=[1, 0.1]), ula(8), 20)


@pytest.mark.parametrize(
    ("snapshots", "snr_db", "message"), [(1, 30, "one snapshot"), (30, 0, "uncertain by about")]
)
def test_a_short_capture_is_doubted(snapshots, snr_db, message):
    with pytest.warns(EstimationWarning, match=message):
        calibrate(capture(ula(8), snr_db=snr_db, n_snapshots=snapshots), ula(8), 20)


def test_dead_channels_are_named():
    z = capture(ula(8))
    z[[2, 5]] = 0
    with pytest.raises(ValueError, match="dead in channels 2, 5"):
        calibrate(z, ula(8), 20)


@pytest.mark.parametrize("sensors", [3, 8])
def test_a_channel_with_only_noise_is_named(sensors):
    z = capture(ula(sensors))
    z[1] = capture(ula(sensors), [], seed=1)[1]
    with pytest.raises(ValueError, match="not the source in channel 1 "):
        calibrate(z, ula(sensors), 20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda z: z.T, "transposed"),
        (lambda z: z.real, "complex baseband"),
        (lambda z: z * 0, "all zeros"),
        (lambda z: z * np.nan, "NaN"),
    ],
)
def test_bad_captures_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        calibrate(change(capture(ula(4))), ula(4), 20)


def test_bad_directions_are_refused():
    z = capture(ula(4))
    with pytest.raises(ValueError, match="one angle"):
        calibrate(z, ula(4), [10, 20])
    with pytest.raises(ValueError, match="no elevation"):
        calibrate(z, ula(4), None, elevation_deg=10)


@pytest.mark.parametrize("bandwidth", [1, 0.25])
@pytest.mark.parametrize(
    ("channel", "lag", "message"),
    [(2, 3, "channel 2 is 3 samples late"), (0, -40, "channel 0 is 40 samples early")],
)
def test_a_channel_out_of_step_is_named(channel, lag, message, bandwidth):
    z = simulate(ula(5), 20, 0, snr_db=20, n_snapshots=2000, bandwidth=bandwidth, seed=0)
    z[channel] = np.roll(z[channel], lag)
    with pytest.raises(ValueError, match=message):
        calibrate(z, ula(5), 20)


def test_a_narrow_signal_that_is_a_little_late_still_gives_gains():
    z = simulate(ula(5), 20, 0, snr_db=20, n_snapshots=2000, bandwidth=0.25, seed=0)
    z[3] = np.roll(z[3], 1)
    with pytest.warns(EstimationWarning, match="channel 3 is 1 sample late"):
        gains = calibrate(z, ula(5), 20).gains
    np.testing.assert_allclose(np.angle(gains), 0, atol=0.02)

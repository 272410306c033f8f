"""Carrier offsets, echoes and motion: the errors against the bound, counts and error bars."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample_poly

import ncbsbl
from ncbsbl import Estimator, Flag
from scenes import (
    anywhere,
    bpsk,
    frames,
    line,
    moments,
    noise,
    phase_error,
    qpsk,
    received,
    rms,
    share_right,
)

ULA = ncbsbl.ula(8)
PAIR, PHASE = np.array([10, 11.5]), np.array([0, 1.3])
FIVE = [-48, -21, 2, 24, 51], [0, 1, 2, 3, 4]

# The array, directions, phases, offsets and snapshots.
CARRIERS = {
    "an offset each": (ULA, PAIR, PHASE, [0.031, -0.017], 200),
    "one offset": (ULA, PAIR, PHASE, [0.031, 0.031], 200),
    "in quadrature, unresolved without it": (ULA, [10, 10.7], [0, 1.44], [0.1, 0.1], 200),
    "a quarter turn": (ULA, PAIR, PHASE, [0.25, 0.25], 200),
    "a turn in the frame": (ULA, PAIR, PHASE, [0.005, 0.005], 200),
    "a long frame": (ULA, PAIR, PHASE, [0.2, -0.1], 3000),
    "a circle": (ncbsbl.uca(7, 0.5), [100, 104], PHASE, [0.06, -0.2], 200),
    "five on four": (ncbsbl.ula(4), *FIVE, [0.02, -0.11, 0.07, 0.16, -0.04], 500),
    "five on four, one offset": (ncbsbl.ula(4), *FIVE, [0.07] * 5, 500),
}


def off_tune(offsets, symbols=bpsk):
    def draw(rng, *shape):
        return symbols(rng, *shape) * np.exp(2j * np.pi * np.outer(offsets, np.arange(shape[-1])))

    return draw


def shared(correlation, symbols=qpsk):
    def draw(rng, *shape):
        own = symbols(rng, *shape)
        own[:, 1:] = correlation * own[:, :1] + np.sqrt(1 - correlation**2) * own[:, 1:]
        return own

    return draw


def circular_fit(z):
    """A covariance shows no carriers, and nothing else that could separate waveforms."""
    estimator = Estimator(ULA, n_sources=2)
    return np.array([estimator.estimate_covariance(*moments(frame)).doa_deg for frame in z])


def assert_honest(errors, bars, bound):
    assert 0.8 < rms(errors) / rms(bound) < 1.25
    assert 0.9 < np.mean(abs(errors) < 1.96 * bars) < 0.99


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("scene", CARRIERS)
def test_carriers_reach_the_bound(scene, given):
    array, doa, phase, offsets, length = CARRIERS[scene]
    scene, count = {"snr_db": 15, "n_snapshots": length, "carrier_offset": offsets}, len(doa)
    steering = anywhere(array.positions, doa)
    z = frames(200, steering, phase, snr_db=15, snapshots=length, symbols=off_tune(offsets))
    found = Estimator(array, n_sources=count if given else None).estimate_batch(z)
    right = found.count == count
    assert right.mean() >= 0.95
    bound, ours = ncbsbl.crb(array, doa, phase, **scene), (right, slice(count))
    assert_honest(found.doa_deg[ours] - doa, found.doa_std_deg[ours], bound.doa_deg)
    carrier = found.carrier
    errors = (carrier.offset[ours] - offsets + 0.25) % 0.5 - 0.25
    assert_honest(errors, carrier.offset_std[ours], bound.carrier_offset)
    errors = phase_error(carrier.phase_rad[ours], phase)
    assert_honest(errors, carrier.phase_std_rad[ours], bound.phase_rad)
    assert np.isnan(found.phase_rad[ours]).all()


def test_carriers_can_be_turned_off():
    z = frames(100, line(PAIR, 8), PHASE, snapshots=200, symbols=off_tune([0.031, -0.017]))
    on, off = (Estimator(ULA, n_sources=2, carriers=c).estimate_batch(z) for c in (True, False))
    assert rms(circular_fit(z) - PAIR) > 8 * rms(on.doa_deg - PAIR)
    assert rms(off.doa_deg - PAIR) > 2 * rms(on.doa_deg - PAIR)
    assert np.isnan(off.carrier_offset[off.noncircularity < 0.5]).all()


def test_circular_still_and_turning_sources_mixed():
    def symbols(rng, count, _, length):
        kinds = off_tune([0.1]), off_tune([-0.07]), qpsk, bpsk
        return np.hstack([kind(rng, count, 1, length) for kind in kinds])

    doa, phase = [-30, -28, 5, 40], [0.3, 1, 0, -0.6]
    z = frames(1, line(doa, 8), phase, snr_db=20, snapshots=400, symbols=symbols)
    result, batch = Estimator(ULA).estimate(z[0]), Estimator(ULA).estimate_batch(z)
    assert_allclose(result.doa_deg, doa, atol=0.05)
    assert_allclose(result.phase_rad, [np.nan, np.nan, np.nan, -0.6], atol=0.02)
    for carrier in (result.carrier, pickle.loads(pickle.dumps(result)).carrier, batch.carrier):
        assert_allclose(carrier.offset.ravel(), [0.1, -0.07, np.nan, 0], atol=2e-5)
        assert_allclose(carrier.phase_rad.ravel(), [0.3, 1, np.nan, -0.6], atol=0.03)
        assert_array_equal(np.isnan(carrier.offset_std), np.isnan(carrier.offset))
    assert "carrier.offset" in repr(result)


def test_a_slight_turn_keeps_the_phase_of_mid_frame():
    z = frames(1, line([20], 8), [0.5], snr_db=30, snapshots=201, symbols=off_tune([0.0005]))[0]
    for carriers in (True, False):
        result = ncbsbl.estimate(z, ULA, carriers=carriers)
        assert result.phase_rad == pytest.approx([0.5 - 0.1 * np.pi], abs=0.01)
        assert result.noncircularity == pytest.approx([np.sinc(0.2)], abs=0.005)
        assert result.carrier.phase_rad == pytest.approx([0.5], abs=0.01)


def test_signals_follow_their_carriers():
    rng = np.random.default_rng(0)
    s = off_tune([0.02, -0.11, 0.07, 0.16, -0.04])(rng, 5, 500)
    result = ncbsbl.estimate(line(FIVE[0], 4) @ s + 0.01 * noise(rng, 4, 500), ncbsbl.ula(4))
    assert rms(abs(result.signals - s)) < 0.05


@pytest.mark.parametrize("oversampling", [4, 24])
def test_more_carriers_than_sensors_are_found_in_an_oversampled_capture(oversampling):
    def shaped(rng, count, sources, length):
        symbols = bpsk(rng, count, sources, length // oversampling)
        return resample_poly(symbols, oversampling, 1, axis=2)

    offsets = np.array([0.02, -0.11, 0.07, 0.16, -0.04]) / oversampling
    scene = {"snr_db": 15, "snapshots": 300 * oversampling, "symbols": off_tune(offsets, shaped)}
    found = Estimator(ncbsbl.ula(4)).estimate_batch(frames(8, line(FIVE[0], 4), FIVE[1], **scene))
    assert (found.count == 5).all()
    assert abs(found.doa_deg - FIVE[0]).max() < 1


def test_a_source_with_two_lines_is_one_source():
    def msk(rng, count, sources, length):
        steps = np.repeat(bpsk(rng, count, sources, length // 4), 4, axis=2)
        return np.exp(1j * np.pi / 8 * steps.cumsum(axis=2))

    z = frames(100, line([20], 8), [0.4], snapshots=400, symbols=off_tune([0.03], msk))
    assert np.mean(Estimator(ULA).estimate_batch(z).count == 1) >= 0.96


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_the_product_of_two_close_gmsk_signals_is_no_source():
    def gmsk(rng, count, sources, length):
        steps = np.repeat(bpsk(rng, count, sources, length // 4), 4, axis=2)
        turns = gaussian_filter1d(steps, 1.8, axis=2).cumsum(axis=2) / 16
        turns += rng.uniform(-0.1, 0.1, (count, sources, 1)) * np.arange(length)
        return np.exp(2j * np.pi * turns)

    z = frames(150, line(PAIR, 8), PHASE, snapshots=500, symbols=gmsk)
    assert np.mean(Estimator(ULA).estimate_batch(z).count == 2) >= 0.96


def test_a_circular_source_does_not_take_the_carrier_of_a_close_neighbour():
    rng, steering = np.random.default_rng(0), 4 * line([10, 10.4], 8)
    sent = [np.r_[off_tune([0.05])(rng, 1, 512), qpsk(rng, 1, 512)] for _ in range(100)]
    found = Estimator(ULA).estimate_batch(np.array([received(rng, steering @ s) for s in sent]))
    parted = found.count == 2
    assert parted.mean() > 0.6
    assert np.isnan(found.carrier.offset[parted, 1]).mean() > 0.9


def am(rng, *shape):
    return 1 + 0.3 * rng.standard_normal(shape)


@pytest.mark.parametrize("offsets", [[-0.0405, -0.0247], [0.06, -0.037], [0.24, -0.21]])
@pytest.mark.parametrize(("doa", "snr_db", "most_deg"), [(PAIR, 10, 0.05), ([10, 14], 0, 0.2)])
def test_the_line_between_two_am_carriers_is_no_source(offsets, doa, snr_db, most_deg):
    z = frames(100, line(doa, 8), snr_db=snr_db, snapshots=500, symbols=off_tune(offsets, am))
    found = Estimator(ULA).estimate_batch(z)
    right = found.count == 2
    assert right.mean() >= 0.96
    assert rms(found.doa_deg[right, :2] - doa) < most_deg
    assert_allclose(np.median(found.carrier_offset[right, :2], axis=0), offsets, atol=1e-5)


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
@pytest.mark.parametrize(
    ("sensors", "doa", "snr_db", "within"),
    [(4, FIVE[0], 15, 2), (8, [10, 13, 17], 15, 0.5), (8, [10, 13], 0, 0.7)],
)
def test_am_stations_that_are_too_many_or_too_close_to_count(sensors, doa, snr_db, within):
    rng, estimator, results = np.random.default_rng(0), Estimator(ncbsbl.ula(sensors)), []
    for _ in range(60):
        offsets = rng.permutation(np.arange(-0.22, 0.23, 0.02))[: len(doa)]
        sent = off_tune(offsets + rng.uniform(0, 0.01, len(doa)), am)(rng, len(doa), 500)
        z = 10 ** (snr_db / 20) * line(doa, sensors) @ sent + noise(rng, sensors, 500)
        results.append(estimator.estimate(z))
    assert share_right(results, doa, within) > 0.9


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
@pytest.mark.parametrize(
    ("doa", "levels", "symbols", "error"),
    [([-130, -42, 40, 140], [10, 8, 6, 3], bpsk, 0.03), ([-140, -56, 2, 73, 155], [5] * 5, am, 0)],
)
def test_carriers_that_fill_a_circle_are_seldom_lost_in_silence(doa, levels, symbols, error):
    rng, array, silent = np.random.default_rng(0), ncbsbl.uca(4, 0.32), 0
    steering, estimator = anywhere(array.positions, doa) * levels, Estimator(array)
    for _ in range(60):
        sent = off_tune(rng.uniform(-0.25, 0.25, len(doa)), symbols)(rng, len(doa), 1000)
        result = estimator.estimate(received(rng, steering @ sent, error))
        silent += result.reliable and len(result.doa_deg) != len(doa)
    assert silent <= 12


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_a_pair_on_one_carrier_is_parted_beside_a_third_source():
    doa, phase = [-30, 10, 10.7], [0.5, 0, 1.44]
    z = frames(
        100, line(doa, 8), phase, snr_db=15, snapshots=200, symbols=off_tune([0.2, 0.1, 0.1])
    )
    assert share_right(map(Estimator(ULA).estimate, z), doa, 0.15) > 0.93


@pytest.mark.parametrize(("radians", "length"), [(1, 500), (10, 500), (10, 3000)])
def test_phase_noise_does_no_worse_than_the_circular_fit(radians, length):
    def wandering(rng, *shape):
        walk = rng.standard_normal(shape).cumsum(axis=2) * radians / np.sqrt(length)
        return bpsk(rng, *shape) * np.exp(1j * walk)

    z = frames(100, line(PAIR, 8), PHASE, snapshots=length, symbols=off_tune([0.1, 0], wandering))
    found = Estimator(ULA, n_sources=2).estimate_batch(z)
    assert rms(found.doa_deg - PAIR) <= rms(circular_fit(z) - PAIR)


def test_carriers_on_an_array_with_errors_bring_no_ghost():
    errors = 1 + 0.1 * noise(np.random.default_rng(1), 100, 8, 1)
    symbols = off_tune([0.1, -0.05])
    z = frames(100, errors * line([-20, 30], 8), snr_db=30, snapshots=200, symbols=symbols)
    found = Estimator(ULA).estimate_batch(z)
    assert np.mean(found.count == 2) >= 0.96
    assert_allclose(np.median(found.carrier_offset[:, :2], axis=0), [0.1, -0.05], atol=1e-5)


@pytest.mark.parametrize("n_sources", [None, 2])
@pytest.mark.parametrize(
    ("phase", "power", "correlation", "symbols"),
    [
        *((phase, 1, 1, qpsk) for phase in (0, -0.9, 1.5)),
        (0.4, 1, 1, bpsk),
        (0, 1, 0.8, qpsk),
        (0, 1, 0.8, bpsk),
        (0, 0.06, 1, qpsk),
    ],
)
def test_echoes_reach_the_bound(phase, power, correlation, symbols, n_sources):
    doa, phases, powers = [10, 16], [0, phase], [1, power]
    steering, draw = line(doa, 8) * np.sqrt(powers), shared(correlation, symbols)
    z = frames(200, steering, phases, snr_db=20, snapshots=200, symbols=draw)
    found = Estimator(ULA, n_sources=n_sources).estimate_batch(z)
    right = found.count == 2
    assert right.mean() >= 0.95
    scene = {"power": powers, "correlation": correlation, "snr_db": 20, "n_snapshots": 200}
    bound = ncbsbl.crb(
        ULA, doa, phases, model="circular" if symbols is qpsk else "stochastic", **scene
    )
    assert_honest(found.doa_deg[right, :2] - doa, found.doa_std_deg[right, :2], bound.doa_deg)
    assert (found.group[right, :2] == 0).all()
    assert found.model_fits.mean() > 0.97


def test_paths_in_phase_at_the_centre_are_two():
    doa = np.array([10, 16])
    centred = -3.5 * np.pi * np.sin(np.radians(doa))
    z = frames(100, line(doa, 8), centred, snapshots=200, symbols=shared(1))
    found = Estimator(ULA).estimate_batch(z)
    assert np.mean(found.count == 2) >= 0.96
    assert_allclose(np.median(found.doa_deg[found.count == 2, :2], axis=0), doa, atol=0.3)


def test_groups_name_the_paths_of_each_waveform():
    rng = np.random.default_rng(0)
    first, second = qpsk(rng, 300), off_tune([0.1])(rng, 1, 300)[0]
    s = np.array([first, second, 0.1j * first, 0.7 * second, bpsk(rng, 300)])
    doa = [-40, -15, 5, 11, 45]
    z = line(doa) @ s + 0.03 * noise(rng, 12, 300)
    estimator = Estimator(ncbsbl.ula(12))
    result = estimator.estimate(z)
    for each in (result, estimator.estimate_covariance(*moments(z))):
        assert_allclose(each.doa_deg, doa, atol=0.1)
        assert each.group.tolist() == [0, 1, 0, 1, 2]
    assert_allclose(result.power, [1, 1, 0.01, 0.49, 1], rtol=0.05)
    assert rms(abs(result.signals - s)) < 0.02
    offsets = estimator.estimate_batch(z[None]).carrier_offset[0]
    assert_allclose(offsets[[0, 1, 3, 4]], [np.nan, 0.1, 0.1, 0], atol=1e-4)
    assert "group" in repr(result)


def test_two_weak_echoes_are_found_together():
    doa = [-30, 0, 35]
    z = frames(100, line(doa) * [0.2, 1, 0.2], [0, 1, 2], snr_db=20, symbols=shared(1))
    assert np.mean(Estimator(ncbsbl.ula(12)).estimate_batch(z).count == 3) >= 0.95


@pytest.mark.parametrize("symbols", [qpsk, bpsk])
@pytest.mark.parametrize("degrees", [2, 6])
def test_a_source_that_moves_is_one_at_its_mean_direction(degrees, symbols):
    rng = np.random.default_rng(0)
    path = line(10 + np.linspace(-0.5, 0.5, 500) * degrees, 8)
    z = path * symbols(rng, 100, 1, 500) + line([-35], 8) * qpsk(rng, 100, 1, 500)
    found = Estimator(ULA).estimate_batch(z + 0.1 * noise(rng, 100, 8, 500))
    right = found.count == 2
    assert right.mean() >= 0.95
    assert abs(found.doa_deg[right, :2] - [-35, 10]).max() < 0.1
    assert (found.flags[right] & Flag.MOVING_SOURCE).all()


def test_a_given_count_leaves_room_for_fast_motion():
    rng, estimator = np.random.default_rng(0), Estimator(ULA, n_sources=2)
    moving, still = 10 * line(np.linspace(-29, -11, 1000), 8), 3 * line([35], 8)
    for _ in range(5):
        z = moving * qpsk(rng, 1000) + still * qpsk(rng, 1000) + noise(rng, 8, 1000)
        assert_allclose(estimator.estimate(z).doa_deg, [-20, 35], atol=1)


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_carriers_that_fill_an_array_with_errors_are_searched_until_little_noise_is_left():
    rng, doa, estimator = np.random.default_rng(0), [-41, -12, 12, 41], Estimator(ncbsbl.ula(4))
    waves = [off_tune(rng.uniform(-0.15, 0.15, 4))(rng, 4, 1000) for _ in range(120)]
    sent = [3 * line(doa, 4) * np.exp(2j * np.pi * rng.random(4)) @ s for s in waves]
    assert share_right([estimator.estimate(received(rng, z)) for z in sent], doa, 8) > 0.82


def test_sources_that_take_turns_do_not_move():
    def turns(rng, *shape):
        return qpsk(rng, *shape) * np.kron(np.eye(2), np.ones(shape[-1] // 2))

    z = frames(100, line([9, 11], 8), snr_db=20, snapshots=500, symbols=turns)
    assert np.mean(Estimator(ULA).estimate_batch(z).count == 2) >= 0.95


def test_a_wrong_set_at_the_limit_of_sources_is_flagged():
    full, quick = (Estimator(ncbsbl.ula(7), n_sources=12, carriers=c) for c in (True, False))
    wrong, flagged = [], []
    # Rounding decides which set some frames end at, so a few hundred differ by instruction set.
    for seed in range(1500):
        rng = np.random.default_rng(seed)
        doa = np.degrees(np.arcsin((np.arange(12) + rng.uniform(0.3, 0.7, 12)) / 12 * 1.7 - 0.85))
        z = frames(1, line(doa, 7), rng.uniform(0, np.pi, 12), snr_db=20, snapshots=300, seed=seed)
        found = (full if seed < 300 else quick).estimate_batch(z)
        wrong.append(not (abs(found.doa_deg - doa) < 5 * found.doa_std_deg).all())
        flagged.append(found.flags[0] > 0)
    wrong, flagged = np.array(wrong), np.array(flagged)
    assert wrong.sum() > 25 and flagged[wrong].all()
    assert flagged[~wrong].mean() < 0.12

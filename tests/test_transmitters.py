"""Waveforms first, then paths: effects that come together, on arrays with ordinary errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from ncbsbl import Estimator, Flag
from scenes import anywhere, bpsk, fm, line, noise, qpsk, received, rms, share_right

ULA = ncbsbl.ula(8)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def real_on_carriers(rng, count, length):
    turns = np.outer(rng.uniform(-0.2, 0.2, count), np.arange(length))
    return rng.standard_normal((count, length)) * np.exp(2j * np.pi * turns)


@pytest.mark.parametrize("length", [500, 6000])
@pytest.mark.parametrize("symbols", [bpsk, qpsk, fm, noise])
def test_a_moving_source_beside_an_echo(rng, symbols, length):
    path, estimator, results = line(20 + np.linspace(-1, 1, length), 8), Estimator(ULA), []
    for _ in range(30):
        s = 10 * symbols(rng, 2, length)
        still = line([-35, -5], 8) @ [[1], [0.5j]]
        results.append(estimator.estimate(received(rng, path * s[0] + still * s[1])))
    assert share_right(results, [-35, 20], 1) > 0.9
    assert np.mean([r.group.tolist() == [0, 0, 1] for r in results]) > 0.9
    assert np.mean([r.reliable and Flag.MOVING_SOURCE in r.flags for r in results]) > 0.9


@pytest.mark.parametrize("symbols", [qpsk, fm, real_on_carriers])
def test_waveforms_part_a_pair_that_array_error_hides(rng, symbols):
    doa, estimator, gaps, leaks = [10, 11], Estimator(ULA), [], []
    for _ in range(30):
        s = 10 * symbols(rng, 2, 2000)
        result = estimator.estimate(received(rng, line(doa, 8) @ s))
        if len(result.doa_deg) == 2:
            gaps.append(np.diff(result.doa_deg)[0])
            shares = abs(np.linalg.lstsq(s.T, result.signals.T)[0])
            leaks.append(max(shares[0, 1] / shares[1, 1], shares[1, 0] / shares[0, 0]))
    assert len(gaps) >= 28
    assert rms(np.subtract(gaps, 1)) < 0.1
    assert np.median(leaks) < 0.2  # A Wiener filter at 8 dB leaves some.


@pytest.mark.parametrize(
    ("doa", "symbols"),
    [([10, 13], noise), ([10, 14], lambda rng, k, n: np.exp(1j * np.outer([0.3, 1.1], range(n))))],
    ids=["Gaussian", "tones"],
)
def test_a_close_pair_that_waveforms_cannot_part_is_still_two(rng, doa, symbols):
    z = [received(rng, line(doa, 8) @ (10 * symbols(rng, 2, 1000))) for _ in range(40)]
    assert share_right(map(Estimator(ULA).estimate, z), doa, 1.5) >= 0.8


def test_carriers_keep_their_gain_beside_array_error(rng):
    doa, estimator = [10, 10.5], Estimator(ncbsbl.ula(10))
    carriers = np.exp(2j * np.pi * np.outer([0.11, -0.04], np.arange(300)))
    z = [received(rng, line(doa, 10) @ (3 * bpsk(rng, 2, 300) * carriers)) for _ in range(40)]
    assert share_right(map(estimator.estimate, z), doa, 1) >= 0.9


def test_an_independent_signal_45_db_under_another(rng):
    steering = line([-20, 25], 8) * [100, 0.56]
    z = [received(rng, steering @ qpsk(rng, 2, 2000)) for _ in range(30)]
    assert share_right(map(Estimator(ULA).estimate, z), [-20, 25], 2) > 0.9


def test_a_circle_of_five_keeps_an_echo_30_degrees_away(rng):
    array, counts = ncbsbl.uca(5, 0.4), []
    for phase in np.linspace(0, 2 * np.pi, 40):
        signature = anywhere(array.positions, [20, 50]) @ [[10], [5 * np.exp(1j * phase)]]
        result = ncbsbl.estimate(received(rng, signature * qpsk(rng, 1000), error=0), array)
        counts.append(result.group.tolist() == [0, 0] and rms(result.doa_deg - [20, 50]) < 3)
    assert np.mean(counts) >= 0.95


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_a_signature_from_no_direction_is_one_source_and_not_reliable(rng):
    signature = np.array([[1, -0.06 - 0.69j, -0.8 - 0.81j, 1.79 + 0.91j]]).T
    z = received(rng, 30 * signature * qpsk(rng, 1000), error=0)
    result = ncbsbl.estimate(z, ncbsbl.ula(4, sign=+1))
    assert result.doa_deg == pytest.approx([-38], abs=3)
    assert result.power[0] < np.mean(abs(z) ** 2)
    assert not result.reliable


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_swapped_cables_are_not_reliable(rng):
    z = [received(rng, line([-33, 18], 8) @ (10 * qpsk(rng, 2, 500))) for _ in range(20)]
    assert Estimator(ULA).estimate_batch(z).reliable.mean() > 0.9
    assert (
        not Estimator(ULA).estimate_batch(np.array(z)[:, [5, 1, 2, 3, 4, 0, 6, 7]]).reliable.any()
    )


@pytest.mark.parametrize("options", [{"n_sources": 2}, {"max_sources": 2}])
@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_a_limit_on_the_count_leaves_out_echoes_first(rng, options):
    s = qpsk(rng, 2, 1000)
    z = received(rng, line([-20, 10, 40], 8) * [10, 3, 5] @ s[[0, 1, 0]])
    result = ncbsbl.estimate(z, ULA, **options)
    assert_allclose(result.doa_deg, [-20, 10], atol=1)
    assert not result.model_fits


def test_an_echo_under_a_background_and_beside_a_dead_channel(rng):
    colour = np.linalg.cholesky(0.6 ** abs(np.subtract.outer(range(8), range(8))))
    s = np.array([[10], [4j], [6]]) * qpsk(rng, 2, 1000)[[0, 0, 1]]
    z = line([-30, 5, 40], 8) @ s + colour @ noise(rng, 8, 1000)
    z[6] = 0
    with pytest.warns(ncbsbl.EstimationWarning, match="channel 6"):
        result = ncbsbl.estimate(z, ULA, background=colour @ noise(rng, 8, 4000))
    assert_allclose(result.doa_deg, [-30, 5, 40], atol=0.3)
    assert result.group.tolist() == [0, 0, 1]
    assert rms(abs(result.signals - s)) < 0.6


def test_the_table_lists_echoes_under_their_transmitter(rng):
    s = qpsk(rng, 2, 500)
    z = received(rng, line([-40, 0, 30], 8) * [4, 6, 10] @ s[[0, 1, 0]], error=0)
    first, _, *rows = repr(ncbsbl.estimate(z, ULA)).splitlines()
    assert first.startswith("3 sources from 2 transmitters")
    assert [row.startswith("echo") for row in rows] == [False, False, True]
    assert [round(float(row.removeprefix("echo").split()[0])) for row in rows] == [0, 30, -40]


@pytest.mark.parametrize("kind", ["oversampled QPSK", "FM"])
@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_no_carrier_is_invented(rng, kind):
    def draw():
        if kind == "FM":
            return received(rng, line([12], 8) * 3 * fm(rng, 1, 2000), error=0)
        scene = {"n_snapshots": 2000, "bandwidth": 0.25, "modulation": "qpsk", "seed": rng}
        return ncbsbl.simulate(ULA, [12], 0, snr_db=10, **scene)

    offsets = [Estimator(ULA, n_sources=1).estimate(draw()).carrier.offset for _ in range(40)]
    assert np.isnan(offsets).mean() >= 0.95


@pytest.mark.parametrize("options", [{}, {"carriers": False}])
@pytest.mark.parametrize("radians", [0, 1])
def test_a_carriers_error_bar_holds_under_phase_noise(rng, radians, options):
    estimator, scores = Estimator(ULA, n_sources=1, **options), []
    for _ in range(80):
        walk = rng.standard_normal(1000).cumsum() * radians / np.sqrt(1000)
        s = 3 * bpsk(rng, 1000) * np.exp(1j * (walk + 2 * np.pi * 0.07 * np.arange(1000)))
        carrier = estimator.estimate(received(rng, line([12], 8) * s, error=0)).carrier
        scores.append((carrier.offset[0] - 0.07) / carrier.offset_std[0])
    assert 0.6 < np.median(np.abs(scores)) / 0.6745 < 1.6


def test_two_carriers_in_one_block_are_two_transmitters(rng):
    doa, turning = [10, 10.75], np.exp(2j * np.pi * np.outer([0.03, -0.018], np.arange(200)))
    symbols = rng.choice([-1, 1], (60, 2, 200)) * turning
    z = line(doa, 8) @ symbols + 10**-0.5 * noise(rng, 60, 8, 200)
    batch = ncbsbl.Estimator(ncbsbl.ula(8)).estimate_batch(z)
    assert np.mean((batch.count == 2) & (abs(batch.doa_deg[:, :2] - doa).max(1) < 0.375)) > 0.93


def test_a_source_that_crosses_a_beam_is_one(rng):
    path, estimator = line(np.linspace(-3, 11, 500), 8), Estimator(ULA)
    results = [estimator.estimate(received(rng, path * 10 * qpsk(rng, 1, 500))) for _ in range(30)]
    assert share_right(results, [4], 2) > 0.9


@pytest.mark.parametrize("symbols", [qpsk, noise])
def test_array_error_does_not_split_one_of_several_sources(rng, symbols):
    doa, estimator = [-40, 0, 35], Estimator(ULA)
    frames = [received(rng, line(doa, 8) @ (10 * symbols(rng, 3, 20)), 0.1) for _ in range(400)]
    assert np.mean(estimator.estimate_batch(np.array(frames)).count == 3) > 0.985


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
@pytest.mark.parametrize("symbols", [qpsk, fm])
def test_three_transmitters_on_four_uncalibrated_sensors(rng, symbols):
    doa, estimator = [-40, 0, 35], Estimator(ncbsbl.ula(4))
    signatures = line(doa, 4) * [30, 10, 5]
    frames = [received(rng, signatures @ symbols(rng, 3, 300)) for _ in range(100)]
    results = [estimator.estimate(z) for z in frames]
    assert share_right([r for r in results if r.reliable], doa, 5) > 0.97
    assert np.mean([r.reliable for r in results]) > 0.8


def crowds(rng, sensors, sources, least_db):
    """Results for real sources of up to 40 dB, in every part of a line's view."""
    steering = line(np.degrees(np.arcsin(np.linspace(-0.85, 0.85, sources))), sensors)
    estimator = Estimator(ncbsbl.ula(sensors), carriers=False)
    for _ in range(40):
        levels = 10 ** (rng.uniform(least_db, 40, sources) / 20)
        amplitudes = levels * np.exp(2j * np.pi * rng.random(sources))
        yield estimator.estimate(received(rng, steering * amplitudes @ bpsk(rng, sources, 300)))


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_the_weakest_of_a_crowd_are_no_distortion(rng):
    assert np.mean([len(result.doa_deg) == 20 for result in crowds(rng, 32, 20, 10)]) > 0.9


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_a_miscounted_crowd_on_an_array_with_errors_is_not_reliable(rng):
    wrong = [result.reliable for result in crowds(rng, 6, 7, 30) if len(result.doa_deg) != 7]
    assert len(wrong) >= 5
    assert np.mean(wrong) < 0.1


def test_false_echoes_do_not_grow_with_the_transmitters(rng):
    steering = line(np.degrees(np.arcsin(np.linspace(-0.8, 0.8, 8))), 16)
    frames = [received(rng, steering @ (10 * qpsk(rng, 8, 300)), 0.03) for _ in range(600)]
    assert np.mean(Estimator(ncbsbl.ula(16)).estimate_batch(np.array(frames)).count > 8) < 0.015


def test_close_transmitters_that_share_a_reflector_keep_their_echoes(rng):
    estimator, results = Estimator(ULA), []
    for _ in range(50):
        signatures = line([10, 11], 8) + 0.4 * line([-30], 8) * np.exp(2j * np.pi * rng.random(2))
        results.append(estimator.estimate(received(rng, signatures @ (10 * qpsk(rng, 2, 1000)))))
    assert share_right(results, [10, 11], 1) > 0.9


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
@pytest.mark.parametrize("symbols", [qpsk, noise])
def test_unequal_gains_do_not_split_a_strong_source_on_two_sensors(rng, symbols):
    frames = [received(rng, line([20], 2) @ (200 * symbols(rng, 1, 500))) for _ in range(100)]
    assert np.mean(Estimator(ncbsbl.ula(2)).estimate_batch(np.array(frames)).count == 1) > 0.95


@pytest.mark.parametrize("phase", [1j, 1j**0.5])
def test_a_real_pair_that_counts_as_one_waveform_stays_two(rng, phase):
    middle = np.exp(3.5j * np.pi * np.sin(np.radians([-40, 10, 11])))
    steering = line([-40, 10, 11], 8) * middle * [10, 2, 2 * phase]
    frames = [received(rng, steering @ bpsk(rng, 3, 300), 0.03) for _ in range(100)]
    assert np.mean(Estimator(ULA).estimate_batch(np.array(frames)).count == 3) > 0.94

"""One budget for a frame's solve. The tests hold the counted moves, and never the time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from ncbsbl import Estimator, Flag
from scenes import bpsk, line, noise, qpsk

PASSED, NEVER = 1e-12, 1e6


def smooth(x, share):
    return np.fft.ifft(np.fft.fft(x) * (abs(np.fft.fftfreq(x.shape[-1])) < share / 2)) / share**0.5


def on_carriers(rng, count, length):
    offsets = np.array([0.02, -0.11, 0.07, 0.16, -0.04])[:count]
    return bpsk(rng, count, length) * np.exp(2j * np.pi * np.outer(offsets, np.arange(length)))


def mix(rng):
    """An echo and array error, in filtered noise, beside a loud channel."""
    s = 10 * qpsk(rng, 2, 1000)[[0, 0, 1]]
    z = (1 + 0.05 * noise(rng, 8, 1)) * line([-35, -5, 30], 8) * [1, 0.4, 0.5] @ s
    z += smooth(noise(rng, 8, 1000), 1 / 4)
    z[2] = 100 * noise(rng, 1000)
    return z


def more_carriers_than_sensors(rng):
    return line([-48, -21, 2, 24, 51], 4) @ on_carriers(rng, 5, 500) + 0.2 * noise(rng, 4, 500)


def carriers_on_one_offset(rng):
    tone = np.exp(0.44j * np.arange(300) + [[0], [1.3j]])
    return line([10, 11.5], 8) @ (bpsk(rng, 2, 300) * tone) + 0.2 * noise(rng, 8, 300)


SCENES = {mix: 3, more_carriers_than_sensors: 5, carriers_on_one_offset: 2}


def solve(z, **options):
    return Estimator(ncbsbl.ula(len(z)), **options).estimate_batch(z[None])


@pytest.mark.parametrize("scene", SCENES)
def test_max_iterations_caps_every_stage_and_iterations_reports_it(scene):
    z = scene(np.random.default_rng(0))
    free = solve(z)
    needed = free.iterations[0]
    assert free.converged[0] and free.count[0] == SCENES[scene]
    for cap in range(1, needed):
        capped = solve(z, max_iterations=cap)
        assert capped.iterations[0] == cap
        assert not capped.converged[0] and not capped.reliable[0]
        assert np.isfinite(capped.doa_deg[0, : capped.count[0]]).all()
    assert_array_equal(solve(z, max_iterations=needed + 1).doa_deg, free.doa_deg)


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
def test_an_answer_that_ran_out_of_moves_holds_nothing_of_an_earlier_frame():
    rng = np.random.default_rng(0)
    circular = line([-40, 0, 35], 4) @ qpsk(rng, 3, 500) + 0.2 * noise(rng, 4, 500)
    crowd = more_carriers_than_sensors(rng)
    for cap in range(1, 22):
        estimator = Estimator(ncbsbl.ula(4), max_iterations=cap)
        fresh = estimator.estimate(circular).doa_deg
        estimator.estimate(crowd)
        assert_array_equal(estimator.estimate(circular).doa_deg, fresh)


@pytest.mark.parametrize("scene", [mix, carriers_on_one_offset])
def test_a_late_frame_has_its_strongest_source_and_a_flag(scene):
    z = scene(np.random.default_rng(0))
    z[2] = z[2] if scene is not mix else 0
    late = solve(z, time_limit=PASSED)
    assert late.iterations[0] <= 2
    assert late.flags[0] & Flag.NOT_CONVERGED and not late.reliable[0]
    strongest = late.doa_deg[0, np.nanargmax(late.power[0])]
    assert strongest == pytest.approx(-35 if scene is mix else 10.75, abs=2)


@pytest.mark.parametrize("scene", SCENES)
def test_a_limit_that_is_never_reached_changes_no_frame(scene):
    z = scene(np.random.default_rng(0))
    free, limited = solve(z), solve(z, time_limit=NEVER)
    assert_array_equal(limited.doa_deg, free.doa_deg)
    assert_array_equal(limited.flags, free.flags)


def test_filtered_noise_is_seen_before_it_fills_the_model():
    z = smooth(noise(np.random.default_rng(0), 20, 32, 256), 1 / 16)
    batch = Estimator(ncbsbl.ula(32)).estimate_batch(z)
    assert np.mean(batch.count == 0) >= 0.9
    assert batch.iterations.max() < 25  # Taken as white, it has about 50 sources.


def test_a_revision_keeps_the_sources_in_hand():
    rng, doa = np.random.default_rng(0), np.linspace(-50, 50, 6)
    z = 3 * line(doa, 16) @ bpsk(rng, 6, 1000) + smooth(noise(rng, 16, 1000), 1 / 2)
    batch = solve(z)
    assert batch.effective_snapshots[0] < 600
    assert_allclose(batch.doa_deg[0], doa, atol=0.1)
    assert batch.iterations[0] < 2 * len(doa)


@pytest.mark.parametrize("doa", [[-20, 30], [10, 11.5]], ids=["apart", "close"])
def test_carriers_in_a_long_frame_are_as_precise_as_all_of_it_allows(doa):
    rng, length, offsets = np.random.default_rng(0), 20_000, [0.02, -0.11]
    s = on_carriers(rng, 2, length) * np.exp([[-0.3j], [-1j]])
    z = line(doa, 8) @ s + 0.3 * noise(rng, 8, 8, length)
    batch = Estimator(ncbsbl.ula(8), n_sources=2).estimate_batch(z)
    scene = {"snr_db": -20 * np.log10(0.3), "n_snapshots": length, "carrier_offset": offsets}
    bound = ncbsbl.crb(ncbsbl.ula(8), doa, [0.3, 1], **scene)
    assert batch.converged.all()
    assert (abs(batch.doa_deg - doa) < 4 * bound.doa_deg).all()
    assert (abs(batch.carrier.offset - offsets) < 4 * bound.carrier_offset).all()
    assert (abs(batch.carrier.phase_rad - [0.3, 1]) < 4 * bound.phase_rad).all()
    assert_allclose(batch.carrier.offset_std.mean(0), bound.carrier_offset, rtol=0.3)
    assert_allclose(batch.carrier.noncircularity, 1, atol=0.05)


def test_sources_that_crowd_the_array_are_not_taken_for_uneven_noise():
    rng = np.random.default_rng(0)
    z = line(np.linspace(-50, 50, 8)) @ qpsk(rng, 40, 8, 1000) + 0.3 * noise(rng, 40, 12, 1000)
    batch = Estimator(ncbsbl.ula(12)).estimate_batch(z)
    assert np.median(batch.iterations) <= 12
    assert batch.iterations.max() <= 30


def test_a_crowd_on_one_carrier_is_not_fitted_from_needless_starts():
    doa = np.degrees(np.arcsin(np.linspace(-0.8, 0.8, 8)))
    estimator, moves = Estimator(ncbsbl.ula(7)), []
    for rng in map(np.random.default_rng, range(10)):
        s = bpsk(rng, 8, 500) * np.exp(0.7j * np.arange(500))
        result = estimator.estimate(10 * line(doa, 7) @ s + noise(rng, 7, 500))
        assert_allclose(result.doa_deg, doa, atol=0.2)
        moves.append(result.iterations)
    assert np.mean(moves) < 25


def test_chance_tones_of_oversampled_waveforms_start_no_fit_of_carriers():
    rng = np.random.default_rng(0)
    waves = smooth(qpsk(rng, 60, 3, 4096), 1 / 16)
    z = line([-35, 5, 40]) @ waves + 0.3 * smooth(noise(rng, 60, 12, 4096), 1 / 16)
    told, free = (Estimator(ncbsbl.ula(12), carriers=c).estimate_batch(z) for c in (False, True))
    assert np.mean(free.iterations > told.iterations + 2) < 0.02


@pytest.mark.parametrize("kind", ["fading", "FSK"])
def test_a_lone_source_with_many_tones_seldom_starts_a_fit_of_carriers(kind):
    rng, time = np.random.default_rng(0), np.arange(512)
    if kind == "fading":
        rays = np.exp(2j * np.pi * np.outer(rng.uniform(-3, 3, 6), time / 512))
        waves = bpsk(rng, 200, 2, 512) * (noise(rng, 200, 2, 6) @ rays)
    else:
        steps = 0.1 * bpsk(rng, 200, 2, 32).repeat(16, axis=-1) + [[0.03], [-0.04]]
        waves = np.exp(2j * np.pi * steps.real.cumsum(axis=-1))
    z = line([-35, 20]) @ (10 * waves) + noise(rng, 200, 12, 512)
    told, free = (Estimator(ncbsbl.ula(12), carriers=c).estimate_batch(z) for c in (False, True))
    assert np.mean(free.iterations > told.iterations + 2) < 0.25
    assert np.mean(free.count == 2) > 0.95


def test_an_uncalibrated_array_does_not_fill_the_model_with_ghosts():
    rng = np.random.default_rng(0)
    z = 5 * line([-40, 5], 64) @ qpsk(rng, 10, 2, 500) + noise(rng, 10, 64, 500)
    z *= np.exp(2j * np.pi * rng.random((10, 64, 1)))
    batch = Estimator(ncbsbl.ula(64)).estimate_batch(z)
    assert (batch.count == 2).all()
    assert not batch.reliable.any()
    assert batch.iterations.max() < 40  # The model has room for 64.


@pytest.mark.parametrize(("sensors", "waveforms", "paths"), [(32, 1, 12), (64, 20, 2)])
def test_many_strong_echoes_are_not_taken_for_that(sensors, waveforms, paths):
    rng = np.random.default_rng(0)
    doa = np.degrees(np.arcsin(np.linspace(-0.85, 0.85, waveforms * paths)))
    s = qpsk(rng, waveforms, 1000)[rng.permutation(len(doa)) % waveforms]
    s = 3 * s * np.exp(2j * np.pi * rng.random((len(doa), 1)))
    z = line(doa, sensors) @ s + noise(rng, sensors, 1000)
    found = ncbsbl.estimate(z, ncbsbl.ula(sensors)).doa_deg
    assert abs(found - doa[:, None]).min(axis=1).max() < 0.2
    assert len(found) <= 1.05 * len(doa)

"""The refined method over many trials: its errors against the bound, counts and error bars."""

import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from scenes import DOA, PHASE, bpsk, echoes, frame, frames, line, noise, phase_error, qpsk, rms

sys.path.append(str(Path(__file__).parents[1] / "bench"))
from search_sweep import FAMILIES, failures

ULA = ncbsbl.ula(12)
CROWD = np.degrees(np.arcsin(np.linspace(-0.85, 0.85, 10)))

# Directions, phases, and what differs from the paper's scene.
SCENES = {
    "paper, -5 dB": (DOA, PHASE, {"snr_db": -5}),
    "paper, 10 dB": (DOA, PHASE, {}),
    "paper, 60 dB": (DOA, PHASE, {"snr_db": 60}),
    "1 degree apart": ([-20, -19], [0.2, 1.6], {"snr_db": 15}),
    "close and in phase": ([0, 3], [0.4, -0.5], {}),
    "30 dB weaker": ([-5, 6], PHASE, {"snr_db": 30, "power": [1e-3, 1]}),
    "one snapshot": ([-15, 25], PHASE, {"snr_db": 20, "snapshots": 1}),
    "near endfire": ([-78, 5], PHASE, {"snr_db": 20}),
    "2(M - 1) sources": (
        CROWD,
        np.random.default_rng(2).uniform(0, np.pi, 10),
        {"snr_db": 20, "sensors": 6, "snapshots": 500, "trials": 60},
    ),
}


def trials_of(doa, phase, *, sensors=12, power=1.0, trials=400, snr_db=10, snapshots=20):
    array = ncbsbl.ula(sensors)
    steering = line(doa, sensors) * np.sqrt(power)
    bound = ncbsbl.crb(array, doa, phase, snr_db=snr_db, n_snapshots=snapshots, power=power)
    return array, frames(trials, steering, phase, snr_db=snr_db, snapshots=snapshots), bound


@pytest.mark.parametrize("scene", SCENES)
def test_reaches_the_bound(scene):
    doa, phase, options = SCENES[scene]
    array, z, bound = trials_of(doa, phase, **options)
    found = ncbsbl.Estimator(array, n_sources=len(doa)).estimate_batch(z)
    assert 0.8 < rms(found.doa_deg - doa) / rms(bound.doa_deg) < 1.15
    assert 0.8 < rms(phase_error(found.phase_rad, phase)) / rms(bound.phase_rad) < 1.15
    assert found.converged.all()


@pytest.mark.parametrize("scene", SCENES)
def test_finds_the_count(scene):
    doa, phase, options = SCENES[scene]
    array, z, _ = trials_of(doa, phase, **options)
    assert np.mean(ncbsbl.Estimator(array).estimate_batch(z).count == len(doa)) >= 0.95


@pytest.mark.parametrize("family", FAMILIES)
def test_no_search_failures_in_random_scenes(family):
    given, found = failures(family, 100, seed=1)
    assert len(given) <= 1 + (family == "crowded"), given
    # One in a hundred is a false alarm, at the default rate.
    assert len(found) <= 4, found


def test_coherent_sources():
    z = frames(200, line([-12, 3, 9]), [0.1, 0.9, -0.6], symbols=echoes, snr_db=20)
    found = ncbsbl.Estimator(ULA).estimate_batch(z)
    right = found.count == 3
    assert right.mean() >= 0.95
    assert rms(found.doa_deg[right, :3] - [-12, 3, 9]) < 0.15


def test_a_mix_of_circular_and_non_circular_sources():
    def symbols(rng, count, _, snapshots):
        shape = count, snapshots
        ellipse = np.sqrt(0.8) * bpsk(rng, *shape) + 1j * np.sqrt(0.2) * bpsk(rng, *shape)
        return np.stack([bpsk(rng, *shape), qpsk(rng, *shape), ellipse], axis=1)

    z = frame(line([-30, 0, 25]) * [1, 2, 1], [0.5, 0, -1], symbols=symbols, snapshots=4000)
    result = ncbsbl.estimate(z, ULA)
    assert_allclose(result.doa_deg, [-30, 0, 25], atol=0.03)
    assert_allclose(result.noncircularity, [1, 0, 0.6], atol=0.04)
    assert_allclose(result.power, [1, 4, 1], rtol=0.02)
    assert_allclose(result.phase_rad, [0.5, np.nan, -1], atol=0.03)
    assert np.isnan(result.phase_std_rad).tolist() == [False, True, False]
    assert result.noise_power == pytest.approx(0.1, rel=0.02)


def test_circular_sources_are_not_split_and_have_no_phase():
    found = ncbsbl.Estimator(ULA).estimate_batch(frames(500, symbols=qpsk))
    assert np.mean(found.count == 2) >= 0.96
    assert np.isnan(found.phase_rad[found.count == 2, :2]).mean() >= 0.97


@pytest.mark.parametrize("false_alarm", [0.01, 0.1])
@pytest.mark.parametrize(
    ("array", "snapshots", "options"),
    [
        (ncbsbl.ula(2), 2, {}),
        (ncbsbl.ula(4), 1, {}),
        (ncbsbl.ula(4), 300, {}),
        (ULA, 20, {}),
        (ULA, 20, {"sector": (-10, 10)}),
        (ULA, 20, {"noise_power": 1.0}),
        (ncbsbl.ula(32), 4, {"sector": (20, 70)}),
        (ncbsbl.uca(8, 0.6), 20, {}),
        (ncbsbl.ura(3, 4), 20, {"elevation": (0, 90)}),
    ],
)
def test_false_alarms_on_noise(array, snapshots, options, false_alarm):
    z = noise(np.random.default_rng(1), round(60 / false_alarm), len(array), snapshots)
    found = ncbsbl.Estimator(array, false_alarm=false_alarm, **options).estimate_batch(z)
    assert 0.5 < np.mean(found.count > 0) / false_alarm < 1.5


@pytest.mark.parametrize("snr_db", [0, 10, 20, 40])
def test_error_bars_cover_the_truth(snr_db):
    found = ncbsbl.Estimator(ULA, n_sources=2).estimate_batch(frames(1000, snr_db=snr_db))
    assert 0.92 < np.mean(abs(found.doa_deg - DOA) < 1.96 * found.doa_std_deg) < 0.98
    assert 0.92 < np.mean(abs(found.phase_rad - PHASE) < 1.96 * found.phase_std_rad) < 0.98
    assert found.model_fits.mean() > 0.99


@pytest.mark.parametrize("n_sources", [2, None])
@pytest.mark.parametrize("jammer", [42, 60, -85])
def test_a_strong_source_outside_the_sector_stays_there(jammer, n_sources):
    z = frames(200, line([*DOA, jammer]) * [1, 1, 30], [*PHASE, 1.0])
    found = ncbsbl.Estimator(ULA, sector=(-40, 40), n_sources=n_sources).estimate_batch(z)
    right = found.count == 2
    assert right.mean() >= 0.97
    errors = found.doa_deg[right, :2] - DOA
    assert abs(errors.mean(0)).max() < 0.025
    assert rms(errors) < 0.11


def test_sources_outside_the_sector_do_not_bear_out_a_count_that_is_one_too_many():
    z = frames(300, line([-20, 33, 40], 8), 0, snapshots=50, symbols=qpsk)
    found = ncbsbl.Estimator(ncbsbl.ula(8), n_sources=2, sector=(-30, 30)).estimate_batch(z)
    assert found.reliable.mean() < 0.1


def test_a_source_on_the_edge_of_the_sector_is_kept():
    found = ncbsbl.Estimator(ULA, sector=(-30, 30)).estimate_batch(frames(200))
    assert np.mean(found.count == 2) >= 0.97
    assert np.nanmax(found.doa_deg) == 30


def test_signals_are_the_waveforms_at_the_origin():
    rng = np.random.default_rng(0)
    s = np.array([bpsk(rng, 150) * np.exp(-1.2j), 2 * qpsk(rng, 150)])
    result = ncbsbl.estimate(line([40, -20]) @ s + 1e-3 * noise(rng, 12, 150), ULA)
    assert_allclose(result.signals, s[::-1], atol=2e-3)
    peaks = result.spectrum > 0
    assert_allclose(result.grid_deg[peaks], [-20, 40])
    assert_allclose(result.spectrum[peaks], [4, 2], rtol=1e-3)

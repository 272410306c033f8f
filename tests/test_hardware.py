"""What real receivers do: gain and phase errors, and carrier offsets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from scenes import DOA, PHASE, bpsk, echoes, frame, frames, line, moments, noise, qpsk

ULA = ncbsbl.ula(12)
TRIALS = 200


def miscalibrated(snr_db, amplitudes=(1, 1), **options):
    """Each trial has its own errors of 0.5 dB and 5°."""
    gain, phase = np.random.default_rng(9).standard_normal((2, TRIALS, 12, 1))
    errors = 10 ** (0.5 * gain / 20) * np.exp(1j * np.radians(5) * phase)
    return frames(TRIALS, errors * line(DOA) * amplitudes, snr_db=snr_db, **options)


@pytest.mark.parametrize("snr_db", [10, 20, 30, 40])
@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"snapshots": 200},
        {"symbols": qpsk},
        {"amplitudes": (1, 0.1), "snapshots": 200},
        {"amplitudes": (1, 0.7), "symbols": echoes},
    ],
    ids=["paper", "long", "circular", "weak source", "echo"],
)
def test_array_error_is_not_counted_but_weak_sources_and_echoes_are(scene, snr_db):
    found = ncbsbl.Estimator(ULA).estimate_batch(miscalibrated(snr_db, **scene))
    right = found.count == 2
    assert right.mean() >= 0.95
    assert abs(found.doa_deg[right, :2] - DOA).max() < 1.5


def test_trusting_the_array_fully_brings_the_ghosts_back():
    found = ncbsbl.Estimator(ULA, array_error=0).estimate_batch(miscalibrated(30))
    assert np.median(found.count) > 4


@pytest.mark.parametrize("n_sources", [2, None])
def test_a_poor_fit_is_reported_and_widens_the_error_bars(n_sources):
    found = ncbsbl.Estimator(ULA, n_sources=n_sources).estimate_batch(miscalibrated(40))
    assert not found.model_fits.any()
    assert np.mean(abs(found.doa_deg[:, :2] - DOA) < 1.96 * found.doa_std_deg[:, :2]) > 0.92
    off_manifold = (0.5 * np.log(10) / 20) ** 2 + np.radians(5) ** 2
    assert found.model_error.mean() == pytest.approx(off_manifold, rel=0.25)
    assert np.median(found.noise_power) == pytest.approx(1e-4, rel=0.1)


def test_a_weak_echo_is_counted_on_a_sound_array():
    z = frame(line(DOA) * [1, 0.2], symbols=echoes, snr_db=40)
    for options in ({}, {"n_sources": 2}, {"array_error": 0.01}):
        result = ncbsbl.estimate(z, ULA, **options)
        assert_allclose(result.doa_deg, DOA, atol=0.1)
        assert result.model_fits


def test_an_echo_as_weak_as_the_array_error_brings_a_flag_and_no_ghost():
    found = ncbsbl.Estimator(ULA).estimate_batch(miscalibrated(40, (1, 0.05), symbols=echoes))
    ghosts = abs(found.doa_deg[..., None] - DOA).min(axis=2) > 5
    assert ghosts.any(axis=1).mean() < 0.02
    assert not found.model_fits.any()


def test_more_sources_than_asked_for_are_a_poor_fit():
    result = ncbsbl.estimate(frame(line(DOA) * [0.5, 1]), ULA, n_sources=1)
    assert result.doa_deg == pytest.approx([30], abs=0.5)
    assert not result.model_fits


def test_known_gains_are_divided_out():
    gains = np.exp(noise(np.random.default_rng(1), 12))
    z = frame()
    ideal, real = (
        ncbsbl.estimate(z, ULA),
        ncbsbl.estimate(gains[:, None] * z, ULA.with_gains(gains)),
    )
    for name in ("doa_deg", "phase_rad", "power", "signals"):
        assert_allclose(getattr(real, name), getattr(ideal, name), rtol=1e-8)


@pytest.mark.parametrize("snapshots", [20, 500])
def test_each_source_has_its_own_carrier_offset(snapshots):
    offsets = np.array([0.025, -0.2137])

    def symbols(rng, *shape):
        return bpsk(rng, *shape) * np.exp(2j * np.pi * np.outer(offsets, np.arange(snapshots)))

    result = ncbsbl.estimate(frame(symbols=symbols, snr_db=20, snapshots=snapshots), ULA)
    assert_allclose(result.doa_deg, DOA, atol=0.1)
    assert np.isnan(result.phase_rad).all()
    assert_allclose(result.carrier.offset, offsets, atol=0.04 / snapshots**1.5)
    assert_allclose(result.carrier.phase_rad, PHASE, atol=0.04)
    assert (result.carrier.noncircularity > 0.99).all()


def test_a_circular_source_has_no_carrier():
    estimator = ncbsbl.Estimator(ULA, n_sources=2)
    offsets = [
        estimator.estimate(z).carrier.offset for z in frames(100, symbols=noise, snapshots=50)
    ]
    assert np.isnan(offsets).mean() >= 0.97


def test_carrier_needs_snapshots():
    with pytest.raises(ValueError, match=r"use estimate\(z\)"):
        _ = ncbsbl.Estimator(ULA).estimate_covariance(*moments(frame())).carrier
    assert ncbsbl.estimate(np.zeros((12, 5), complex), ULA).carrier.offset.shape == (0,)


@pytest.mark.parametrize("n_sources", [5, None])
def test_sources_still_missing_are_not_taken_for_array_error(n_sources):
    doa, power = [-9.9, -6.2, 59.7, 60.1, 69.5], [0.77, 0.36, 0.57, 2.66, 0.48]
    phase = [-0.59, 1.05, 0.48, 0.69, -0.55]
    z = frames(50, line(doa, 11) * np.sqrt(power), phase, snr_db=30, snapshots=50)
    found = ncbsbl.Estimator(ncbsbl.ula(11), n_sources=n_sources).estimate_batch(z)
    assert np.mean(abs(found.doa_deg[:, :5] - doa).max(1) < 0.5) >= 0.9

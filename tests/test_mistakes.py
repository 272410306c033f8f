"""Mistakes and awkward data: each gets the right answer, or a message with cause and cure."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from ncbsbl import EstimationWarning
from scenes import DOA, PHASE, frame, frames, line, moments, noise

ULA = ncbsbl.ula(12)
Z = frame(snr_db=20)
both_methods = pytest.mark.parametrize("method", ["refined", "paper"])


def with_entry(value):
    z = Z.copy()
    z[3, 7] = value
    return z


@pytest.mark.parametrize(
    ("z", "error", "message"),
    [
        (Z.T, ValueError, r"transposed.*pass z\.T"),
        (Z[:10], ValueError, "has 12 sensors"),
        (Z[None], ValueError, "estimate_batch"),
        (Z[:, :0], ValueError, "empty"),
        ([], ValueError, "must have shape"),
        (Z.real, ValueError, "complex baseband"),
        (Z.real.astype(np.int16), ValueError, "complex baseband"),
        (with_entry(np.nan), ValueError, r"z\[3, 7\] is .*nan"),
        (with_entry(complex(0, np.inf)).astype(np.complex64), ValueError, r"z\[3, 7\] is .*inf"),
        (np.ma.masked_array(Z, abs(Z) > 1), ValueError, "masked"),
        ([[1j, 2j], [1j]], ValueError, "differ in length"),
        ("capture.npy", TypeError, "must hold numbers"),
        (None, TypeError, "must hold numbers"),
    ],
)
def test_bad_snapshots_are_named_and_cost_nothing(z, error, message):
    estimator = ncbsbl.Estimator(ULA)
    before = estimator.estimate(Z).doa_deg
    with pytest.raises(error, match=message):
        estimator.estimate(z)
    assert estimator.estimate(Z).doa_deg.tolist() == before.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_sources": 23}, r"at most 2\(M - 1\) = 22"),
        ({"n_sources": 0}, "n_sources must be at least 1"),
        ({"n_sources": 2.5}, "n_sources must be a whole number"),
        ({"sector": (-180, 180)}, "front-back ambiguity"),
        ({"sector": (0, 360)}, "front-back ambiguity"),
        ({"sector": (40, -40)}, "low < high"),
        ({"sector": 40}, "must be a pair"),
        ({"sector": (0, np.nan)}, "sector must be finite"),
        ({"elevation": (0, 90)}, "cannot search elevation"),
        ({"elevation": 90}, "no azimuth at an elevation"),
        ({"elevation": 100}, r"within \(-90, 90\)"),
        ({"method": "music"}, "'refined' or 'paper'"),
        ({"grid_step": 0}, "grid_step must be above zero"),
        ({"grid_step": 1e-9}, "grid points, over the limit"),
        ({"grid_step": 1e-9, "method": "paper"}, "grid points, over the limit"),
        ({"noise_power": -1}, "noise_power must be above zero"),
        ({"noise_power": "auto"}, "'learn'"),
        ({"false_alarm": 5}, "false_alarm must be a probability"),
        ({"false_alarm": None}, "false_alarm must be a real number"),
        ({"array_error": 1}, "array_error must be a share"),
        ({"max_iterations": 0}, "max_iterations must be at least 1"),
        ({"tolerance": -1}, "tolerance must be zero or more"),
        ({"simd": "mmx"}, "simd must be one of"),
    ],
)
def test_impossible_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ncbsbl.Estimator(ULA, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ncbsbl.ula(2049), "2 to 2048 sensors"),
        (lambda: ncbsbl.ura(10**6, 10**6), "2 to 2048 sensors"),
        (lambda: ncbsbl.Estimator(ncbsbl.ula(2048), n_sources=4000), "workspace over the limit"),
        (lambda: ncbsbl.Estimator(ncbsbl.ura(8, 8, 500), elevation=(0, 90)), "check the units"),
        (lambda: ncbsbl.Estimator(ncbsbl.ura(3, 3), elevation=(-90, 90)), "above from below"),
        (
            lambda: ncbsbl.Estimator(ncbsbl.ura(3, 3), elevation=(0, 90), method="paper"),
            "azimuth only",
        ),
        (lambda: ncbsbl.Estimator(12), r"ncbsbl\.ula\(12\)"),
    ],
)
def test_limits_and_impossible_arrays(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_1024_sensors():
    result = ncbsbl.estimate(frame(line([10, 10.3], 1024), snr_db=0), ncbsbl.ula(1024))
    assert_allclose(result.doa_deg, [10, 10.3], atol=0.002)


def test_a_covariance_passed_as_snapshots():
    with pytest.warns(EstimationWarning, match="estimate_covariance") as caught:
        ncbsbl.estimate(moments(Z)[0], ULA, n_sources=2)
    assert caught[0].filename == __file__
    assert_allclose(ncbsbl.estimate(Z[:, :12], ULA).doa_deg, DOA, atol=0.2)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda c, p: (p, c),
        lambda c, p: (-c, p),
        lambda c, p: (c, 3 * p),
        lambda c, p: (Z[:, :12], p),
    ],
)
def test_moments_that_no_snapshots_have(spoil):
    with pytest.raises(ValueError, match="no snapshots have these moments"):
        ncbsbl.Estimator(ULA).estimate_covariance(*spoil(*moments(Z)[:2]), 20)


def test_matlabs_sign():
    z = frame(line(DOA).conj(), snr_db=20)
    assert_allclose(ncbsbl.estimate(z, ncbsbl.ula(12, sign=+1)).doa_deg, DOA, atol=0.1)
    example = ncbsbl.ula(2, 0.1, sign=+1, frequency=1e9).steering(45)
    assert example[1, 0] == pytest.approx(0.0887 + 0.9961j, abs=1e-4)


@both_methods
def test_a_spacing_of_one_wavelength(method):
    array, z = ncbsbl.ula(12, 1.0), frame(line([40], spacing=1.0), [0.3], snr_db=20)
    with pytest.warns(EstimationWarning, match=r"unambiguous sector .* \(-30, 30\)"):
        ncbsbl.estimate(z, array, method=method)
    with pytest.warns(EstimationWarning, match="sector asked for is wider"):
        ncbsbl.Estimator(array, sector=(-60, 60), method=method)
    result = ncbsbl.estimate(z, array, sector=(0, 60), method=method)
    assert result.doa_deg == pytest.approx([40], abs=0.11)
    assert result.phase_rad == pytest.approx([0.3], abs=0.05)


def test_grating_lobes_of_a_plane():
    array = ncbsbl.ura(4, 4, 1.0)
    z = frame(array.steering([20], [40]), [0], snr_db=20)
    with pytest.warns(EstimationWarning, match="grating lobe"):
        ncbsbl.estimate(z, array, elevation=(0, 90))


def test_real_samples_in_a_complex_array():
    with pytest.warns(EstimationWarning, match="complex baseband"):
        ncbsbl.estimate(Z.real + 0j, ULA)


@both_methods
@pytest.mark.parametrize("angle", [10, 0])
def test_a_constant_source_is_not_removed_as_a_mean(angle, method):
    z = line([angle]) * np.ones(20)
    assert ncbsbl.estimate(z, ULA, method=method).doa_deg == pytest.approx([angle], abs=1e-6)


@pytest.mark.parametrize("n_sources", [2, None])
@pytest.mark.parametrize("snapshots", [1, 2, 5, 20, 1000])
def test_noiseless_data_and_few_snapshots(snapshots, n_sources):
    z = frames(20, snr_db=np.inf, snapshots=snapshots)
    found = ncbsbl.Estimator(ULA, n_sources=n_sources).estimate_batch(z)
    assert_allclose(found.doa_deg, [DOA] * 20, atol=1e-5)
    assert_allclose(found.phase_rad, [PHASE] * 20, atol=1e-5)
    assert np.isfinite([found.power, found.doa_std_deg, found.phase_std_rad]).all()
    assert not found.flags.any()


@both_methods
def test_all_zeros(method):
    zeros = np.zeros((12, 20), complex)
    estimator = ncbsbl.Estimator(ULA, method=method)
    for result in (estimator.estimate(zeros), estimator.estimate_covariance(*moments(zeros))):
        assert result.doa_deg.shape == result.phase_rad.shape == (0,)
        assert not result.spectrum.any()
    with pytest.warns(EstimationWarning, match="found 0 of the 2"):
        ncbsbl.estimate(zeros, ULA, n_sources=2, method=method)


def test_asking_for_a_source_that_is_not_there():
    with pytest.warns(EstimationWarning, match="do not clearly show 3 sources"):
        ncbsbl.estimate(Z, ULA, n_sources=3)


@both_methods
@pytest.mark.parametrize("level", [0, 0.1, 30])
def test_a_dead_or_roaring_channel_is_named_and_left_out(level, method):
    z = Z.copy()
    z[4] = level * noise(np.random.default_rng(1), 20)
    with pytest.warns(EstimationWarning, match=r"channel 4 \(counted from 0\)"):
        result = ncbsbl.estimate(z, ULA, method=method)
    assert_allclose(result.doa_deg, DOA, atol=0.11)
    assert result.model_fits


def test_a_null_between_coherent_sources_is_no_dead_channel():
    z = (line(DOA) @ [1, -1])[:, None] * np.ones(20) + 1e-3 * noise(
        np.random.default_rng(1), 12, 20
    )
    assert abs(z[0]).max() < 0.01
    assert_allclose(ncbsbl.estimate(z, ULA).doa_deg, DOA, atol=0.01)


@both_methods
@pytest.mark.parametrize("scale", [1e-150, 1e150, 1e4, 1e-300, 1e300])
def test_scale_does_not_move_the_angles(scale, method):
    estimator = ncbsbl.Estimator(ULA, method=method, grid_step=1)
    plain, scaled = estimator.estimate(Z), estimator.estimate(scale * Z)
    assert_allclose(scaled.doa_deg, plain.doa_deg, atol=1e-9)
    assert_allclose(scaled.phase_rad, plain.phase_rad, atol=1e-9)
    assert_allclose(scaled.signals / scale, plain.signals, atol=1e-9)
    if abs(np.log10(scale)) <= 150:
        assert_allclose(scaled.power / scale**2, plain.power)


@both_methods
@pytest.mark.parametrize("snapshots", [1, 20])
@pytest.mark.parametrize(("scale", "power"), [(1e200, np.inf), (1e-200, 0), (1e150, None)])
def test_a_power_beyond_a_float_is_flagged(scale, power, snapshots, method):
    result = ncbsbl.estimate(scale * Z[:, :snapshots], ULA, n_sources=2, method=method)
    assert (ncbsbl.Flag.POWER_OUT_OF_RANGE in result.flags) == (power is not None)
    assert_allclose(result.power, scale**2 if power is None else power, rtol=0.3)


def test_a_given_noise_power_that_is_too_low_is_a_poor_fit():
    assert ncbsbl.estimate(Z, ULA, n_sources=2, noise_power=0.01).model_fits
    assert not ncbsbl.estimate(Z, ULA, n_sources=2, noise_power=0.003).model_fits


def test_the_papers_method_warns_of_a_peak_on_the_edge():
    with pytest.warns(EstimationWarning, match="sector's edge"):
        ncbsbl.estimate(Z, ULA, method="paper", n_sources=2, sector=(-28, 28))


def test_more_sources_than_the_workspace_holds_are_a_poor_fit():
    doa = np.degrees(np.arcsin(np.linspace(-0.9, 0.9, 70)))
    z = frame(line(doa, 128), np.arange(70), snapshots=300)
    result = ncbsbl.estimate(z, ncbsbl.ula(128))
    assert (len(result.doa_deg), result.model_fits) == (64, False)


def test_a_channel_in_a_fade_is_not_dead_but_one_40_db_down_is():
    z = Z.copy()
    z[4] *= 0.25
    assert ncbsbl.estimate(z, ULA).flags == ncbsbl.Flag.POOR_FIT
    z[4] = 0.01 * Z[4]
    with pytest.warns(EstimationWarning, match="channel 4"):
        ncbsbl.estimate(z, ULA)

"""Circles, planes, volumes, sparse lines and measured tables."""

import numpy as np
import pytest
from doa_py.arrays import UniformCircularArray
from numpy.testing import assert_allclose

import ncbsbl
from scenes import PHASE, anywhere, frame, frames, line, phase_error, qpsk, rms, unit_vectors

VOLUME = np.random.default_rng(0).uniform(-0.7, 0.7, (10, 3)) + np.array([0.3, -0.2, 0.4])
WALL = ncbsbl.ura(4, 4).positions[:, [2, 1, 0]]


def test_the_shapes_have_their_documented_positions():
    assert_allclose(ncbsbl.ula(3).positions, [[0, 0, 0], [0, -0.5, 0], [0, -1, 0]])
    assert_allclose(
        ncbsbl.uca(4, 2).positions[:, :2], [[2, 0], [0, 2], [-2, 0], [0, -2]], atol=1e-15
    )
    assert_allclose(ncbsbl.ura(2, 2, 2).positions[:, :2], [[-1, -1], [-1, 1], [1, -1], [1, 1]])
    assert_allclose(ncbsbl.Array([0, 3.0], frequency=1000, speed=1500).positions[:, 1], [0, 2])


@pytest.mark.parametrize(
    ("array", "azimuth", "elevation", "searched"),
    [
        (ncbsbl.ura(4, 4), [-120, 10], [30, 60], (0, 90)),
        (ncbsbl.ura(4, 4), [-120, 10], [-30, -60], (-90, 0)),
        (ncbsbl.uca(9, 0.7), [45, 170], [50, 25], (0, 90)),
        (ncbsbl.Array(WALL), [-30, 20], [-25, 35], (-90, 90)),
        (ncbsbl.Array(VOLUME), [-100, 60], [-40, 55], (-90, 90)),
    ],
)
def test_azimuth_and_elevation_reach_the_bound_with_honest_error_bars(
    array, azimuth, elevation, searched
):
    z = frames(400, anywhere(array.positions, azimuth, elevation))
    found = ncbsbl.Estimator(array, elevation=searched).estimate_batch(z)
    bound = ncbsbl.crb(
        array,
        azimuth,
        PHASE,
        snr_db=10,
        n_snapshots=20,
        elevation_deg=elevation,
        elevation_known=False,
    )
    right = found.count == 2
    assert right.mean() >= 0.97
    for errors, bars, least in (
        (found.doa_deg[right, :2] - azimuth, found.doa_std_deg, bound.doa_deg),
        (found.elevation_deg[right, :2] - elevation, found.elevation_std_deg, bound.elevation_deg),
        (phase_error(found.phase_rad[right, :2], PHASE), found.phase_std_rad, bound.phase_rad),
    ):
        assert_allclose(rms(errors, 0), least, rtol=0.15)
        assert 0.92 < np.mean(abs(errors) < 1.96 * bars[right, :2]) < 0.98


@pytest.mark.parametrize("array", [ncbsbl.ura(4, 4), ncbsbl.uca(9, 0.7), ncbsbl.Array(VOLUME)])
def test_the_zenith(array):
    z = frames(50, anywhere(array.positions, [0], [90]), [0.3], snr_db=20)
    found = ncbsbl.Estimator(array, elevation=(0, 90), n_sources=1).estimate_batch(z)
    assert found.elevation_deg.min() > 89.5
    assert np.isfinite(found.doa_deg).all()


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_a_source_on_the_seam_of_a_full_circle(method):
    array = ncbsbl.uca(8, 0.6)
    z = frames(40, anywhere(array.positions, [180, 20]), snr_db=20)
    found = ncbsbl.Estimator(array, n_sources=2, method=method).estimate_batch(z)
    assert_allclose(np.sort(found.doa_deg % 360), [[20, 180]] * 40, atol=0.6)
    assert found.doa_deg.min() < -179 and found.doa_deg.max() > 179


def test_a_sector_across_the_seam():
    array = ncbsbl.uca(8, 0.6)
    z = frame(anywhere(array.positions, [-170, 20]), snr_db=40)
    assert ncbsbl.estimate(z, array, sector=(150, 210)).doa_deg == pytest.approx([190], abs=0.1)


def test_a_line_in_any_direction_and_behind_it():
    positions = np.outer(np.arange(8) / 2, unit_vectors(30, 0)) + np.array([1, 2, 0])
    z = frame(anywhere(positions, [100, 150], 20), snr_db=50)
    result = ncbsbl.estimate(z, ncbsbl.Array(positions), sector=(30, 210), elevation=20)
    assert_allclose(result.doa_deg, [100, 150], atol=0.02)
    assert_allclose(result.phase_rad, PHASE, atol=0.01)
    assert_allclose(result.elevation_deg, 20)


def test_endfire():
    z = frames(100, line([-90, 20], spacing=0.4), snr_db=30)
    found = ncbsbl.Estimator(ncbsbl.ula(12, 0.4), n_sources=2).estimate_batch(z)
    assert (abs(found.doa_deg - [-90, 20]) < [2.5, 0.1]).all()
    assert np.isfinite(found.doa_std_deg).all()


def test_half_a_wavelength_cannot_tell_one_endfire_from_the_other():
    with pytest.warns(ncbsbl.EstimationWarning, match="other endfire"):
        ncbsbl.estimate(frame(line([90]), [0], snr_db=30), ncbsbl.ula(12))


@pytest.mark.parametrize("cells", [[1, 2, 3, 4, 8, 12], [0, 3, 5, 6, 9, 10, 12]])
def test_nested_and_coprime_lines_find_more_circular_sources_than_sensors(cells):
    array = ncbsbl.Array(np.array(cells) / 2)
    doa = np.degrees(np.arcsin(np.linspace(-0.75, 0.8, 8)))
    z = frame(anywhere(array.positions, doa), np.zeros(8), symbols=qpsk, snapshots=1000)
    assert_allclose(ncbsbl.estimate(z, array).doa_deg, doa, atol=0.5)


def test_a_uniform_line_warns_of_as_many_circular_sources_as_sensors():
    z = frame(line([-50, -15, 15, 50], 4), np.zeros(4), symbols=qpsk, snapshots=2000, snr_db=30)
    found = ncbsbl.Estimator(ncbsbl.ula(4), n_sources=4).estimate_batch(z[None])
    assert found.flags[0] & ncbsbl.Flag.AMBIGUOUS


def measured(angles):
    """A line with coupling and element patterns, which no geometry describes."""
    coupling = np.eye(8) + 0.3j * (np.eye(8, k=1) + np.eye(8, k=-1))
    pattern = 1 + 0.3 * np.cos(np.radians(angles) * 2 + np.arange(8)[:, None])
    return coupling @ (pattern * line(angles, 8))


@pytest.mark.parametrize(("method", "error"), [("refined", 0.01), ("paper", 0.3)])
def test_a_table_is_interpolated_between_its_rows(method, error):
    angles = np.random.default_rng(0).permutation(np.arange(-60.0, 61, 3))
    array = ncbsbl.Array.from_table(angles, measured(angles).T)
    assert_allclose(array.steering([-41.3, 1.5]), measured([-41.3, 1.5]), atol=1e-3)
    z = frame(measured([-20.4, 31.6]), snr_db=50)
    result = ncbsbl.estimate(z, array, method=method)
    assert_allclose(result.doa_deg, [-20.4, 31.6], atol=error)
    assert_allclose(result.phase_rad, PHASE, atol=error)


def test_a_table_that_closes_on_itself():
    positions, angles = ncbsbl.uca(8, 0.6).positions, np.arange(0.0, 360, 5)
    array = ncbsbl.Array.from_table(angles, anywhere(positions, angles).T)
    result = ncbsbl.estimate(frame(anywhere(positions, [140, 358.7]), snr_db=50), array)
    assert_allclose(result.doa_deg, [140, 358.7], atol=0.03)


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        ([0, 1, 2], "at least 4"),
        ([0, 1, 1, 2], "without repeats"),
        ([0, 20, 40, 60], "finer steps"),
    ],
)
def test_bad_tables(angles, message):
    with pytest.raises(ValueError, match=message):
        ncbsbl.Array.from_table(angles, line(angles).T)


def test_a_table_is_not_used_beyond_its_ends():
    array = ncbsbl.Array.from_table(np.arange(20), line(np.arange(20)).T)
    with pytest.raises(ValueError, match="within the steering table"):
        array.steering(25)
    with pytest.raises(ValueError, match="within the steering table"):
        ncbsbl.Estimator(array, sector=(0, 30))


def test_doa_pys_circle_is_half_a_turn_from_ours():
    theirs = UniformCircularArray(m=7, r=0.4).steering_vector(3e8, np.array([25.0]))
    z = theirs * np.exp(2j * np.pi * np.random.default_rng(0).random(50))
    z += 0.01 * ncbsbl.simulate(ncbsbl.uca(7, 0.4), [], [], snr_db=0, n_snapshots=50, seed=0)
    assert ncbsbl.estimate(z, ncbsbl.uca(7, 0.4)).doa_deg == pytest.approx([-155], abs=0.1)


@pytest.mark.parametrize("elevation", [20, (0, 90)])
def test_the_scan_peaks_at_the_source_with_its_power(elevation):
    array = ncbsbl.ura(4, 4, gains=np.exp(0.3j * np.arange(16)) * np.linspace(1, 2, 16))
    z = ncbsbl.simulate(
        array, -110, 0, elevation_deg=20, power=3, snr_db=10, n_snapshots=2000, seed=0
    )
    scan = ncbsbl.Estimator(array, elevation=elevation).scan(z)
    row, column = np.unravel_index(scan.power.argmax(), scan.power.shape)
    assert (scan.azimuth_deg[column], scan.elevation_deg[row]) == (-110, 20)
    assert scan.power.max() == pytest.approx(3 + 0.1 / 16, rel=0.01)

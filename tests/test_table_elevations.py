"""Measured tables with elevations as well as azimuths."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from ncbsbl import Array, Estimator, Flag
from scenes import anywhere, cells, frames, hits, noise, rms

POSITIONS = np.array([[0, y / 2, z / 2] for z in range(3) for y in range(4)])
AZIMUTHS, ELEVATIONS = np.arange(-60.0, 61, 4), np.arange(-30.0, 31, 5)
DOA, UP = np.array([-21.3, 14.6]), np.array([11.2, -7.9])


def response(azimuth, elevation, positions=POSITIONS):
    """Each antenna has a pattern of its own, which no positions describe."""
    k = np.arange(len(positions))[:, None]
    pattern = (
        1 + 0.3 * np.sin(np.radians(azimuth) + k) + 0.3j * np.cos(2 * np.radians(elevation) - k)
    )
    return pattern * anywhere(positions, azimuth, elevation)


def measured(azimuths=AZIMUTHS, elevations=ELEVATIONS, positions=POSITIONS):
    grids = np.meshgrid(azimuths, elevations, indexing="ij")
    return response(*(grid.ravel() for grid in grids), positions).T.reshape(*grids[0].shape, -1)


TABLE = Array.from_table(AZIMUTHS, measured(), elevations_deg=ELEVATIONS)
SKY = {"elevation": (-30, 30)}


def test_a_table_in_any_order_interpolates_and_is_stored():
    table = Array.from_table(
        AZIMUTHS[::-1], measured()[::-1, ::-1], elevations_deg=ELEVATIONS[::-1]
    )
    assert_allclose(
        pickle.loads(pickle.dumps(table)).steering(DOA, UP), response(DOA, UP), atol=1e-4
    )


@pytest.mark.parametrize("snapshots", [1, 50])
def test_both_angles_reach_their_bound_whatever_the_phase_reference(snapshots):
    drift = np.exp(
        2j * np.pi * np.random.default_rng(0).random((len(AZIMUTHS), len(ELEVATIONS), 1))
    )
    table = Array.from_table(AZIMUTHS, drift * measured(), elevations_deg=ELEVATIONS)
    z = frames(200, response(DOA, UP), snr_db=25, snapshots=snapshots)
    batch = Estimator(table, n_sources=2, **SKY).estimate_batch(z)
    for found, bars, truth in (
        (batch.doa_deg, batch.doa_std_deg, DOA),
        (batch.elevation_deg, batch.elevation_std_deg, UP),
    ):
        assert 0.7 < rms((found - truth) / bars) < 1.25 and rms(found - truth) < 1 / snapshots**0.5


def test_the_count_is_found_and_amplitudes_refer_to_the_table():
    z = response(DOA, UP) @ [[2j], [1]] + 0.01 * noise(np.random.default_rng(0), 12, 1)
    result = Estimator(TABLE, **SKY).estimate(z, noise_power=1e-4)
    assert result.reliable
    assert_allclose(result.amplitude, [2j, 1], atol=0.03)
    assert (
        hits(Estimator(TABLE, **SKY).estimate_batch(frames(50, response(DOA, UP))), DOA).mean()
        > 0.95
    )


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_a_fixed_elevation_lies_between_the_measured_ones(method):
    z = frames(1, response(DOA, np.full(2, 12.5)), snr_db=30)[0]
    result = ncbsbl.estimate(z, TABLE, elevation=12.5, method=method, n_sources=2)
    assert_allclose([result.doa_deg, result.elevation_deg], [DOA, [12.5, 12.5]], atol=0.15)


def test_a_target_outside_the_searched_elevations_is_flagged():
    batch = Estimator(TABLE, elevation=(-10, 10)).estimate_batch(cells(20, response([5], [22]), 30))
    assert (batch.flags & Flag.OUTSIDE_REGION).all() and not batch.count.any()


@pytest.mark.parametrize("snapshots", [1, 50])
def test_a_table_of_the_whole_sky_has_no_seam(snapshots):
    circle, azimuths, elevations = (
        ncbsbl.uca(9, 0.7).positions,
        np.arange(-180, 180, 6),
        np.arange(0, 91, 6),
    )
    table = Array.from_table(
        azimuths, measured(azimuths, elevations, circle), elevations_deg=elevations
    )
    for azimuth in (-179.9, 179, 60):
        z = frames(1, response([azimuth], [40], circle), [0], snr_db=45, snapshots=snapshots)[0]
        result = ncbsbl.estimate(z, table, elevation=(0, 90), n_sources=1)
        assert_allclose([*result.doa_deg, *result.elevation_deg], [azimuth, 40], atol=0.2)


def test_the_bound_is_that_of_the_positions():
    grids = np.meshgrid(AZIMUTHS, ELEVATIONS, indexing="ij")
    ideal = anywhere(POSITIONS, *(grid.ravel() for grid in grids)).T.reshape(*grids[0].shape, -1)
    scene = {"snr_db": 10, "n_snapshots": 20, "elevation_deg": UP, "elevation_known": False}
    table, truth = (
        ncbsbl.crb(array, DOA, [0.2, 0.9], **scene)
        for array in (
            Array.from_table(AZIMUTHS, ideal, elevations_deg=ELEVATIONS),
            Array(POSITIONS),
        )
    )
    assert_allclose(
        [table.doa_deg, table.elevation_deg], [truth.doa_deg, truth.elevation_deg], 1e-3
    )


def test_gains_are_calibrated_from_unknown_elevations():
    rng = np.random.default_rng(0)
    gains, doa, up = 1 + 0.1 * noise(rng, 12), rng.uniform(-50, 50, 30), rng.uniform(-25, 25, 30)
    z = (gains[:, None] * response(doa, up) + 1e-3 * noise(rng, 12, 30)).T[..., None]
    found = ncbsbl.calibrate(z, TABLE, doa, elevation_deg=np.r_[up[:3], np.full(27, np.nan)]).gains
    assert_allclose(found / found[0], gains / gains[0], atol=0.01)


def test_the_command_line_reads_the_elevations(estimate):
    np.savez("table.npz", angles_deg=AZIMUTHS, elevations_deg=ELEVATIONS, steering=measured())
    np.save("z.npy", frames(1, response(DOA, UP), snr_db=30)[0])
    (record,) = estimate("z.npy --steering table.npz --elevation -30 30")
    assert_allclose([record["doa_deg"], record["elevation_deg"]], [DOA, UP], atol=0.3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Array.from_table(AZIMUTHS, measured()), "give elevations_deg"),
        (lambda: Array.from_table(ELEVATIONS, measured(), elevations_deg=AZIMUTHS), "transpose"),
        (lambda: Array.from_table(AZIMUTHS, measured(), elevations_deg=ELEVATIONS + 90), "zenith"),
        (lambda: Array.from_table(AZIMUTHS, measured(), elevations_deg=abs(ELEVATIONS)), "repeats"),
        (lambda: Estimator(TABLE, elevation=(0, 60)), r"within the steering table, \(-30, 30\)"),
        (lambda: TABLE.steering(0, 31), "within the steering table"),
    ],
)
def test_mistakes_name_their_cure(make, message):
    with pytest.raises(ValueError, match=message):
        make()

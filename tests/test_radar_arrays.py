"""MIMO arrays, channels sampled in turn, near targets, and targets off the fixed elevation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from ncbsbl import Array, Estimator, Flag, mimo, uca, ula, ura
from scenes import anywhere, cells, frames, hits, line, phase_error, rms, spherical

RECEIVERS = np.array([[0, y / 2, 0] for y in range(4)])
RAISED = np.array([[0, 0, 0], [0, 1, 0.5], [0, 1.5, 0]])  # The last overlaps the first.
L_SHAPE = Array([[0, y / 2, 0] for y in range(6)] + [[0, 0, z / 2] for z in range(1, 7)])


def test_a_virtual_array_with_an_overlap_and_a_raised_row():
    steering = np.kron(anywhere(RAISED, [-25], 12), anywhere(RECEIVERS, [-25], 12))
    array = mimo(RAISED * 0.004, RECEIVERS * 0.004, frequency=1, speed=0.004)
    assert_allclose(array.steering(-25, 12), steering, atol=1e-12)
    result = ncbsbl.estimate(cells(1, steering, 35)[0], array, elevation=(-40, 40))
    assert_allclose([*result.doa_deg, *result.elevation_deg], [-25, 12], atol=0.5)


def test_each_cell_is_corrected_by_its_own_doppler():
    doppler = np.linspace(-1.3, 1.3, 40)
    between = np.exp(1j * np.pi * np.outer(doppler, np.arange(8) // 4))[..., None]
    z = between * cells(40, line([-20], 8), 35)
    array = mimo([0, 2], RECEIVERS, in_turn=True)
    assert hits(Estimator(array).estimate_batch(z, doppler=doppler), [20], 0.3).mean() > 0.95
    assert hits(Estimator(mimo([0, 2], RECEIVERS)).estimate_batch(z), [20], 0.3).mean() < 0.1
    result = ncbsbl.estimate(z[3], pickle.loads(pickle.dumps(array)), doppler=doppler[3])
    assert_allclose(result.doa_deg, [20], atol=0.3)


def test_a_switched_array_is_corrected_by_the_carrier_offset():
    delays, offset = np.arange(8) / 8, 0.21
    array = Array(uca(8, 0.6).positions, gains=np.exp(1j * np.arange(8)), delays=delays)
    scene = {"snr_db": np.inf, "n_snapshots": 30, "carrier_offset": offset, "seed": 0}
    z = ncbsbl.simulate(array, 70, 0.4, **scene)
    tone = np.exp(2j * np.pi * offset * (delays[:, None] + np.arange(30)) - 0.4j)
    assert_allclose(z**2, (array.steering(70) * tone) ** 2, atol=1e-9)
    result = Estimator(array).estimate(
        z + 0.01 * frames(1, np.zeros((8, 2)), snapshots=30)[0], doppler=offset
    )
    assert_allclose([*result.doa_deg, *result.carrier.phase_rad], [70, 0.4], atol=0.02)


def test_doppler_and_delays_go_together():
    z, in_turn = cells(2, line([0], 8), 20), Estimator(mimo([0, 2], RECEIVERS, in_turn=True))
    for call in (lambda: in_turn.estimate(z[0]), lambda: in_turn.estimate_batch(z)):
        with pytest.raises(ValueError, match="pass doppler"):
            call()
    with pytest.raises(ValueError, match="has no delays"):
        Estimator(ula(8)).estimate(z[0], doppler=0.1)
    with pytest.raises(ValueError, match="doppler is nan"):
        in_turn.estimate(z[0], doppler=np.nan)
    with pytest.raises(ValueError, match="no baseline corrects"):
        ncbsbl.baselines.music(z[0], in_turn.array, 1)


NEAR = {  # The array, azimuths, elevation, its option, and distances.
    "a long line": (ula(64), [-35, 12], 0, 0.0, [120, 300]),
    "a line off the origin": (Array(np.add(ula(24).positions, [2, 4, 1])), [20], 10, 10.0, [25]),
    "a sparse line": (ula(16, 0.8), [-14], 0, 0.0, [40]),
    "a circle": (uca(16, 1.6), [-150, 60], 0, 0.0, [6, 12]),
    "a plane": (ura(6, 6), [130], 50, (0, 90), [7]),
}


@pytest.mark.filterwarnings("ignore:.*grating lobes")
@pytest.mark.parametrize("snapshots", [1, 30])
@pytest.mark.parametrize("scene", NEAR)
def test_searched_distances_reach_their_bound(scene, snapshots):
    array, doa, elevation, option, distance = NEAR[scene]
    count, phase = len(doa), [0.3, -0.9][: len(doa)]
    steering = spherical(array.positions, doa, elevation, distance)
    assert_allclose(array.steering(doa, elevation, distance), steering, atol=1e-9)
    z = frames(150, steering, phase, snr_db=25, snapshots=snapshots)
    estimator = Estimator(array, elevation=option, distance=(min(distance) / 2, np.inf))
    batch = estimator.estimate_batch(z)
    right = batch.count == count
    assert right.mean() > 0.95
    known = {"elevation_known": not isinstance(option, tuple), "distance_known": False}
    bound = ncbsbl.crb(
        array,
        doa,
        phase,
        snr_db=25,
        n_snapshots=snapshots,
        elevation_deg=elevation,
        distance=distance,
        **known,
    )
    for errors, bars, least in (
        (batch.doa_deg[right, :count] - doa, batch.doa_std_deg, bound.doa_deg),
        (batch.distance[right, :count] - distance, batch.distance_std, bound.distance),
        (phase_error(batch.phase_rad[right, :count], phase), batch.phase_std_rad, bound.phase_rad),
    ):
        assert 0.8 < rms(errors / least) < 1.25
        assert 0.9 < np.mean(abs(errors) < 1.96 * bars[right, :count]) < 0.995


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_a_fixed_distance_in_metres_on_a_mimo_radar(method):
    sent = np.array([[0, y, 0] for y in range(0, 32, 2)])
    steering = np.kron(spherical(sent, 12, 0, 100), spherical(RECEIVERS, 12, 0, 100))
    array = mimo(sent / 250, RECEIVERS / 250, frequency=250, speed=1)
    z = frames(1, steering, 0.5, snr_db=20, snapshots=10)[0]
    result = ncbsbl.estimate(z, array, distance=0.4, method=method)
    assert_allclose(
        [*result.doa_deg, *result.phase_rad, *result.distance], [12, 0.5, 0.4], atol=0.02
    )
    assert result.model_fits
    assert not ncbsbl.estimate(z, array).model_fits or len(ncbsbl.estimate(z, array).doa_deg) > 1


def test_distances_stay_in_their_range():
    z = cells(200, line([12], 32), 20)
    batch = Estimator(ula(32), distance=(60, np.inf)).estimate_batch(z)
    assert hits(batch, [12], 0.6).mean() > 0.97
    assert 0.3 < np.isinf(batch.distance[:, 0]).mean() < 0.7
    # A range that the array cannot resolve costs the angle nothing.
    narrow = Estimator(ula(32), distance=(1e6, 2e6)).estimate_batch(z)
    far = Estimator(ula(32)).estimate_batch(z)
    assert_allclose(np.median(narrow.doa_std_deg[:, 0] / far.doa_std_deg[:, 0]), 1, atol=0.05)
    assert (narrow.distance[:, 0] >= 1e6).all() and (narrow.distance[:, 0] <= 2e6).all()
    assert np.isinf(far.distance[:, 0]).all() and not far.distance_std[:, 0].any()


def test_calibrating_on_a_near_reflector():
    gains = np.exp(0.4j * np.sin(np.arange(32) ** 2))
    steering = gains[:, None] * spherical(ula(32).positions, 5, 0, 50)
    z = frames(1, steering, 0, snr_db=30, snapshots=200)[0]
    assert_allclose(ncbsbl.calibrate(z, ula(32), 5, distance=50).gains, gains, atol=0.02)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (ula(86), {"distance": 1.0}, "check its unit"),
        (ula(8), {"distance": (90, 50)}, "low <= high"),
        (ula(8), {"distance": (0, 50)}, "above zero"),
        (ula(8), {"distance": (20, 30, 40)}, "a number or a pair"),
        (ula(2), {"distance": (20, 50)}, "cannot measure distance"),
        (ula(8), {"distance": (20, 50), "method": "paper"}, "fix the distance"),
        (Array.from_table(range(9), line(range(9), 4).T), {"distance": 9}, "has no positions"),
    ],
)
def test_a_bad_distance_is_refused(array, options, message):
    with pytest.raises(ValueError, match=message):
        Estimator(array, **options)


@pytest.mark.parametrize("n_sources", [None, 1])
@pytest.mark.parametrize("snapshots", [1, 100])
@pytest.mark.parametrize(("array", "elevation"), [(L_SHAPE, 15), (L_SHAPE, -35), (ura(4, 4), 35)])
def test_a_source_off_the_fixed_elevation_is_flagged(array, elevation, snapshots, n_sources):
    def flagged(elevation, error=0):
        gains = cells(100, np.ones((len(array), 1)), np.inf, error)
        z = frames(
            100,
            gains * anywhere(array.positions, [20], elevation),
            0,
            snr_db=20,
            snapshots=snapshots,
        )
        return z, estimator.estimate_batch(z).flags & Flag.OTHER_ELEVATION > 0

    estimator = Estimator(array, n_sources=n_sources)
    z, raised = flagged(elevation)
    assert raised.mean() > 0.95
    assert flagged(0)[1].mean() < 0.02
    assert flagged(0, error=0.1)[1].mean() < 0.02
    with pytest.warns(ncbsbl.EstimationWarning) as caught:
        estimator.estimate(z[raised.argmax()])
    assert any("elevation=(low, high)" in str(warning.message) for warning in caught)

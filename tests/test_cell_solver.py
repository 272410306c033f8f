"""The fit of one snapshot on every geometry, against SciPy's least squares of the literal model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import ncbsbl
from ncbsbl import Array, Estimator, Flag, mimo, uca, ula
from scenes import anywhere, cells, hits, line, noise, spherical

RECEIVERS = np.array([[0, y / 2, 0] for y in range(4)])
RAISED = np.array([[0, 0, 0], [0, 1, 0.5], [0, 2, 0]])
SPARSE = np.array([[0, y / 2, 0] for y in (0, 1, 4, 9, 11, 16, 18, 19, 22, 27)])
VOLUME = np.random.default_rng(1).uniform(-0.8, 0.8, (14, 3))
LONG = np.array([[0, y / 2, 0] for y in range(32)])
ANGLES = np.arange(-70.0, 71)


def rippled(doa):
    ripple = 0.2 * np.sin(np.outer(np.arange(1, 11), np.radians(doa)))
    return (1 + ripple) * anywhere(SPARSE, doa)


def raised(azimuth, elevation):
    return anywhere(mimo(RAISED, RECEIVERS).positions, azimuth, elevation)


GEOMETRIES = {  # The array, its options, its response, and each coordinate of two targets.
    "line": (ula(12), {}, line, [[-20, 31]]),
    "sparse line": (Array(SPARSE), {}, lambda a: anywhere(SPARSE, a), [[-20, 31]]),
    "circle": (uca(9, 0.7), {}, lambda a: anywhere(uca(9, 0.7).positions, a), [[-120, 31]]),
    "table": (Array.from_table(ANGLES, rippled(ANGLES).T), {}, rippled, [[-20, 31]]),
    "plane": (mimo(RAISED, RECEIVERS), {"elevation": (-30, 30)}, raised, [[-20, 31], [8, -5]]),
    "volume": (
        Array(VOLUME),
        {"elevation": (-90, 90)},
        lambda a, e: anywhere(VOLUME, a, e),
        [[-120, 31], [40, -25]],
    ),
    "near field": (
        Array(LONG),
        {"distance": (20, 200)},
        lambda a, d: spherical(LONG, a, 0, d),
        [[-20, 31], [40, 60]],
    ),
}


@pytest.mark.parametrize("snr_db", [35, 90])
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_answer_is_the_least_squares_fit(geometry, snr_db):
    array, options, response, truth = GEOMETRIES[geometry]
    z = cells(6, response(*np.array(truth, float)) * [1, 0.5], snr_db)[..., 0]
    estimator = Estimator(array, array_error=0, **options)
    batch = estimator.estimate_batch(z[..., None], noise_power=10 ** (-snr_db / 10))
    assert (batch.count == 2).all() and batch.reliable.all()
    names = [("doa_deg", "doa_std_deg")]
    names += [("elevation_deg", "elevation_std_deg")] * ("elevation" in options)
    names += [("distance", "distance_std")] * ("distance" in options)
    for i, cell in enumerate(z):

        def amplitudes(x, cell=cell):
            return np.linalg.lstsq(response(*x.reshape(-1, 2)), cell, rcond=None)[0]

        def residual(x, cell=cell):
            return (cell - response(*x.reshape(-1, 2)) @ amplitudes(x)).view(float)

        best = least_squares(residual, np.ravel(truth), xtol=1e-14, ftol=1e-14, gtol=None).x
        for (name, bar), expected in zip(names, best.reshape(-1, 2), strict=True):
            assert (abs(getattr(batch, name)[i] - expected) < 0.1 * getattr(batch, bar)[i]).all()
        assert_allclose(batch.amplitude[i], amplitudes(best), atol=10 ** (-snr_db / 20))


def test_a_target_outside_the_elevations_is_flagged():
    z = cells(50, raised([10], [35]), 30)
    batch = Estimator(mimo(RAISED, RECEIVERS), elevation=(-15, 15)).estimate_batch(z)
    assert (batch.flags & Flag.OUTSIDE_REGION).all() and not batch.reliable.any()


def test_a_target_just_past_the_elevations_is_listed_or_flagged():
    z = cells(200, raised([10], [20]), 30)
    estimator = Estimator(mimo(RAISED, RECEIVERS), elevation=(-15, 15))
    batch = estimator.estimate_batch(z, noise_power=1e-3)
    assert ((batch.count > 0) | (batch.flags & Flag.OUTSIDE_REGION > 0)).all()


def test_max_sources_keeps_the_strongest_and_says_so():
    z = cells(50, line([-40, -5, 25]) * [1, 0.2, 0.7], 35)
    batch = Estimator(ula(12), max_sources=2, array_error=0.005).estimate_batch(z, noise_power=3e-4)
    assert hits(batch, [-40, 25], 1).all()
    assert (batch.flags & Flag.SOURCE_LIMIT).all() and not batch.reliable.any()


def test_array_error_within_the_tolerance_is_reliable_and_swapped_cables_are_not():
    estimator = Estimator(ula(12), array_error=0.02, max_sources=3)
    z = cells(200, line([23]), 40, error=0.07)
    batch = estimator.estimate_batch(z, noise_power=1e-4)
    assert (batch.flags & Flag.POOR_FIT).all() and (
        batch.reliable & hits(batch, [23])
    ).mean() > 0.95
    swapped = z[:, [0, 7, 2, 3, 10, 5, 6, 1, 8, 9, 4, 11]]
    assert not estimator.estimate_batch(swapped, noise_power=1e-4).reliable.any()


def test_a_fit_that_leaves_no_values_to_test_it_is_not_reliable():
    z = cells(20, line([-30, 20], 3), 40)
    assert not Estimator(ula(3)).estimate_batch(z, noise_power=1e-4).reliable.any()


def test_cells_only_changes_no_answer_and_refuses_longer_frames():
    z = cells(50, line([-20, 31]), 25)
    small = Estimator(ula(12), cells_only=True)
    assert_allclose(small.estimate_batch(z).doa_deg, Estimator(ula(12)).estimate_batch(z).doa_deg)
    with pytest.raises(ValueError, match="cells_only takes one snapshot"):
        small.estimate(z[:2, :, 0].T)


def test_a_background_removes_an_interferer_from_a_cell():
    rng = np.random.default_rng(0)
    jammer = 30 * line([-35])
    background = jammer @ noise(rng, 1, 2000) + noise(rng, 12, 2000)
    z = 10 * line([20]) + jammer @ noise(rng, 50, 1, 1) + noise(rng, 50, 12, 1)
    assert hits(Estimator(ula(12), background=background).estimate_batch(z), [20], 1).mean() > 0.9


@pytest.mark.parametrize("snapshots", [1, 20])
def test_a_doppler_is_unfolded(snapshots):
    rng, array = np.random.default_rng(0), mimo([0, 2, 4], RECEIVERS, in_turn=True)
    doppler = np.linspace(-1.45, 1.45, 30)
    times = array.delays[:, None] + np.arange(snapshots)
    z = anywhere(array.positions, [17]) * np.exp(2j * np.pi * doppler[:, None, None] * times)
    batch = Estimator(array, doppler_folds=1).estimate_batch(
        z + 0.05 * noise(rng, *z.shape), doppler=doppler - doppler.round()
    )
    assert_allclose(batch.doppler, doppler, atol=0.01)
    assert hits(batch, [17], 0.5).mean() > 0.9


def test_folds_that_fit_equally_well_are_flagged():
    """Two transmitters that take turns see two cycles more as none."""
    array = mimo([0, 2], RECEIVERS, in_turn=True)
    z = cells(1, anywhere(array.positions, [17]) * np.exp(2j * np.pi * array.delays)[:, None], 30)[
        0
    ]
    with pytest.warns(ncbsbl.EstimationWarning, match="doppler_folds"):
        result = Estimator(array, doppler_folds=1).estimate(z, doppler=0.0)
    assert Flag.AMBIGUOUS in result.flags and not result.reliable
    assert_allclose(result.doa_deg, [17], atol=0.5)

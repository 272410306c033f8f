from functools import partial

import numpy as np
import pytest
from doa_py import algorithm as doa_py
from doa_py.arrays import UniformLinearArray

import ncbsbl
from ncbsbl import Array, EstimationWarning, baselines, crb, simulate, uca, ula

LINE = ula(12)
DOA, PHASE = [10.037, 30.061], [np.pi / 12, np.pi / 4]
ALGEBRAIC = ["root_music", "esprit", "nc_esprit", "nc_pm"]
ANY_ARRAY = ["bartlett", "capon", "music", "nc_music", "sbl", "nc_sbl"]
SCANNING = [*ANY_ARRAY, "smoothed_music"]
ALL = ALGEBRAIC + SCANNING
EXACT = [*ALGEBRAIC, "capon", "music", "nc_music", "smoothed_music"]
FIND_PHASES = ["nc_esprit", "nc_pm", "nc_music"]


def method(name, phase=PHASE):
    """The method, told the phases if it needs them."""
    function = getattr(baselines, name)
    return partial(function, phase_rad=phase) if name == "nc_sbl" else function


def draw(array=LINE, doa=DOA, phase=PHASE, snr_db=np.inf, n_snapshots=20, seed=0, **options):
    return simulate(array, doa, phase, snr_db=snr_db, n_snapshots=n_snapshots, seed=seed, **options)


def test_every_method_is_tested():
    assert set(baselines.__all__) == {*ALL, "Estimate"}


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize(
    ("array", "doa", "options"),
    [
        (LINE, [-47.123, 10.037, 12.561], {}),
        (ula(6, 0.4, sign=1, gains=[1, 2j, -3, 1, 0.5, 1j]), [-70.01, 0.02, 33.33], {}),
        (Array(np.outer(np.arange(3, 9), [0.5, 0, 0])), [40.04, 90.05, 150.06], {}),
        (Array(np.outer(np.arange(6), [0.2, 0.4, 0.1])), [-60.01, -20.02, 9.03], {"elevation": 25}),
        (ula(6, 1.0), [5.05, 22.22, 50.01], {"sector": (0, 60)}),
        (LINE, [130.01, 179.99, 200.02], {"sector": (100, 260)}),
    ],
    ids=["close", "sign and gains", "along x", "tilted", "wide spacing", "behind"],
)
def test_noiseless_angles_and_phases_are_exact(name, array, doa, options):
    phase = [-1.5, 0.3, 1.2]
    z = draw(array, doa, phase, elevation_deg=options.get("elevation", 0))
    found = method(name)(z, array, 3, **options)
    np.testing.assert_allclose(found.doa_deg, doa, atol=1e-5)
    np.testing.assert_allclose(found.phase_rad, phase if name in FIND_PHASES else np.nan, atol=1e-5)


@pytest.mark.parametrize("name", ALL)
def test_a_constant_source_is_not_removed_with_the_mean(name):
    found = method(name, 0)(LINE.steering(10) * np.ones(20), LINE, 1)
    np.testing.assert_allclose(found.doa_deg, [10], atol=1e-3)


@pytest.mark.parametrize("name", ["sbl", "nc_sbl"])
@pytest.mark.parametrize("options", [{}, {"correlation": 1}, {"n_snapshots": 1}], ids=str)
def test_sbl_reads_noiseless_angles_between_grid_points(name, options):
    found = method(name)(draw(**options), LINE, 2, sector=(-40, 40))
    np.testing.assert_allclose(found.doa_deg, DOA, atol=0.005)
    np.testing.assert_allclose(found.phase_rad, PHASE if name == "nc_sbl" else np.nan)


def test_sbl_meets_the_optimality_conditions_of_its_likelihood():
    z = draw(snr_db=10)
    found = baselines.sbl(z, LINE, 2, grid_step=2, tolerance=1e-9, max_iterations=5000)
    a, sample = LINE.steering(found.grid_deg), z @ z.conj().T / 20
    peaks = LINE.steering(2 * np.round(found.doa_deg / 2))
    noise = np.trace(sample - peaks @ np.linalg.pinv(peaks) @ sample).real / 10

    def ratios(scale):
        w = np.linalg.solve(scale * (a * found.spectrum) @ a.conj().T + noise * np.eye(12), a)
        return ((w.conj() * (sample @ w)).sum(0) / (w.conj() * a).sum(0)).real

    scale = 1.0  # The spectrum has lost its scale; the strongest point's condition gives it back.
    for _ in range(20):
        scale *= ratios(scale)[found.spectrum.argmax()]
    np.testing.assert_allclose(ratios(scale)[found.spectrum > 1e-4], 1, atol=1e-3)
    assert ratios(scale).max() < 1 + 1e-3


@pytest.mark.parametrize(
    ("name", "count"), [("nc_esprit", 8), ("nc_pm", 8), ("nc_music", 7), ("root_music", 4)]
)
def test_the_stated_limit_on_sources_is_reached_and_enforced(name, count):
    doa, phase = np.linspace(-55, 60, count), np.random.default_rng(3).uniform(-1.5, 1.5, count)
    z = draw(ula(5), doa, phase, n_snapshots=100)
    np.testing.assert_allclose(method(name)(z, ula(5), count).doa_deg, doa, atol=1e-4)
    with pytest.raises(ValueError, match=f"at most {count} with 5 sensors"):
        method(name)(z, ula(5), count + 1)


@pytest.mark.parametrize("seed", range(3))
def test_classical_methods_agree_with_doa_py(seed):
    z = draw(snr_db=0, seed=seed)
    z -= z.mean(axis=1, keepdims=True)  # doa-py does this itself.
    theirs = {"array": UniformLinearArray(m=12, dd=0.5), "signal_fre": 3e8, "num_signal": 2}
    for name in ("root_music", "esprit"):
        expected = getattr(doa_py, name)(z, **theirs)
        np.testing.assert_allclose(method(name)(z, LINE, 2).doa_deg, expected, atol=1e-8)
    found = baselines.music(z, LINE, 2)
    expected = doa_py.music(z, angle_grids=found.grid_deg, **theirs)
    np.testing.assert_allclose(found.spectrum, expected / expected.max(), rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "options", "power"),
    [
        ("bartlett", {}, lambda a, r: a.conj() @ r @ a),
        ("capon", {}, lambda a, r: 1 / (a.conj() @ np.linalg.solve(r, a))),
        (
            "capon",
            {"loading": 0.1},
            lambda a, r: 1 / (a.conj() @ np.linalg.solve(r + r.trace() / 120 * np.eye(12), a)),
        ),
    ],
)
def test_beamformers_follow_their_formulas(name, options, power):
    z = draw(snr_db=0)
    found = method(name)(z, LINE, 2, grid_step=1, **options)

    def at(angles):
        return np.array([power(a, z @ z.conj().T).real for a in LINE.steering(angles).T])

    np.testing.assert_allclose(found.spectrum, at(found.grid_deg) / at(found.grid_deg).max())
    for nudge in (-1e-3, 1e-3):
        assert (at(found.doa_deg) > at(found.doa_deg + nudge)).all()


@pytest.mark.parametrize(
    ("name", "model", "limit"),
    [
        ("music", "circular", 1.25),
        ("root_music", "circular", 1.25),
        ("sbl", "circular", 1.25),
        ("esprit", "circular", 1.9),
        ("nc_music", "stochastic", 1.25),
        ("nc_sbl", "stochastic", 1.0),
        ("nc_esprit", "stochastic", 1.9),
        ("nc_pm", "stochastic", 1.9),
    ],
)
def test_errors_are_near_the_bound(name, model, limit):
    """One-sensor shifts cost ESPRIT about half as much again; known phases beat the bound."""
    frames = [draw(snr_db=10, seed=seed) for seed in range(40)]
    errors = [method(name)(z, LINE, 2, sector=(0, 40)).doa_deg - DOA for z in frames]
    bound = crb(LINE, DOA, PHASE, snr_db=10, n_snapshots=20, model=model).doa_deg
    assert np.sqrt(np.mean(np.square(errors / bound))) < limit


@pytest.mark.parametrize("name", ANY_ARRAY)
@pytest.mark.parametrize("doa", [[-60.03, 179.97], [-179.98, 55.55]])
def test_a_circle_is_searched_all_round(name, doa):
    array = uca(16, 1.2)
    z = draw(array, doa, snr_db=40, n_snapshots=200, elevation_deg=20)
    found = method(name)(z, array, 2, elevation=20)
    errors = (found.doa_deg[:, None] - doa + 180) % 360 - 180
    assert (abs(errors).min(axis=0) < (1 if name == "bartlett" else 0.02)).all()


@pytest.mark.parametrize("name", ["music", "nc_music", "sbl", "nc_sbl"])
def test_a_strong_source_on_the_seam_of_a_circle_is_counted_once(name):
    array = uca(8, 0.6)
    z = draw(array, [60, 180], snr_db=20, n_snapshots=50, power=[1, 10])
    found = method(name)(z, array, 2)
    np.testing.assert_allclose(np.sort(found.doa_deg % 360), [60, 180], atol=0.3)


@pytest.mark.parametrize("name", ["music", "sbl"])
def test_a_table_of_a_full_turn_is_searched_past_its_last_row(name):
    array, angles = uca(8, 0.6), np.arange(0, 360, 5)
    table = Array.from_table(angles, array.steering(angles).T)
    found = method(name)(draw(array, [100, 357.5]), table, 2)
    np.testing.assert_allclose(found.doa_deg, [100, 357.5], atol=0.02)


@pytest.mark.parametrize("name", ["music", "sbl"])
def test_a_source_near_endfire_is_not_counted_at_both_ends(name):
    found = method(name)(draw(doa=[0, 86], snr_db=30, power=[0.01, 1]), LINE, 2)
    np.testing.assert_allclose(found.doa_deg, [0, 86], atol=0.5)


@pytest.mark.parametrize("name", ANY_ARRAY)
def test_a_table_gives_the_angles_of_its_geometry(name):
    angles = np.linspace(-40, 40, 321)
    table = Array.from_table(angles, (LINE.steering(angles) * (2 + angles / 40)).T)
    z = draw(snr_db=10)
    expected = method(name)(z, LINE, 2, sector=(-40, 40))
    np.testing.assert_allclose(method(name)(z, table, 2).doa_deg, expected.doa_deg, atol=1e-3)


@pytest.mark.parametrize("name", ALL)
def test_scale_does_not_matter(name):
    z = draw(snr_db=10)
    small, large = (method(name)(z * s, LINE, 2, sector=(0, 40)) for s in (1e-200, 1e200))
    np.testing.assert_allclose(small.doa_deg, large.doa_deg, atol=1e-5)
    np.testing.assert_allclose(small.doa_deg, DOA, atol=0.7)


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(
    "z", [np.eye(4), np.ones((4, 4)), np.diag([1, 0, 0, 0]), np.diag([0, 0, 0, 1])], ids=range(4)
)
def test_degenerate_data_give_no_nan(name, z):
    found = method(name)(z + 0j, ula(4), 2, sector=(-20, 20))
    assert (abs(found.doa_deg) <= 20).all()
    assert np.isfinite(found.spectrum).all()


def test_missing_sources_are_not_made_up():
    with pytest.warns(EstimationWarning, match="only 1 of 2") as caught:
        found = baselines.nc_esprit(draw(), LINE, 2, sector=(0, 20))
    assert caught[0].filename == __file__
    np.testing.assert_allclose([found.doa_deg, found.phase_rad], [DOA[:1], PHASE[:1]])


@pytest.mark.parametrize(
    ("spacing", "sector", "message"),
    [(1, None, r"\(-30, 30\)"), (1, (-60, 60), "look alike"), (0.5, (-180, 180), "front from")],
)
def test_ambiguous_sectors_are_named(spacing, sector, message):
    with pytest.warns(EstimationWarning, match=message):
        baselines.music(draw(), ula(12, spacing), 2, sector=sector)


@pytest.mark.parametrize("name", ALGEBRAIC)
def test_other_shapes_are_refused_by_methods_for_lines(name):
    with pytest.raises(ValueError, match="equally spaced"):
        method(name)(draw(), Array(np.arange(12) ** 1.1), 2)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("music", {"z": draw().T}, "transposed"),
        ("music", {"z": draw().real}, "complex baseband"),
        ("music", {"z": draw() * np.nan}, "NaN"),
        ("music", {"z": draw() * 0}, "all zeros"),
        ("music", {"z": draw(n_snapshots=1)}, "a snapshot for each"),
        ("music", {"n_sources": 0}, "at least 1"),
        ("music", {"sector": (40, -40)}, "low, high"),
        ("music", {"elevation": 90}, "between -90 and 90"),
        ("music", {"grid_step": 1e-9}, "too large"),
        ("music", {"array": Array(np.outer(np.arange(12), [0, 0, 1]))}, "vertical"),
        ("capon", {"loading": -1}, "loading"),
        ("sbl", {"max_iterations": 0}, "max_iterations"),
        ("nc_sbl", {"phase_rad": [0, 1, 2]}, "match n_sources"),
    ],
)
def test_bad_arguments_are_refused(name, change, message):
    with pytest.raises(ValueError, match=message):
        method(name)(**{"z": draw(), "array": LINE, "n_sources": 2} | change)


@pytest.mark.filterwarnings("ignore:the sensors are over half")
@pytest.mark.parametrize(
    "positions",
    [
        np.array([0, 1, 3, 7.0]),
        np.array([[0, 0], [0.004, 0.5], [0, 1], [-0.003, 1.5]]),
        np.outer(np.arange(4), [0.3, 0.4]),
    ],
    ids=["sparse with grating lobes", "surveyed line", "slanted line"],
)
def test_the_default_sector_is_the_estimators(positions):
    z = np.random.default_rng(0).standard_normal((4, 20)).view(complex)
    grid = baselines.music(z, Array(positions), 1).grid_deg
    assert (grid[0], grid[-1]) == ncbsbl.Estimator(Array(positions)).sector


def test_smoothing_separates_echoes_that_music_cannot():
    z = draw(doa=[10, 16, 40], phase=[0, 1, 2], correlation=1, modulation="qpsk", snr_db=60)
    for subarray in (None, 4, 10):
        found = baselines.smoothed_music(z, LINE, 3, subarray=subarray)
        np.testing.assert_allclose(found.doa_deg, [10, 16, 40], atol=0.05)
    assert abs(baselines.music(z, LINE, 3).doa_deg - [10, 16, 40]).max() > 1
    with pytest.raises(ValueError, match="subarray"):
        baselines.smoothed_music(z, LINE, 3, subarray=3)
    with pytest.raises(ValueError, match="along a line"):
        baselines.smoothed_music(z, uca(12, 1), 3)

import dataclasses

import numpy as np
import pytest

from ncbsbl import Array, crb, uca, ula

MODELS = ["stochastic", "deterministic", "circular"]
CLOUD = Array(np.random.default_rng(0).uniform(-1, 1, (6, 3)))
SNAPSHOTS = 8


def jacobian(function, point, step=1e-6):
    moves = step * np.eye(len(point))
    return np.array([(function(point + m) - function(point - m)) / (2 * step) for m in moves])


def numerical_bound(
    array, model, doa, phase, elevation, power, correlation, elevation_known, phase_known=False
):
    """Standard deviations by name, from finite differences of the mean or covariance at 5 dB."""
    count, noise = len(doa), 10**-0.5
    covariance = np.where(np.eye(count), 1, correlation or 0) * np.sqrt(np.outer(power, power))
    pairs = np.triu_indices(count, 1)
    truth = {"doa": doa, "elevation": elevation, "phase": phase, "noise": [noise], "power": power}
    truth |= {"real": covariance[pairs], "imag": 0 * covariance[pairs]}
    unknown = ["doa"] + ["elevation"] * (not elevation_known)
    unknown += ["phase"] * (model != "circular" and not phase_known)
    in_mean = model in ("deterministic", "known")
    if in_mean:
        white = np.linalg.qr(np.random.default_rng(1).normal(size=(SNAPSHOTS, count)))[0].T
        truth["symbols"] = (np.linalg.cholesky(covariance * SNAPSHOTS) @ white).ravel()
        truth["gain"] = np.ones(count)
        unknown += ["symbols" if model == "deterministic" else "gain"]
    else:
        unknown += ["noise", "power"]
        if correlation is not None:
            unknown += ["real", "imag"] if model == "circular" else ["real"]
    ends = np.cumsum([len(truth[name]) for name in unknown])[:-1]

    def moment(point):
        p = truth | dict(zip(unknown, np.split(point, ends), strict=True))
        b = array.steering(p["doa"], p["elevation"]) * np.exp(-1j * np.array(p["phase"]))
        if in_mean:
            return (b * p["gain"] @ p["symbols"].reshape(count, -1)).ravel()
        upper = np.zeros((count, count), complex)
        upper[pairs] = p["real"] + 1j * p["imag"]
        sources = np.diag(p["power"]) + upper + upper.conj().T
        if model == "stochastic":  # The paper's augmented snapshot [z*; z].
            b = np.vstack([b.conj(), b])
        return b @ sources @ b.conj().T + p["noise"][0] * np.eye(len(b))

    point = np.concatenate([truth[name] for name in unknown]).astype(float)
    slopes = jacobian(moment, point)
    if in_mean:
        fisher = 2 / noise * (slopes.conj() @ slopes.T).real
    else:
        e = np.linalg.solve(moment(point), slopes)
        fisher = SNAPSHOTS * np.einsum("aij,bji->ab", e, e).real / (1 + (model == "stochastic"))
    deviations = np.sqrt(np.diag(np.linalg.inv(fisher)))
    return dict(zip(unknown, np.split(deviations, ends), strict=True))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("correlation", [None, 0.0, 0.6])
@pytest.mark.parametrize(
    ("array", "elevation_known"), [(ula(6), True), (uca(5, 0.6), False), (CLOUD, False)], ids=repr
)
def test_bounds_match_a_numerical_fisher_matrix(model, correlation, array, elevation_known):
    doa, phase, elevation, power = [25, -40, 10], [0.3, -1.0, 0.8], [30, 55, 20], [1, 0.2, 3]
    options = {"power": power, "correlation": correlation, "elevation_known": elevation_known}
    expected = numerical_bound(array, model, doa, phase, elevation, **options)
    options |= {"model": model, "elevation_deg": elevation}
    bound = crb(array, doa, phase, snr_db=5, n_snapshots=SNAPSHOTS, **options)
    np.testing.assert_allclose(bound.doa_deg, expected["doa"], rtol=1e-5)
    np.testing.assert_allclose(bound.elevation_deg, expected.get("elevation", 0), rtol=1e-5)
    np.testing.assert_allclose(bound.phase_rad, expected.get("phase", np.nan), rtol=1e-5)


def test_more_sources_than_sensors():
    doa, phase = np.linspace(-50, 50, 6), np.arange(6.0) ** 2
    expected = numerical_bound(ula(4), "stochastic", doa, phase, 0, np.ones(6), None, True)
    bound = crb(ula(4), doa, phase, snr_db=5, n_snapshots=SNAPSHOTS)
    np.testing.assert_allclose(bound.doa_deg, expected["doa"], rtol=1e-5)


@pytest.mark.parametrize("model", ["stochastic", "deterministic"])
@pytest.mark.parametrize("offsets", [[0.03, -0.11], [0, 0]])
def test_carriers_match_a_numerical_fisher_matrix(model, offsets):
    time, noise = np.arange(SNAPSHOTS), 10**-0.5
    rest = [1, 2, noise] if model == "stochastic" else np.repeat([1, 2**0.5], SNAPSHOTS)

    def moment(point):
        doa, phase, offset, rest = np.split(point, [2, 4, 6])
        b = CLOUD.steering(doa) * np.exp(2j * np.pi * offset * time[:, None, None] - 1j * phase)
        if model == "deterministic":
            return (b * rest.reshape(2, -1).T[:, None]).sum(axis=2).ravel()
        b = np.hstack([b.conj(), b])
        return b * rest[:2] @ b.conj().swapaxes(1, 2) + rest[2] * np.eye(12)

    point = np.concatenate([[10, 25], [0.3, -1], offsets, rest])
    slopes = jacobian(moment, point)
    if model == "deterministic":
        fisher = 2 / noise * (slopes.conj() @ slopes.T).real
    else:
        e = np.linalg.solve(moment(point), slopes)
        fisher = np.einsum("atij,btji->ab", e, e).real / 2
    scene = {"snr_db": 5, "n_snapshots": SNAPSHOTS, "power": [1, 2], "carrier_offset": offsets}
    # Constant symbols are fully correlated.
    scene |= {"model": model, "correlation": 1 if model == "deterministic" else None}
    bound = crb(CLOUD, [10, 25], [0.3, -1], **scene)
    ours = np.concatenate([bound.doa_deg, bound.phase_rad, bound.carrier_offset])
    np.testing.assert_allclose(ours, np.sqrt(np.diag(np.linalg.inv(fisher)))[:6], rtol=1e-5)


def test_a_long_frames_offset_has_the_textbook_bound():
    bound = crb(
        ula(4), 0, 0, snr_db=0, n_snapshots=10**6, model="deterministic", carrier_offset=0.1
    )
    np.testing.assert_allclose(bound.carrier_offset, np.sqrt(6 / 4e18) / (2 * np.pi), rtol=1e-3)
    with pytest.raises(ValueError, match="leave carrier_offset out"):
        crb(ula(4), 0, 0, snr_db=0, n_snapshots=10, model="circular", carrier_offset=0.1)


@pytest.mark.parametrize("model", ["stochastic", "circular"])
def test_full_coherence_is_one_waveform_by_paths_of_unknown_gain(model):
    def covariance(point):
        doa, amplitude, (second, noise, *first) = np.split(point, [2, 4])
        b = CLOUD.steering(doa) @ (amplitude * np.exp(-1j * np.array([*(first or [0.3]), second])))
        b = np.concatenate([b.conj(), b]) if model == "stochastic" else b
        return np.outer(b, b.conj()) + noise * np.eye(len(b))

    point = np.array([10, 25, 1, 0.5, -1, 10**-0.5] + [0.3] * (model == "stochastic"))
    e = np.linalg.solve(covariance(point), jacobian(covariance, point))
    fisher = SNAPSHOTS * np.einsum("aij,bji->ab", e, e).real / (1 + (model == "stochastic"))
    scene = {"snr_db": 5, "n_snapshots": SNAPSHOTS, "power": [1, 0.25], "correlation": 1}
    bound = crb(CLOUD, [10, 25], [0.3, -1], model=model, **scene)
    np.testing.assert_allclose(bound.doa_deg, np.sqrt(np.diag(np.linalg.inv(fisher)))[:2], 1e-4)


def test_the_papers_scene():
    scene = ula(12), [10, 30], [np.pi / 12, np.pi / 4]
    deterministic, stochastic, circular = (
        crb(*scene, snr_db=10, n_snapshots=20, model=model).doa_deg
        for model in ("deterministic", "stochastic", "circular")
    )
    np.testing.assert_allclose(deterministic, [0.0811, 0.0922], atol=5e-5)
    assert (deterministic < stochastic).all()
    assert (stochastic < circular).all()


@pytest.mark.parametrize("sensors", [2, 12, 1024])
@pytest.mark.parametrize("snr_db", [-20, 10, 150])
def test_one_source_on_a_line_has_the_textbook_bound(sensors, snr_db):
    snr = 10 ** (snr_db / 10)
    variance = 6 / (20 * snr * sensors * (sensors**2 - 1) * (np.pi * np.cos(np.radians(25))) ** 2)
    excess = {"deterministic": 0, "stochastic": 0.5 / sensors / snr, "circular": 1 / sensors / snr}
    for model in MODELS:
        bound = crb(ula(sensors), 25, 0.4, snr_db=snr_db, n_snapshots=20, model=model)
        expected = np.degrees(np.sqrt(variance * (1 + excess[model])))
        np.testing.assert_allclose(bound.doa_deg, [expected], rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_a_table_with_gains_has_the_bound_of_its_geometry(model):
    angles = np.linspace(-60, 60, 481)
    table = Array.from_table(angles, ula(5).steering(angles).T, gains=[1, 2, 3j, 4, 5])
    found, expected = (
        crb(array, [-60, 10.1, 60], [0, 1, 2], snr_db=10, n_snapshots=20, model=model)
        for array in (table, ula(5))
    )
    np.testing.assert_allclose(found.doa_deg, expected.doa_deg, rtol=2e-3)
    np.testing.assert_allclose(found.phase_rad, expected.phase_rad, rtol=2e-3)
    with pytest.raises(ValueError, match="no elevation"):
        crb(table, 0, 0, snr_db=10, n_snapshots=20, elevation_known=False)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("array", "doa", "options", "finite"),
    [
        (ula(6), [90, 10], {}, [False, True]),
        (ula(6), [10, 10, 40], {}, [False, False, True]),
        (ula(6), [10], {"elevation_deg": 30, "elevation_known": False}, [False]),
        (uca(6, 0.5), [10], {"elevation_deg": 90}, [False]),
        (ula(3), np.linspace(-60, 50, 8), {}, [False] * 8),
    ],
    ids=["endfire", "coincident", "cone of a line", "zenith", "too many"],
)
def test_what_cannot_be_known_has_an_infinite_bound(model, array, doa, options, finite):
    bound = crb(array, doa, 0.3, snr_db=10, n_snapshots=20, model=model, **options)
    np.testing.assert_array_equal(bound.doa_deg < np.inf, finite)
    assert (bound.doa_deg > 0).all()


def test_a_bound_is_immutable():
    bound = crb(ula(4), 0, 0, snr_db=0, n_snapshots=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        bound.doa_deg = 0
    with pytest.raises(ValueError, match="read-only"):
        bound.phase_rad[0] = 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "exact"}, "deterministic"),
        ({"snr_db": np.inf}, "finite"),
        ({"snr_db": 500}, "decibels"),
        ({"doa_deg": []}, "at least one source"),
        ({"doa_deg": np.arange(60), "correlation": 0}, "correlation=None"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    good = {"array": ula(4), "doa_deg": [0, 10], "phase_rad": 0, "snr_db": 0, "n_snapshots": 5}
    with pytest.raises(ValueError, match=message):
        crb(**good | change)


@pytest.mark.parametrize("model", ["stochastic", "deterministic", "known"])
@pytest.mark.parametrize("phase_known", [False, True])
@pytest.mark.parametrize("correlation", [None, 0.6])
def test_what_is_known_leaves_the_numerical_fisher_matrix(model, phase_known, correlation):
    doa, phase, elevation, power = [25, -40, 10], [0.3, -1.0, 0.8], [30, 55, 20], [1, 0.2, 3]
    options = {"power": power, "correlation": correlation, "elevation_known": False}
    options |= {"phase_known": phase_known}
    expected = numerical_bound(CLOUD, model, doa, phase, elevation, **options)
    options |= {"model": model, "elevation_deg": elevation}
    bound = crb(CLOUD, doa, phase, snr_db=5, n_snapshots=SNAPSHOTS, **options)
    np.testing.assert_allclose(bound.doa_deg, expected["doa"], rtol=1e-5)
    np.testing.assert_allclose(bound.phase_rad, expected.get("phase", 0), rtol=1e-5)


def test_circular_sources_have_no_phase_to_know():
    with pytest.raises(ValueError, match="phase_known"):
        crb(ula(4), 0, 0, snr_db=0, n_snapshots=1, model="circular", phase_known=True)

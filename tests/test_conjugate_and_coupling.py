"""Arrays whose data are the conjugate of the model, or whose antennas couple."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from ncbsbl import Array, Estimator, mimo, uca, ula
from scenes import anywhere, frames, hits, line, noise, rms, spherical

ANGLES = np.arange(-90, 91)


def leaky(sensors, size=0.16):
    near = abs(np.subtract.outer(range(sensors), range(sensors))) == 1
    return np.eye(sensors) + size * near * noise(np.random.default_rng(3), sensors, sensors)


@pytest.mark.parametrize("snapshots", [1, 50])
@pytest.mark.parametrize(
    ("array", "ideal"),
    [
        (ula(12, conjugate=True), line([20])),
        (uca(9, 0.7, conjugate=True), anywhere(uca(9, 0.7).positions, [20])),
        (Array.from_table(ANGLES, line(ANGLES).T, conjugate=True), line([20])),
    ],
    ids=["line", "circle", "table"],
)
def test_a_conjugate_array_reads_the_true_side_and_the_raw_phase(array, ideal, snapshots):
    assert_allclose(array.steering(20), ideal.conj(), atol=1e-9)
    z = frames(1, ideal.conj(), 0.4, snr_db=40, snapshots=snapshots)[0]
    result = Estimator(pickle.loads(pickle.dumps(array))).estimate(z)
    assert_allclose([*result.doa_deg, *result.phase_rad], [20, 0.4], atol=0.1)
    assert_allclose(ideal.conj() @ result.signals, z, atol=0.05)


@pytest.mark.parametrize("snapshots", [1, 50])
@pytest.mark.parametrize("distance", [260.0, (130, np.inf)])
def test_a_near_beat_signal_focuses_with_its_raw_doppler(distance, snapshots):
    sent, heard = ([[0, y, 0] for y in ys] for ys in (range(0, 40, 4), np.arange(8) / 2))
    array = mimo(sent, heard, in_turn=True, conjugate=True)
    beat = np.kron(spherical(sent, 20, 0, 260), spherical(heard, 20, 0, 260)).conj()
    beat *= np.exp(2j * np.pi * 0.3 * array.delays[:, None])
    z = frames(1, beat, 0, snr_db=30, snapshots=snapshots)[0]
    result = ncbsbl.estimate(z, array, distance=distance, doppler=0.3)
    assert_allclose([*result.doa_deg, *result.distance], [20, 260], rtol=0.02)
    scene = {"snr_db": np.inf, "n_snapshots": 1, "distance": 260, "carrier_offset": 0.3}
    assert_allclose(ncbsbl.simulate(array, 20, 0, **scene) ** 2, beat**2, atol=1e-9)


@pytest.mark.parametrize("snapshots", [1, 50])
@pytest.mark.parametrize("shape", ["line", "circle", "table"])
def test_known_coupling_costs_nothing_against_its_bound(shape, snapshots):
    plain = {"line": ula(10), "circle": uca(10, 0.8)}.get(shape)
    plain = plain or Array.from_table(ANGLES, line(ANGLES, 10).T)
    doa, phase, coupling = [-30, 25], [0.3, -0.8], leaky(10)
    array = plain.with_coupling(coupling)
    z = frames(300, coupling @ plain.steering(doa), phase, snr_db=30, snapshots=snapshots)
    batch = Estimator(array).estimate_batch(z, noise_power=1e-3)
    right = hits(batch, doa, 1)
    assert right.mean() > 0.96
    assert batch.model_fits.mean() > 0.96
    bound = ncbsbl.crb(array, doa, phase, snr_db=30, n_snapshots=snapshots)
    assert 0.85 < rms((batch.doa_deg[right, :2] - doa) / bound.doa_deg) < 1.2
    assert Estimator(plain).estimate_batch(z, noise_power=1e-3).model_fits.mean() < 0.5


@pytest.mark.parametrize("method", ["music", "esprit"])
def test_the_baselines_follow_a_conjugate_array(method):
    z = frames(1, line([-10, 20]).conj(), snr_db=30, snapshots=50)[0]
    found = getattr(ncbsbl.baselines, method)(z, ula(12, conjugate=True), 2)
    assert_allclose(found.doa_deg, [-10, 20], atol=0.1)


@pytest.mark.parametrize(
    ("coupling", "message"),
    [
        (np.ones(4), "use gains"),
        (np.ones((4, 4)), "singular"),
        (np.eye(4)[::-1], "own response"),
        (np.full((4, 4), np.nan), "nan"),
        (1e9 * np.eye(4), "out of scale"),
    ],
)
def test_a_bad_coupling_is_refused(coupling, message):
    with pytest.raises(ValueError, match=message):
        Estimator(ula(4, coupling=coupling))

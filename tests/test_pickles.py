"""Everything pickles, and what users have stored still opens."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from answers import ULA, Z, assert_same, both_methods
from scenes import DOA


@both_methods
def test_everything_pickles(method):
    estimator = ncbsbl.Estimator(ULA, method=method, sector=(0, 40), n_sources=2)
    result, batch = estimator.estimate(Z), estimator.estimate_batch(Z[None])
    copies = pickle.loads(pickle.dumps((estimator, result, batch, result.carrier)))
    assert_same(copies[0].estimate(Z), result)
    assert_same(copies[1], result)
    assert_array_equal(copies[1].spectrum, result.spectrum)
    assert not copies[1].doa_deg.flags.writeable
    assert_same(copies[2], batch)
    assert_array_equal(copies[3].offset, result.carrier.offset)


def test_pickles_of_format_1_still_open():
    """The file must never be written again: it stands for what users have stored."""
    stored = pickle.loads((Path(__file__).parent / "data" / "format-1.pickle").read_bytes())
    for estimator, result, batch in stored["runs"]:
        assert_allclose(estimator.estimate(stored["z"]).doa_deg, DOA, atol=0.2)
        assert_allclose(result.doa_deg, DOA, atol=0.2)
        assert_allclose(result.phase_rad, batch.phase_rad[0])
        assert_allclose(result.carrier.offset, 0, atol=0.002)
        assert result.grid_deg[result.spectrum.argmax()] == pytest.approx(20, abs=10.2)


def test_pickles_of_format_2_still_open():
    """Nor must this one. It has each class that pickles, with the newer options in use."""
    stored = pickle.loads((Path(__file__).parent / "data" / "format-2.pickle").read_bytes())
    for result in (stored["result"], stored["estimator"].estimate(stored["z"], doppler=0.01)):
        assert_allclose(result.doa_deg, DOA, atol=0.3)
        assert_allclose(result.distance, 0.3)
        assert result.signals.shape == (2, 40)
    assert_allclose(stored["batch"].doa_deg[0], stored["result"].doa_deg)
    assert stored["scan"].azimuth_deg[stored["scan"].power.argmax()] == pytest.approx(20, abs=11)
    assert stored["wideband"].estimate(stored["clip"]).doa_deg == pytest.approx([25], abs=1)
    for (band,) in (stored["bands"], stored["band_estimator"].estimate(stored["capture"])):
        assert band.frequency_hz == pytest.approx(300e3, abs=5e3)
        assert band.result.doa_deg == pytest.approx([40], abs=1)


def test_pickles_of_format_3_still_open():
    """Nor this one, which adds known symbols, folded cells, a tracker and a calibration."""
    stored = pickle.loads((Path(__file__).parent / "data" / "format-3.pickle").read_bytes())
    for result in (stored["result"], stored["estimator"].estimate(stored["z"])):
        assert result.reliable
        assert_allclose(result.doa_deg, DOA, atol=0.1)
        assert_allclose(result.phase_rad, [0.3, 0.8])
        assert_allclose(abs(result.signals), 1, atol=0.03)
    cell = stored["cell_estimator"].estimate(stored["cell"], noise_power=1e-3, doppler=-0.2)
    assert_allclose([cell.doppler, *stored["cells"].doppler], 0.8)
    assert_allclose(cell.amplitude, stored["cells"].amplitude[0], atol=1e-3)
    tracks = stored["tracker"].update(stored["result"], 0.5)
    assert tracks.id.tolist() == stored["tracks"].id.tolist() == [0, 1]
    assert_allclose(stored["calibration"].array.gains, [1, 1j, 1, -1], atol=0.01)

"""The tools on other people's measurements, which test_recordings.py lists and credits."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl

FOLDER = os.environ.get("NCBSBL_RECORDINGS")
pytestmark = pytest.mark.skipif(not FOLDER, reason="NCBSBL_RECORDINGS is not set")


def amplitudes(frame):
    return np.array(frame["amplitude_real"]) + 1j * np.array(frame["amplitude_imag"])


def test_two_reflectors_on_a_cascade_radar(estimate):
    path = Path(FOLDER) / "cascade_two_reflectors.npz"
    (frame,) = estimate("--ula 86 --sign 1 --variable snapshots --max-sources 3", path)
    assert_allclose(frame["doa_deg"], [0, 7], atol=1)
    assert frame["reliable"]
    z, responses = (
        np.load(path)["snapshots"][:, 0],
        ncbsbl.ula(86, sign=1).steering(frame["doa_deg"]),
    )
    assert_allclose(amplitudes(frame), np.linalg.lstsq(responses, z, rcond=None)[0], atol=0.05)


def test_the_strongest_target_of_a_moving_cell_is_at_the_fft_s_peak(estimate):
    path = Path(FOLDER) / "openradar_cells.npz"
    data = np.load(path)
    np.save("floor.npy", data["noise_power"])
    np.save("where.npy", data["positions_wavelengths"])
    flags = "--positions where.npy --variable snapshots --frame-noise floor.npy --max-sources 2"
    frames = estimate(flags, path)
    assert len(frames) == 42 and max(len(frame["doa_deg"]) for frame in frames) == 2
    single = [k for k, frame in enumerate(frames) if len(frame["doa_deg"]) == 1]
    assert len(single) > 5
    assert_allclose([frames[k]["doa_deg"][0] for k in single], data["fft_deg"][single], atol=1)


def test_satellites_of_unknown_direction_calibrate_a_telescope():
    data = np.load(Path(FOLDER) / "tart_gps.npz")
    array = ncbsbl.Array(data["positions_m"], frequency=data["frequency_hz"])
    azimuth, elevation = np.where(data["prn"] == 27, [[175.66], [68.94]], np.nan)
    found = ncbsbl.fit_calibration(data["snapshots"], array, azimuth, elevation_deg=elevation)
    directions = dict(zip(data["prn"], np.c_[found.doa_deg, found.elevation_deg], strict=True))
    orbits = {31: (-8.32, 68.14), 26: (-66.76, 44.49), 8: (148.37, 36.44), 18: (-29.65, 21.11)}
    assert_allclose([directions[prn] for prn in orbits], list(orbits.values()), atol=0.5)
    assert found.misfit_after < found.misfit_before / 5

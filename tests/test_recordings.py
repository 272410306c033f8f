"""Other people's measurements, from the folder that NCBSBL_RECORDINGS names.

tart_gps.npz is GPS L1 on the TART radio telescope's 24 antennas, with directions from CelesTrak's
orbits. powder.npz is OFDM on a line of the POWDER/RENEW testbed, calibrated by Mazokha and
colleagues. lofar_rs509.npz is the radio sky, measured and calibrated by ASTRON.
cascade_two_reflectors.npz is a TI cascade radar, measured by Zheng, Sun and colleagues at the
University of Alabama. openradar_cells.npz is from a frame of PreSense's OpenRadar.
six_bpsk_users.npz is six transmitters at once, measured by Mehlhose and colleagues at
Fraunhofer HHI.
"""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from scenes import hits, line, unit_vectors

FOLDER = os.environ.get("NCBSBL_RECORDINGS")
pytestmark = pytest.mark.skipif(not FOLDER, reason="NCBSBL_RECORDINGS is not set")

SATELLITES = {31: (-8.32, 68.14), 26: (-66.76, 44.49), 8: (148.37, 36.44), 18: (-29.65, 21.11)}
CLIENTS = {1: -11.78, 4: 13.10, 6: 24.23}


@pytest.fixture(scope="module")
def gps():
    data = dict(np.load(Path(FOLDER) / "tart_gps.npz"))
    array = ncbsbl.Array(data["positions_m"], frequency=data["frequency_hz"], gains=data["gains"])
    return array, *(
        dict(zip(data["prn"], data[key], strict=True)) for key in ("snapshots", "carrier_offset")
    )


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize("prn", SATELLITES)
def test_a_satellites_azimuth(gps, prn, method):
    array, snapshots, _ = gps
    azimuth, elevation = SATELLITES[prn]
    result = ncbsbl.estimate(snapshots[prn], array, n_sources=1, elevation=elevation, method=method)
    assert result.doa_deg == pytest.approx([azimuth], abs=0.5)


@pytest.mark.parametrize("group", [[31], [26], [8], [18], [31, 18], list(SATELLITES)], ids=str)
def test_the_whole_sky_without_ghosts(gps, group):
    array, snapshots, offsets = gps
    group = sorted(group, key=SATELLITES.get)
    result = ncbsbl.estimate(sum(snapshots[prn] for prn in group), array, elevation=(0, 90))
    assert len(result.doa_deg) == len(group)
    truth = unit_vectors(*np.transpose([SATELLITES[prn] for prn in group]))
    cosines = (truth * unit_vectors(result.doa_deg, result.elevation_deg)).sum(0)
    assert np.degrees(np.arccos(cosines)).max() < 0.6
    assert_allclose(result.carrier.offset, [offsets[prn] for prn in group], atol=1e-3)
    assert not result.model_fits
    assert 0.03 < result.model_error < 0.2


def test_calibrating_on_one_satellite_finds_another(gps):
    array, snapshots, _ = gps
    calibrated = ncbsbl.calibrate(
        snapshots[27], array.with_gains(None), 175.66, elevation_deg=68.94
    )
    result = ncbsbl.estimate(snapshots[26], calibrated, elevation=(0, 90))
    assert_allclose([*result.doa_deg, *result.elevation_deg], SATELLITES[26], atol=0.6)


def test_the_four_element_line():
    data = dict(np.load(Path(FOLDER) / "powder.npz"))
    array = ncbsbl.ula(4, data["spacing_m"], frequency=data["frequency_hz"])
    estimator = ncbsbl.Estimator(array, n_sources=1, sector=(-32, 32))
    batches = dict(zip(data["client"], map(estimator.estimate_batch, data["frames"]), strict=True))
    for client, angle in CLIENTS.items():
        assert np.nanmedian(batches[client].doa_deg) == pytest.approx(angle, abs=2.5)
    assert sum((batch.status == ncbsbl.Status.NOT_FINITE).sum() for batch in batches.values()) == 1


def test_the_lines_dead_channels_are_dead():
    """A flagged frame has a channel that shares nothing with any other."""
    data = np.load(Path(FOLDER) / "powder.npz")
    z = data["frames"].reshape(-1, 4, 128)
    z = z[np.isfinite(z).all(axis=(1, 2))]
    array = ncbsbl.ula(4, data["spacing_m"], frequency=data["frequency_hz"])
    batch = ncbsbl.Estimator(array, n_sources=1, sector=(-32, 32)).estimate_batch(z)
    flagged = batch.flags & ncbsbl.Flag.DEAD_CHANNEL > 0
    z = z / np.linalg.norm(z, axis=2, keepdims=True)
    shared = (abs(z @ z.conj().swapaxes(1, 2)) ** 2 - np.eye(4)).max(axis=2).min(axis=1)
    assert flagged.sum() > 20
    assert shared[flagged].max() < 8 / 128
    assert flagged[shared < 2 / 128].mean() > 0.9


def test_the_radio_sky_is_a_field_with_three_bright_sources():
    data = np.load(Path(FOLDER) / "lofar_rs509.npz")
    array = ncbsbl.Array(data["positions_m"], frequency=data["frequency_hz"])
    covariance = data["covariance_xx"] + data["covariance_yy"]
    with pytest.warns(ncbsbl.EstimationWarning, match=f"channel {data['dead_channel']} "):
        result = ncbsbl.Estimator(array, elevation=(0, 90)).estimate_covariance(
            covariance, None, int(data["n_snapshots"])
        )
    assert ncbsbl.Flag.DIFFUSE_FIELD | ncbsbl.Flag.SOURCE_LIMIT in result.flags
    truth = unit_vectors(data["truth_azimuth_deg"], data["truth_elevation_deg"])
    cosines = truth.T @ unit_vectors(result.doa_deg, result.elevation_deg)
    assert np.degrees(np.arccos(cosines.max(axis=1))).max() < 1


@pytest.mark.parametrize("sensors", [10, 16, 32, 64, 86])
def test_two_reflectors_on_a_cascade_radar(sensors):
    z = np.load(Path(FOLDER) / "cascade_two_reflectors.npz")["snapshots"]
    runs = np.array([z[i : i + sensors] for i in range(87 - sensors)])
    estimator = ncbsbl.Estimator(ncbsbl.ula(sensors, sign=+1))
    assert hits(estimator.estimate_batch(runs), [0, 7], 2).mean() > 0.9
    if sensors >= 64:
        faint = abs(z).max() / 20 * line([-50], sensors)
        assert hits(estimator.estimate_batch(runs + faint), [0, 7, 50], 1).mean() > 0.9


@pytest.mark.parametrize(("sensors", "least_share"), [(48, 0.7), (64, 0.9), (86, 0.9)])
def test_a_target_20_db_under_the_reflectors(sensors, least_share):
    z = np.load(Path(FOLDER) / "cascade_two_reflectors.npz")["snapshots"]
    runs = np.array([z[i : i + sensors] for i in range(87 - sensors)])
    estimator, found = ncbsbl.Estimator(ncbsbl.ula(sensors, sign=+1)), []
    for doa in (-50, -35, -20, 20, 35, 50):  # Each reflector has an amplitude of 1.
        batch = estimator.estimate_batch(runs + 0.1 * line([-doa], sensors))
        found.append(hits(batch, sorted([0, 7, doa]), 1))
        assert batch.flags[~found[-1]].all()
    assert np.mean(found) > least_share


def test_strong_cells_of_an_uncalibrated_radar_are_never_empty_in_silence():
    data = np.load(Path(FOLDER) / "openradar_cells.npz")
    estimator = ncbsbl.Estimator(ncbsbl.Array(data["positions_wavelengths"]))
    blind = estimator.estimate_batch(data["snapshots"])
    assert (blind.flags[blind.count == 0] & ncbsbl.Flag.UNDECIDABLE).all()
    told = estimator.estimate_batch(data["snapshots"], noise_power=data["noise_power"])
    assert told.count[data["snr_db"] > 25].min() > 0
    assert np.median(told.count[data["doppler_bin"] != 0]) == 1


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
@pytest.mark.parametrize("radius", [0.53, 0.7])
@pytest.mark.parametrize("part", [slice(None), slice(1500), slice(300, None)], ids=str)
def test_six_users_are_separated_though_the_array_is_described_wrongly(radius, part):
    data = np.load(Path(FOLDER) / "six_bpsk_users.npz")
    result = ncbsbl.estimate(data["snapshots"][:, part], ncbsbl.uca(16, radius))
    found, sent = result.signals, data["symbols"][:, part]
    sizes = np.outer(np.linalg.norm(found, axis=1), np.linalg.norm(sent, axis=1))
    assert (abs(found @ sent.conj().T) / sizes).max(0).min() > 0.95
    assert not result.reliable

"""SigMF's segments, collections, archives and `spatial` extension."""

import copy
import hashlib
import json
import zipfile

import numpy as np
import pytest

from capture_files import (
    CARRIER,
    WAVELENGTH,
    line_m,
    noise,
    quantise,
    write_collection,
    write_sigmf,
    write_tar,
)
from ncbsbl import EstimationWarning, ula
from ncbsbl.io import open_capture

Z = noise(3, 40) / 5
TUNED = {"core:frequency": CARRIER}
GEOMETRY = "spatial:element_geometry"


def channels(folder, captures=lambda k: [TUNED], info=lambda k: {}, z=Z):
    return [
        write_sigmf(folder / f"e{k}", z[k : k + 1], captures=captures(k), **info(k))
        for k in range(len(z))
    ]


def test_geometry_keeps_sigmfs_axes_so_its_azimuth_is_the_negative_of_ours(tmp_path):
    points = [[0, 0, 0], [0, WAVELENGTH / 4, 0], [WAVELENGTH / 4, 0, 0]]
    meta = write_sigmf(
        tmp_path / "r", Z, captures=[{**TUNED, GEOMETRY: points}], core_sample_rate=2e6
    )
    capture = open_capture(meta.with_suffix(""))
    assert (capture.frequency, capture.sample_rate) == (CARRIER, 2e6)
    # A wave from SigMF's azimuth −90° comes along +y, and reaches element 1 a quarter cycle early.
    np.testing.assert_allclose(capture.array.steering(90)[:, 0], [1, 1j, 1], atol=1e-12)


def test_phase_offsets_are_removed(tmp_path):
    offsets = np.array([0.0, 70.0, -135.0])
    skewed = Z * np.exp(1j * np.radians(offsets))[:, None]
    metas = channels(tmp_path, lambda k: [{"spatial:phase_offset": offsets[k]}], z=skewed)
    collection = write_collection(tmp_path / "c.sigmf-collection", metas, pairs=True)
    np.testing.assert_allclose(open_capture(collection).read(), Z, atol=1e-6)


def test_channel_index_outranks_the_order_of_the_streams(tmp_path):
    metas = channels(tmp_path, info=lambda k: {"spatial_channel_index": k})
    shuffled = [metas[2], metas[0], metas[1]]
    collection = write_collection(tmp_path / "c.sigmf-collection", shuffled, geometry=line_m(3))
    np.testing.assert_array_equal(open_capture(collection).read(), Z)
    np.testing.assert_allclose(open_capture(collection).array.positions, ula(3).positions)
    np.testing.assert_array_equal(open_capture(shuffled).read(), Z)


def test_a_captures_geometry_outranks_the_collections(tmp_path):
    own = [[{"point": point}] for point in line_m(3)]
    metas = channels(tmp_path, lambda k: [{**TUNED, GEOMETRY: own[k]}])
    nominal = [[k, 0, 0] for k in range(3)]
    collection = write_collection(tmp_path / "c.sigmf-collection", metas, geometry=nominal)
    np.testing.assert_allclose(open_capture(collection).array.positions, ula(3).positions)


def test_a_recording_of_some_of_the_elements(tmp_path):
    captures = [{**TUNED, GEOMETRY: line_m(5)}]
    meta = write_sigmf(
        tmp_path / "r", Z, captures=captures, spatial_channel_index=2, spatial_num_elements=5
    )
    np.testing.assert_allclose(open_capture(meta).array.positions, ula(5).positions[2:])


def test_an_unknown_point_leaves_the_array_unknown(tmp_path):
    captures = [{**TUNED, GEOMETRY: [*line_m(2), {"unknown": True}]}]
    assert open_capture(write_sigmf(tmp_path / "r", Z, captures=captures)).array is None


@pytest.mark.parametrize("offset", [0, 1000])
def test_segments_have_their_own_frequency_and_calibration_is_set_aside(tmp_path, offset):
    captures = [
        {"core:sample_start": offset, "spatial:calibration": {"caltype": "tone"}},
        {"core:sample_start": offset + 10, **TUNED, GEOMETRY: line_m(3)},
        {"core:sample_start": offset + 25, "core:frequency": 2 * CARRIER, GEOMETRY: line_m(3)},
    ]
    meta = write_sigmf(tmp_path / "r", Z, captures=captures, core_offset=offset)
    with pytest.warns(EstimationWarning, match="1 calibration"):
        first, second = open_capture(meta).batches()
    assert (first.start.tolist(), second.start.tolist()) == ([10], [25])
    np.testing.assert_array_equal(second.read()[0], Z[:, 25:])
    np.testing.assert_allclose(second.array.positions, ula(3, 1.0).positions)
    np.testing.assert_array_equal(open_capture(meta, segments="calibration").read(), Z[:, :10])


def test_a_non_conforming_dataset(tmp_path):
    captures = [{"core:header_bytes": 5}, {"core:sample_start": 15, "core:header_bytes": 3}]
    meta = write_sigmf(
        tmp_path / "r", 0 * Z, captures=captures, core_dataset="odd.bin", core_trailing_bytes=2
    )
    early, late = quantise(Z.T[:15], "<f4"), quantise(Z.T[15:], "<f4")
    (tmp_path / "odd.bin").write_bytes(b"first" + early + b"two" + late + b"..")
    np.testing.assert_array_equal(open_capture(meta).read(), Z)


def test_metadata_cannot_name_a_file_outside_its_folder(tmp_path):
    (tmp_path / "outside.bin").write_bytes(quantise(Z.T, "<f4"))
    (tmp_path / "in").mkdir()
    meta = write_sigmf(tmp_path / "in" / "r", Z, core_dataset="../outside.bin")
    with pytest.raises(ValueError, match="is missing from"):
        open_capture(meta)


def test_hashes_catch_a_change_that_sizes_cannot(tmp_path):
    digest = hashlib.sha512(quantise(Z.T, "<f4")).hexdigest()
    meta = write_sigmf(tmp_path / "r", Z[:, :30], core_sha512=digest)
    with pytest.raises(ValueError, match="--no-checksum"):
        open_capture(meta)
    assert open_capture(meta, checksum=False).n_snapshots == 30

    metas = channels(tmp_path)
    collection = write_collection(tmp_path / "c.sigmf-collection", metas)
    metas[1].write_text(metas[1].read_text() + "\n")
    with pytest.raises(ValueError, match=r"e1\.sigmf-meta does not match"):
        open_capture(collection)


def test_an_archive_of_unrelated_recordings_asks_which(tmp_path):
    write_sigmf(tmp_path / "one", Z)
    write_sigmf(tmp_path / "two", 2 * Z)
    files = sorted(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "both.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, file.name)
    for path in (write_tar(tmp_path / "both.sigmf", files), tmp_path / "both.sigmf.zip"):
        with pytest.raises(ValueError, match=r"one\.sigmf-meta.*two\.sigmf-meta.*--variable"):
            open_capture(path)
        np.testing.assert_array_equal(open_capture(path, variable="two").read(), 2 * Z)


def test_upper_case_extensions(tmp_path):
    write_sigmf(tmp_path / "r", Z)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_name(file.name.upper()))
    np.testing.assert_array_equal(open_capture(tmp_path / "R.SIGMF-DATA").read(), Z)


@pytest.mark.parametrize(
    ("captures", "info", "message"),
    [
        (lambda k: [{"core:frequency": CARRIER + k}], lambda k: {}, "core:frequency"),
        (lambda k: [{"core:global_index": k}], lambda k: {}, "core:global_index"),
        (lambda k: [{}], lambda k: {"core_sample_rate": 1e6 + k}, "core:sample_rate"),
        (lambda k: [{}], lambda k: {"spatial_channel_index": 0}, "both claim channel 0"),
    ],
)
def test_channels_that_do_not_belong_together(tmp_path, captures, info, message):
    with pytest.raises(ValueError, match=message):
        open_capture(channels(tmp_path, captures, info))


@pytest.mark.parametrize(
    ("z", "options", "message"),
    [
        (Z[:1], {}, "one channel"),
        (Z, {"datatype": "rf32_le"}, "real"),
        (Z, {"core_num_channels": "three"}, "core:num_channels breaks the SigMF schema"),
        (Z, {"captures": [{}, {"core:sample_start": 41}]}, "truncated"),
        (Z, {"captures": [{GEOMETRY: line_m(2)}]}, "a point for each channel"),
        (Z, {"captures": [{GEOMETRY: line_m(4)}]}, "a point for each channel"),
        (Z, {"captures": [{"spatial:phase_offset": [0, 1, 2]}]}, "one number"),
    ],
)
def test_inconsistent_recordings(tmp_path, z, options, message):
    with pytest.raises(ValueError, match=message):
        open_capture(write_sigmf(tmp_path / "r", z, **options))


def places(node, trail=()):
    yield trail
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[key], (*trail, key))


def test_any_value_anywhere_in_the_metadata_raises_nothing_but_value_error(tmp_path):
    capture = {**TUNED, GEOMETRY: [{"point": [0, 0, 0]}], "spatial:phase_offset": 0}
    info = {"spatial_num_elements": 2, "core_offset": 0, "core_trailing_bytes": 0}
    metas = channels(
        tmp_path, lambda k: [capture], lambda k: {"spatial_channel_index": k, **info}, Z[:2]
    )
    collection = write_collection(tmp_path / "c.sigmf-collection", metas, geometry=line_m(2))
    values = [None, True, -1, 0.5, 10**400, float("nan"), "", "x", [], [[]], {}, {"a": 1}]
    rng, refused = np.random.default_rng(0), 0
    for path in (metas[0], collection):
        original = json.loads(path.read_text())
        for trail in list(places(original))[1:]:
            for k in rng.permutation(len(values))[:5]:
                node = changed = copy.deepcopy(original)
                for key in trail[:-1]:
                    node = node[key]
                node[trail[-1]] = values[k]
                path.write_text(json.dumps(changed))
                try:
                    assert open_capture(collection, checksum=False).read().shape == (2, 40)
                except ValueError:
                    refused += 1
        path.write_text(json.dumps(original))
    assert refused > 50

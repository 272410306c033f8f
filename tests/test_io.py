"""Opening NumPy, MATLAB, raw and KrakenSDR captures, and cutting them into frames."""

import io
import itertools
import pickle
import struct
import sys
import warnings
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from capture_files import CARRIER, kraken_frame, noise, quantise, save_in_every_format, write_mat73
from ncbsbl import EstimationWarning
from ncbsbl.io import _capture, open_capture

Z = noise(4, 50) / 5


def frames_of(capture, *args, **options):
    batches = list(capture.batches(*args, **options))
    return np.concatenate([b.start for b in batches]), np.concatenate([b.read() for b in batches])


def written(path, content):
    path.write_bytes(content)
    return path


def test_every_format_gives_back_the_samples(tmp_path):
    for name, paths in save_in_every_format(tmp_path, Z).items():
        step = 2**-7 if "8" in name else 2**-15
        capture = open_capture(paths, channels=4)
        assert (capture.n_channels, capture.n_snapshots) == Z.shape, name
        assert abs(capture.read() - Z).max() <= step / np.sqrt(2), name


@pytest.mark.parametrize("name", ["rows.npy", "plain.npz", "v5.MAT", "v73.mat", "kraken.iqf"])
def test_the_content_names_the_format_when_the_extension_does_not(tmp_path, name):
    path = save_in_every_format(tmp_path, Z)[name][0].rename(tmp_path / "capture.bin")
    np.testing.assert_array_equal(open_capture(path, channels=4).read(), Z)


@pytest.mark.parametrize("order", ["".join(axes) for axes in itertools.permutations("fcs")])
@pytest.mark.parametrize("form", ["C", "F", "mat", "mat73"])
def test_three_axes_in_any_order(tmp_path, order, form):
    frames = noise(7, 4, 10)
    stored = frames.transpose(["fcs".index(axis) for axis in order])
    path = tmp_path / ("x.mat" if form.startswith("mat") else "x.npy")
    if form == "mat":
        scipy.io.savemat(path, {"x": stored})
    elif form == "mat73":
        write_mat73(path, x=stored)
    else:
        np.save(path, np.asarray(stored, order=form))
    capture = open_capture(path, axes=order)
    np.testing.assert_array_equal(frames_of(capture)[1], frames)
    np.testing.assert_array_equal(capture.read(25), np.hstack(frames)[:, :25])


@pytest.mark.parametrize("budget", [1, 100, 1000, 10**6])
@pytest.mark.parametrize(("frame", "hop"), [(50, None), (7, None), (7, 3), (3, 11), (1, 1)])
def test_frames_match_plain_slicing(tmp_path, monkeypatch, budget, frame, hop):
    monkeypatch.setattr(_capture, "BATCH_SAMPLES", budget)
    records = noise(5, 4, 50)
    np.save(tmp_path / "x.npy", records)
    starts, frames = frames_of(open_capture(tmp_path / "x.npy", channels=4), frame, hop=hop)
    places = [(r, s) for r in range(5) for s in range(0, 51 - frame, hop or frame)]
    assert starts.tolist() == [50 * r + s for r, s in places]
    np.testing.assert_array_equal(frames, [records[r, :, s : s + frame] for r, s in places])


@pytest.mark.parametrize(
    ("frame", "hop", "message"),
    [(51, None, "does not fit"), (None, 5, "needs a frame"), (0, None, "frame"), (5, 0, "hop")],
)
def test_impossible_framing(tmp_path, frame, hop, message):
    np.save(tmp_path / "x.npy", Z)
    with pytest.raises(ValueError, match=message):
        open_capture(tmp_path / "x.npy", channels=4).batches(frame, hop=hop)


def test_ambiguous_readings_are_listed_with_the_option_that_chooses(tmp_path):
    np.savez(tmp_path / "two.npz", first=Z, second=2 * Z.T)
    with pytest.raises(ValueError, match=r"'first' \(4, 50\) as cs.*'second'.* sc.*--variable"):
        open_capture(tmp_path / "two.npz", channels=4)
    chosen = open_capture(tmp_path / "two.npz", channels=4, variable="second")
    np.testing.assert_array_equal(chosen.read(), 2 * Z)

    np.save(tmp_path / "square.npy", Z[:, :4])
    with pytest.raises(ValueError, match=r"as cs .* as sc .*--axes"):
        open_capture(tmp_path / "square.npy", channels=4)
    np.testing.assert_array_equal(open_capture(tmp_path / "square.npy", axes="sc").read(), Z.T[:4])

    # MATLAB users put frames last, and NumPy users first.
    scipy.io.savemat(tmp_path / "cube.mat", {"x": noise(9, 4, 6)})
    with pytest.raises(ValueError, match=r"as fcs .* as scf .*--axes"):
        open_capture(tmp_path / "cube.mat", channels=4)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (Z.real, {}, "no complex samples"),
        (Z[:, :0], {}, "does not fit"),
        (Z[:3], {}, "does not fit 4 channels"),
        (Z, {"axes": "xy"}, "axes must spell"),
        (Z, {"dtype": "cf32"}, "leave out --dtype"),
        (Z, {"variable": "z"}, "leave out --variable"),
        (Z, {"segments": "calibration"}, "no calibration segments"),
    ],
)
def test_arrays_that_are_not_captures(tmp_path, content, options, message):
    np.save(tmp_path / "x.npy", content)
    with pytest.raises(ValueError, match=message):
        open_capture(tmp_path / "x.npy", channels=4, **options)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    objects = np.array([{"a": 1}, None], dtype=object)
    np.save(tmp_path / "x.npy", objects)
    np.savez(tmp_path / "x.npz", settings=objects, z=Z)
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    with pytest.raises(ValueError, match="never loaded"):
        open_capture(tmp_path / "x.npy", channels=2)
    np.testing.assert_array_equal(open_capture(tmp_path / "x.npz", channels=4).read(), Z)


def test_truncated_files_are_refused(tmp_path):
    saved = save_in_every_format(tmp_path, Z)
    names = [name for name in saved if "sigmf" not in name and len(saved[name]) == 1]
    names.remove("pairs.wav")  # Recorders often leave its length wrong, so it gets a warning.
    for name in [*names, "own.sigmf-data", "own.sigmf-meta", "archive.sigmf", "set.sigmf.gz"]:
        path = saved[name][0]
        whole = path.read_bytes()
        path.write_bytes(whole[: min(len(whole) // 2, 1200) | 1])
        with pytest.raises(ValueError, match=r"truncated|cut short"):
            open_capture(path, channels=4).read()
        path.write_bytes(whole)


def test_arrays_appended_to_one_npy_file_are_not_dropped_in_silence(tmp_path):
    with open(tmp_path / "x.npy", "wb") as file:
        np.save(file, Z)
        np.save(file, Z)
    with pytest.raises(ValueError, match="more than one array"):
        open_capture(tmp_path / "x.npy", channels=4)


def test_a_file_that_shrinks_after_opening(tmp_path):
    path = written(tmp_path / "x.cf32", quantise(Z.T, "<f4"))
    capture = open_capture(path, channels=4)
    path.write_bytes(bytes(32))
    with pytest.raises(ValueError, match="became shorter"):
        capture.read()


def test_a_header_that_claims_a_huge_size_is_refused_before_any_allocation(tmp_path):
    """Where the format allows, the claim is of petabytes: to allocate it would be a MemoryError."""
    header, huge = io.BytesIO(), 10**14
    claim = {"descr": "<c8", "fortran_order": False, "shape": (4, huge)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive:
        archive.writestr("z.npy", header.getvalue() + bytes(20_000))
        archive.infolist()[0].file_size = header.tell() + 32 * huge  # The directory agrees.
    frame = bytearray(kraken_frame(Z))
    frame[64:68] = struct.pack("<I", 2**32 - 1)
    with h5py.File(tmp_path / "v73.mat", "w") as file:
        file.create_dataset("x", (4, huge), np.complex64, chunks=(4, 1000), compression="gzip")
    scipy.io.savemat(tmp_path / "v5.mat", {"x": Z})
    single, largest = struct.pack("<II", 7, Z.size * 4), struct.pack("<II", 7, 2**31 - 8)
    mat = (tmp_path / "v5.mat").read_bytes().replace(single, largest, 1)  # A tag of float32.
    refusals = {
        written(tmp_path / "x.npy", header.getvalue() + bytes(64)): "promises shape",
        written(tmp_path / "long.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{"): "truncated",
        written(tmp_path / "x.iqf", frame): "header promises",
        written(tmp_path / "v5.mat", mat): "bytes that are not there",
        tmp_path / "x.npz": "truncated",
        tmp_path / "v73.mat": "bytes that are not in the file",
    }
    for path, message in refusals.items():
        with pytest.raises(ValueError, match=message):
            open_capture(path, channels=4).read()


@pytest.mark.parametrize(
    ("dtype", "part"), [("cf32_be", ">f4"), ("cf64", "<f8"), ("CI16_BE", ">i2"), ("ci32", "<i4")]
)
def test_raw_sample_types(tmp_path, dtype, part):
    path = written(tmp_path / "x.dat", quantise(Z.T, part))
    np.testing.assert_allclose(open_capture(path, channels=4, dtype=dtype).read(), Z, atol=3e-5)


def test_unsigned_bytes_are_centred_between_127_and_128(tmp_path):
    path = written(tmp_path / "x.cu8", bytes([127, 128, 0, 255]))
    expected = np.array([[-0.5 + 0.5j], [-127.5 + 127.5j]]) / 128
    np.testing.assert_array_equal(open_capture(path, channels=2).read(), expected)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("x.dat", {"channels": 4}, "--dtype"),
        ("x.iq", {"channels": 4}, "one channel"),
        ("x.cf32", {}, "channels="),
        ("x.cf32", {"channels": 3}, "number of channels"),
        ("x.dat", {"channels": 4, "dtype": "rf32"}, "real"),
        ("x.dat", {"channels": 4, "dtype": "float"}, "not a sample type"),
    ],
)
def test_raw_files_that_need_more_said(tmp_path, name, options, message):
    with pytest.raises(ValueError, match=message):
        open_capture(written(tmp_path / name, quantise(Z.T, "<f4")), **options)


def test_channel_files_of_unequal_length_are_cut_to_the_shortest(tmp_path):
    paths = [written(tmp_path / f"{k}.cf32", quantise(Z[k, : 50 - k], "<f4")) for k in range(4)]
    with pytest.warns(EstimationWarning, match="47 to 50") as caught:
        np.testing.assert_array_equal(open_capture(paths).read(), Z[:, :47])
    assert caught[0].filename == __file__


def test_a_wildcard_does_not_scramble_the_channels(tmp_path):
    z = noise(12, 5)
    paths = [written(tmp_path / f"rx2_ch{k}.cf32", quantise(z[k], "<f4")) for k in range(12)]
    for key in (str, lambda path: path.name.replace(".", "")):  # The C locale, and most others.
        with pytest.warns(EstimationWarning, match="numerical order"):
            np.testing.assert_array_equal(open_capture(sorted(paths, key=key)).read(), z)
    np.testing.assert_array_equal(open_capture(paths[::-1]).read(), z[::-1])
    with pytest.raises(ValueError, match="twice"):
        open_capture([*paths, paths[0]])
    with pytest.raises(ValueError, match="has 11 channels"):
        open_capture(paths[:11], channels=12)


def test_kraken_frames_that_are_not_synchronised_data_are_left_out(tmp_path):
    path = written(
        tmp_path / "x.iqf",
        kraken_frame(2 * Z, kind=3, sync=(1, 0))
        + kraken_frame(3 * Z, kind=3)
        + kraken_frame(Z[:, :0], kind=1)
        + kraken_frame(4 * Z, sync=(0, 1))
        + kraken_frame(Z)
        + kraken_frame(5 * Z, noise_on=1)
        + kraken_frame(6 * Z, kind=2),
    )
    with pytest.warns(EstimationWarning, match="5 of 6.*2 unsynchronised, 2 calibration, 1 filler"):
        capture = open_capture(path)
    starts, frames = frames_of(capture)
    assert (starts.tolist(), capture.frequency, capture.sample_rate) == ([150], CARRIER, 1.2e6)
    np.testing.assert_array_equal(frames, [Z])
    calibration = open_capture(path, segments="calibration")
    np.testing.assert_array_equal(frames_of(calibration)[1], [3 * Z, 5 * Z])
    assert open_capture(path, segments="all").n_snapshots == 300
    with pytest.raises(ValueError, match=r"only 1 calibration.*--segments"):
        open_capture(written(path, kraken_frame(Z, kind=3)))


def test_kraken_files_follow_one_another_and_may_retune(tmp_path):
    paths = [
        written(tmp_path / f"rec_{k}.iqf", kraken_frame(k * Z, hertz=k * 1e8) + bytes(1 << 18))
        for k in (1, 2)
    ]
    joined = written(tmp_path / "both.iqf", paths[0].read_bytes() + paths[1].read_bytes())
    for capture in (open_capture(paths), open_capture(joined)):
        assert [batch.frequency for batch in capture.batches()] == [1e8, 2e8]
        starts, frames = frames_of(capture, 30)  # No frame bridges the gap between two.
        assert starts.tolist() == [0, 50]
        np.testing.assert_array_equal(frames, [Z[:, :30], 2 * Z[:, :30]])
        with pytest.raises(ValueError, match="frequency or geometry changes"):
            capture.read()


@pytest.mark.parametrize(
    ("offset", "value", "message"),
    [(0, 1, "sync word"), (4, 9, "frame type"), (100, 16, "bit depth"), (1020, 8, "version")],
)
def test_kraken_headers_that_are_not_understood(tmp_path, offset, value, message):
    frame = bytearray(kraken_frame(Z))
    struct.pack_into("<I", frame, offset, value)
    with pytest.raises(ValueError, match=message):
        open_capture(written(tmp_path / "x.iqf", frame))


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("v5.MAT", "scipy.io", "matlab"),
        ("v73.mat", "h5py", "matlab"),
        ("set.sigmf", "sigmf", "sigmf"),
    ],
)
def test_a_missing_extra_is_named_with_its_install_command(
    tmp_path, monkeypatch, name, module, extra
):
    paths = save_in_every_format(tmp_path, Z)[name]
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        open_capture(paths, channels=4)


@pytest.mark.parametrize(
    "name",
    [
        "rows.npy",
        "packed.npz",
        "v5.MAT",
        "kraken.iqf",
        "own.sigmf-meta",
        "archive.sigmf",
        "plain.h5",
        "pairs.wav",
        "pairs.flac",
    ],
)
def test_damaged_files_raise_nothing_but_value_error(tmp_path, name):
    path = save_in_every_format(tmp_path, Z[:, :8])[name][0]
    whole, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    meaningful = np.flatnonzero(np.frombuffer(whole, np.uint8))
    for _ in range(150):
        damaged = bytearray(whole)
        for place in rng.choice(meaningful, rng.integers(1, 4)):
            damaged[place] = rng.choice([0, 255, rng.integers(256), rng.integers(48, 58)])
        path.write_bytes(damaged[: rng.integers(len(whole)) if rng.random() < 0.2 else None])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                assert len(open_capture(path, channels=4).read()) == 4
        except ValueError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert refused > 20

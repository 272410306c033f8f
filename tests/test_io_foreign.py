"""Files as other programs write them, which must be read right or else refused."""

import gzip
import json
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from capture_files import CARRIER, kraken_frame, line_m, noise, quantise, write_sigmf
from command import DOA_DEG, scene
from ncbsbl import Array, EstimationWarning
from ncbsbl._cli import _conditions
from ncbsbl.io import open_capture, read_array

Z, WEIGHTS = noise(5, 200) / 5, noise(5, 1, seed=1)
POINTS = [[0.5, 0.0, 0.0], [0.0, 0.5, 0.25], [-0.5, 0.0, 0.0], [0.0, -0.5, 0.0]]


def cell(*items):
    values = np.empty((1, len(items)), object)
    values[0, :] = [None] * len(items)
    for k, item in enumerate(items):
        values[0, k] = item
    return values


@pytest.mark.parametrize(
    ("others", "listed"),
    [
        ({"I": Z.real, "Q": Z.imag}, "'I' .*'Q'"),
        ({"rx": cell(Z)}, r"'rx\{1\}'"),
        ({"rx": cell(*Z)}, r"'rx\{5\}'"),
        ({"iq": np.stack([Z.real, Z.imag], -1)}, "'iq'"),
    ],
)
def test_weights_are_not_taken_for_the_samples(tmp_path, others, listed):
    scipy.io.savemat(tmp_path / "a.mat", {"w": WEIGHTS, **others})
    with pytest.raises(ValueError, match=f"{listed}.*--variable"):
        open_capture(tmp_path / "a.mat", channels=5)
    assert open_capture(tmp_path / "a.mat", channels=5, variable="w").n_snapshots == 1


def test_a_cell_is_read_in_either_version(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"rx": cell("text", Z)})
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        references = [
            file.create_dataset(f"#refs#/{k}", data=x).ref for k, x in enumerate([[1], Z.T])
        ]
        file.create_dataset("rx", data=references, dtype=h5py.ref_dtype)
    for name in ("a.mat", "b.mat"):
        assert_array_equal(open_capture(tmp_path / name, channels=5, variable="rx{2}").read(), Z)


def test_the_variable_taken_is_named(run):
    np.savez("a.npz", z=scene(), fs=1e6)
    assert "taken from 'z'" in run("estimate a.npz --ula 12").err
    np.savez("b.npz", z=scene(), t=np.arange(5000.0))
    with pytest.warns(EstimationWarning, match="took 'z'.*'t'"):
        assert open_capture("b.npz", channels=12).variable == "z"


def test_a_matlab_string_does_not_spoil_the_file(tmp_path):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    def numbers(kind, storage, count, body):
        shape = element(5, struct.pack("<ii", count, 1))
        return matrix(kind, shape, element(1, b""), element(storage, body))

    handle = numbers(13, 6, 6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    first, second = (
        matrix(17, *(element(1, text) for text in (name, b"MCOS", b"string")), handle)
        for name in (b"site", b"note")
    )
    scipy.io.savemat(tmp_path / "a.mat", {"z": Z})
    whole = (tmp_path / "a.mat").read_bytes()
    workspace = numbers(9, 2, 4000, bytes(4000))  # Where MATLAB keeps the strings' contents.
    (tmp_path / "a.mat").write_bytes(whole[:128] + first + second + whole[128:] + workspace)
    assert_array_equal(open_capture(tmp_path / "a.mat", channels=5).read(), Z)


def test_deep_or_endless_nesting_is_refused(tmp_path):
    nested = Z
    for _ in range(40):
        nested = cell(nested)
    scipy.io.savemat(tmp_path / "deep.mat", {"rx": nested})
    with h5py.File(tmp_path / "loop.h5", "w") as file:
        file["again"] = file["/"]
    for name in ("deep.mat", "loop.h5"):
        with pytest.raises(ValueError, match="over 32 deep"):
            open_capture(tmp_path / name, channels=5)


def test_hdf5_never_invents_samples_or_follows_a_link(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["z"] = Z
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["link"] = h5py.ExternalLink("other.h5", "z")
        file.create_dataset("half", Z.shape, "c8", chunks=(5, 100), compression="gzip")[:, :100] = 1
        file["run/iq"] = np.rec.fromarrays([Z.real, Z.imag], names="I,Q")
    assert_array_equal(open_capture(tmp_path / "a.h5", channels=5, variable="run/iq").read(), Z)
    for name, message in {"half": "not in the file", "link": "no array named"}.items():
        with pytest.raises(ValueError, match=message):
            open_capture(tmp_path / "a.h5", channels=5, variable=name)


def test_sound_channels_are_microphones_or_pairs(tmp_path):
    pairs = np.stack([Z.real, Z.imag], 1).reshape(10, -1)
    soundfile.write(tmp_path / "a.bin", pairs.T, 48000, "FLOAT", format="WAV")
    assert_array_equal(open_capture(tmp_path / "a.bin", channels=5).read(), Z)
    capture = open_capture(tmp_path / "a.bin")
    assert_array_equal(capture.read(), pairs)
    assert capture.sample_rate == 48000
    with pytest.raises(ValueError, match="has 10 channels"):
        open_capture(tmp_path / "a.bin", channels=4)
    (tmp_path / "a.bin").write_bytes((tmp_path / "a.bin").read_bytes()[:-400])
    with pytest.warns(EstimationWarning, match="190 samples a channel"):
        open_capture(tmp_path / "a.bin")


# Two keys of its header. tests/gnuradio has GNU Radio write a whole one.
META_SINK = b"\x09\x07\x02\x00\x04strt\x0b" + bytes(8) + b"\x09\x07\x02\x00\x07rx_rate"


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (META_SINK, "File Meta Sink"),
        (gzip.compress(b"", mtime=0)[:10], "compressed"),
        (b"RIFF\0\0\0\0WAVE", "sound format; leave out --dtype"),
        (b"\x89HDF\r\n\x1a\n", "HDF5 format; leave out --dtype"),
    ],
)
def test_a_header_is_never_taken_for_samples(tmp_path, head, message):
    (tmp_path / "a.cf32").write_bytes(head.ljust(160, b"\0") + quantise(Z.T, "<f4"))
    with pytest.raises(ValueError, match=message):
        open_capture(tmp_path / "a.cf32", channels=5, dtype="cf32")


@pytest.mark.parametrize(
    ("name", "part"), {"sc16": "<i2", "fc32": "<f4", "cs8": "i1", "SC16_be": ">i2"}.items()
)
def test_a_dtype_may_be_spelled_as_its_extension_is(tmp_path, name, part):
    (tmp_path / "a.dat").write_bytes(quantise(Z.T, part))
    assert_allclose(open_capture(tmp_path / "a.dat", channels=5, dtype=name).read(), Z, atol=0.006)


def test_kraken_time_counts_calibration_frames_at_the_converter_s_rate(estimate, tmp_path):
    def slow(frame):
        return frame[:56] + struct.pack("<Q", 24000) + frame[64:]

    calibration = slow(kraken_frame(np.zeros((12, 65536)), kind=3, depth=8))
    (tmp_path / "a.iqf").write_bytes(calibration + 2 * slow(kraken_frame(scene(n_snapshots=240))))
    times = [record["time_s"] for record in estimate("a.iqf --ula 12 --frame 120")]
    assert_allclose(times, 65536 / 2.4e6 + np.arange(4) * 0.005)


def test_sigmf_geometry_that_stops_is_refused_before_any_output(run, estimate, tmp_path):
    first = {"core:frequency": CARRIER, "spatial:element_geometry": line_m(12)}
    second = {"core:frequency": CARRIER, "core:sample_start": 50}
    write_sigmf(tmp_path / "a", scene(), captures=[first, second])
    status, out, err = run("estimate a.sigmf-meta")
    assert (status, out) == (1, "")
    assert "no geometry from snapshot 50" in err
    assert_allclose(
        [r["doa_deg"] for r in estimate("a.sigmf-meta --ula 12")], [DOA_DEG] * 2, atol=0.2
    )


def acoular(points):
    rows = (
        f'<pos Name="Point {k}" x="\t{x}" y="{y}" z="{z}"/>' for k, (x, y, z) in enumerate(points)
    )
    return f'<?xml version="1.0" encoding="utf-8"?><MicArray name="a">{"".join(rows)}</MicArray>'


LAYOUTS = {
    "rows.json": json.dumps(POINTS),
    "records.txt": json.dumps([dict(zip("xyz", p, strict=True)) for p in POINTS], indent=1),
    "columns.json": json.dumps(dict(zip("xyz", np.transpose(POINTS).tolist(), strict=True))),
    "named.json": json.dumps({"unit": "cm", "positions": (100 * np.array(POINTS)).tolist()}),
    "acoular.xml": acoular(POINTS),
    "pandas.csv": ",0,1,2\n" + "".join(f"{k},{x},{y},{z}\n" for k, (x, y, z) in enumerate(POINTS)),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_positions_in_other_formats(tmp_path, name, encoding):
    (tmp_path / name).write_text(LAYOUTS[name], encoding)
    assert_allclose(read_array(tmp_path / name, frequency=1, speed=1).positions, POINTS)


@pytest.mark.parametrize("values", [POINTS, np.transpose(POINTS)])
def test_positions_as_a_numpy_array(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    assert_array_equal(read_array(tmp_path / "a.npy").positions, POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n0.5,0.0,0.0\n0.0,0.5,0.0\n", "pandas' headings"),
        ("0;1\n0,5;0,0\n0,0;0,5\n", "pandas' headings"),
        ("0\n0.0\n0.5\n1.0\n", "pandas' headings"),
        ("0\n-0.5\n0.5\n1.5\n", "pandas' headings"),
        ("[[0, 1], [2]]", "same coordinates"),
        ("[[0, 1], [2, null]]", "sensor 2"),
        ('{"unit": "ft", "positions": [0, 1]}', "'ft'"),
        ("[" * 20 + "]" * 20, "nested over 8"),
        ("<MicArray>" + "<a>" * 20, "nested over 8"),
        ('<!DOCTYPE a [<!ENTITY b "1">]><MicArray><pos x="&b;"/></MicArray>', "never expanded"),
        ("[" + "0," * (1 << 19) + "0]", "not a small text table|over 1 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_doubtful_positions_are_refused(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_array(tmp_path / "a.txt")


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
@pytest.mark.parametrize("name", [*LAYOUTS, "a.npy"])
def test_damaged_positions_raise_nothing_but_value_error(tmp_path, name):
    path, rng, refused = tmp_path / name, np.random.default_rng(1), 0
    np.save(tmp_path / "a.npy", POINTS)
    whole = LAYOUTS[name].encode() if name in LAYOUTS else path.read_bytes()
    for _ in range(200):
        damaged = bytearray(whole)
        for place in rng.integers(len(whole), size=rng.integers(1, 4)):
            damaged[place] = rng.choice([rng.integers(256), *b'[]{}"<>,0'])
        path.write_bytes(damaged)
        try:
            read_array(path, frequency=1, speed=1)
        except ValueError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("level", [0, 100], ids=["silence", "noise"])
@pytest.mark.parametrize(
    "filters",
    [{"scaleoffset": 0}, {"scaleoffset": 0, "compression": "gzip"}, {"compression": "lzf"}],
)
def test_hdf5_filters_and_full_paths(tmp_path, filters, level):
    x = (level * noise(4, 50_000).real).astype(np.int16)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("g/x", data=x, chunks=x.shape, **filters)
    capture = open_capture(tmp_path / "a.h5", channels=4, variable="/g/x", real=True)
    assert_array_equal(capture.read(), x)


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 2), (3, 3)])
@pytest.mark.parametrize("name", ["a.npy", "a.json", "a.txt"])
def test_positions_that_read_two_ways_need_a_choice(tmp_path, shape, name):
    values = np.random.default_rng(0).random(shape)
    np.save(tmp_path / "a.npy", values)
    np.savetxt(tmp_path / "a.txt", values)
    (tmp_path / "a.json").write_text(json.dumps(values.tolist()))
    if name != "a.txt":  # A text table has a row for each sensor, unless it is said not to.
        with pytest.raises(ValueError, match="sensors or axes with --rows"):
            read_array(tmp_path / name)
    for rows, points in {"sensors": values, "axes": values.T}.items():
        assert_allclose(
            read_array(tmp_path / name, rows=rows).positions[:, : len(points.T)], points
        )


def test_three_microphones_from_pyroomacoustics(estimate, tmp_path):
    axes = np.array([[0.3, -0.2, 0.0], [0.0, 0.1, -0.3]])
    np.save("mics.npy", axes)
    np.save("z.npy", scene(Array(axes.T), [70], 0))
    (frame,) = estimate("z.npy --positions mics.npy --rows axes")
    assert_allclose(frame["doa_deg"], [70], atol=1)


def test_a_long_table_of_noise_floors(run, tmp_path):
    floors = np.random.default_rng(0).uniform(1, 2, 50_000)
    np.savetxt("floors.csv", floors)
    assert_array_equal(_conditions.read_column(tmp_path / "floors.csv", ()), floors)
    (tmp_path / "empty.csv").write_text("noise\n")
    assert "one row a frame" in run("estimate scene.npy --ula 12 --frame-noise empty.csv").err

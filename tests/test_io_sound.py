"""Sound files as recorders leave them: unfinished, cut short, tagged, or with a carrier."""

import struct

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from command import scene
from ncbsbl import EstimationWarning
from ncbsbl.io import open_capture

X = np.random.default_rng(0).integers(-100, 100, (4, 20_000)) / 128  # Exact in 8 bits.
# For each container: the name that the size of its samples follows, after how many bytes, in what
# form; and what that size counts beside the samples.
SIZES = {
    "WAV": (b"data", 4, "<I", 0),
    "WAVEX": (b"data", 4, "<I", 0),
    "RF64": (b"ds64", 16, "<Q", 0),
    "W64": (b"data", 16, "<Q", 24),
    "AIFF": (b"SSND", 4, ">I", 8),
    "CAF": (b"data", 4, ">Q", 4),
}


def saved(path, form, subtype="PCM_16", x=X, **options):
    soundfile.write(path, x.T, 48000, subtype, format=form, **options)
    return bytearray(path.read_bytes())


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def with_chunk(wav, extra, place):
    wav[place:place] = extra
    struct.pack_into("<I", wav, 4, len(wav) - 8)
    return wav


@pytest.mark.parametrize("claimed", [0, 4800])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("form", SIZES)
def test_a_header_that_understates_the_length_loses_nothing(tmp_path, form, subtype, claimed):
    data, (name, gap, spec, extra) = saved(tmp_path / "a", form, subtype), SIZES[form]
    assert_array_equal(open_capture(tmp_path / "a").read(), X)
    struct.pack_into(spec, data, data.index(name) + gap, claimed + extra)
    (tmp_path / "a").write_bytes(data + b"\1")  # Killed within a sample.
    with pytest.warns(EstimationWarning, match="longer than its header says.* 20000 samples"):
        assert_array_equal(open_capture(tmp_path / "a").read(), X)


@pytest.mark.parametrize(
    ("form", "endian"), [("WAV", "BIG"), ("AIFF", "LITTLE"), ("CAF", "LITTLE")]
)
def test_an_unfinished_file_keeps_its_byte_order(tmp_path, form, endian):
    data, (name, gap, spec, extra) = saved(tmp_path / "a", form, endian=endian), SIZES[form]
    struct.pack_into(">" + spec[1], data, data.index(name) + gap, 800 + extra)
    (tmp_path / "a").write_bytes(data)
    with pytest.warns(EstimationWarning, match="longer"):
        assert_array_equal(open_capture(tmp_path / "a").read(), X)


@pytest.mark.parametrize("form", SIZES)
def test_a_truncated_file_is_read_as_far_as_it_goes_with_a_warning(tmp_path, form):
    (tmp_path / "a").write_bytes(saved(tmp_path / "a", form)[:-803])
    with pytest.warns(EstimationWarning, match="not as long as its header says; 19899 samples"):
        assert_array_equal(open_capture(tmp_path / "a").read(), X[:, :19899])


@pytest.mark.parametrize(
    "trailer",
    [
        chunk(b"LIST", b"INFO" + chunk(b"INAM", b"x\0")) + chunk(b"note", b"odd"),
        b"TAG" + bytes(125),
    ],
    ids=["chunks", "ID3v1"],
)
def test_what_follows_the_samples_is_not_taken_for_more(tmp_path, trailer):
    data = saved(tmp_path / "a", "WAV")
    (tmp_path / "a").write_bytes(with_chunk(data, trailer, len(data)))
    assert_array_equal(open_capture(tmp_path / "a").read(), X)


@pytest.mark.parametrize("tag", [b"", b"ID3\4\0\0\0\0\2\1" + bytes(257)], ids=["bare", "tagged"])
@pytest.mark.parametrize("known", [True, False])
def test_flac_may_have_a_tag_and_no_length(tmp_path, tag, known):
    data = saved(tmp_path / "a", "FLAC")
    if not known:
        data[22:26] = bytes(4)
    (tmp_path / "a").write_bytes(tag + data)
    capture = open_capture(tmp_path / "a")
    assert_array_equal(capture.read(), X)
    assert_array_equal(next(capture.batches(500, hop=6500)).read()[-1], X[:, 19500:])


def test_flac_from_a_killed_encoder_keeps_its_whole_blocks(tmp_path):
    data = saved(tmp_path / "a", "FLAC")
    data[22:26] = bytes(4)
    (tmp_path / "a").write_bytes(data[:-1000])
    with pytest.warns(EstimationWarning, match="cut short"):
        assert_array_equal(open_capture(tmp_path / "a").read(), X[:, : 4 * 4096])


XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="433000000"/></SDR-XML-Root>'


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize(
    "auxi",
    [struct.pack("<32x2I124x", 433_000_000, 48000), XML.encode("utf-16-le"), XML.encode()],
    ids=["SpectraVue", "UTF-16", "UTF-8"],
)
def test_an_sdr_s_carrier_steers_the_array(estimate, tmp_path, auxi, last):
    z = scene(ncbsbl.ula(3, 0.3, frequency=433e6), [35], 0)
    data = saved(tmp_path / "a.wav", "WAV", x=np.stack([z.real, z.imag], 1).reshape(6, -1))
    place = len(data) if last else data.index(b"data")
    (tmp_path / "a.wav").write_bytes(with_chunk(data, chunk(b"auxi", auxi), place))
    assert open_capture(tmp_path / "a.wav", channels=3).frequency == 433e6
    (frame,) = estimate("a.wav --ula 3 --spacing 0.3 --unit m")
    assert_allclose(frame["doa_deg"], [35], atol=0.5)

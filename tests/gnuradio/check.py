"""The example block in a flowgraph, and the readers on files that GNU Radio wrote.

scripts/check-platforms runs this with Debian's GNU Radio.
"""

import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.grc.core.utils import epy_block_io
from numpy.testing import assert_allclose

import ncbsbl
from gnuradio import blocks, gr
from ncbsbl.io import open_capture

sys.path.insert(0, str(EXAMPLES := Path(__file__).parents[2] / "examples"))
from gnuradio_bearings import Bearings, InterleavedBearings, run

DOA = [25, 140]
Z = ncbsbl.simulate(ncbsbl.uca(5, 0.4), DOA, 0, snr_db=10, n_snapshots=50_000, seed=0) / 8


def record(sink, *stages, z=Z):
    """The channels, interleaved, through these blocks."""
    graph, joined = gr.top_block(), blocks.interleave(gr.sizeof_gr_complex)
    for channel, samples in enumerate(z):
        graph.connect(blocks.vector_source_c(samples.tolist()), (joined, channel))
    graph.connect(joined, *stages, sink)
    graph.run()
    sink.close()


@pytest.mark.parametrize("frame", [300, 20_000])  # Under and over GNU Radio's buffers.
def test_the_block_publishes_each_frame(frame):
    z = Z[:, : min(10 * frame + 7, Z.shape[1])].copy()
    z[2, 5] = np.nan
    first, *rest = run(z, Bearings(frame=frame))
    assert first["status"] == "NOT_FINITE"
    assert [m["start"] for m in rest] == list(range(frame, z.shape[1] - frame, frame))
    assert_allclose([m["doa_deg"] for m in rest], [DOA] * len(rest), atol=1.5)


@pytest.mark.parametrize("antennas", [3, 8])
def test_companion_s_ports_serve_any_number_of_antennas(antennas):
    found = epy_block_io.extract((EXAMPLES / "gnuradio_bearings.py").read_text())
    assert (found.cls, len(found.sinks)) == ("InterleavedBearings", 1)
    assert "antennas" in dict(found.params)
    array = ncbsbl.uca(antennas, 0.25, clockwise=True)
    z = ncbsbl.simulate(array, 25, 0, snr_db=20, n_snapshots=15_000, seed=0)
    messages = run(z, InterleavedBearings(antennas, 0.25, 5000, clockwise=True))
    assert_allclose([m["doa_deg"] for m in messages], [[25]] * 3, atol=0.5)


def test_a_file_sink_of_floats(tmp_path):
    record(blocks.file_sink(gr.sizeof_gr_complex, str(tmp_path / "all.cfile")))
    assert_allclose(open_capture(tmp_path / "all.cfile", channels=5).read(), Z, atol=1e-7)


def test_a_file_sink_of_shorts(tmp_path):
    shorts = blocks.complex_to_interleaved_short(False, 32768)
    record(blocks.file_sink(gr.sizeof_short, str(tmp_path / "all.bin")), shorts)
    capture = open_capture(tmp_path / "all.bin", channels=5, dtype="sc16")
    assert_allclose(capture.read(), Z, atol=1e-4)


def test_a_file_for_each_channel(tmp_path):
    paths = [tmp_path / f"ch{m}.fc32" for m in range(5)]
    for path, samples in zip(paths, Z, strict=True):
        record(blocks.file_sink(gr.sizeof_gr_complex, str(path)), z=[samples])
    assert_allclose(open_capture(paths, channels=5).read(), Z, atol=1e-7)


def test_a_wav_sink_of_iq_pairs(tmp_path):
    path, graph = tmp_path / "pairs.wav", gr.top_block()
    sink = blocks.wavfile_sink(str(path), 10, 48000, blocks.FORMAT_WAV, blocks.FORMAT_FLOAT)
    for channel, samples in enumerate(part for z in Z for part in (z.real, z.imag)):
        graph.connect(blocks.vector_source_f(samples.tolist()), (sink, channel))
    graph.run()
    sink.close()
    capture = open_capture(path, channels=5)
    assert capture.sample_rate == 48000
    assert_allclose(capture.read(), Z, atol=1e-7)


@pytest.mark.parametrize("dtype", [None, "cf32"])
def test_a_file_meta_sink_is_named(tmp_path, dtype):
    record(blocks.file_meta_sink(gr.sizeof_gr_complex, str(tmp_path / "meta.cf32"), 2.4e6))
    with pytest.raises(ValueError, match="File Meta Sink"):
        open_capture(tmp_path / "meta.cf32", channels=5, dtype=dtype)

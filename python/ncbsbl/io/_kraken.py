"""KrakenSDR .iqf frames, as laid out in iq_header.py of the Heimdall DAQ firmware."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ._capture import Segment
from ._stored import Bytes, StoredArray, sample_dtype, to_samples

MAGIC = (0x2BF7B95A).to_bytes(4, "little")
HEADER_BYTES = 1024
# Each field's bytes in the header. All are unsigned and little-endian.
_FIELDS = {
    "frame_type": slice(4, 8),
    "channels": slice(28, 32),
    "frequency": slice(40, 48),
    "converter_rate": slice(48, 56),
    "sample_rate": slice(56, 64),
    "snapshots": slice(64, 68),
    "bit_depth": slice(100, 104),
    "overdrive": slice(104, 108),
    "delay_sync": slice(236, 240),
    "iq_sync": slice(240, 244),
    "noise_source": slice(248, 252),
    "version": slice(1020, 1024),
}
_VERSION = 7
_DATA, _CALIBRATION, _LAST_TYPE = 0, 3, 4
_SAMPLE_TYPES = {32: "cf32_le", 8: "cu8"}
# The firmware's iq_recorder.py saves its whole receive buffer, which is this much too long.
RECORDER_PADDING = 1 << 18

Header = dict[str, int]


def open_kraken(paths: Sequence[Path]) -> list[Segment]:
    """The frames of these files, one after another."""
    return list(segments_of(frame for path in paths for frame in _frames(Bytes.of_file(path))))


def segments_of(frames: Iterable[tuple[Header, Bytes]]) -> Iterator[Segment]:
    """Each header and its samples as a segment. Their rates may differ, so time is summed."""
    start, start_s = 0, Fraction()
    for header, samples in frames:
        rate = header["sample_rate"]
        if header["frame_type"] == _CALIBRATION:  # These are not decimated.
            rate = header["converter_rate"] or rate
        yield _segment(header, samples, start, float(start_s), float(rate) or None)
        start += header["snapshots"]
        start_s += Fraction(header["snapshots"], rate or header["converter_rate"] or 1)


def sample_bytes(header: Header) -> int:
    """What follows the header. Dummy frames may be a header alone."""
    return header["channels"] * header["snapshots"] * header["bit_depth"] // 4


def _frames(data: Bytes) -> Iterator[tuple[Header, Bytes]]:
    place = 0
    while place < data.size:
        where = f"{data.name}, frame at byte {place}"
        cure = f"read a copy of its first {place} bytes" if place else "record or copy it again"
        head = data.part(place, data.size - place).head(HEADER_BYTES)
        if head.startswith(MAGIC) and len(head) < HEADER_BYTES:
            raise ValueError(f"{where}: truncated within the header; {cure}")
        header = read_header(head, where)
        place, size = place + HEADER_BYTES, sample_bytes(header)
        if size > data.size - place:
            raise ValueError(
                f"{where}: truncated, for the header promises {size} bytes of samples and "
                f"{data.size - place} follow; {cure}"
            )
        if size:
            yield header, data.part(place, size)
        place += size
        after = data.part(place, data.size - place)
        if after.head(4) != MAGIC and after.head(RECORDER_PADDING) == bytes(RECORDER_PADDING):
            place += RECORDER_PADDING


def read_header(head: bytes, where: str) -> Header:
    if not head.startswith(MAGIC):
        raise ValueError(f"{where}: no sync word, so the file is damaged or not KrakenSDR frames")
    header = {name: int.from_bytes(head[place], "little") for name, place in _FIELDS.items()}
    if header["version"] != _VERSION:
        raise ValueError(
            f"{where}: header version {header['version']}, but only {_VERSION} is known; "
            "save the samples as .npy or raw I/Q"
        )
    if header["frame_type"] > _LAST_TYPE:
        raise ValueError(f"{where}: unknown frame type {header['frame_type']}")
    if header["channels"] and header["snapshots"] and header["bit_depth"] not in _SAMPLE_TYPES:
        raise ValueError(f"{where}: bit depth {header['bit_depth']} is neither 8 nor 32")
    return header


def _kind(header: Header) -> str:
    if header["frame_type"] not in (_DATA, _CALIBRATION):
        return "filler"
    if not (header["delay_sync"] and header["iq_sync"]):
        return "unsynchronised"
    if header["frame_type"] == _CALIBRATION or header["noise_source"]:
        return "calibration"
    return "data"


def _segment(
    header: Header, samples: Bytes, start: int, start_s: float, rate: float | None
) -> Segment:
    shape = header["channels"], header["snapshots"]
    stored = StoredArray(samples, shape, sample_dtype(_SAMPLE_TYPES[header["bit_depth"]]))

    def read(records: slice, snapshots: slice) -> NDArray[Any]:
        return to_samples(stored[:, snapshots], full_scale=True)[None]

    return Segment(
        read,
        header["channels"],
        header["snapshots"],
        start=start,
        kind=_kind(header),
        frequency=float(header["frequency"]) or None,
        sample_rate=rate,
        start_s=start_s,
        overdrive=header["overdrive"] != 0,
    )

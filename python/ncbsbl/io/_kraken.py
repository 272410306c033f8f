"""KrakenSDR .iqf frames, as laid out in iq_header.py of the Heimdall DAQ firmware."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ._capture import Segment
from ._stored import Bytes, StoredArray, pair_dtype, to_complex

MAGIC = (0x2BF7B95A).to_bytes(4, "little")
_HEADER_BYTES = 1024
# Each field's bytes in the header. All are unsigned and little-endian.
_FIELDS = {
    "frame_type": slice(4, 8),
    "channels": slice(28, 32),
    "frequency": slice(40, 48),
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
_RECORDER_PADDING = 1 << 18


def open_kraken(paths: Sequence[Path]) -> list[Segment]:
    """The frames of these files, one after another."""
    segments, start = [], 0
    for path in paths:
        for header, stored in _frames(Bytes.of_file(path)):
            segments.append(_segment(header, stored, start))
            start += header["snapshots"]
    return segments


def _frames(data: Bytes) -> Iterator[tuple[dict[str, int], StoredArray]]:
    place = 0
    while place < data.size:
        rest = data.part(place, data.size - place)
        where = f"{data.name}, frame at byte {place}"
        header = _header(rest.head(_HEADER_BYTES), where)
        place += _HEADER_BYTES
        shape = header["channels"], header["snapshots"]
        if 0 not in shape:  # Dummy frames may be a header alone.
            if header["bit_depth"] not in _SAMPLE_TYPES:
                raise ValueError(f"{where}: bit depth {header['bit_depth']} is neither 8 nor 32")
            dtype = pair_dtype(_SAMPLE_TYPES[header["bit_depth"]])
            size = shape[0] * shape[1] * dtype.itemsize
            if size > data.size - place:
                raise ValueError(
                    f"{where}: truncated, for the header promises {size} bytes of samples and "
                    f"{data.size - place} follow; cut the file before this frame"
                )
            yield header, StoredArray(data.part(place, size), shape, dtype)
            place += size
        after = data.part(place, data.size - place)
        if after.head(4) != MAGIC and after.head(_RECORDER_PADDING) == bytes(_RECORDER_PADDING):
            place += _RECORDER_PADDING


def _header(head: bytes, where: str) -> dict[str, int]:
    if not head.startswith(MAGIC):
        raise ValueError(f"{where}: no sync word, so the file is damaged or not KrakenSDR frames")
    if len(head) < _HEADER_BYTES:
        raise ValueError(f"{where}: truncated within the header; cut the file before this frame")
    header = {name: int.from_bytes(head[place], "little") for name, place in _FIELDS.items()}
    if header["version"] != _VERSION:
        raise ValueError(
            f"{where}: header version {header['version']}, but only {_VERSION} is known; "
            "save the samples as .npy or raw I/Q"
        )
    if header["frame_type"] > _LAST_TYPE:
        raise ValueError(f"{where}: unknown frame type {header['frame_type']}")
    return header


def _kind(header: dict[str, int]) -> str:
    if header["frame_type"] not in (_DATA, _CALIBRATION):
        return "filler"
    if not (header["delay_sync"] and header["iq_sync"]):
        return "unsynchronised"
    if header["frame_type"] == _CALIBRATION or header["noise_source"]:
        return "calibration"
    return "data"


def _segment(header: dict[str, int], stored: StoredArray, start: int) -> Segment:
    def read(records: slice, snapshots: slice) -> NDArray[Any]:
        return to_complex(stored[:, snapshots], full_scale=True)[None]

    return Segment(
        read,
        header["channels"],
        header["snapshots"],
        start=start,
        kind=_kind(header),
        frequency=float(header["frequency"]) or None,
        sample_rate=float(header["sample_rate"]) or None,
        overdrive=header["overdrive"] != 0,
    )

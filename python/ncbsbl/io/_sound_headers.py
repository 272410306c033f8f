"""What libsndfile does not tell of a sound file: where its samples really end, and the carrier."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ._stored import Bytes

_ID3_BYTES = 10
_ID3V1_BYTES = 128
_MOST_CHUNKS = 1000
_LARGEST_AUXI = 1 << 16
# SpectraVue's auxi chunk, which HDSDR and SDRuno also write, begins with two 16-byte times.
_AUXI_CARRIER = slice(32, 36)
_RF64_DATA_SIZE = slice(8, 16)  # In the ds64 chunk.


@dataclass(frozen=True)
class _Container:
    first: int  # Where the chunks begin.
    name_bytes: int
    size_bytes: int
    order: Literal["little", "big"]
    alignment: int
    size_counts_header: bool = False
    samples: bytes = b"data"
    preamble: int = 0  # Bytes of that chunk before the samples.


_CONTAINERS = {
    b"RIFF": _Container(12, 4, 4, "little", 2),
    b"RIFX": _Container(12, 4, 4, "big", 2),
    b"RF64": _Container(12, 4, 4, "little", 2),
    b"riff": _Container(40, 16, 8, "little", 8, size_counts_header=True),  # Wave64
    b"FORM": _Container(12, 4, 4, "big", 2, samples=b"SSND", preamble=8),
    b"caff": _Container(8, 4, 8, "big", 1, preamble=4),
}


class Layout(NamedTuple):
    start: int  # Of the samples.
    claimed: int  # Bytes of samples, by the header.
    present: int  # And in the file.
    order: Literal["little", "big"]
    frequency: float | None


def after_id3(data: Bytes) -> Bytes:
    """Without the tag that music players put in front of FLAC."""
    head = data.head(_ID3_BYTES)
    if not re.fullmatch(rb"ID3[\x02-\x04]\x00.[\x00-\x7f]{4}", head, re.S):
        return data
    has_footer = bool(head[5] & 0x10)
    size = _ID3_BYTES * (1 + has_footer) + sum(b << 7 * k for k, b in enumerate(head[:5:-1]))
    return data.part(size, max(data.size - size, 0))


def read_layout(data: Bytes) -> Layout | None:
    """None unless the file is made of chunks, one of which holds the samples."""
    container = _CONTAINERS.get(data.head(4))
    if container is None:
        return None
    chunks: dict[bytes, tuple[int, int]] = {}
    for name, place, size in _chunks(data, container, container.first):
        chunks.setdefault(name, (place, size))
        if name == container.samples:
            break
    else:
        return None
    if b"ds64" in chunks:
        size = int.from_bytes(data.part(*chunks[b"ds64"]).head(16)[_RF64_DATA_SIZE], "little")
    trailer = _trailer(data, container, place + size)
    present = data.size - place if trailer is None else size
    auxi = (chunks | (trailer or {})).get(b"auxi")
    return Layout(
        place + container.preamble,
        max(size - container.preamble, 0),
        max(present - container.preamble, 0),
        container.order,
        auxi and _carrier(data.part(*auxi).head(_LARGEST_AUXI)),
    )


def _chunks(data: Bytes, container: _Container, place: int) -> Iterator[tuple[bytes, int, int]]:
    """The name of each, and the place and size of its body, until one has no name."""
    header = container.name_bytes + container.size_bytes
    for _ in range(_MOST_CHUNKS):
        head = data.part(place, header).head(header) if place + header <= data.size else b""
        if not re.fullmatch(rb"[ -~]{4}", head[:4]):
            return
        size = int.from_bytes(head[container.name_bytes :], container.order)
        size = max(size - header * container.size_counts_header, 0)
        yield head[:4], place + header, size
        place += header + size + -size % container.alignment


def _trailer(data: Bytes, container: _Container, end: int) -> dict[bytes, tuple[int, int]] | None:
    """The chunks after the samples' claimed end. None if anything else is there, or it is past
    the end of the file."""
    if end > data.size:
        return None
    for first in (end + -end % container.alignment, end):  # Some writers leave out the padding.
        found, last = {}, first
        for name, place, size in _chunks(data, container, first):
            if place + size > data.size:
                break
            found[name], last = (place, size), place + size + -size % container.alignment
        rest = data.part(last, max(data.size - last, 0))
        if not after_id3(rest).size or (rest.size, rest.head(3)) == (_ID3V1_BYTES, b"TAG"):
            return found
    return None


def _carrier(auxi: bytes) -> float | None:
    text = auxi.replace(b"\0", b"")  # SDR Console writes XML instead, in UTF-16.
    if b"<?xml" in text or b"<SDR-XML" in text:
        found = re.search(rb'RadioCenterFreq="(\d{1,15}(?:\.\d*)?)"', text)
        return (float(found[1]) or None) if found else None
    return float(int.from_bytes(auxi[_AUXI_CARRIER], "little")) or None

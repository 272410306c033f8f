"""WAV, FLAC and their kin, through soundfile."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import warn
from .._extras import require
from ._capture import Segment, side_by_side
from ._messages import parsing
from ._sound_headers import after_id3, read_layout
from ._stored import Bytes

# FLAC packs a block of silence, of up to 65,535 samples, into about 10 bytes.
_MOST_SAMPLES_A_BYTE = 1 << 13
# FLAC's count of samples is the last bits of the file's first bytes.
_FLAC_LENGTH_END, _FLAC_LENGTH_BITS = 26, 36
_COUNTED_SAMPLES = 4096  # At a time: the usual block, so that little is lost before a fault.
# The encodings that can be read without their header.
_SAMPLE_BYTES = {
    **dict.fromkeys(("PCM_S8", "PCM_U8", "ULAW", "ALAW"), 1),
    **{"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8},
}


def open_sound(paths: Sequence[Path], sensors: int | None) -> list[Segment]:
    """The files' channels are microphones, or I/Q pairs if there are two for each sensor."""
    parts = [_segment(path) for path in paths]
    if len({part.sample_rate for part in parts}) > 1:
        raise ValueError(f"{paths[0]} and the other files differ in sample rate; give one capture")
    carriers = {part.frequency for part in parts} - {None}
    if len(carriers) > 1:
        raise ValueError(f"{paths[0]} and the other files differ in carrier; give one capture")
    whole = replace(side_by_side(parts), frequency=None)
    if sensors is None or whole.channels != 2 * sensors:
        return [whole]  # Real samples have no carrier.

    def read(records: slice, snapshots: slice) -> NDArray[Any]:
        block = whole.read(records, snapshots)
        pairs: NDArray[Any] = block[:, ::2] + 1j * block[:, 1::2]
        return pairs

    carrier = next(iter(carriers), None)
    return [replace(whole, read=read, channels=sensors, real=False, frequency=carrier)]


def _segment(path: Path) -> Segment:
    sound = _Sound(after_id3(Bytes.of_file(path)))
    layout = read_layout(sound.data)
    with sound.open() as file:
        channels, length, rate, subtype = file.channels, file.frames, file.samplerate, file.subtype
        order = file.endian
    if layout is not None and layout.present != layout.claimed:
        cause = "is not as long as its header says"
        if layout.present > layout.claimed:
            cause = "is longer than its header says, as when a recorder is killed"
        if subtype in _SAMPLE_BYTES:
            form = {"format": "RAW", "subtype": subtype, "channels": channels, "samplerate": rate}
            form["endian"] = layout.order.upper() if order == "FILE" else order
            sound = _Sound(sound.data.part(layout.start, layout.present), raw_form=form)
            length = layout.present // (channels * _SAMPLE_BYTES[subtype])
        warn(f"{path} {cause}; {length} samples a channel are used")
    elif _is_flac_of_unknown_length(sound.data):
        sound, length = _with_counted_length(sound)
    if length * channels > sound.data.size * _MOST_SAMPLES_A_BYTE:
        with parsing(path, "a sound file"):
            raise ValueError(f"it claims {length} samples a channel")
    kind = "float64" if subtype in ("DOUBLE", "PCM_32") else "float32"

    def read(records: slice, snapshots: slice) -> NDArray[Any]:
        wanted = range(length)[snapshots]
        with sound.open() as file:
            file.seek(wanted.start)
            block = file.read(len(wanted), kind, always_2d=True)
            if block.shape != (len(wanted), channels):
                raise ValueError(f"it ends before sample {wanted.stop}")
        return np.asarray(block).T[None]

    frequency = None if layout is None else layout.frequency
    return Segment(read, channels, length, frequency=frequency, sample_rate=float(rate), real=True)


@dataclass(frozen=True)
class _Sound:
    """The part of a file that libsndfile is shown. The file itself is never changed."""

    data: Bytes
    head: bytes = b""  # In place of its first bytes.
    raw_form: dict[str, Any] = field(default_factory=dict)  # If the part has no header.

    @contextmanager
    def open(self, *, seekable: bool = True) -> Iterator[Any]:
        soundfile = require("soundfile", "reading a sound file")
        with (
            parsing(self.data.name, "a sound file"),
            self.data.open() as source,
            soundfile.SoundFile(_Window(source, self.data, self.head), **self.raw_form) as file,
        ):
            if not seekable:  # soundfile seeks after every read, which needs the length.
                file.seekable = lambda: False
            yield file


class _Window:
    """The file object that soundfile asks for, over `data` alone and with its `head` replaced."""

    def __init__(self, source: io.BufferedIOBase, data: Bytes, head: bytes) -> None:
        self._source, self._data, self._head, self._place = source, data, head, 0

    def __repr__(self) -> str:
        return "it"  # In soundfile's messages.

    def tell(self) -> int:
        return self._place

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = max(offset + (0, self._place, self._data.size)[whence], 0)
        return self._place

    def read(self, size: int) -> bytes:
        place = min(self._place, self._data.size)
        self._source.seek(self._data.offset + place)
        found = self._source.read(min(size, self._data.size - place))
        self._place += len(found)
        replaced = self._head[place : place + len(found)]
        return replaced + found[len(replaced) :]


def _is_flac_of_unknown_length(data: Bytes) -> bool:
    """An encoder that writes to a pipe, or is killed, leaves the length at zero."""
    head = data.head(_FLAC_LENGTH_END)
    return head.startswith(b"fLaC") and not int.from_bytes(head, "big") % (1 << _FLAC_LENGTH_BITS)


def _with_counted_length(sound: _Sound) -> tuple[_Sound, int]:
    """Decode a FLAC stream to count its samples, and show libsndfile a header with that count."""
    length = 0
    try:
        with sound.open(seekable=False) as file:
            while count := len(file.read(_COUNTED_SAMPLES, "int16")):
                length += count
    except ValueError:
        if not length:
            raise
        warn(f"{sound.data.name} is cut short or damaged; {length} samples a channel are used")
    head = int.from_bytes(sound.data.head(_FLAC_LENGTH_END), "big") + length
    return replace(sound, head=head.to_bytes(_FLAC_LENGTH_END, "big")), length

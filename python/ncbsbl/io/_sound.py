"""WAV, FLAC and their kin, through soundfile."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import warn
from .._extras import require
from ._capture import Segment, side_by_side
from ._messages import parsing

# FLAC packs a block of silence, of up to 65,535 samples, into about 10 bytes.
_MOST_SAMPLES_A_BYTE = 1 << 13


def open_sound(paths: Sequence[Path], sensors: int | None) -> list[Segment]:
    """The files' channels are microphones, or I/Q pairs if there are two for each sensor."""
    parts = [_segment(path) for path in paths]
    if len({part.sample_rate for part in parts}) > 1:
        raise ValueError(f"{paths[0]} and the other files differ in sample rate; give one capture")
    whole = side_by_side(parts)
    if sensors is None or whole.channels != 2 * sensors:
        return [whole]

    def read(records: slice, snapshots: slice) -> NDArray[Any]:
        block = whole.read(records, snapshots)
        pairs: NDArray[Any] = block[:, ::2] + 1j * block[:, 1::2]
        return pairs

    return [replace(whole, read=read, channels=sensors, real=False)]


def _segment(path: Path) -> Segment:
    soundfile, whole_path = require("soundfile", "reading a sound file"), path.absolute()
    with parsing(path, "a sound file"), soundfile.SoundFile(path) as file:
        channels, length, rate, log = file.channels, file.frames, file.samplerate, file.extra_info
        kind = "float64" if file.subtype in ("DOUBLE", "PCM_32") else "float32"
        if length * channels > path.stat().st_size * _MOST_SAMPLES_A_BYTE:
            raise ValueError(f"it claims {length} samples a channel")
    # libsndfile goes by the bytes that are there, and says so only in its log.
    if re.search(r"^\s*(RIFF|data|SSND) : \d+ \(should be", log, re.M):
        warn(f"{path} is not as long as its header says; {length} samples a channel are used")

    def read(records: slice, snapshots: slice) -> NDArray[Any]:
        wanted = range(length)[snapshots]
        with parsing(path, "a sound file"), soundfile.SoundFile(whole_path) as file:
            file.seek(wanted.start)
            block = file.read(len(wanted), kind, always_2d=True)
            if block.shape != (len(wanted), channels):
                raise ValueError(f"it ends before sample {wanted.stop}")
        return np.asarray(block).T[None]

    return Segment(read, channels, length, sample_rate=float(rate), real=True)

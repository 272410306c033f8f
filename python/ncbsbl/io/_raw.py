"""Headerless I/Q, as GNU Radio's file sink writes it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._capture import Segment, side_by_side
from ._messages import option
from ._stored import Bytes, StoredArray, is_complex, sample_dtype, to_samples

EXTENSIONS = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "ci16"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), "ci8"),
    ".cu8": "cu8",
}


def open_raw(paths: Sequence[Path], channels: int | None, dtype: str | None) -> list[Segment]:
    """One file of interleaved channels, or one file a channel."""
    types = [sample_dtype(dtype or _type_from_extension(path)) for path in paths]
    each = channels if len(paths) == 1 else 1
    if each is None:
        raise ValueError(
            f"{paths[0]} has no header to say how many channels it interleaves; pass channels="
        )
    files = zip(map(Bytes.of_file, paths), types, strict=True)
    return [side_by_side([interleaved(data, kind, each) for data, kind in files])]


def interleaved(data: Bytes, dtype: np.dtype[Any], channels: int) -> Segment:
    snapshots, spare = divmod(data.size, channels * dtype.itemsize)
    if spare:
        raise ValueError(
            f"{data.name} ends {spare} bytes into a snapshot of {channels} × {dtype.itemsize} "
            "bytes; check the sample type and the number of channels, or, if it has no header and "
            f"was cut short, read a copy of its first {data.size - spare} bytes"
        )
    stored = StoredArray(data, (snapshots, channels), dtype)

    def read(records: slice, part: slice) -> NDArray[Any]:
        return to_samples(stored[part, :], full_scale=True).T[None]

    return Segment(read, channels, snapshots, real=not is_complex(dtype))


def _type_from_extension(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix == ".iq":
        raise ValueError(
            f"{path} may come from krakensdr_doa, whose .iq files hold one channel and cannot "
            "give a direction; record .iqf frames, or for raw I/Q of all channels give "
            f"{option('dtype')}"
        )
    if suffix not in EXTENSIONS:
        raise ValueError(
            f"{path} is not a NumPy, MATLAB, HDF5, sound, SigMF or KrakenSDR file; if it is raw "
            f"I/Q, give its sample type, such as cf32, ci16 or cu8, with {option('dtype')}"
        )
    return EXTENSIONS[suffix]

"""Telling the formats apart, by their first bytes and then by their names."""

import re
from pathlib import Path

from . import _hdf5, _kraken, _matlab, _numpy
from ._sigmf_files import ARCHIVES, COLLECTION, DATA, META
from ._sound_headers import after_id3
from ._stored import Bytes

# Enough for the fixed part of a GNU Radio header, which is the longest signature.
HEAD_BYTES = 149

_EXTENSIONS = {
    "npy": (".npy",),
    "npz": (".npz",),
    "MATLAB": (".mat",),
    "HDF5": (".h5", ".hdf5"),
    "sound": (".wav", ".flac"),
    "KrakenSDR": (".iqf",),
    "SigMF": (META, DATA, COLLECTION, *ARCHIVES),
}
_SIGNATURES = {
    "npy": re.escape(_numpy.MAGIC),
    "npz": rb"PK\x03\x04",
    "MATLAB": re.escape(_matlab.MAGIC),
    "HDF5": re.escape(_hdf5.MAGIC),
    "sound": rb"(RIFF|RIFX|RF64)....WAVE|fLaC|riff\x2e\x91\xcf\x11|FORM....AIF[FC]|caff\x00\x01",
    "KrakenSDR": re.escape(_kraken.MAGIC),
}
# Taken for raw I/Q, these would give wrong bearings.
_UNREAD = {
    rb"[\x07\x09](?=.*rx_rate)(?=.*strt)": (
        "is from GNU Radio's File Meta Sink, which puts headers among the samples; record with a "
        "File Sink, or pass this through a File Meta Source into one"
    ),
    rb"\x1f\x8b\x08[\x00\x08]|BZh.1AY&SY|\xfd7zXZ\x00|\x28\xb5\x2f\xfd": (
        "is compressed; unpack a copy, and give that"
    ),
    rb"OggS\x00|ID3[\x02-\x04]\x00": (
        "may hold lossy sound, which does not keep the phases between channels; use WAV or FLAC"
    ),
}


def signed_form(head: bytes, name: object) -> str | None:
    """The format that these first bytes show, if any. One that cannot be read is refused."""
    for pattern, message in _UNREAD.items():
        if re.match(pattern, head, re.S):
            raise ValueError(f"{name} {message}")
    return next((form for form, sign in _SIGNATURES.items() if re.match(sign, head, re.S)), None)


def form_of(path: Path) -> str:
    data = Bytes.of_file(path)
    if after_id3(data).head(4) == b"fLaC":
        return "sound"
    head = data.head(HEAD_BYTES)
    if not head:
        raise ValueError(f"{path} is empty; record or copy it again")
    named = next((f for f, ends in _EXTENSIONS.items() if path.name.lower().endswith(ends)), "raw")
    if named == "SigMF":
        return named
    signed = signed_form(head, path)
    # Octave can save a .mat as plain HDF5.
    return named if signed is None or (signed, named) == ("HDF5", "MATLAB") else signed

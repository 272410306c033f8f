"""Each track's waveform as a SigMF recording."""

from __future__ import annotations

import json
import os
from pathlib import Path

from .. import _checks
from .._tracking import Tracks, Waveform
from ._sigmf_files import DATA, META
from ._writing import naming, replacing

_SAMPLE = "<c8"


def write_waveforms(
    folder: str | os.PathLike[str], tracks: Tracks, *, frequency: float | None = None
) -> None:
    """Add each track's new samples to `track-<id>.sigmf-data`, which is plain cf32.

    Call it with every update. The files are whole after each call, and none is ever overwritten.

    Args:
        folder: It is made if need be.
        tracks: From a `Tracker` that has a `sample_rate`.
        frequency: The tuned frequency in hertz, for the metadata.
    """
    if len(tracks.waveforms) != len(tracks):
        raise ValueError("these tracks have no waveforms; give the Tracker a sample_rate")
    if frequency is not None:
        frequency = _checks.positive_number("frequency", frequency)
    Path(folder).mkdir(exist_ok=True)
    for number, waveform in zip(tracks.id.tolist(), tracks.waveforms, strict=True):
        path = Path(folder, f"track-{number}{DATA}")
        samples = waveform.samples.astype(_SAMPLE, copy=False)
        held = path.stat().st_size if path.exists() else 0
        if held != waveform.first * samples.itemsize:
            raise ValueError(
                f"{path} holds {held // samples.itemsize} samples, but the track has given "
                f"{waveform.first}; use a new folder for each run, and write every update once"
            )
        if not waveform.first:
            with replacing(path.with_suffix(META)) as file:
                file.write(_metadata(waveform, number, frequency).encode())
        with naming(path), path.open("ab") as file:
            file.write(samples.data)


def _metadata(waveform: Waveform, number: int, frequency: float | None) -> str:
    info = {
        "core:version": "1.2.0",
        "core:datatype": "cf32_le",
        "core:sample_rate": waveform.sample_rate,
        "core:recorder": "ncbsbl",
        "core:description": f"Track {number}, from {waveform.start_s:.9f} s, "
        f"{waveform.frequency_hz:+.3f} Hz from the tuned frequency",
    }
    tuning = {} if frequency is None else {"core:frequency": frequency + waveform.frequency_hz}
    captures = [{"core:sample_start": 0, **tuning}]
    return json.dumps({"global": info, "captures": captures, "annotations": []}, indent=2) + "\n"

"""The paths of one frame as a flat table, whichever estimator found them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._bands._estimator import Band
from .._estimation._batch import BatchResult
from .._estimation._readout import CARRIER, strongest_paths
from .._estimation._result import Result

FrameResult = Result | Band | Sequence[Band]
Paths = NDArray[np.void]

_OF_SOURCES = ("doa_deg", "elevation_deg", "doa_std_deg", "elevation_std_deg", "power", "group")
_OF_BANDS = ("band_frequency_hz", "band_width_hz")
_PATH = np.dtype(
    [
        *((name, float) for name in (*_OF_SOURCES, "carrier_offset", *_OF_BANDS)),
        ("reliable", bool),
        ("band", np.int64),
        ("source", np.int64),
        ("strongest", np.int64),  # The row of the strongest path of the same transmitter.
    ]
)


def paths_of_records(records: Sequence[Mapping[str, Any]]) -> Paths:
    """From the fields of a frame's result, or of each of its bands."""
    paths = np.empty(sum(len(record["doa_deg"]) for record in records), _PATH)
    first = 0
    for band, record in enumerate(records):
        part = paths[first : first + len(record["doa_deg"])]
        for name in (*_OF_SOURCES, "carrier_offset", "reliable"):
            part[name] = record[name]
        for name in _OF_BANDS:
            part[name] = np.nan if record.get(name) is None else record[name]
        part["band"], part["source"] = band, np.arange(len(part))
        part["strongest"] = first + strongest_paths(part["group"], part["power"])
        first += len(part)
    return paths


def parts_of(frame: FrameResult) -> list[Result | Band]:
    """A frame's one result, or its bands."""
    if isinstance(frame, Result | Band):
        return [frame]
    if isinstance(frame, list | tuple) and all(isinstance(band, Band) for band in frame):
        return list(frame)
    many = isinstance(frame, BatchResult | list | tuple)
    raise TypeError(
        "the result of a frame must be an ncbsbl.Result or a list of ncbsbl.Band, not "
        f"{'several frames in a ' * many}{type(frame).__name__}"
    )


def paths_of(frame: FrameResult) -> Paths:
    return paths_of_records([_record(part) for part in parts_of(frame)])


def paths_of_each(frames: BatchResult | Sequence[FrameResult]) -> Iterator[Paths]:
    if not isinstance(frames, BatchResult):
        yield from map(paths_of, frames)
        return
    columns = {name: getattr(frames, name) for name in (*_OF_SOURCES, "carrier_offset")}
    for k, count in enumerate(frames.count):
        record = {name: values[k, :count] for name, values in columns.items()}
        yield paths_of_records([record | {"reliable": frames.reliable[k]}])


def _record(part: Result | Band) -> dict[str, Any]:
    if isinstance(part, Band):
        band = {"band_frequency_hz": part.frequency_hz, "band_width_hz": part.width_hz}
        return _record(part.result) | band
    return {
        **{name: getattr(part, name) for name in _OF_SOURCES},
        "carrier_offset": part._solution.table[CARRIER][0],  # As a batch has it.
        "reliable": part.reliable,
    }

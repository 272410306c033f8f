"""SigMF recordings, collections and archives, with the `spatial` extension.

The `sigmf` package checks the metadata against the schema. The samples are read here, because
that package maps whole files and opens only one recording of an archive.
"""

from __future__ import annotations

import cmath
import functools
import itertools
import json
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from numpy.typing import NDArray

from .._extras import require
from . import _sigmf_files
from ._capture import Points, Segment, side_by_side
from ._messages import listing, option
from ._raw import interleaved
from ._sigmf_files import ARCHIVES, COLLECTION, DATA, META, Files, read_json
from ._stored import Bytes, sample_dtype

_GEOMETRY = "spatial:element_geometry"
_INDEX = "spatial:channel_index"
# Only the fields that are used are validated: a malformed date is no reason to refuse a file.
_GLOBAL_FIELDS = ("datatype", "num_channels", "sample_rate", "offset", "dataset", "trailing_bytes")
_CAPTURE_FIELDS = ("sample_start", "frequency", "header_bytes", "global_index")


@dataclass(frozen=True)
class _Recording:
    meta: Bytes
    data: Bytes
    info: dict[str, Any]
    captures: list[dict[str, Any]]

    @property
    def channels(self) -> int:
        return int(self.info.get("core:num_channels", 1))


def open_sigmf(
    paths: Sequence[Path], variable: str | None, checksum: bool
) -> tuple[list[Segment], list[Path]]:
    """The segments, and the files on disk that they come from."""
    geometry, name = None, paths[0].name.lower()
    if len(paths) > 1 and not all(p.name.lower().endswith((META, DATA)) for p in paths):
        raise ValueError("give one SigMF archive or collection, or several .sigmf-meta files")
    if name.endswith(ARCHIVES):
        recordings, geometry = _from_archive(_sigmf_files.archive(paths[0]), variable, checksum)
    elif variable is not None:
        raise ValueError(f"{paths[0]} is not an archive; leave out {option('variable')}")
    elif name.endswith(COLLECTION):
        files = _sigmf_files.folder(paths[0].parent)
        recordings, geometry = _from_collection(files, paths[0].name, checksum)
    else:
        stems = dict.fromkeys((path.parent, path.stem) for path in paths)
        recordings = [_recording(_sigmf_files.folder(at), stem + META) for at, stem in stems]

    total = sum(recording.channels for recording in recordings)
    per_recording = [
        _segments(recording, range(first, first + recording.channels), total, geometry)
        for first, recording in _in_channel_order(recordings)
    ]
    _require_simultaneous(recordings)
    for recording in recordings if checksum else ():
        _verify(recording.data, recording.info.get("core:sha512"), recording.meta)
    used = [part.source for recording in recordings for part in (recording.meta, recording.data)]
    segments = [_joined(parts) for parts in zip(*per_recording, strict=True)]
    return segments, [source for source in used if isinstance(source, Path)]


def _from_archive(files: Files, wanted: str | None, checksum: bool) -> tuple[list[_Recording], Any]:
    names = files.ending(COLLECTION) + files.ending(META)
    choices = files.ending(COLLECTION) or names
    if wanted is not None:
        choices = [name for name in names if wanted in (name, PurePosixPath(name).stem)]
    if len(choices) == 1 and choices[0].lower().endswith(COLLECTION):
        return _from_collection(files, choices[0], checksum)
    recordings = [_recording(files, name) for name in choices if name.lower().endswith(META)]
    indices = {r.info[_INDEX] for r in recordings if _INDEX in r.info}
    if choices and len(choices) in (1, len(indices)):
        return recordings, None
    if not names:
        raise ValueError(f"{files.place} holds no {META} file, so it is not a SigMF archive")
    raise ValueError(
        f"{files.place} holds {listing([repr(name) for name in names])}; "
        f"choose one with {option('variable')}"
    )


def _from_collection(files: Files, name: str, checksum: bool) -> tuple[list[_Recording], Any]:
    source = files.get(name)
    collection = read_json(source, "collection")["collection"]
    streams = collection.get("core:streams")
    if not isinstance(streams, list) or not streams:
        raise ValueError(f"{source.name} lists no recordings under core:streams")
    recordings: list[_Recording] = []
    for stream in streams:
        match stream:
            case {"name": str(base), "hash": str(digest)} | [str(base), str(digest)]:
                recording = _recording(files, base.removesuffix(META) + META)
            case _:
                raise ValueError(f"{source.name}: each of core:streams needs a name and a hash")
        if checksum:
            _verify(recording.meta, digest, source)
        if any(other.meta.name == recording.meta.name for other in recordings):
            raise ValueError(f"{source.name} lists {base!r} twice; list each channel once")
        recordings.append(recording)
    return recordings, collection.get(_GEOMETRY)


def _recording(files: Files, name: str) -> _Recording:
    meta = files.get(name)
    content = read_json(meta, "global")
    info, captures = content["global"], content.get("captures") or [{"core:sample_start": 0}]
    _validate(meta, info, captures)
    dataset = PurePosixPath(name).parent / info.get("core:dataset", PurePosixPath(name).stem + DATA)
    return _Recording(meta, files.get(str(dataset)), info, captures)


def _validate(meta: Bytes, info: dict[str, Any], captures: Any) -> None:
    sigmf = require("sigmf", "reading SigMF")
    if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
        raise ValueError(f'{meta.name}: "captures" must be a list of objects')
    if type(info.get(_INDEX, 0)) is not int or info.get(_INDEX, 0) < 0:
        raise ValueError(f"{meta.name}: {_INDEX} must be a whole number from 0")

    def core(fields: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
        return {key: fields[key] for name in names if (key := f"core:{name}") in fields}

    used = {
        "global": core(info, _GLOBAL_FIELDS),
        "captures": [core(capture, _CAPTURE_FIELDS) for capture in captures],
        "annotations": [],
    }
    if fault := _schema_fault(sigmf, json.dumps(used)):
        raise ValueError(f"{meta.name}{fault}")


@functools.lru_cache(maxsize=1)  # A check is slow, and the channels of a collection are alike.
def _schema_fault(sigmf: Any, text: str) -> str | None:
    metadata = json.loads(text)
    metadata["global"]["core:version"] = sigmf.__specification__
    try:
        sigmf.validate.validate(metadata, sigmf.schema.get_schema())
    except Exception as error:  # jsonschema's, which the sigmf package lets through.
        field = "".join(f", {step}" for step in getattr(error, "path", ()))
        return f"{field} breaks the SigMF schema: {str(getattr(error, 'message', error))[:200]}"
    return None


def _verify(data: Bytes, digest: object, source: Bytes) -> None:
    if digest and data.sha512() != str(digest).lower():
        raise ValueError(
            f"{data.name} does not match its hash in {source.name}, so it was truncated or "
            "changed; to read it anyway use --no-checksum (checksum=False in Python)"
        )


def _in_channel_order(recordings: Sequence[_Recording]) -> list[tuple[int, _Recording]]:
    """Each recording with the number of its first element: as declared, or else as listed."""
    numbered, following = [], 0
    for recording in recordings:
        numbered.append((recording.info.get(_INDEX, following), recording))
        following += recording.channels
    numbered.sort(key=lambda pair: pair[0])
    for (first, recording), (second, other) in itertools.pairwise(numbered):
        if second < first + recording.channels:
            raise ValueError(
                f"{recording.meta.name} and {other.meta.name} both claim channel {second}; "
                f"correct their {_INDEX}"
            )
    return numbered


def _require_simultaneous(recordings: Sequence[_Recording]) -> None:
    def timing(recording: _Recording) -> dict[str, Any]:
        captures = recording.captures
        return {
            "sample_rate": recording.info.get("core:sample_rate"),
            "offset": recording.info.get("core:offset", 0),
            "sample_start": [c["core:sample_start"] for c in captures],
            "global_index": [c.get("core:global_index", c["core:sample_start"]) for c in captures],
            "frequency": [c.get("core:frequency") for c in captures],
        }

    for other in recordings[1:]:
        for field, value in timing(other).items():
            if value != timing(recordings[0])[field]:
                raise ValueError(
                    f"{recordings[0].meta.name} and {other.meta.name} differ in core:{field}, "
                    "so they are not channels of one coherent capture"
                )


def _segments(recording: _Recording, elements: range, total: int, geometry: Any) -> list[Segment]:
    info, data, name = recording.info, recording.data, recording.meta.name
    try:
        dtype = sample_dtype(info["core:datatype"])
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    starts = [int(capture["core:sample_start"]) for capture in recording.captures]
    offset = int(info.get("core:offset", 0))
    if starts[0] >= offset:  # The specification has it both ways: absolute, and within the file.
        starts = [start - offset for start in starts]
    step, end = dtype.itemsize * recording.channels, data.size - info.get("core:trailing_bytes", 0)
    segments, headers = [], 0
    for capture, start, stop in zip(recording.captures, starts, [*starts[1:], None], strict=True):
        headers += int(capture.get("core:header_bytes", 0))
        low, high = headers + start * step, int(end) if stop is None else headers + stop * step
        if not low <= high <= end:
            raise ValueError(f"{data.name} is truncated: it ends before the captures of {name} do")
        segment = interleaved(data.part(low, high - low), dtype, recording.channels)
        segment = replace(
            segment,
            start=start,
            kind="calibration" if "spatial:calibration" in capture else "data",
            frequency=_hertz(recording, capture, "core:frequency"),
            sample_rate=_hertz(recording, info, "core:sample_rate"),
            positions_m=_points(recording, capture.get(_GEOMETRY, geometry), elements, total),
        )
        segments.append(_aligned(segment, capture.get("spatial:phase_offset", 0), name))
    return segments


def _hertz(recording: _Recording, fields: dict[str, Any], key: str) -> float | None:
    """None unless it is positive. Older schemas set no upper bound."""
    value = fields.get(key)
    if value is None or not value > 0:
        return None
    if value > sys.float_info.max:
        raise ValueError(f"{recording.meta.name}: {key} is not finite; correct or remove it")
    return float(value)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _aligned(segment: Segment, offset_deg: Any, name: str) -> Segment:
    if not _is_number(offset_deg):
        raise ValueError(f"{name}: spatial:phase_offset must be one number, in degrees")
    turn = cmath.exp(-1j * math.radians(offset_deg))

    def read(records: slice, snapshots: slice) -> NDArray[Any]:
        aligned: NDArray[Any] = segment.read(records, snapshots) * turn
        return aligned

    return replace(segment, read=read) if offset_deg else segment


def _points(recording: _Recording, geometry: Any, elements: range, total: int) -> Points | None:
    """This recording's elements. SigMF's axes are ours; only its azimuth runs the other way."""
    if geometry is None:
        return None
    count, name = recording.channels, recording.meta.name
    whole = recording.info.get("spatial:num_elements", total)
    if isinstance(geometry, list) and len(geometry) == whole != count:
        geometry = geometry[elements.start : elements.stop]
    if not isinstance(geometry, list) or len(geometry) != count:
        raise ValueError(
            f"{name}: {_GEOMETRY} must list a point for each channel of the recording, or for "
            "each of spatial:num_elements"
        )
    points = []
    for element in geometry:
        match element:
            case {"point": [x, y, z]} | [x, y, z] if all(map(_is_number, (x, y, z))):
                points.append((float(x), float(y), float(z)))
            case {"unknown": True}:
                return None
            case _:
                raise ValueError(f'{name}: each of {_GEOMETRY} must be {{"point": [x, y, z]}}')
    return tuple(points)


def _joined(parts: Sequence[Segment]) -> Segment:
    known = all(part.positions_m is not None for part in parts)
    points = tuple(point for part in parts for point in part.positions_m or ())
    kind = "calibration" if any(part.kind == "calibration" for part in parts) else "data"
    return replace(side_by_side(parts), positions_m=points if known else None, kind=kind)

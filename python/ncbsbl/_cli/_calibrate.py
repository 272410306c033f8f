"""`ncbsbl calibrate`: channel gains, and coupling, from captures of one source each."""

from __future__ import annotations

import argparse
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._calibration import Calibration, fit_calibration
from ..io import Capture, write_gains
from ..io._gains import format_gains
from ..io._open import keep_segments
from . import _inputs
from ._conditions import read_column
from ._console import guard_inputs, say, write

SUMMARY = "Find the channel gains from captures of one source each, for estimate --gains."

# At 0 dB a sensor, this many snapshots fix a phase to about a quarter of a degree.
_SNAPSHOTS = 100_000
# The flags that may differ between captures or frames, and their keywords.
_FLAGS = {
    "doa": "doa_deg",
    "elevation": "elevation_deg",
    "distance": "distance",
    "doppler": "doppler",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_capture_arguments(parser)
    _inputs.add_array_arguments(parser)
    group = parser.add_argument_group(
        "source",
        "A value is one number; one for each capture, joined by commas; or a file with one for "
        "each frame. An angle may be 'unknown'.",
    )
    kind = group.add_mutually_exclusive_group(required=True).add_argument
    kind("--doa", type=_values, metavar="DEG", help="the source's azimuth")
    kind("--noise-source", action="store_true", help="the source is wired to all channels alike")
    add = group.add_argument
    add("--elevation", type=_values, metavar="DEG", help="of the source (default: 0)")
    add("--distance", type=_values, metavar="D", help="of the source (default: far away)")
    add("--doppler", type=_values, metavar="F", help="cycles a snapshot, for --in-turn or --delays")
    add = parser.add_argument_group("fit").add_argument
    add("--coupling", action="store_true", help="also fit the coupling between the antennas")
    add("--frame", type=int, metavar="N", help="snapshots a frame, for a source that moves")
    add("--snapshots", type=int, default=_SNAPSHOTS, metavar="N", help="use the first N of each")
    add("--remove-dc", action="store_true", help="subtract each channel's mean")
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: standard output")


def run(args: argparse.Namespace) -> None:
    _checks.whole_number("--snapshots", args.snapshots)
    given = {flag: getattr(args, flag) for flag in _FLAGS if getattr(args, flag) is not None}
    geometry = _inputs.Geometry(args)
    captures = [_open(geometry, args, paths) for paths in _split(args.capture, given)]
    tables = [value for value in given.values() if isinstance(value, Path)]
    inputs = [path for capture in captures for path in capture._files]
    guard_inputs(args.output, [*inputs, *geometry.files, *tables])
    settings = [capture._only_setting() for capture in captures]
    if len({(geometry.frequency(each), each.positions_m) for each in settings}) > 1:
        raise ValueError("the captures differ in carrier or geometry; calibrate each kind alone")
    array = geometry.array(settings[0])
    geometry.note_conventions(settings[0], captures[0]._form)

    each = {f: np.resize(v, len(captures)) for f, v in given.items() if not isinstance(v, Path)}
    frames = []
    for k, capture in enumerate(captures):
        moves = bool(tables) or any(math.isnan(values[k]) for values in each.values())
        frames.append(_frames(capture, args, moves))
    counts = [len(part) for part in frames]
    where: dict[str, Any] = {"doa_deg": None}
    for flag, value in given.items():
        values = np.repeat(each[flag], counts) if flag in each else _column(value, sum(counts))
        where[_FLAGS[flag]] = values
    try:
        found = fit_calibration(
            [z for part in frames for z in part], array, coupling=args.coupling, **where
        )
    except ValueError as error:
        raise ValueError(_in_files(str(error), captures, counts)) from None
    for doubt in found.doubts:
        say("warning", _in_files(doubt, captures, counts))
    if sum(counts) > 1:
        _report(found)
    if args.output is None:
        write(format_gains(found.array.gains, found.array.coupling))
    else:
        write_gains(args.output, found.array.gains, found.array.coupling)


def _values(text: str) -> list[float] | Path:
    try:
        return [math.nan if word.strip() == "unknown" else float(word) for word in text.split(",")]
    except ValueError:
        if Path(text).exists():
            return Path(text)
        raise argparse.ArgumentTypeError(
            f"{text!r} is no file, nor numbers joined by commas, such as 0,30,unknown"
        ) from None


def _split(paths: list[Path], given: dict[str, list[float] | Path]) -> list[list[Path]]:
    """The files of each capture. There are as many captures as a flag has values."""
    counts = {flag: len(value) for flag, value in given.items() if isinstance(value, list)}
    most = max(counts.values(), default=1)
    for flag, count in counts.items():
        if count not in (1, most) or len(paths) % count:
            raise ValueError(
                f"--{flag} has {count} values for {len(paths)} files; give one, or one for each "
                "capture. Values for each frame go in a file"
            )
    size = len(paths) // most
    return [paths[first : first + size] for first in range(0, len(paths), size)]


def _open(geometry: _inputs.Geometry, args: argparse.Namespace, paths: list[Path]) -> Capture:
    """A receiver's noise source is on only in the segments that it marks, if it marks any."""
    if args.segments is not None or not args.noise_source:
        return geometry.open(args.segments or "data", paths)
    whole = geometry.open("all", paths)
    marked = whole._form == "KrakenSDR" or any(s.kind == "calibration" for s in whole._segments)
    kept = keep_segments(whole._segments, "calibration" if marked else "data", whole._files[0])
    return Capture(kept, whole._files, whole._form)


def _frames(capture: Capture, args: argparse.Namespace, moves: bool) -> list[NDArray[Any]]:
    """A source that keeps one direction needs only one."""
    frames, left = [], args.snapshots
    if not moves and args.frame is None:
        frames.append(capture.read(left))
    else:
        for batch in capture.batches(args.frame):
            if batch._length > left:
                frames += [] if frames else [batch._part(0, left)]
                break
            frames += list(batch.read()[: left // batch._length])
            left -= len(batch) * batch._length
    if not args.remove_dc:
        return frames
    mean = np.hstack(frames).mean(axis=1, keepdims=True, dtype=np.complex128)
    return [z - mean for z in frames]


def _column(path: Path, frames: int) -> NDArray[Any]:
    values = read_column(path, (*_FLAGS, *_FLAGS.values(), "azimuth"), unknown=True)
    if values.shape != (frames,):
        raise ValueError(
            f"{path} has shape {values.shape}, but {frames} frames are used; give it a row for "
            "each, or change --frame or --snapshots"
        )
    return values


def _in_files(message: str, captures: list[Capture], counts: list[int]) -> str:
    """With the names of files in place of the library's z, and its numbers of frames."""

    def named(match: re.Match[str]) -> str:
        number = int(match[1])
        k = int(np.searchsorted(np.cumsum(counts), number, side="right"))
        return f"frame {number - sum(counts[:k])} of " * (counts[k] > 1) + str(
            captures[k]._files[0]
        )

    message = re.sub(r"\bz\b(?!\[)", "the capture", message)
    return re.sub(r"(?:\bframe |z\[)(\d+)\]?", named, message)


def _report(found: Calibration) -> None:
    advice = f"; estimate with --array-error {found.misfit_after:.2g}"
    say("note", repr(found).splitlines()[0] + advice * (found.misfit_after < 1))

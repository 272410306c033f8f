"""`ncbsbl calibrate`: channel gains from a capture of one known source."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from .. import _checks
from .._calibration import calibrate
from ..io import Capture
from ..io._open import keep_segments
from ..io._sensors import format_gains
from ..io._writing import replacing
from . import _inputs
from ._console import guard_inputs, write

SUMMARY = "Find the channel gains from a capture of one known source, for estimate --gains."

# At 0 dB a sensor, this many snapshots fix a phase to about a quarter of a degree.
_SNAPSHOTS = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_capture_arguments(parser)
    _inputs.add_array_arguments(parser, gains=False)
    group = parser.add_argument_group("source")
    kind = group.add_mutually_exclusive_group(required=True).add_argument
    kind("--doa", type=float, metavar="DEG", help="the azimuth of the one source")
    kind("--noise-source", action="store_true", help="the source is wired to all channels alike")
    add = group.add_argument
    add("--elevation", type=float, default=0.0, metavar="DEG", help="of the source (default: 0)")
    add("--distance", type=float, metavar="D", help="of the source (default: far away)")
    add("--snapshots", type=int, default=_SNAPSHOTS, metavar="N", help="use only the first N")
    add("--remove-dc", action="store_true", help="subtract each channel's mean")
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: standard output")


def run(args: argparse.Namespace) -> None:
    wanted = _checks.whole_number("--snapshots", args.snapshots)
    geometry = _inputs.Geometry(args)
    capture = _open(geometry, args)
    guard_inputs(args.output, [*capture._files, *geometry.files])
    array = geometry.array(capture._segments[0])
    geometry.note_conventions(capture._segments[0], capture._form)
    z = capture.read(wanted)
    if args.remove_dc:
        z = z - z.mean(axis=1, keepdims=True, dtype=np.complex128)
    text = format_gains(
        calibrate(z, array, args.doa, elevation_deg=args.elevation, distance=args.distance).gains
    )
    if args.output is None:
        write(text)
    else:
        with replacing(args.output) as file:
            file.write(text.encode())


def _open(geometry: _inputs.Geometry, args: argparse.Namespace) -> Capture:
    """A receiver's noise source is on only in the segments that it marks, if it marks any."""
    if args.segments is not None or not args.noise_source:
        return geometry.open(args.segments or "data")
    whole = geometry.open("all")
    marked = whole._form == "KrakenSDR" or any(s.kind == "calibration" for s in whole._segments)
    kept = keep_segments(whole._segments, "calibration" if marked else "data", whole._files[0])
    return Capture(kept, whole._files, whole._form)

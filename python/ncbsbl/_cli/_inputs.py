"""The flags that describe an array and a capture, which several commands share."""

from __future__ import annotations

import argparse
import io
import sys
from pathlib import Path
from typing import Any, cast

import numpy as np

from .. import _checks
from .._arrays._array import SPEED_OF_LIGHT, Array, channel_delays
from .._arrays._shapes import mimo, uca, ula, ura
from .._checks import Complexes, Floats
from ..io import Capture, open_capture
from ..io._capture import Segment
from ..io._gains import read_gains_and_coupling
from ..io._numpy import npz_variables
from ..io._open import SEGMENT_CHOICES, may_give_geometry, require_complex
from ..io._sensors import METRES, ROWS, UNITS, array_in, read_positions
from ..io._stream import Stream
from ..plot._drawing import ClockwiseHeading
from ._console import say

STANDARD_INPUT = Path("-")
_NAME_AN_ARRAY = "describe the array with --ula, --uca, --ura, --positions or --steering"
_APPLIES_TO = {
    "spacing": ("ula", "ura"),
    "sign": ("ula",),
    "radius": ("uca",),
    "clockwise": ("uca",),
    "unit": ("spacing", "radius", "positions"),
    "rows": ("positions", "transmitters"),
    "transmitters": ("ula", "uca", "ura", "positions"),
    "in_turn": ("transmitters",),
}


def add_array_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("array")
    kind = group.add_mutually_exclusive_group().add_argument
    kind("--ula", type=int, metavar="N", help="a uniform line of N sensors")
    kind("--uca", type=int, metavar="N", help="a circle, numbered from azimuth 0")
    kind("--ura", type=int, nargs=2, metavar=("ROWS", "COLUMNS"), help="a level rectangle")
    kind(
        "--positions",
        type=Path,
        metavar="FILE",
        help="y; x, y; or x, y, z: a table, JSON, .npy or XML",
    )
    kind("--steering", type=Path, metavar="FILE", help="an .npz of angles_deg and steering")
    add = group.add_argument
    add("--spacing", type=float, help="of --ula or --ura (default: half a wavelength)")
    add("--radius", type=float, help="of --uca")
    add(
        "--clockwise",
        action=argparse.BooleanOptionalAction,
        help="which way --uca is numbered, seen from above",
    )
    add(
        "--sign", type=int, choices=(-1, 1), help="of --ula: -1, the paper's (default); 1, MATLAB's"
    )
    add(
        "--transmitters",
        type=Path,
        metavar="FILE",
        help="positions of a MIMO radar's; the rest receive",
    )
    add("--rows", choices=ROWS, help="what the rows of bare positions are, if both could be")
    timing = group.add_mutually_exclusive_group().add_argument
    timing("--in-turn", action="store_const", const=True, help="the transmitters take turns")
    timing("--delays", type=float, nargs="+", metavar="T", help="of each channel, in snapshots")
    add(
        "--unit",
        choices=UNITS,
        help="of lengths (default: m with --frequency or --wideband, else wavelengths)",
    )
    add("--frequency", type=float, metavar="HZ", help="the carrier (default: the capture's)")
    add("--speed", type=float, default=SPEED_OF_LIGHT, help="in m/s (default: that of light)")
    add("--gains", type=Path, metavar="FILE", help="a table of channel gains, and any coupling")
    add("--conjugate", action="store_true", help="phase grows with the path, as in an FMCW radar")
    parser.set_defaults(wideband=False)


def add_capture_arguments(parser: argparse.ArgumentParser, *, live: bool = False) -> None:
    parser.add_argument(
        "capture",
        type=Path,
        nargs="+",
        help="a file; one a channel; or successive .iqf files" + "; or - for standard input" * live,
    )
    add = parser.add_argument_group("capture").add_argument
    add("--variable", metavar="NAME", help="the array of an .npz, .mat or .h5, or a recording")
    add("--axes", metavar="ORDER", help="f frames, c channels, s snapshots: cs, sc, fcs, ...")
    add("--dtype", metavar="TYPE", help="of raw I/Q: cf32, ci16, cu8, ci16_be, ...")
    add("--segments", choices=SEGMENT_CHOICES, help="the parts of a SigMF or .iqf capture to use")
    add("--no-checksum", action="store_true", help="do not verify SigMF hashes")


class Geometry:
    """The array that the flags describe. The carrier, or all of it, may come from a capture."""

    def __init__(self, args: argparse.Namespace) -> None:
        for flag, kinds in _APPLIES_TO.items():
            if getattr(args, flag) is not None and all(getattr(args, k) is None for k in kinds):
                raise ValueError(
                    f"--{flag.replace('_', '-')} goes with {' or '.join(f'--{k}' for k in kinds)}"
                )
        self._args = args
        self._table = None if args.steering is None else _steering_table(args.steering)
        self._positions, self._unit = _positions(args)
        self._transmitters = None
        if args.transmitters is not None:
            self._transmitters, unit = read_positions(
                args.transmitters, args.unit, args.frequency is not None, args.rows
            )
            if unit != self._unit and "wavelengths" in (unit, self._unit):
                raise ValueError(
                    f"the transmitters are in {unit} and the receivers in {self._unit}; "
                    "give both in one unit"
                )
            self._transmitters *= 1 if unit == self._unit else METRES[unit] / METRES[self._unit]
        self._gains = self._coupling = None
        if args.gains is not None:
            self._gains, self._coupling = read_gains_and_coupling(args.gains)
        if args.wideband and self._coupling is not None:
            raise ValueError(
                f"{args.gains} holds coupling, which is for one frequency; with --wideband, use "
                "gains alone"
            )
        self.files: list[Path | None] = [
            args.positions,
            args.steering,
            args.gains,
            args.transmitters,
        ]

    def frequency(self, segment: Segment | None) -> float | None:
        given: float | None = self._args.frequency
        return segment.frequency if given is None and segment is not None else given

    @property
    def channels(self) -> int | None:
        """None if the array is left to the capture."""
        known = self._positions if self._table is None else self._table
        senders = 1 if self._transmitters is None else len(self._transmitters)
        return None if known is None else len(known) * senders

    def array(self, segment: Segment | None = None) -> Array:
        positions, unit, frequency = self._positions, self._unit, self.frequency(segment)
        if self._table is not None:
            array = self._table
        elif positions is not None:
            array = array_in(unit, positions, frequency, self._args.speed)
            if self._transmitters is not None:
                scale: dict[str, Any] = {"frequency": 1, "speed": array._wavelength}
                array = mimo(
                    self._transmitters, positions, in_turn=bool(self._args.in_turn), **scale
                )
        else:
            array = array_in("m", _described_by(segment), frequency, self._args.speed)
        if self._args.delays is not None:
            array = array._changed(delays=channel_delays(self._args.delays, len(array)))
        array = array._changed(conjugate=self._args.conjugate).with_gains(self.gains(len(array)))
        return array.with_coupling(self._coupling)

    def heading(self, form: str) -> float | None:
        heading: float | None = self._args.heading
        return (
            ClockwiseHeading(heading) if heading is not None and self._mirrored(form) else heading
        )

    def _mirrored(self, form: str) -> bool:
        """A KrakenSDR's antennas run clockwise, and so does an azimuth that follows them."""
        return form == "KrakenSDR" and self._args.uca is not None and self._args.clockwise is None

    def gains(self, sensors: int) -> Complexes | None:
        if self._gains is not None and len(self._gains) != sensors:
            raise ValueError(
                f"{self._args.gains} has {len(self._gains)} gains, but the array has "
                f"{sensors} sensors"
            )
        return self._gains

    def positions_m(self, segment: Segment) -> Floats:
        if self._positions is None:
            return _described_by(segment)
        if self._unit in METRES:
            return self._positions * METRES[self._unit]
        if (frequency := self.frequency(segment)) is None:
            raise ValueError(
                "--wideband needs lengths, not wavelengths; give --spacing, or --unit m"
            )
        return self._positions * (_checks.positive_number("speed", self._args.speed) / frequency)

    def stream(self, segments: str) -> Stream:
        """Standard input, as the command's capture."""
        args = self._args
        if self.channels is None:
            raise ValueError(_NAME_AN_ARRAY)
        if args.variable is not None or args.axes is not None:
            raise ValueError("standard input has no named arrays; leave out --variable and --axes")
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("- reads a capture from standard input; pipe one into it")
        return Stream(
            cast("io.BufferedIOBase", sys.stdin.buffer), self.channels, args.dtype, segments
        )

    def open(self, segments: str, paths: list[Path] | None = None) -> Capture:
        """The command's capture, or another that is stored in the same way."""
        paths, args = paths or self._args.capture, self._args
        if STANDARD_INPUT in paths:
            raise ValueError("- is for the one capture of ncbsbl estimate; give this one as a file")
        if self.channels is None and not may_give_geometry(paths[0]):
            raise ValueError(_NAME_AN_ARRAY)
        capture = open_capture(
            paths,
            channels=self.channels,
            variable=args.variable,
            axes=args.axes,
            dtype=args.dtype,
            segments=segments,
            checksum=not args.no_checksum,
            real=args.wideband,
        )
        if not args.wideband:
            require_complex(capture._segments[0], paths[0])
        if capture.variable is not None:
            say("note", f"{paths[0]}: the samples are taken from {capture.variable!r}")
        return capture

    def note_conventions(self, first: Segment, form: str) -> None:
        """Say where the file's usual convention and the flags may part ways."""
        args = self._args
        described = self._positions is not None or self._table is not None
        if first.positions_m is not None and described:
            say("note", "the array on the command line replaces the geometry in the metadata")
        elif first.positions_m is not None:
            say("note", "azimuth runs counter-clockwise from boresight; SigMF's is its negative")
        if form == "MATLAB" and args.ula is not None and args.sign is None:
            say("note", "using --sign -1, the paper's; data from MATLAB's toolbox need --sign 1")
        if form == "sound" and not first.real:
            say("note", "the file has two channels for each sensor, which are taken as I and Q")
        if self._mirrored(form):
            say(
                "note",
                "azimuth runs from antenna 0 toward antenna 1, which is taken to be clockwise; "
                "if it is not, add --no-clockwise",
            )
        lengths = (args.spacing, args.radius, args.positions) != (None, None, None)
        if first.frequency and lengths and args.unit is None and self._unit == "wavelengths":
            say("note", "lengths are taken as wavelengths; for metres add --unit m")
        if first.frequency and args.frequency not in (None, first.frequency):
            say("note", f"--frequency replaces the capture's {first.frequency:.10g} Hz")


def _described_by(segment: Segment | None) -> Floats:
    """The positions in the capture's own metadata, in metres."""
    if segment is None or segment.positions_m is None:
        part = (
            f"the capture gives no geometry from snapshot {segment.start} on; "
            if segment and segment.start
            else ""
        )
        raise ValueError(part + _NAME_AN_ARRAY)
    return np.array(segment.positions_m)


def _positions(args: argparse.Namespace) -> tuple[Floats | None, str]:
    metric = args.frequency is not None or args.wideband
    if args.positions is not None:
        return read_positions(args.positions, args.unit, metric, args.rows)
    spacing = 0.5 if args.spacing is None else args.spacing
    if args.ula is not None:
        shape = ula(args.ula, spacing, sign=args.sign or -1)
    elif args.ura is not None:
        shape = ura(args.ura[0], args.ura[1], spacing)
    elif args.uca is not None:
        if args.radius is None:
            raise ValueError("--uca needs --radius")
        shape = uca(args.uca, args.radius, clockwise=bool(args.clockwise))
    else:
        return None, "m"
    assert shape.positions is not None
    if metric and (args.spacing, args.radius) != (None, None):
        return shape.positions, args.unit or "m"
    if args.frequency is None:
        return shape.positions, args.unit or "wavelengths"
    speed, frequency = (
        _checks.positive_number(n, getattr(args, n)) for n in ("speed", "frequency")
    )
    return shape.positions * (speed / frequency), "m"


def _steering_table(path: Path) -> Array:
    path.stat()
    found = {v.name: v for v in npz_variables(path) if v.shape and v.dtype.kind in "iufc"}
    if not found.keys() >= {"angles_deg", "steering"}:
        raise ValueError(f"{path} must hold the arrays angles_deg, (N,), and steering, (N, M)")
    angles, steering, levels = (
        found[name].read((slice(None),) * len(found[name].shape)) if name in found else None
        for name in ("angles_deg", "steering", "elevations_deg")
    )
    assert angles is not None and steering is not None
    return Array.from_table(angles, steering, elevations_deg=levels)

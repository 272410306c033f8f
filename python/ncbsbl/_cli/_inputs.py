"""The flags that describe an array and a capture, which several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._array import SPEED_OF_LIGHT, Array, channel_delays
from .._checks import Floats
from .._shapes import mimo, uca, ula, ura
from ..io import Batch, Capture, open_capture, read_gains
from ..io._numpy import npz_variables
from ..io._open import SEGMENT_CHOICES, may_give_geometry
from ..io._sensors import METRES, UNITS, array_in, read_positions
from ._console import say

_NAME_AN_ARRAY = "describe the array with --ula, --uca, --ura, --positions or --steering"
_APPLIES_TO = {
    "spacing": ("ula", "ura"),
    "sign": ("ula",),
    "radius": ("uca",),
    "unit": ("spacing", "radius", "positions"),
    "transmitters": ("ula", "uca", "ura", "positions"),
    "in_turn": ("transmitters",),
}


def add_array_arguments(parser: argparse.ArgumentParser, *, gains: bool = True) -> None:
    group = parser.add_argument_group("array")
    kind = group.add_mutually_exclusive_group().add_argument
    kind("--ula", type=int, metavar="N", help="a uniform line of N sensors")
    kind("--uca", type=int, metavar="N", help="a circle, numbered counter-clockwise from 0 degrees")
    kind("--ura", type=int, nargs=2, metavar=("ROWS", "COLUMNS"), help="a level rectangle")
    kind("--positions", type=Path, metavar="FILE", help="a table of y; x, y; or x, y, z")
    kind("--steering", type=Path, metavar="FILE", help="an .npz of angles_deg and steering")
    add = group.add_argument
    add("--spacing", type=float, help="of --ula or --ura (default: half a wavelength)")
    add("--radius", type=float, help="of --uca")
    add(
        "--sign", type=int, choices=(-1, 1), help="of --ula: -1, the paper's (default); 1, MATLAB's"
    )
    add(
        "--transmitters",
        type=Path,
        metavar="FILE",
        help="positions of a MIMO radar's; the rest receive",
    )
    timing = group.add_mutually_exclusive_group().add_argument
    timing("--in-turn", action="store_const", const=True, help="the transmitters take turns")
    timing("--delays", type=float, nargs="+", metavar="T", help="of each channel, in snapshots")
    add("--unit", choices=UNITS, help="of lengths (default: m with --frequency, else wavelengths)")
    add("--frequency", type=float, metavar="HZ", help="the carrier (default: the capture's)")
    add("--speed", type=float, default=SPEED_OF_LIGHT, help="in m/s (default: that of light)")
    if gains:
        add("--gains", type=Path, metavar="FILE", help="a table of channel gains")
    parser.set_defaults(gains=None)


def add_capture_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "capture", type=Path, nargs="+", help="a file; one a channel; or successive .iqf files"
    )
    add = parser.add_argument_group("capture").add_argument
    add("--variable", metavar="NAME", help="the array of an .npz or .mat, or a SigMF recording")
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
                args.transmitters, args.unit, args.frequency is not None
            )
            if unit != self._unit and "wavelengths" in (unit, self._unit):
                raise ValueError(
                    f"the transmitters are in {unit} and the receivers in {self._unit}; "
                    "give both in one unit"
                )
            self._transmitters *= 1 if unit == self._unit else METRES[unit] / METRES[self._unit]
        self._gains = None if args.gains is None else read_gains(args.gains)
        self.files: list[Path | None] = [
            args.positions,
            args.steering,
            args.gains,
            args.transmitters,
        ]

    def array(self, batch: Batch | None = None) -> Array:
        positions, unit, frequency = self._positions, self._unit, self._args.frequency
        if batch is not None and frequency is None:
            frequency = batch.frequency
        if self._table is not None:
            array = self._table
        elif positions is not None:
            array = array_in(unit, positions, frequency, self._args.speed)
            if self._transmitters is not None:
                scale: dict[str, Any] = {"frequency": 1, "speed": array._wavelength}
                array = mimo(
                    self._transmitters, positions, in_turn=bool(self._args.in_turn), **scale
                )
        elif batch is not None and batch._segment.positions_m is not None:
            array = array_in("m", np.array(batch._segment.positions_m), frequency, self._args.speed)
        else:
            raise ValueError(_NAME_AN_ARRAY)
        if self._gains is not None and len(self._gains) != len(array):
            raise ValueError(
                f"{self._args.gains} has {len(self._gains)} gains, but the array has "
                f"{len(array)} sensors"
            )
        if self._args.delays is not None:
            array = array._changed(delays=channel_delays(self._args.delays, len(array)))
        return array.with_gains(self._gains)

    def open(self, segments: str, paths: list[Path] | None = None) -> Capture:
        """The command's capture, or another that is stored in the same way."""
        paths = paths or self._args.capture
        args, known = self._args, self._positions if self._table is None else self._table
        if known is None and not may_give_geometry(paths[0]):
            raise ValueError(_NAME_AN_ARRAY)
        senders = 1 if self._transmitters is None else len(self._transmitters)
        return open_capture(
            paths,
            channels=None if known is None else len(known) * senders,
            variable=args.variable,
            axes=args.axes,
            dtype=args.dtype,
            segments=segments,
            checksum=not args.no_checksum,
        )

    def note_conventions(self, capture: Capture) -> None:
        """Say where the file's usual convention and the flags may part ways."""
        args, first = self._args, capture._segments[0]
        described = self._positions is not None or self._table is not None
        if first.positions_m is not None and described:
            say("note", "the array on the command line replaces the geometry in the metadata")
        elif first.positions_m is not None:
            say("note", "azimuth runs counter-clockwise from boresight; SigMF's is its negative")
        if capture._form == "MATLAB" and args.ula is not None and args.sign is None:
            say("note", "using --sign -1, the paper's; data from MATLAB's toolbox need --sign 1")
        if capture._form == "KrakenSDR" and args.uca is not None:
            say("note", "azimuth runs from antenna 0 toward antenna 1")
        lengths = (args.spacing, args.radius, args.positions) != (None, None, None)
        if first.frequency and lengths and args.unit is None and self._unit == "wavelengths":
            say("note", "lengths are taken as wavelengths; for metres add --unit m")
        if first.frequency and args.frequency not in (None, first.frequency):
            say("note", f"--frequency replaces the capture's {first.frequency:.10g} Hz")


def _positions(args: argparse.Namespace) -> tuple[Floats | None, str]:
    if args.positions is not None:
        return read_positions(args.positions, args.unit, args.frequency is not None)
    spacing = 0.5 if args.spacing is None else args.spacing
    if args.ula is not None:
        shape = ula(args.ula, spacing, sign=args.sign or -1)
    elif args.ura is not None:
        shape = ura(args.ura[0], args.ura[1], spacing)
    elif args.uca is not None:
        if args.radius is None:
            raise ValueError("--uca needs --radius")
        shape = uca(args.uca, args.radius)
    else:
        return None, "m"
    assert shape.positions is not None
    if args.frequency is None:
        return shape.positions, args.unit or "wavelengths"
    if (args.spacing, args.radius) != (None, None):
        return shape.positions, args.unit or "m"
    speed, frequency = (
        _checks.positive_number(n, getattr(args, n)) for n in ("speed", "frequency")
    )
    return shape.positions * (speed / frequency), "m"


def _steering_table(path: Path) -> Array:
    path.stat()
    found = {v.name: v for v in npz_variables(path) if v.shape and v.dtype.kind in "iufc"}
    if not found.keys() >= {"angles_deg", "steering"}:
        raise ValueError(f"{path} must hold the arrays angles_deg, (N,), and steering, (N, M)")
    angles, steering = (
        found[name].read((slice(None),) * len(found[name].shape))
        for name in ("angles_deg", "steering")
    )
    return Array.from_table(angles, steering)

"""`ncbsbl estimate`: a capture in, a row of bearings a frame out."""

from __future__ import annotations

import argparse
import re
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import _checks
from .._array import Array
from .._estimator import Estimator
from ..io import Batch, Capture
from . import _conditions, _frames, _inputs
from ._console import Progress, guard_inputs, say, write
from ._output import FORMATS, Frame, choose
from ._picture import Picture

SUMMARY = "Estimate the directions and non-circular phases in a capture."

_OPTIONS = (
    "n_sources",
    "sector",
    "method",
    "grid_step",
    "noise_power",
    "false_alarm",
    "array_error",
    "max_iterations",
    "tolerance",
    "remove_dc",
    "adapt",
    "carriers",
)
# Estimators kept for a capture that hops between carriers.
_KEPT_ESTIMATORS = 16
# Of a background, over all channels. Every estimator keeps a copy.
_BACKGROUND_SAMPLES = 1 << 22


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_capture_arguments(parser)
    _inputs.add_array_arguments(parser)
    add = parser.add_argument_group("frames").add_argument
    add("--frame", type=int, metavar="N", help="snapshots a frame (default: the file's own frames)")
    add("--hop", type=int, metavar="N", help="snapshots between frame starts (default: --frame)")
    add("--sample-rate", type=float, metavar="HZ", help="for time_s (default: the capture's)")
    add("--remove-dc", action="store_true", help="subtract each channel's mean from each frame")
    _conditions.add_arguments(parser)
    add = parser.add_argument_group("estimator").add_argument
    add("--sources", type=int, metavar="K", dest="n_sources", help="how many (default: found)")
    add("--sector", type=float, nargs=2, metavar=("LOW", "HIGH"), help="azimuths to search")
    add("--elevation", type=float, nargs="+", metavar="DEG", help="one is fixed, two are searched")
    add("--distance", type=float, nargs="+", metavar="D", help="likewise; the default is far away")
    add("--method", choices=("refined", "paper"), help="default: refined")
    add("--grid-step", type=float, metavar="DEG", help="of the search grid")
    add("--noise-power", type=_noise_power, metavar="P", help="per sensor, or 'learn'")
    add("--false-alarm", type=float, metavar="P", help="chance of a false source in a frame")
    add("--array-error", type=float, metavar="SHARE", help="energy allowed off a steering vector")
    add("--max-iterations", type=int, metavar="N", help="the most moves in a frame")
    add("--tolerance", type=float, help="of the stopping rule")
    add(
        "--background",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="a capture with no wanted source, stored as the other is: the shape of the noise",
    )
    add("--no-adapt", action="store_false", dest="adapt", help="take the noise to be white")
    add("--no-carriers", action="store_false", dest="carriers", help="fit no carrier offsets")
    add("--threads", type=int, metavar="N", help="default: all cores")
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, default="table", help="json is one object a line")
    add("--plot", type=Path, metavar="FILE", help="also draw the result, as .png, .svg or .pdf")


def run(args: argparse.Namespace) -> None:
    options = _estimator_options(args)
    if args.threads is not None:
        _checks.whole_number("--threads", args.threads)
    if args.sample_rate is not None:
        _checks.positive_number("--sample-rate", args.sample_rate)
    geometry = _inputs.Geometry(args)
    capture = geometry.open(args.segments or "data")
    inputs = [*capture._files, *geometry.files, *_conditions.files(args)]
    if args.background is not None:
        background = geometry.open(args.segments or "data", args.background)
        options["background"] = background.read(_BACKGROUND_SAMPLES // background.n_channels)
        inputs += background._files
    guard_inputs(args.plot, inputs)
    batches = capture.batches(args.frame, hop=args.hop)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # These frames are only counted.
        conditions = _conditions.read(args, capture.batches(args.frame, hop=args.hop))
    estimator_for = _estimators(geometry, options)
    rate, sky = args.sample_rate or capture.sample_rate, len(args.elevation or ()) == 2
    picture = None if args.plot is None else Picture(args.plot, sky)
    form = choose(
        args.format, timed=rate is not None, elevation=sky, distance=len(args.distance or ()) == 2
    )

    tally: Counter[str] = Counter()
    progress = _progress(capture)
    solver = _frames.Solver(args.threads, rate, progress, conditions)
    try:
        for batch in batches:
            estimator = estimator_for(batch)
            if not tally:
                geometry.note_conventions(capture)
                write(form.header())
            for frames in solver.solve(estimator, batch):
                progress.clear()
                write("".join(map(form.text, frames)))
                progress.show(frames[-1]["start"] + frames[-1]["snapshots"])
                _count(tally, frames)
                if picture is not None:
                    picture.add(frames)
    finally:
        progress.clear()
    _summarise(tally)
    if picture is not None:
        picture.save(solver.only_result(estimator, batch) if tally["frames"] == 1 else None)


def _noise_power(text: str) -> float | str:
    try:
        return text if text == "learn" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or 'learn', not {text!r}") from None


def _estimator_options(args: argparse.Namespace) -> dict[str, Any]:
    """Only those given, so that the defaults stay the estimator's."""
    options = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    if args.sector is not None:
        options["sector"] = tuple(args.sector)
    for name, one in (("elevation", "angle"), ("distance", "distance")):
        match getattr(args, name):
            case [fixed]:
                options[name] = fixed
            case [low, high]:
                options[name] = (low, high)
            case [*_]:
                raise ValueError(f"--{name} takes one {one}, or the two ends of a range to search")
    return options


def _estimators(
    geometry: _inputs.Geometry, options: dict[str, Any]
) -> Callable[[Batch], Estimator]:
    kept: dict[object, Estimator] = {}

    def estimator_for(batch: Batch) -> Estimator:
        setting = batch.frequency, batch._segment.positions_m
        if setting not in kept:
            if len(kept) == _KEPT_ESTIMATORS:
                kept.popitem()
            kept[setting] = _estimator(geometry.array(batch), options)
        return kept[setting]

    return estimator_for


def _estimator(array: Array, options: dict[str, Any]) -> Estimator:
    """An estimator whose complaints name flags, not keywords."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            estimator = Estimator(array, **options)
    except ValueError as error:
        raise ValueError(_as_flags(str(error))) from None
    for warning in caught:
        say("warning", _as_flags(str(warning.message)))
    return estimator


def _as_flags(message: str) -> str:
    message = re.sub(r"\b(sector|elevation)=\((\S+), (\S+)\)", r"--\1 \2 \3", message)
    for name in _OPTIONS:
        if "_" in name:
            message = message.replace(name, "--" + name.removeprefix("n_").replace("_", "-"))
    return message


def _progress(capture: Capture) -> Progress:
    last = capture._segments[-1]
    return Progress(last.start + last.records * last.snapshots)


def _count(tally: Counter[str], frames: list[Frame]) -> None:
    tally["frames"] += len(frames)
    for frame in frames:
        if frame["flags"] or frame["status"] != "OK":
            tally.update(frame["flags"] if frame["status"] == "OK" else [frame["status"]])


def _summarise(tally: Counter[str]) -> None:
    total = tally["frames"]
    if tally["NOT_FINITE"] == total:
        raise ValueError(
            "every frame holds NaN or infinity; check the sample type, or use a shorter --frame"
        )
    for name, count in tally.items():
        if name != "frames":
            meaning = _frames.MEANINGS.get(name, "see the manual")
            say("warning", f"{name} in {count} of {total} frames: {meaning}")

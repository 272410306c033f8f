"""`ncbsbl estimate`: a capture in, a row of bearings a frame out."""

from __future__ import annotations

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from .. import _checks
from .._checks import Floats
from ..io import Batch
from . import _conditions, _estimators, _frames, _inputs, _pace, _tracks
from ._console import Progress, guard_inputs, say, write
from ._output import FORMATS, Frame, choose
from ._picture import Picture

SUMMARY = "Estimate the directions and non-circular phases in a capture."

# Of a background, over all channels. Every estimator keeps a copy.
_BACKGROUND_SAMPLES = 1 << 22


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_capture_arguments(parser, live=True)
    _inputs.add_array_arguments(parser)
    add = parser.add_argument_group("frames").add_argument
    add("--frame", type=int, metavar="N", help="snapshots a frame (default: the file's own frames)")
    add("--hop", type=int, metavar="N", help="snapshots between frame starts (default: --frame)")
    add(
        "--sample-rate",
        type=float,
        metavar="HZ",
        help="for time_s and --band (default: the capture's)",
    )
    add("--remove-dc", action="store_true", help="subtract each channel's mean from each frame")
    _conditions.add_arguments(parser)
    _estimators.add_arguments(parser)
    add = parser.add_argument_group("estimator").add_argument
    add("--sources", type=int, metavar="K", dest="n_sources", help="how many (default: found)")
    add("--max-sources", type=int, metavar="K", help="the most in a frame, when they are counted")
    add("--sector", type=float, nargs=2, metavar=("LOW", "HIGH"), help="azimuths to search")
    add("--elevation", type=float, nargs="+", metavar="DEG", help="one is fixed, two are searched")
    add("--distance", type=float, nargs="+", metavar="D", help="likewise; the default is far away")
    add("--method", choices=("refined", "paper"), help="default: refined")
    add("--grid-step", type=float, metavar="DEG", help="of the search grid")
    add("--noise-power", type=_noise_power, metavar="P", help="per sensor, or 'learn'")
    add("--phase-rad", type=float, nargs="+", metavar="RAD", help="known: one for all, or one each")
    add("--modulation", choices=("bpsk", "qpsk"), help="if each snapshot is one symbol")
    add("--false-alarm", type=float, metavar="P", help="chance of a false source in a frame")
    add("--array-error", type=float, metavar="SHARE", help="energy allowed off a steering vector")
    add("--max-iterations", type=int, metavar="N", help="the most moves in a frame")
    add("--time-limit", type=float, metavar="S", help="seconds for a frame; then its best so far")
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
    _pace.add_arguments(parser)
    _tracks.add_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, default="table", help="json is one object a line")
    add("--heading", type=float, metavar="DEG", help="the compass bearing of azimuth 0")
    add("--plot", type=Path, metavar="FILE", help="also draw the result, as .png, .svg or .pdf")


def run(args: argparse.Namespace) -> None:
    if args.threads is not None:
        _checks.whole_number("--threads", args.threads)
    if args.sample_rate is not None:
        _checks.positive_number("--sample-rate", args.sample_rate)
    if args.heading is not None:
        _checks.real_number("--heading", args.heading)
    _tracks.check(args)
    _pace.check(args)
    geometry = _inputs.Geometry(args)
    estimators = _estimators.Estimators(args, geometry)
    source = _Source(args, geometry, estimators)
    sky = len(args.elevation or ()) == 2
    heading = geometry.heading(source.form)
    picture = None if args.plot is None else Picture(args.plot, sky, heading, args.track)
    form = choose(
        args.format,
        timed=source.timed,
        elevation=sky,
        distance=len(args.distance or ()) == 2,
        bands=args.band is not None and not args.wideband,
        compass=args.heading is not None,
        phases=not args.wideband,
        tracks=args.track,
        doppler=bool(args.doppler_folds),
    )

    tally: Counter[str] = Counter()
    progress = source.progress
    follower = _tracks.Follower(args, geometry) if args.track else None
    solver = _frames.Solver(args, progress, source.conditions, heading, follower)
    interrupted, pace = False, _pace.Pace(args)
    try:
        for batch in source.batches if source.stream is None else pace.follow(source.batches):
            estimator = estimators(batch._segment)
            for solved in solver.solve(estimator, batch):
                frames = [record for each in solved for record in each.records]
                progress.clear()
                if not tally:
                    geometry.note_conventions(batch._segment, source.form)
                    write(form.header())
                write("".join(map(form.text, frames)))
                progress.show(frames[-1]["start"] + frames[-1]["snapshots"])
                _count(tally, frames)
                if picture is not None:
                    picture.add(solved)
            if picture is not None:
                picture.add_spectrum(estimator, batch)
    except KeyboardInterrupt:
        # That is how a live run ends, so it still gets its summary and its picture.
        if source.stream is None or not tally:
            raise
        interrupted = True
    finally:
        progress.clear()
    if source.stream is not None and source.stream.leftover:
        say("note", f"{source.stream.leftover}, and were left out")
    if pace.dropped:
        total = pace.dropped + tally["frames"]
        say("warning", f"{pace.dropped} of {total} frames were dropped to keep within --max-lag")
    _summarise(tally)
    if picture is not None:
        single = tally["frames"] == 1 and not interrupted and not pace.dropped
        picture.save(solver.only_result(estimator, batch) if single else None)
    if interrupted:
        raise KeyboardInterrupt


class _Source:
    """The batches of the capture, or of standard input, once all that can be checked has been."""

    def __init__(
        self,
        args: argparse.Namespace,
        geometry: _inputs.Geometry,
        estimators: _estimators.Estimators,
    ) -> None:
        segments, inputs = args.segments or "data", [*geometry.files, *_conditions.files(args)]
        live = args.capture == [_inputs.STANDARD_INPUT]
        self.stream = geometry.stream(segments) if live else None
        capture = None if live else geometry.open(segments)
        if args.background is not None:
            background = geometry.open(segments, args.background)
            estimators.options["background"] = background.read(
                _BACKGROUND_SAMPLES // background.n_channels
            )
            inputs += background._files
        guard_inputs(args.plot, [*inputs, *(capture._files if capture else ())])
        self.batches: Iterator[Batch]
        self.conditions: dict[str, Floats]
        if capture is None:
            assert self.stream is not None
            self.batches, self.form = (
                self.stream.batches(args.frame, hop=args.hop),
                self.stream.form,
            )
            self.timed = args.sample_rate is not None or self.form == "KrakenSDR"
            self.conditions, self.progress = _conditions.read(args, None), Progress(None)
            return
        self.batches, self.form = capture.batches(args.frame, hop=args.hop), capture._form
        self.timed = args.sample_rate is not None or all(s.sample_rate for s in capture._segments)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # These frames are only counted.
            self.conditions = _conditions.read(args, capture.batches(args.frame, hop=args.hop))
        last = capture._segments[-1]
        self.progress = Progress(last.start + last.records * last.snapshots)
        for segment in capture._segments:  # So that none fails after others have been printed.
            estimators(segment)


def _noise_power(text: str) -> float | str:
    try:
        return text if text == "learn" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or 'learn', not {text!r}") from None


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

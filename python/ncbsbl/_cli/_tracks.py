"""`--track`: identities and smoothed bearings, added to the records of each frame."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from .. import _checks
from .._bands._estimator import Band
from .._estimation._result import Result
from .._tracking import Tracker, Tracks
from .._tracking._paths import paths_of_records
from ..io import write_waveforms
from ..io._capture import Segment
from ._inputs import Geometry
from ._output import Frame

_OPTIONS = {"silence": "silence_s", "agility": "agility_deg_s"}
# Each field of a record, and its name in `Tracks`.
_FIELDS = {
    "track": "id",
    **{f"track_{name}": name for name in ("doa_deg", "doa_std_deg", "rate_deg_s", "elevation_deg")},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("tracks").add_argument
    add("--track", action="store_true", help="add each transmitter's identity and smoothed bearing")
    add("--silence", type=float, metavar="S", help="seconds after which a track ends (default: 5)")
    add("--agility", type=float, metavar="DEG/S", help="a rate's change in a second (default: 20)")
    add("--waveforms", type=Path, metavar="FOLDER", help="write each track's signal, as SigMF")


def check(args: argparse.Namespace) -> None:
    for flag in (*_OPTIONS, "waveforms"):
        if getattr(args, flag) is not None and not args.track:
            raise ValueError(f"--{flag} goes with --track")
        if flag in _OPTIONS and getattr(args, flag) is not None:
            _checks.positive_number(f"--{flag}", getattr(args, flag))
    if (folder := args.waveforms) is None:
        return
    if args.wideband:
        raise ValueError("--wideband gives no signals; leave out --waveforms")
    if folder.is_file() or not folder.absolute().parent.is_dir() or any(folder.glob("track-*")):
        raise ValueError(f"--waveforms {folder}: name a new folder, or one with no tracks in it")


class Follower:
    """One tracker for the whole run."""

    def __init__(self, args: argparse.Namespace, geometry: Geometry) -> None:
        self._args, self._geometry = args, geometry
        self._tracker: Tracker | None = None
        self._rate: float | None = None
        self._tuned: float | None = None

    def add_tracks(
        self, records: list[Frame], segment: Segment, parts: Sequence[Result | Band]
    ) -> Tracks:
        """To the records of one frame. Only `--waveforms` needs the `parts` that they came from."""
        args, frequency = self._args, self._geometry.frequency(segment)
        rate = args.sample_rate or segment.sample_rate
        if rate is None:
            raise ValueError("--track needs time, but the capture has no rate; give --sample-rate")
        if self._tracker is None:
            options = {name: getattr(args, f) for f, name in _OPTIONS.items() if getattr(args, f)}
            if args.hop is not None and args.hop < args.frame:
                options["frame_s"] = args.frame / rate
            self._rate, self._tuned = rate, frequency
            self._tracker = Tracker(**options, sample_rate=rate if args.waveforms else None)
        if args.waveforms and (rate, frequency) != (self._rate, self._tuned):
            raise ValueError(
                f"the receiver's rate or carrier changes at snapshot {segment.start}, so the "
                "waveforms end there; leave out --waveforms, or split the capture"
            )
        paths = paths_of_records(records)
        tracks = self._tracker._advance(paths, records[0]["time_s"], parts)
        if args.waveforms:
            write_waveforms(args.waveforms, tracks, frequency=frequency)
        columns = {field: getattr(tracks, name).tolist() for field, name in _FIELDS.items()}
        for k, (band, source) in enumerate(zip(tracks.band, tracks.source, strict=True)):
            groups = records[band]["group"] if source >= 0 else []
            for path in (n for n, group in enumerate(groups) if group == groups[source]):
                for field, values in columns.items():
                    records[band][field][path] = values[k]
        return tracks

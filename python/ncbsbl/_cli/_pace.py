"""How far a live run lags behind its input, and dropping frames to keep up."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from time import monotonic

from .. import _checks
from ..io import Batch
from ._console import say
from ._inputs import STANDARD_INPUT

_NOTED_LAG_S = 1.0
# With no sample rate, input counts as already there if reading took under this share of the time.
_READY_SHARE = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("standard input").add_argument
    add("--max-lag", type=float, metavar="S", help="drop frames that are this many seconds late")


def check(args: argparse.Namespace) -> None:
    if args.max_lag is None:
        return
    _checks.positive_number("--max-lag", args.max_lag)
    if args.capture != [STANDARD_INPUT]:
        raise ValueError("--max-lag is for standard input; a file never falls behind")
    if args.dtype is not None and args.sample_rate is None:
        raise ValueError("--max-lag needs to know how fast samples arrive; give --sample-rate")


class Pace:
    """The lag grows by the time that a batch takes, less the time that its samples span.

    A batch that had to be waited for has only just arrived, which sets the lag to zero. So a pause
    of the source, or a clock that drifts, is not taken for lag.
    """

    def __init__(self, args: argparse.Namespace) -> None:
        self._rate, self._most = args.sample_rate, args.max_lag
        self._lag, self._warned = 0.0, False
        self.dropped = 0

    def follow(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """The batches that are not too late."""
        last: int | None = None
        arrived = asked = monotonic()
        for batch in batches:
            now, start = monotonic(), int(batch.start[-1])
            rate = self._rate or batch._segment.sample_rate
            if last is not None:
                self._add(now - arrived, now - asked, (start - last) / rate if rate else None)
            last, arrived = start, now
            if self._most is not None and self._lag > self._most:
                self.dropped += len(batch.start)
            else:
                yield batch
            asked = monotonic()

    def _add(self, taken: float, waited: float, span: float | None) -> None:
        on_time = waited > (_READY_SHARE * taken if span is None else span / 2)
        self._lag = 0 if on_time else max(self._lag + taken - (span or 0), 0)
        if self._warned or self._lag <= (self._most or _NOTED_LAG_S):
            return
        self._warned = True
        effect = (
            "so frames are being dropped" if self._most else "so a live source may lose samples"
        )
        cure = "" if self._most else ", or --max-lag to drop frames"
        say(
            "warning",
            f"the estimates have fallen behind the input, {effect}; give --time-limit or a longer "
            f"--hop{cure}",
        )

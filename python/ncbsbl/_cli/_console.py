"""Standard error's messages and progress bar, and the guard on what may be written."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from ..io._pipes import wait_for
from ..io._writing import naming

_BAR_WIDTH = 30
_QUIET_SECONDS = 0.5  # A run this short shows no bar.


def say(kind: str, message: str) -> None:
    """One line. A message may quote a file, so nothing in it may steer the terminal."""
    line = "".join(c if c.isprintable() else " " for c in message)
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"ncbsbl: {kind}: {line}", file=sys.stderr)


def write(text: str) -> None:
    """To standard output, in whatever encoding it has."""
    encoding = sys.stdout.encoding or "utf-8"
    data = text.encode(encoding, "replace")
    with naming("standard output"):
        if _is_blocking():
            sys.stdout.write(data.decode(encoding))
            sys.stdout.flush()
            return
        while data:  # Python's text layer would drop what a full pipe does not take.
            wait_for(sys.stdout.fileno(), writing=True)
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(sys.stdout.fileno(), data) :]


def _is_blocking() -> bool:
    try:
        return os.get_blocking(sys.stdout.fileno())
    except (OSError, AttributeError):  # It is not a file, or this is Windows before Python 3.12.
        return True


class Progress:
    """A bar on standard error, if that is a terminal and the total is known."""

    def __init__(self, total: int | None) -> None:
        self._total, self._began, self._drawn = total, time.monotonic(), 0
        self._enabled = sys.stderr is not None and sys.stderr.isatty()

    def show(self, done: int) -> None:
        elapsed = time.monotonic() - self._began
        if self._enabled and self._total and elapsed >= _QUIET_SECONDS and done > 0:
            share = min(done / self._total, 1.0)
            bar = "#" * round(share * _BAR_WIDTH)
            line = f"[{bar:{_BAR_WIDTH}}] {share:4.0%} {elapsed * (1 / share - 1):6.0f} s left"
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            self._drawn = len(line)

    def clear(self) -> None:
        if self._drawn:
            print(f"\r{' ' * self._drawn}\r", end="", file=sys.stderr, flush=True)
            self._drawn = 0


def guard_inputs(output: Path | None, inputs: Iterable[Path | None]) -> None:
    """Refuse to write to a file that is being read, by any name, or by redirection."""
    if output is not None and (output.is_dir() or not output.absolute().parent.is_dir()):
        raise ValueError(f"cannot write {output}; name a file in a folder that exists")
    targets = [output.stat()] if output is not None and output.exists() else []
    with contextlib.suppress(OSError):
        targets.append(os.fstat(sys.stdout.fileno()))
    for path in filter(None, inputs):
        if path.is_file() and any(os.path.samestat(path.stat(), t) for t in targets):
            raise ValueError(f"the output would overwrite the input {path}; choose another name")

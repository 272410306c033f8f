"""The `ncbsbl` command."""

from __future__ import annotations

import argparse
import errno
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NoReturn

from .._checks import EstimationWarning
from . import _calibrate, _demo, _estimate, _simulate
from ._console import say

_COMMANDS = {"estimate": _estimate, "simulate": _simulate, "calibrate": _calibrate, "demo": _demo}
# 128 plus the number of the signal, as a shell reports a program that it killed.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)
        # Before Python 3.14, argparse takes -1e-3 and -40. for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        say("error", f"{message}; see {self.prog} --help")
        self.exit(2)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EstimationWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
            args = _parser().parse_args(argv)
            _COMMANDS[args.command].run(args)
            sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        say("error", "interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except Exception as error:
        say("error", _describe(error))
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ncbsbl", description="Directions and phases from array captures.")
    try:
        version = metadata.version("ncbsbl")
    except metadata.PackageNotFoundError:
        version = "(not installed)"
    parser.add_argument("--version", action="version", version=f"ncbsbl {version}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        module.add_arguments(
            commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY)
        )
    return parser


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        if error.errno == errno.ENOSPC and not error.filename:  # Every other write names its file.
            return f"a temporary file in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR"
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory ({error}); use fewer snapshots or a coarser grid"
    if isinstance(error, ValueError | TypeError | ImportError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"


def _discard_output() -> None:
    """Python flushes standard output once more as it exits, and would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

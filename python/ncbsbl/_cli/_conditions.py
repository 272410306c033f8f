"""The flags that give each frame's noise floor and Doppler."""

from __future__ import annotations

import argparse
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .._estimation import _options
from ..io import Batch
from ..io._table import read_table

_FLAGS = {"noise_power": "frame_noise", "doppler": "doppler"}
_LARGEST_TABLE = 1 << 25  # Bytes: over a million rows at full precision.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    hint = "A file is a .npy, or a text table of one column, with a value for each frame."
    add = parser.add_argument_group("each frame", hint).add_argument
    add("--frame-noise", type=_number_or_file, metavar="FILE", help="the noise floor per sensor")
    add(
        "--doppler",
        type=_number_or_file,
        metavar="F|FILE",
        help="cycles a snapshot, for --in-turn or --delays",
    )
    add("--doppler-folds", type=int, metavar="N", help="whole cycles by which that may be out")


def files(args: argparse.Namespace) -> list[Path]:
    return [value for flag in _FLAGS.values() if isinstance(value := getattr(args, flag), Path)]


def read(args: argparse.Namespace, batches: Iterable[Batch] | None) -> dict[str, Floats]:
    """The keywords of `estimate_batch`, for all frames. Without `batches`, each is one number."""
    in_turn = args.in_turn or args.delays is not None
    if in_turn and args.doppler is None:
        raise ValueError("channels sampled in turn need --doppler; give 0 if there is none")
    if args.doppler is not None and not in_turn:
        raise ValueError("--doppler goes with --in-turn or --delays")
    if args.doppler_folds and not in_turn:
        raise ValueError("--doppler-folds goes with --in-turn or --delays")
    given = {name: getattr(args, flag) for name, flag in _FLAGS.items()}
    given = {name: value for name, value in given.items() if value is not None}
    if batches is None and files(args):
        raise ValueError(
            "standard input has no known length; give --frame-noise and --doppler as numbers"
        )
    frames = sum(len(batch.start) for batch in batches) if given and batches is not None else None
    conditions = {}
    for name, value in given.items():
        values = read_column(value, (*_FLAGS, "noise")) if isinstance(value, Path) else value
        try:
            conditions[name] = _options.each_frame(name, values, frames)
        except (ValueError, TypeError) as error:
            raise ValueError(f"--{_FLAGS[name].replace('_', '-')} {value}: {error}") from None
    return conditions


def _number_or_file(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return Path(text)


def read_column(path: Path, names: Collection[str], *, unknown: bool = False) -> NDArray[Any]:
    """A value for each frame, perhaps under one of these names."""
    if path.suffix.lower() == ".npy":
        return np.lib.format.open_memmap(path, "r")
    table = read_table(path, lambda cell: cell.lower() in names, "frame", _LARGEST_TABLE)
    if table.width != 1:
        raise ValueError(f"{path} has {table.width} columns; keep one, with a row for each frame")
    values = table.numbers([0], unknown=unknown)[:, 0]
    return values if values.imag.any() else values.real

"""Which array of a NumPy or MATLAB file holds the samples, and which of its axes is which."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._array import MAX_SENSORS
from ._capture import Segment
from ._messages import listing, option
from ._stored import is_complex, to_complex

# An order of axes is spelled with f for frames, c for channels and s for snapshots.
NUMPY_ORDERS = ("c", "cs", "sc", "fcs", "fsc")
MATLAB_ORDERS = (*NUMPY_ORDERS, "csf", "scf")
_WORDS = {"f": "frames", "c": "channels", "s": "snapshots"}


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[tuple[slice, ...]], NDArray[Any]]  # One slice an axis.

    def __str__(self) -> str:
        return f"{self.name!r} {self.shape}" if self.name else f"shape {self.shape}"


def choose_reading(
    path: Path,
    variables: Sequence[Variable],
    orders: Sequence[str],
    channels: int | None,
    variable: str | None,
    axes: str | None,
) -> Segment:
    """The one way to read `variables` as samples, trying `orders` unless `axes` is given."""
    if axes is not None and sorted(axes) not in (["c"], ["c", "s"], ["c", "f", "s"]):
        raise ValueError(
            "axes must spell the order of channels (c), snapshots (s) and, if there are any, "
            f"frames (f), such as cs, sc or fcs, not {axes!r}"
        )
    candidates = _complex_variables(path, variables, variable)
    readings = [
        (candidate, order)
        for candidate in candidates
        for order in ([axes] if axes else orders)
        if _fits(candidate.shape, order, channels)
    ]
    if not readings:
        raise ValueError(
            f"{path} holds {listing([str(v) for v in candidates])}, which does not fit "
            f"{channels or 'two or more'} channels as axes {axes or listing(orders)} "
            f"(f frames, c channels, s snapshots); check the array's size or {option('axes')}"
        )
    if len(readings) > 1:
        names = {candidate.name for candidate, _ in readings}
        flags = ["variable"] * (len(names) > 1) + ["axes"] * (len(names) < len(readings))
        described = [
            f"{candidate} as {order} ({' × '.join(_WORDS[axis] for axis in order)})"
            for candidate, order in readings
        ]
        raise ValueError(
            f"{path} can be read in several ways: {listing(described)}; "
            f"choose with {' and '.join(map(option, flags))}"
        )
    return _segment(*readings[0])


def _complex_variables(
    path: Path, variables: Sequence[Variable], wanted: str | None
) -> list[Variable]:
    named = [v for v in variables if wanted in (None, v.name)]
    if not named:
        raise ValueError(
            f"{path} has no array{'' if wanted is None else f' named {wanted!r}'}; "
            f"it holds {listing([str(v) for v in variables]) or 'no numbers'}"
        )
    found = [v for v in named if is_complex(v.dtype)]
    if not found:
        held = listing([f"{v} of {v.dtype.name}" for v in named])
        raise ValueError(
            f"{path} holds {held}, but no complex samples; save complex baseband (I + 1j*Q) as "
            "one plain array. Pickled objects are never loaded"
        )
    return found


def _fits(shape: tuple[int, ...], order: str, channels: int | None) -> bool:
    if len(shape) != len(order) or 0 in shape:
        return False
    size = shape[order.index("c")]
    return 2 <= size <= MAX_SENSORS if channels is None else size == channels


def _segment(variable: Variable, order: str) -> Segment:
    full = order + "".join(axis for axis in "fs" if axis not in order)
    sizes = dict(zip(full, (*variable.shape, 1, 1), strict=False))

    def read(records: slice, snapshots: slice) -> NDArray[Any]:
        parts = {"f": records, "c": slice(None), "s": snapshots}
        block = to_complex(variable.read(tuple(parts[axis] for axis in order)))
        block = np.expand_dims(block, tuple(range(len(order), 3)))
        return block.transpose([full.index(axis) for axis in "fcs"])

    return Segment(read, sizes["c"], sizes["s"], records=sizes["f"])

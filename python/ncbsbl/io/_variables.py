"""Which array of a NumPy, MATLAB or HDF5 file holds the samples, and which of its axes is which."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays._array import MAX_SENSORS
from .._checks import warn
from ._capture import Segment
from ._messages import REAL_CURE, listing, option
from ._stored import is_complex, to_samples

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
    fault: str | None = None  # Why it cannot be read.

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        return f"{self.name!r} {self.shape}" if self.name else f"shape {self.shape}"


def choose_reading(
    path: Path,
    variables: Sequence[Variable],
    orders: Sequence[str],
    channels: int | None,
    variable: str | None,
    axes: str | None,
    real: bool,
) -> Segment:
    """The one way to read `variables` as samples, trying `orders` unless `axes` is given."""
    if axes is not None and sorted(axes) not in (["c"], ["c", "s"], ["c", "f", "s"]):
        raise ValueError(
            "axes must spell the order of channels (c), snapshots (s) and, if there are any, "
            f"frames (f), such as cs, sc or fcs, not {axes!r}"
        )
    candidates = _candidates(path, variables, variable, real)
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
    chosen, order = readings[0]
    if chosen.fault is not None:
        raise ValueError(f"{path}: {chosen} {chosen.fault}; save it again as one plain array")
    segment = _segment(chosen, order)
    others = [other for other in variables if other is not chosen]
    if variable is not None or not others:
        return segment
    _require_likeliest(path, chosen, segment, others)
    return replace(segment, variable=chosen.name)


def _require_likeliest(
    path: Path, chosen: Variable, segment: Segment, others: Sequence[Variable]
) -> None:
    """Weights or steering vectors have the shape of a short capture, but the samples are larger."""
    larger = [other for other in others if other.size > chosen.size]
    if not larger:
        return
    shapes = Counter(other.shape for other in larger if segment.channels in other.shape)
    held = listing([f"{other} of {other.dtype.name}" for other in larger])
    if chosen.size <= segment.channels**2 or max(shapes.values(), default=0) > 1:
        raise ValueError(
            f"{path}: only {chosen} fits as samples, but the file also holds the larger {held}; "
            f"if the first is right, name it with {option('variable')}. Otherwise save the "
            "samples as one complex array (I + 1j*Q)"
        )
    warn(
        f"{path}: took {chosen} as the samples, and not the larger {held}; "
        f"{option('variable')} chooses"
    )


def _candidates(
    path: Path, variables: Sequence[Variable], wanted: str | None, real: bool
) -> list[Variable]:
    named = [v for v in variables if wanted in (None, v.name)]
    if not named and wanted is not None:  # As h5ls and h5py write it: /run/x, even for MATLAB.
        spelled = wanted.removeprefix("/")
        named = [v for v in variables if v.name in (spelled, spelled.replace("/", "."))]
    if not named:
        raise ValueError(
            f"{path} has no array{'' if wanted is None else f' named {wanted!r}'}; "
            f"it holds {listing([str(v) for v in variables]) or 'no numbers'}"
        )
    found = [v for v in named if is_complex(v.dtype) or (real and v.dtype.kind in "iuf")]
    if not found:
        held = listing([f"{v} of {v.dtype.name}" for v in named])
        raise ValueError(
            f"{path} holds {held}, but no complex samples; save complex baseband (I + 1j*Q) as "
            f"one plain array. {REAL_CURE}. Pickled objects are never loaded"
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
        block = to_samples(variable.read(tuple(parts[axis] for axis in order)))
        block = np.expand_dims(block, tuple(range(len(order), 3)))
        return block.transpose([full.index(axis) for axis in "fcs"])

    return Segment(
        read, sizes["c"], sizes["s"], records=sizes["f"], real=not is_complex(variable.dtype)
    )

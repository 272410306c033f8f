"""Argument checks shared by the public functions, and the package's warning."""

import math
import numbers
import sys
import warnings
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

CURE_FOR_REAL = (
    "for sound and other wide signals use WidebandEstimator. Otherwise pass complex baseband "
    "(I + 1j*Q); scipy.signal.hilbert gives that only if the signal is narrow"
)

_ArrayT = TypeVar("_ArrayT", bound=np.ndarray[Any, Any])


class EstimationWarning(UserWarning):
    """The result may mislead. The message names the cause and the cure."""

    __module__ = "ncbsbl"


def warn(message: str) -> None:
    """Warn at the line that called into the package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ncbsbl."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, EstimationWarning, stacklevel=level)


def frozen(values: _ArrayT) -> _ArrayT:
    values.setflags(write=False)
    return values


def whole_number(name: str, value: object, least: int = 1, most: int = 2**31 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, not {value}")
    return int(value)


def truth(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def real_number(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def positive_number(name: str, value: object) -> float:
    number = real_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above zero, not {value}")
    return number


def numeric(name: str, values: ArrayLike) -> NDArray[Any]:
    """`values` as an array of numbers, without a copy if it already is one."""
    if isinstance(values, np.ma.MaskedArray) and np.any(values.mask):
        raise ValueError(f"{name} has masked entries; drop or fill them first")
    try:
        result = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length") from error
    if result.dtype.kind not in "iufc":
        raise TypeError(f"{name} must hold numbers, not {result.dtype.name} values")
    return result


def require_finite(name: str, values: NDArray[Any]) -> None:
    finite = np.isfinite(values)
    if np.count_nonzero(finite) < finite.size:
        place = np.unravel_index(finite.argmin(), finite.shape)
        label = f"{name}[{', '.join(map(str, place))}]" if place else name
        raise ValueError(
            f"{label} is {values[place]}: NaN and infinity are not allowed; drop or replace them"
        )


def real_values(name: str, values: ArrayLike) -> Floats:
    """A finite float64 copy of `values`."""
    result = numeric(name, values)
    if result.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    require_finite(name, result)
    return result.astype(np.float64)


def complex_values(name: str, values: ArrayLike) -> Complexes:
    """A finite complex128 copy of `values`."""
    result = numeric(name, values)
    require_finite(name, result)
    return result.astype(np.complex128)


def baseband(name: str, values: ArrayLike) -> NDArray[Any]:
    """`values` as aligned, native complex64 or complex128, copied only if they are neither."""
    result = numeric(name, values)
    if result.size and result.dtype.kind != "c":
        raise ValueError(
            f"{name} holds real samples, which cannot tell a direction from its mirror image; "
            + CURE_FOR_REAL
        )
    dtype = np.complex64 if result.dtype.itemsize == 8 else np.complex128
    if result.dtype != dtype or not result.flags.aligned:
        return result.astype(dtype)
    if any(stride % result.itemsize for stride in result.strides):
        return result.copy()
    return result


def snapshots(z: ArrayLike, sensors: int, name: str = "z") -> NDArray[Any]:
    """`z` as (sensors, snapshots) complex baseband. Finiteness is left to the caller."""
    result = baseband(name, z)
    if result.shape == (sensors,):
        result = result[:, None]
    if result.ndim != 2:
        hint = "; for many frames use estimate_batch" if result.ndim == 3 else ""
        raise ValueError(
            f"{name} must have shape ({sensors} sensors, snapshots), not {result.shape}{hint}"
        )
    require_sensor_rows(name, result.shape, sensors, f"{name}.T")
    return result


def require_sensor_rows(name: str, shape: tuple[int, ...], sensors: int, swapped: str) -> None:
    """Check that the last two axes are (sensors, snapshots); `swapped` is the cure if not."""
    rows, columns = shape[-2:]
    if rows == 0 or columns == 0:
        raise ValueError(f"{name} is empty, with shape {shape}; pass at least one snapshot")
    if rows != sensors and columns == sensors:
        raise ValueError(
            f"{name} has shape {shape} and looks transposed: the array has {sensors} sensors, "
            f"and the order is (sensors, snapshots); pass {swapped}"
        )
    if rows != sensors:
        raise ValueError(
            f"{name} has shape {shape}, but the array has {sensors} sensors; "
            "pass one row per sensor"
        )


def require_version(state: dict[str, Any], kind: str, latest: int = 1) -> None:
    """Refuse a pickle from a later release, whose fields this one would misread."""
    if state["version"] > latest:
        raise ValueError(f"this {kind} was pickled by a later ncbsbl; upgrade ncbsbl to open it")

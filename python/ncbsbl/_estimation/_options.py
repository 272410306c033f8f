"""An estimator's options: their types are checked here, and their ranges in the core."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _core
from .._checks import Floats

SIMD_NAMES = (None, "portable", "avx2", "avx512", "neon")  # In the order of the core's enum.
MODULATIONS = (None, "bpsk", "qpsk")  # Likewise.
_Checks = dict[str, Callable[[str, Any], object]]


def checked(options: dict[str, Any], sensors: int) -> dict[str, Any]:
    """The options as plain Python values, and a copy of the background."""
    method, noise = options["method"], options["noise_power"]
    if method not in ("refined", "paper"):
        raise ValueError(f"method must be 'refined' or 'paper', not {method!r}")
    if isinstance(noise, str) and noise != "learn":
        raise ValueError(f"noise_power must be a number, 'learn' or None, not {noise!r}")
    modulation = options["modulation"]
    if not (modulation is None or (isinstance(modulation, str) and modulation in MODULATIONS)):
        raise ValueError(f"modulation must be 'bpsk', 'qpsk' or None, not {modulation!r}")
    checks: _Checks = {
        "distance": _distances,
        "grid_step": _checks.positive_number,
        "max_iterations": _checks.whole_number,
        "tolerance": _checks.real_number,
        "array_error": _checks.real_number,
        "remove_dc": _checks.truth,
        "adapt": _checks.truth,
        "carriers": _checks.truth,
        "max_sources": _checks.whole_number,
        "cells_only": _checks.truth,
        "time_limit": _checks.positive_number,
        "phase_rad": _phases,
        "doppler_folds": lambda name, folds: _checks.whole_number(name, folds, least=0),
        "background": lambda name, z: _checks.frozen(
            _checks.complex_values(name, _checks.snapshots(z, sensors, name))
        ),
    }
    if not isinstance(noise, str):
        checks["noise_power"] = _checks.positive_number
    optional = ("grid_step", "noise_power", "background", "distance", "max_sources", "time_limit")
    return _with_search(options, checks, (*optional, "phase_rad"))


def checked_for_band(options: dict[str, Any]) -> dict[str, Any]:
    """The same for a wideband estimator."""
    sample_rate(options["sample_rate"])
    checks: _Checks = dict.fromkeys(("sample_rate", "speed", "frequency"), _checks.positive_number)
    checks |= {"band": band, "window": _checks.whole_number}
    if isinstance(options["frequency"], numbers.Real) and options["frequency"] == 0:
        options = options | {"frequency": None}
    return _with_search(options, checks, ("frequency", "window"))


def _with_search(
    options: dict[str, Any], checks: _Checks, optional: tuple[str, ...]
) -> dict[str, Any]:
    """Apply `checks`, and those of the options that every estimator has."""
    available = [name for i, name in enumerate(SIMD_NAMES) if _core.is_available(i)]
    if options["simd"] not in available:
        raise ValueError(
            f"simd must be one of {available} on this machine, not {options['simd']!r}"
        )
    checks = checks | {
        "n_sources": _checks.whole_number,
        "sector": _interval,
        "elevation": _interval if _has_length(options["elevation"]) else _checks.real_number,
        "false_alarm": _checks.real_number,
    }
    return options | {
        name: check(name, options[name])
        for name, check in checks.items()
        if not (name in ("n_sources", "sector", *optional) and options[name] is None)
    }


def for_this_machine(options: dict[str, Any]) -> dict[str, Any]:
    """A pickle must open on a machine with another processor too."""
    available = _core.is_available(SIMD_NAMES.index(options["simd"]))
    return options if available else options | {"simd": None}


def search_for_core(options: dict[str, Any]) -> dict[str, Any]:
    elevation = options["elevation"]
    return {
        "elevation": elevation if isinstance(elevation, tuple) else (elevation, elevation),
        "simd": SIMD_NAMES.index(options["simd"]),
    }


def for_core(options: dict[str, Any]) -> dict[str, Any]:
    learn, distance = options["noise_power"] == "learn", options["distance"]
    return {
        **options,
        **search_for_core(options),
        "distance": (distance, distance) if isinstance(distance, float) else distance,
        "paper": options["method"] == "paper",
        "modulation": MODULATIONS.index(options["modulation"]),
        "learn_noise": learn,
        "noise_power": None if learn else options["noise_power"],
    }


def set_up_work(options: dict[str, Any], sensors: int) -> float:
    """Roughly the multiplications of a set-up. A grid that the options enlarge has no bound."""
    searched = (isinstance(options[name], tuple) for name in ("elevation", "distance"))
    if options["grid_step"] is not None or options["background"] is not None or any(searched):
        return math.inf
    return 1e3 * sensors**2


def sample_rate(value: object) -> float:
    if value is None:
        raise ValueError("a band in hertz needs the sample rate; pass sample_rate")
    return _checks.positive_number("sample_rate", value)


def band(name: str, value: Any) -> tuple[float, float]:
    return _interval(name, value, "hertz")


def each_frame(name: str, values: ArrayLike, frames: int | None = None) -> Floats:
    """`noise_power` or `doppler`, checked: one number, or one for each of so many frames."""
    given = _checks.real_values(name, values)
    shape = (1 if frames is None else frames,)
    if given.shape not in ((), shape):
        each = "" if frames is None else f", or one for each of the {frames} frames"
        raise ValueError(f"{name} must be one number{each}, but has shape {given.shape}")
    if name == "noise_power" and np.count_nonzero(given < 0):
        raise ValueError(f"noise_power is linear, not in dB, so it cannot be {given.min():g}")
    return given if given.shape == shape else np.full(shape, given)


def _phases(name: str, value: Any) -> tuple[float, ...]:
    phases = _checks.real_values(name, value)
    if phases.ndim > 1 or phases.size == 0:
        raise ValueError(
            f"{name} must be one phase for all sources, or one for each, but has shape "
            f"{phases.shape}; leave it out if the phases are unknown"
        )
    return tuple(phases.ravel().tolist())


def _distances(name: str, value: Any) -> float | tuple[float, float]:
    def one(end: Any) -> float:
        is_far = isinstance(end, numbers.Real) and end == math.inf
        return math.inf if is_far else _checks.positive_number(name, end)

    if not _has_length(value):
        return one(value)
    if isinstance(value, str) or len(value) != 2:
        raise ValueError(f"{name} must be a number or a pair (low, high), not {value!r}")
    return one(value[0]), one(value[1])


def _has_length(value: Any) -> bool:
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def _interval(name: str, value: Any, unit: str = "degrees") -> tuple[float, float]:
    if isinstance(value, str) or not _has_length(value) or len(value) != 2:
        raise ValueError(f"{name} must be a pair (low, high) in {unit}, not {value!r}")
    low, high = value
    return _checks.real_number(name, low), _checks.real_number(name, high)

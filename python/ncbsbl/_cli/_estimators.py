"""From the flags of `ncbsbl estimate` to the estimator for each part of a capture."""

from __future__ import annotations

import argparse
import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

from .._bands._estimator import BandEstimator
from .._estimation._estimator import Estimator
from .._estimation._wideband import WidebandEstimator
from ..io._capture import Segment
from ..io._open import require_complex
from ._console import say
from ._inputs import Geometry

AnyEstimator = Estimator | BandEstimator | WidebandEstimator

_OPTIONS = (
    "n_sources",
    "sector",
    "method",
    "grid_step",
    "noise_power",
    "false_alarm",
    "array_error",
    "max_iterations",
    "tolerance",
    "remove_dc",
    "adapt",
    "carriers",
    "max_sources",
    "doppler_folds",
    "time_limit",
    "phase_rad",
    "modulation",
)
# Estimators kept for a capture that hops between carriers.
_KEPT_ESTIMATORS = 16
_WIDEBAND = ("n_sources", "sector", "elevation", "false_alarm")
# What the wideband estimator has no use for, and the value of each when its flag is not given.
_NARROWBAND = {
    **dict.fromkeys(
        ("method", "grid_step", "noise_power", "array_error", "max_iterations", "tolerance")
    ),
    **dict.fromkeys(
        ("distance", "background", "frame_noise", "doppler", "delays", "transmitters", "steering")
    ),
    **dict.fromkeys(("max_sources", "doppler_folds", "time_limit", "phase_rad", "modulation")),
    **{"adapt": True, "carriers": True, "conjugate": False},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("frequencies").add_argument
    add(
        "--band",
        action="append",
        nargs="+",
        metavar="HZ",
        help="LOW HIGH from the tuned frequency, once or more; or auto, to find the channels",
    )
    add("--wideband", action="store_true", help="all of one --band shares its sources, as in sound")
    add("--window", type=int, metavar="N", help="of --wideband: samples in each Fourier transform")


class Estimators:
    """Keeps one for each setting of the receiver."""

    def __init__(self, args: argparse.Namespace, geometry: Geometry) -> None:
        self._args, self._geometry, self._bands = args, geometry, _bands(args.band)
        self.options = _estimator_options(args)
        self._kept: dict[object, AnyEstimator] = {}
        if args.wideband:
            _check_wideband(args, self._bands)
        elif args.window is not None:
            raise ValueError("--window goes with --wideband")
        elif self._bands is not None and (args.frame_noise, args.doppler) != (None, None):
            raise ValueError("--frame-noise and --doppler do not go with --band; use --noise-power")

    def __call__(self, segment: Segment) -> AnyEstimator:
        setting = segment.frequency, segment.positions_m, self._bands and segment.sample_rate
        if setting not in self._kept:
            if len(self._kept) == _KEPT_ESTIMATORS:
                self._kept.popitem()
            self._kept[setting] = self._make(segment)
        return self._kept[setting]

    def _make(self, segment: Segment) -> AnyEstimator:
        args, geometry = self._args, self._geometry
        tuning: dict[str, Any] = {
            "sample_rate": args.sample_rate or segment.sample_rate,
            "frequency": geometry.frequency(segment),
        }
        if self._bands is not None and tuning["sample_rate"] is None:
            raise ValueError("--band is in hertz, but the capture has no rate; give --sample-rate")
        if args.wideband:
            positions = geometry.positions_m(segment)
            options = {name: value for name, value in self.options.items() if name in _WIDEBAND}
            options |= {"speed": args.speed, "window": args.window, "band": self._bands[0]}
            options["gains"] = geometry.gains(len(positions))
            with _naming_flags():
                return WidebandEstimator(positions, **tuning, **options)
        require_complex(segment, args.capture[0])
        array = geometry.array(segment)
        with _naming_flags():
            if self._bands is None:
                return Estimator(array, **self.options)
            return BandEstimator(array, bands=self._bands, **tuning, **self.options)


@contextlib.contextmanager
def _naming_flags() -> Iterator[None]:
    """An estimator's complaints then name flags, not keywords."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except ValueError as error:
        raise ValueError(_as_flags(str(error))) from None
    for warning in caught:
        say("warning", _as_flags(str(warning.message)))


def _bands(given: list[list[str]] | None) -> Any:
    """None, "auto", or a list of (low, high)."""
    if given is None or given == [["auto"]]:
        return given and "auto"
    try:
        return [(float(low), float(high)) for low, high in given]
    except ValueError:
        raise ValueError(
            "--band takes two frequencies in hertz, such as --band -50e3 50e3; or auto, alone"
        ) from None


def _check_wideband(args: argparse.Namespace, bands: Any) -> None:
    if not isinstance(bands, list) or len(bands) != 1:
        raise ValueError("--wideband needs one --band LOW HIGH, such as --band 300 4000 for speech")
    for name, unset in _NARROWBAND.items():
        if getattr(args, name) is not unset:
            flag = "no-" * (unset is True) + name.replace("_", "-")
            raise ValueError(f"--{flag} does not go with --wideband; leave it out")


def _estimator_options(args: argparse.Namespace) -> dict[str, Any]:
    """Only those given, so that the defaults stay the estimator's."""
    options = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    if args.sector is not None:
        options["sector"] = tuple(args.sector)
    for name, one in (("elevation", "angle"), ("distance", "distance")):
        match getattr(args, name):
            case [fixed]:
                options[name] = fixed
            case [low, high]:
                options[name] = (low, high)
            case [*_]:
                raise ValueError(f"--{name} takes one {one}, or the two ends of a range to search")
    return options


def _as_flags(message: str) -> str:
    message = re.sub(r"\b(sector|elevation)=\((\S+), (\S+)\)", r"--\1 \2 \3", message)
    message = re.sub(r"\b(as|give|needs its) (frequency|speed)\b", r"\1 --\2", message)
    for name in _OPTIONS:
        if "_" in name:
            message = message.replace(name, "--" + name.removeprefix("n_").replace("_", "-"))
    return message

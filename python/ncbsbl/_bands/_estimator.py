"""The estimator of bands: it cuts each out of a frame, and hands it to an `Estimator`."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._arrays._array import Array, require_array
from .._estimation import _options
from .._estimation._estimator import Estimator
from .._estimation._result import Result
from ._filter import Cut, Reader, dropped, filtered, plan_cuts
from ._occupancy import Survey

# Of a long frame, the filtered samples that stay in memory. More go to a temporary file.
_HELD_BYTES = 1 << 22
_KEPT_ESTIMATORS = 64
# Bands whose carriers agree to this many digits share an estimator. It costs under 0.001°.
_RATIO_DIGITS = 5


@dataclass(frozen=True)
class Band:
    """The sources in one band of one frame.

    Attributes:
        frequency_hz: The middle of the band, from the tuned frequency.
        width_hz: This is also the rate of the snapshots that `result` is of.
        level_db: The mean power of a channel in the band, over 1.
        result: What `Estimator.estimate` gives for the filtered frame.
        start_s: The time of its first snapshot, from the frame's. The filter drops both ends.
    """

    __module__ = "ncbsbl"

    frequency_hz: float
    width_hz: float
    level_db: float
    result: Result
    start_s: float = 0.0


class BandEstimator:
    """Filters each band out of a frame, and finds the directions in it.

    Args:
        array: The sensors, at the tuned frequency.
        sample_rate: In hertz.
        bands: (low, high) in hertz from the tuned frequency; a list of those; or "auto", which
            finds the channels that each frame has in use.
        frequency: The tuned frequency. With it, each band is steered at its own. None takes the
            one that the array was made with, if any.
        **options: Those of `Estimator`. `noise_power`, `remove_dc` and `background` are of the
            frame before it is filtered.
    """

    __module__ = "ncbsbl"

    def __init__(
        self,
        array: Array,
        *,
        sample_rate: float,
        bands: tuple[float, float] | Sequence[tuple[float, float]] | Literal["auto"] = "auto",
        frequency: float | None = None,
        **options: Any,
    ) -> None:
        if require_array(array).delays is not None:
            raise ValueError("bands need channels that are sampled at once; leave out the delays")
        self._rate = _options.sample_rate(sample_rate)
        self._bands = _checked_bands(bands, self._rate)
        self._frequency = array._frequency
        if frequency is not None:
            self._frequency = _checks.positive_number("frequency", frequency)
        if self._frequency is not None and self._frequency <= self._rate / 2:
            raise ValueError(
                f"a carrier of {self._frequency:g} Hz is within the sampled range of zero; give "
                "frequency in hertz, or for such wide signals use WidebandEstimator"
            )
        self._array, self._options = array, Estimator(array, **options)._options
        self._kept: dict[object, Estimator] = {}

    def estimate(self, z: ArrayLike) -> list[Band]:
        """One `Band` for each that was asked for, in order; or for each found, low to high."""
        data = _checks.snapshots(z, self._array.n_sensors)
        bands = self._estimate(lambda first, stop: data[:, first:stop], data.shape[1], data.nbytes)
        if bands is None:
            _checks.require_finite("z", data)
            raise ValueError("z is so large that its power overflows; scale it down")
        return bands

    def estimate_batch(self, frames: ArrayLike) -> list[list[Band]]:
        """`estimate` of each of (frames, sensors, snapshots)."""
        data = _checks.baseband("frames", frames)
        if data.ndim != 3:
            raise ValueError(
                f"frames must have shape (frames, sensors, snapshots), not {data.shape}"
            )
        return [self.estimate(z) for z in data]

    def _survey(self, read: Reader, length: int) -> Survey:
        return Survey(read, length, self._options["remove_dc"])

    def _estimate(self, read: Reader, length: int, room: int = _HELD_BYTES) -> list[Band] | None:
        """None if the frame is not finite. A band of over `room` bytes gets no signals."""
        with np.errstate(invalid="ignore", over="ignore"), contextlib.ExitStack() as stack:
            bands = self._bands
            if bands is None:
                survey = self._survey(read, length)
                if not np.isfinite(survey.power).all():
                    return None
                found = survey.channels(self._options["false_alarm"])
                bands = [(low * self._rate, high * self._rate) for low, high in found]
            if not bands:
                return []
            cuts = plan_cuts(bands, self._rate, length)
            stores = [
                _Store(stack.enter_context(tempfile.SpooledTemporaryFile(4 * room // len(cuts))))
                for _ in cuts
            ]
            for parts in filtered(read, length, cuts, self._options["remove_dc"]):
                for store, part in zip(stores, parts, strict=True):
                    store.add(part)
            if not all(np.isfinite(store.energy) for store in stores):
                return None
            return [self._band(*pair, length, room) for pair in zip(cuts, stores, strict=True)]

    def _band(self, cut: Cut, store: _Store, length: int, room: int) -> Band:
        estimator, noise = self._estimator(cut), self._options["noise_power"]
        noise = noise * cut.width if isinstance(noise, float) else None
        if store.size <= 2 * room:
            result: Result | None = estimator.estimate(store.read(0, store.size), noise_power=noise)
        else:
            result = estimator._estimate_pieces(store.read, store.length, noise_power=noise)
        assert result is not None  # Its energy is finite.
        with np.errstate(divide="ignore"):
            level = 10 * np.log10(store.energy / (store.length * self._array.n_sensors))
        centre, width = cut.centre * self._rate, cut.width * self._rate
        return Band(centre, width, float(level), result, dropped(cut, length) / width)

    def _estimator(self, cut: Cut) -> Estimator:
        ratio = round(1 + cut.centre * self._rate / (self._frequency or np.inf), _RATIO_DIGITS)
        background = self._options["background"]
        key = ratio if background is None else cut
        if (estimator := self._kept.get(key)) is None:
            options: dict[str, Any] = {**self._options, "remove_dc": False}
            if background is not None:
                options["background"] = self._band_of(background, cut)
            estimator = Estimator(self._array._retuned(ratio), **options)
            if len(self._kept) >= _KEPT_ESTIMATORS:
                self._kept.clear()
            self._kept[key] = estimator
        return estimator

    def _band_of(self, z: NDArray[Any], cut: Cut) -> NDArray[Any]:
        band = (cut.centre - cut.width / 2) * self._rate, (cut.centre + cut.width / 2) * self._rate
        cuts = plan_cuts([band], self._rate, z.shape[1])
        blocks = filtered(lambda a, b: z[:, a:b], z.shape[1], cuts, self._options["remove_dc"])
        return np.hstack([parts[0] for parts in blocks])

    def __repr__(self) -> str:
        bands = self._bands or "auto"
        return f"BandEstimator({self._array!r}, sample_rate={self._rate!r}, bands={bands!r})"

    def __getstate__(self) -> dict[str, Any]:
        names = ("array", "rate", "bands", "frequency", "options")
        return {"version": 1} | {name: getattr(self, f"_{name}") for name in names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _checks.require_version(state, "BandEstimator")
        self._array, self._rate, self._bands = state["array"], state["rate"], state["bands"]
        self._frequency, self._kept = state["frequency"], {}
        self._options = _options.for_this_machine(state["options"])


class _Store:
    """A band's snapshots, in a file that stays in memory while it is small."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.length, self.size, self.energy = 0, 0, 0.0

    def add(self, part: NDArray[Any]) -> None:
        self._snapshot = np.dtype((part.dtype, len(part)))
        values = part.T.ravel().view(part.real.dtype)
        self.size += self._file.write(values.data)
        self.length += part.shape[1]
        self.energy += float(np.linalg.norm(values.astype(float)) ** 2)

    def read(self, first: int, most_bytes: int = _HELD_BYTES) -> NDArray[Any]:
        step = self._snapshot.itemsize
        self._file.seek(first * step)
        return np.frombuffer(self._file.read(most_bytes // step * step), self._snapshot).T


def _checked_bands(bands: Any, rate: float) -> list[tuple[float, float]] | None:
    if isinstance(bands, str) or not hasattr(bands, "__len__") or not len(bands):
        if isinstance(bands, str) and bands == "auto":
            return None
        raise ValueError(
            f"bands must be (low, high) in hertz, a list of those, or 'auto', not {bands!r}"
        )
    pairs = [_options.band("band", b) for b in (bands if np.ndim(bands[0]) else [bands])]
    for low, high in pairs:
        if low >= high:
            raise ValueError(f"the band ({low:g}, {high:g}) is empty; give its low end first")
        if low < -rate / 2 or high > rate / 2:
            raise ValueError(
                f"the band ({low:g}, {high:g}) is outside the sampled range, ({-rate / 2:g}, "
                f"{rate / 2:g}) Hz; bands count from the tuned frequency"
            )
    return pairs

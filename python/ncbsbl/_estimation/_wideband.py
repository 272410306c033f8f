"""The wideband estimator: directions that all the frequencies of a band share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._arrays._array import SPEED_OF_LIGHT, Array, points_of
from .._checks import Floats
from .._core import Solution
from . import _options, _warnings
from ._batch import BatchResult
from ._readout import GRID_STEP_DEG, Grid
from ._result import Result
from ._scan import Scan, bin_covariances, scan_of

_READ_IN_PLACE = tuple(map(np.dtype, ("i2", "f4", "f8", "c8", "c16")))
_SCAN_SAMPLES = 1 << 16


class WidebandEstimator:
    """Finds the directions of wideband sources, such as talkers. Several threads may share one.

    Its results have no phases and no signals, and their powers are those within the band.

    Args:
        positions: In metres: (M,) along y, (M, 2) in the x-y plane, or (M, 3).
        sample_rate: In hertz.
        band: (low, high) in hertz. For complex samples they count from `frequency`.
        speed: Of the wave, in metres a second: about 343 for sound in air.
        frequency: The carrier of complex samples, in hertz.
        n_sources: The sources inside the sector. None finds the count.
        sector: (low, high) azimuths in degrees. None takes all that the array can tell apart.
        elevation: In degrees. A number is fixed, and (low, high) is searched.
        window: Samples in each Fourier transform, a power of two. None takes it from the band and
            the size of the array.
        false_alarm: The chance that noise alone gives a source, when the count is found.
        gains: The response of each channel, the same at every frequency.
        simd: As for `Estimator`.
    """

    __module__ = "ncbsbl"
    __slots__ = ("_options", "_positions", "_solver")

    def __init__(
        self,
        positions: ArrayLike,
        *,
        sample_rate: float,
        band: tuple[float, float],
        speed: float = SPEED_OF_LIGHT,
        frequency: float | None = None,
        n_sources: int | None = None,
        sector: tuple[float, float] | None = None,
        elevation: float | tuple[float, float] = 0.0,
        window: int | None = None,
        false_alarm: float = 0.01,
        gains: ArrayLike | None = None,
        simd: str | None = None,
    ) -> None:
        if isinstance(positions, Array):
            raise TypeError("an Array is for one frequency; pass the positions, in metres")
        array = Array(positions, gains=gains)
        options = _options.checked_for_band(
            {
                "sample_rate": sample_rate,
                "band": band,
                "speed": speed,
                "frequency": frequency,
                "n_sources": n_sources,
                "sector": sector,
                "elevation": elevation,
                "window": window,
                "false_alarm": false_alarm,
                "gains": None if gains is None else array.gains.tolist(),
                "simd": simd,
            }
        )
        self._set_up(points_of("positions", positions), options)
        # Bins below the aliasing frequency settle the lobes of those above, unless they are few.
        middle = (options["frequency"] or 0) + sum(options["band"]) / 2
        if self.aliasing_hz < middle:
            _checks.warn(
                f"the array has grating lobes above {self.aliasing_hz:.6g} Hz, which is most of "
                "the band, so a source may be placed at one; include lower frequencies, or pass "
                "sector=(low, high) around the directions that you expect"
            )

    def _set_up(self, positions: Floats, options: dict[str, Any]) -> None:
        self._positions, self._options = positions, options
        self._solver = _core.WidebandSolver(
            positions,
            options
            | _options.search_for_core(options)
            | {"frequency": options["frequency"] or 0.0, "gains": options["gains"] or []},
        )

    @property
    def sector(self) -> tuple[float, float]:
        """The azimuths in which sources are reported."""
        return self._solver.sector()

    @property
    def window(self) -> int:
        """Samples in each Fourier transform. A clip needs at least so many."""
        return self._solver.window()

    @property
    def aliasing_hz(self) -> float:
        """The frequency above which the array has grating lobes; infinite if the band has none."""
        return self._solver.aliasing_hz()

    def estimate(self, x: ArrayLike) -> Result:
        """The sources in `x`, (sensors, samples): real, complex or integer."""
        data = self._samples("x", x, 2)
        solution = self._solver.solve([data])
        if solution is None:
            _checks.require_finite("x", data)
            if abs(data).max() < 1:
                raise ValueError("x is so small that its power underflows; scale it up")
            raise ValueError("x is so large that its power overflows; scale it down")
        return self._result(solution)

    def estimate_batch(self, clips: ArrayLike, threads: int | None = None) -> BatchResult:
        """Each of (clips, sensors, samples), as `Estimator.estimate_batch` does frames."""
        team = 0 if threads is None else _checks.whole_number("threads", threads)
        return BatchResult(**self._solver.solve_batch(self._samples("clips", clips, 3), team))

    def scan(self, x: ArrayLike) -> Scan:
        """The power in the band from each direction of the sector, to draw behind the estimates."""
        data = self._samples("x", x, 2)
        _checks.require_finite("x", data)
        return self._scan(
            self._parts(lambda first: data[:, first : first + _SCAN_SAMPLES], data.shape[1])
        )

    def _scan(self, parts: Iterable[NDArray[Any]]) -> Scan:
        options = self._options
        hertz = np.fft.fftfreq(self.window, 1 / options["sample_rate"])
        bins = np.flatnonzero((options["band"][0] <= hertz) & (hertz <= options["band"][1]))
        bins = bins[abs(hertz[bins]) > 1.5 * hertz[1]]  # As in the core, without any DC offset.
        arrays = (
            Array(self._positions, frequency=f, speed=options["speed"], gains=options["gains"])
            for f in np.maximum(hertz[bins] + (options["frequency"] or 0), hertz[1])
        )
        views = zip(arrays, bin_covariances(parts, self.window, bins), strict=True)
        return scan_of(views, self.sector, options["elevation"])

    def _estimate_pieces(self, read: Callable[[int], NDArray[Any]], length: int) -> Result | None:
        """`estimate` of a clip too long to hold. None if it is not finite."""
        solution = self._solver.solve(self._parts(read, length))
        return None if solution is None else self._result(solution)

    def _parts(self, read: Callable[[int], NDArray[Any]], length: int) -> Iterator[NDArray[Any]]:
        """Parts that overlap as the windows do. `read(first)` gives some samples from there on."""
        self._require_length(length)
        first, hop = 0, self.window // 2
        while first + self.window <= length:
            part = read(first)
            while part.shape[1] < self.window:
                part = np.hstack([part, read(first + part.shape[1])])
            yield self._samples("x", part, 2)
            first += (part.shape[1] // hop - 1) * hop

    def _require_length(self, length: int) -> None:
        if length < self.window:
            raise ValueError(
                f"a clip of {length} samples is shorter than one window of {self.window}; "
                "use a longer clip, or a shorter window"
            )

    def _samples(self, name: str, values: ArrayLike, axes: int) -> NDArray[Any]:
        data, sensors = _checks.numeric(name, values), len(self._positions)
        if data.ndim != axes:
            wanted = f"({'clips, ' * (axes == 3)}{sensors} sensors, samples)"
            raise ValueError(f"{name} must have shape {wanted}, not {data.shape}")
        swapped = "x.T" if axes == 2 else "clips.swapaxes(1, 2)"
        _checks.require_sensor_rows(name, data.shape, sensors, swapped)
        self._require_length(data.shape[-1])
        if data.dtype.kind != "c" and self._options["frequency"]:
            raise ValueError(
                "real samples have no carrier; leave frequency out, or pass complex baseband"
            )
        if data.dtype not in _READ_IN_PLACE:
            return data.astype(complex if data.dtype.kind == "c" else float)
        aligned = data.flags.aligned and not any(step % data.itemsize for step in data.strides)
        return data if aligned else data.copy()

    def _result(self, solution: Solution) -> Result:
        for message in _warnings.about_flags(solution, self._options["n_sources"], None):
            _checks.warn(message)
        result = Result()
        result._solution, result._grid = solution, Grid(*self.sector, GRID_STEP_DEG)
        return result

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"WidebandEstimator(<{len(self._positions)} sensors>{options})"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 1, "positions": self._positions, "options": self._options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _checks.require_version(state, "WidebandEstimator")
        self._set_up(state["positions"], _options.for_this_machine(state["options"]))

"""The estimator: set up once, called many times."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from math import inf
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._arrays._array import Array, require_array
from .._core import Solution
from . import _options, _warnings
from ._batch import BatchResult
from ._interruptible import interruptibly
from ._readout import GRID_STEP_DEG, Grid, read_peaks
from ._result import Fields, Result
from ._scan import Scan, covariance_of, scan_of
from ._warnings import WARNED_FLAGS


class Estimator:
    """Finds directions and non-circular phases. Several threads may share one.

    Args:
        array: The sensors.
        n_sources: The sources inside the sector. None finds the count.
        sector: (low, high) azimuths in degrees. None takes all that the array can tell apart.
        elevation: In degrees. A number is fixed, and (low, high) is searched.
        method: "refined" leaves the grid and learns the noise. "paper" is the paper's Algorithm 1.
        grid_step: In degrees. None takes it from the aperture ("refined"), or is 0.1 ("paper").
        noise_power: A number, "learn", or None: learned ("refined"), or the paper's rule.
        false_alarm: The chance that noise alone gives a source, when the count is found.
        max_iterations: The most moves of a whole solve.
        tolerance: Stop when a step would gain fewer nats ("refined"), or change γ by a smaller
            share ("paper").
        array_error: The share of a source's energy that may lie off its steering vector without
            being counted as another source. 0 trusts the array fully.
        simd: "portable", "avx2", "avx512" or "neon". None takes the best that the machine has.
        remove_dc: Subtract each channel's mean from each frame.
        background: (sensors, snapshots) with no wanted source in them. Their covariance is taken
            as the shape of the noise, which removes coloured noise and steady interferers.
        adapt: Learn filtered, impulsive and uneven noise and I/Q imbalance where a frame shows
            them. False takes the noise to be white and Gaussian.
        carriers: Fit the carrier offsets of non-circular sources where a frame shows them.
        distance: Of the sources from the origin, in the unit of the positions. None is far away.
            A number is fixed, and (low, high) is searched; high may be infinite.
        max_sources: The most that a frame may get, when the count is found.
        cells_only: Promises frames of one snapshot, so that no room is made for longer ones.
        doppler_folds: The true Doppler may differ from the given one by up to so many whole
            cycles. `Result.doppler` has the one that fits best.
        time_limit: Seconds for a frame. The best answer so far then comes back, with
            `Flag.NOT_CONVERGED`. A frame always gets a first answer, however long that takes.
        phase_rad: Known non-circular phases, at the origin of the array: one for all sources, or
            one for each in any order. If the data contradict them, the answer without them comes
            back, with `Flag.PHASE_MISMATCH`.
        modulation: "bpsk" or "qpsk", if each snapshot holds one such symbol from every source. It
            parts closer sources, and makes `signals` soft symbols. If the data contradict it, the
            answer without it comes back, with `Flag.MODULATION_MISMATCH`.
    """

    __module__ = "ncbsbl"
    __slots__ = ("_array", "_grid", "_on_grid", "_options", "_sensors", "_solve", "_solver")

    def __init__(
        self,
        array: Array,
        *,
        n_sources: int | None = None,
        sector: tuple[float, float] | None = None,
        elevation: float | tuple[float, float] = 0.0,
        method: Literal["refined", "paper"] = "refined",
        grid_step: float | None = None,
        noise_power: float | Literal["learn"] | None = None,
        false_alarm: float = 0.01,
        max_iterations: int = 500,
        tolerance: float = 1e-4,
        array_error: float = 0.1,
        simd: str | None = None,
        remove_dc: bool = False,
        background: ArrayLike | None = None,
        adapt: bool = True,
        carriers: bool = True,
        distance: float | tuple[float, float] | None = None,
        max_sources: int | None = None,
        cells_only: bool = False,
        doppler_folds: int = 0,
        time_limit: float | None = None,
        phase_rad: ArrayLike | None = None,
        modulation: Literal["bpsk", "qpsk"] | None = None,
    ) -> None:
        options = {
            "n_sources": n_sources,
            "sector": sector,
            "elevation": elevation,
            "method": method,
            "grid_step": grid_step,
            "noise_power": noise_power,
            "false_alarm": false_alarm,
            "max_iterations": max_iterations,
            "tolerance": tolerance,
            "array_error": array_error,
            "simd": simd,
            "remove_dc": remove_dc,
            "background": background,
            "adapt": adapt,
            "carriers": carriers,
            "distance": distance,
            "max_sources": max_sources,
            "cells_only": cells_only,
            "doppler_folds": doppler_folds,
            "time_limit": time_limit,
            "phase_rad": phase_rad,
            "modulation": modulation,
        }
        self._set_up(array, _options.checked(options, require_array(array).n_sensors))
        if self._solver.has_grating_lobes():
            _checks.warn(_warnings.about_grating_lobes(self.sector, self._solver.default_sector()))

    def _set_up(self, array: Array, options: dict[str, Any]) -> None:
        self._array, self._options, self._sensors = array, options, array.n_sensors
        work = _options.set_up_work(options, self._sensors)
        self._solver = interruptibly(work, _core.Solver, array, _options.for_core(options))
        self._on_grid = options["method"] == "paper"
        self._grid = Grid(*self.sector, options["grid_step"] or GRID_STEP_DEG)
        self._solve = self._solver.bind_solve(Result, self._grid, WARNED_FLAGS)

    @property
    def array(self) -> Array:
        return self._array

    @property
    def sector(self) -> tuple[float, float]:
        """The azimuths in which sources are reported."""
        return self._solver.sector()

    @property
    def elevation(self) -> float | tuple[float, float]:
        elevation: float | tuple[float, float] = self._options["elevation"]
        return elevation

    @property
    def simd(self) -> str:
        """The instruction set in use."""
        return str(_options.SIMD_NAMES[self._solver.simd()])

    def estimate(
        self, z: ArrayLike, *, noise_power: float | None = None, doppler: float | None = None
    ) -> Result:
        """The sources in `z`, (sensors, snapshots) of complex baseband. `z` is not changed.

        Args:
            z: The frame.
            noise_power: This frame's, in place of the estimator's. In a single snapshot either is
                a floor, to which array error may add.
            doppler: The sources' Doppler or carrier offset, in cycles a snapshot. An array with
                `delays` needs it, and no other takes it.
        """
        solve = self._solve  # Called as a method, it would be looked up the slow way.
        if noise_power is None and doppler is None:
            solution = solve(z)
        else:
            solution = solve(z, *self._conditions(noise_power, doppler))
        if isinstance(solution, Result):  # The common case, with nothing to warn of.
            return solution
        data = _checks.snapshots(z, self._sensors)
        self._require_length(data.shape[1])
        solution = solution or self._solver.solve(data, *self._conditions(noise_power, doppler))
        if solution is None:
            _checks.require_finite("z", data)
            raise ValueError("z changed while it was being read; pass a copy")
        if data.shape[1] == self._sensors:
            _warnings.check_not_covariance(data)
        return self._result(solution, data)

    def estimate_covariance(
        self,
        covariance: ArrayLike,
        pseudo_covariance: ArrayLike | None,
        n_snapshots: int,
        *,
        noise_power: float | None = None,
        doppler: float | None = None,
    ) -> Result:
        """What `estimate(z)` gives, from z @ z.conj().T / L, z @ z.T / L and L; but no signals.

        A `pseudo_covariance` of None stands for zero, so that every source is circular.
        `n_snapshots` counts independent snapshots. Moments do not show filtering, impulses or a
        mean, so those are the caller's to deal with; uneven noise and I/Q imbalance are learned.
        """
        if self._options["remove_dc"]:
            raise ValueError(
                "remove_dc needs snapshots, since a covariance does not show their mean; subtract "
                "that before forming the moments, and leave remove_dc out"
            )
        if self._options["modulation"] is not None:
            raise ValueError(
                "modulation needs snapshots, since a covariance does not show their symbols; use "
                "estimate, or leave modulation out"
            )
        plain = self._square("covariance", covariance)
        pseudo = np.zeros_like(plain)
        if pseudo_covariance is not None:
            pseudo = self._square("pseudo_covariance", pseudo_covariance)
        count = _checks.whole_number("n_snapshots", n_snapshots, most=2**53)
        if self._options["cells_only"]:
            raise ValueError("cells_only takes snapshots, not moments; leave it out")
        solution = self._solver.solve_covariance(
            plain, pseudo, count, *self._conditions(noise_power, doppler)
        )
        if solution is None:
            raise ValueError(
                "no snapshots have these moments: covariance must be Hermitian, pseudo_covariance "
                "symmetric, and the pair positive semidefinite; pass z @ z.conj().T / L and "
                "z @ z.T / L, in that order"
            )
        return self._result(solution, None)

    def estimate_batch(
        self,
        frames: ArrayLike,
        threads: int | None = None,
        *,
        noise_power: ArrayLike | None = None,
        doppler: ArrayLike | None = None,
        time_limit: float | None = None,
    ) -> BatchResult:
        """Each of (frames, sensors, snapshots), on this many threads; None uses every core.

        The results do not depend on `threads`. A bad frame gets a status, and stops no other.
        `noise_power` and `doppler` are as for `estimate`: one number, or one for each frame.

        `time_limit` is seconds for the whole batch. Each frame gets a first answer, which for a
        cell is its strongest target, and is refined in the time that is left.
        """
        data = _checks.baseband("frames", frames)
        if data.ndim != 3:
            hint = "; for one frame use estimate" if data.ndim == 2 else ""
            raise ValueError(
                f"frames must have shape (frames, {self._sensors} sensors, snapshots), "
                f"not {data.shape}{hint}"
            )
        _checks.require_sensor_rows("frames", data.shape, self._sensors, "frames.swapaxes(1, 2)")
        self._require_length(data.shape[2])
        team = 0 if threads is None else _checks.whole_number("threads", threads)
        self._require_doppler(doppler)
        floors, turns = (
            None if values is None else _options.each_frame(name, values, len(data))
            for name, values in (("noise_power", noise_power), ("doppler", doppler))
        )
        limit = None if time_limit is None else _checks.positive_number("time_limit", time_limit)
        return BatchResult(**self._solver.solve_batch(data, team, floors, turns, limit))

    def scan(self, z: ArrayLike, *, doppler: float | None = None) -> Scan:
        """The power from each direction of the sector, to draw behind the estimates."""
        data = _checks.snapshots(z, self._sensors)
        _checks.require_finite("z", data)
        return self._scan([data], doppler)

    def _scan(self, parts: Iterable[NDArray[Any]], doppler: float | None = None) -> Scan:
        array, distance = self._array, self._options["distance"]
        doppler = self._conditions(None, doppler)[1]
        if array.delays is not None and doppler:
            array = array.with_gains(array.gains * np.exp(2j * np.pi * doppler * array.delays))
        if isinstance(distance, tuple):  # The middle of the range, in curvature.
            distance = 2 / max(1 / distance[0] + 1 / distance[1], 1e-300)
        covariance = covariance_of(parts, self._options["remove_dc"])
        return scan_of([(array, covariance)], self.sector, self.elevation, distance)

    def _estimate_pieces(
        self,
        read: Callable[[int], NDArray[Any]],
        length: int,
        *,
        noise_power: float | None = None,
        doppler: float | None = None,
    ) -> Result | None:
        """`estimate` of a frame too long to hold, without its signals. None if it is not finite.

        `read(first)` gives some snapshots from there on. The frame may be read several times.
        """
        self._require_length(length)
        solution = self._solver.solve_pieces(
            lambda t: _checks.baseband("z", read(t)),
            length,
            *self._conditions(noise_power, doppler),
        )
        return None if solution is None else self._result(solution, None)

    def _conditions(
        self, noise_power: float | None, doppler: float | None
    ) -> tuple[float | None, float | None]:
        self._require_doppler(doppler)
        if noise_power is not None and not (
            isinstance(noise_power, float) and 0 <= noise_power < inf
        ):
            noise_power = _options.each_frame("noise_power", noise_power).item()
        if doppler is not None and not (isinstance(doppler, float) and abs(doppler) < inf):
            doppler = _options.each_frame("doppler", doppler).item()
        return noise_power, doppler

    def _require_doppler(self, doppler: object) -> None:
        if doppler is None and self._array.delays is not None:
            raise ValueError(
                "the channels are sampled in turn, so a Doppler or carrier offset would bend every "
                "angle; pass doppler in cycles a snapshot, or 0 if there is none"
            )
        if doppler is not None and self._array.delays is None:
            raise ValueError(
                "doppler corrects channels that are sampled in turn, but this array has no delays; "
                "give it delays, or use mimo(..., in_turn=True), or leave doppler out"
            )

    def _require_length(self, snapshots: int) -> None:
        if snapshots == 1 and self._options["remove_dc"]:
            raise ValueError(
                "remove_dc leaves nothing of a single snapshot; use longer frames, or leave it out"
            )
        if snapshots > 1 and self._options["cells_only"]:
            raise ValueError(
                f"cells_only takes one snapshot a frame, not {snapshots}; leave it out, or pass "
                "cells as (cells, sensors, 1)"
            )

    def _square(self, name: str, values: ArrayLike) -> _checks.Complexes:
        matrix = _checks.complex_values(name, values)
        if matrix.shape != (self._sensors, self._sensors):
            raise ValueError(
                f"{name} must have shape {(self._sensors, self._sensors)}, not {matrix.shape}; "
                "for snapshots use estimate"
            )
        return matrix

    def _result(self, solution: Solution, z: NDArray[Any] | None) -> Result:
        for message in _warnings.about_flags(solution, self._options["n_sources"], z):
            _checks.warn(message)
        result = Result()
        result._solution, result._grid = solution, self._grid
        if self._on_grid:
            blocks = Fields.of(solution)
            peaks, table = read_peaks(blocks.table, self._grid.step, blocks.n_sources)
            signals = None if blocks.signals is None else _checks.frozen(blocks.signals[peaks])
            result._blocks = blocks.table
            result._solution = blocks._replace(table=table, signals=signals)
        return result

    def __repr__(self) -> str:
        options = "".join(
            f", {name}=<{value.shape[1]} snapshots>"
            if isinstance(value, np.ndarray)
            else f", {name}={value!r}"
            for name, value in self._options.items()
        )
        return f"Estimator({self._array!r}{options})"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 3, "array": self._array, "options": self._options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _checks.require_version(state, "Estimator", latest=3)
        options = state["options"]
        if state["version"] == 1:
            options = options | {"remove_dc": False, "background": None}
            options |= {"adapt": True, "carriers": True, "distance": None}
        if state["version"] < 3:
            options = options | {"max_sources": None, "cells_only": False, "doppler_folds": 0}
            options |= {"time_limit": None, "phase_rad": None, "modulation": None}
        self._set_up(state["array"], _options.for_this_machine(options))


def estimate(z: ArrayLike, array: Array, **options: Any) -> Result:
    """`Estimator(array, **options).estimate(z)`. For many frames, keep the estimator.

    `doppler` goes to `estimate`.
    """
    doppler = options.pop("doppler", None)
    return Estimator(array, **options).estimate(z, doppler=doppler)

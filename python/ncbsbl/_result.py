"""What an estimator returns."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _checks, _readout
from ._carrier import Carrier, measure_carrier
from ._checks import Complexes, Floats, frozen
from ._core import Solution
from ._readout import DOA, TANGENT, Grid

_arctan: Callable[[Floats], Floats] = np.arctan
_set_flags: Callable[..., None] = np.ndarray.setflags


class Status(enum.IntEnum):
    """Whether a frame of a batch could be used."""

    __module__ = "ncbsbl"

    OK = 0
    NOT_FINITE = 1


class Flag(enum.IntFlag):
    """Reasons to doubt a result."""

    __module__ = "ncbsbl"

    NOT_CONVERGED = 1
    POOR_FIT = 2
    TOO_FEW_SOURCES = 4
    WEAK_SOURCE = 8
    AMBIGUOUS = 16
    DEAD_CHANNEL = 32
    REAL_VALUED = 64


def solution_with(solution: Solution, **changes: object) -> Solution:
    """A copy, with these fields changed."""
    return Solution(
        [changes.get(name, getattr(solution, name)) for name in Solution.__match_args__]
    )


class Result:
    """The sources of one frame, in ascending azimuth. It is immutable, and owns its data."""

    __module__ = "ncbsbl"
    # Nothing is unpacked until it is read: a whole call takes only microseconds.
    __slots__ = ("_blocks", "_carrier", "_grid", "_solution")
    _solution: Solution
    _grid: Grid
    _blocks: Floats  # Under the paper's method: all active blocks, peaks or not.
    _carrier: Carrier

    @property
    def doa_deg(self) -> Floats:
        """(K,) azimuths."""
        doa: Floats = self._solution.table[DOA]
        return doa

    @property
    def elevation_deg(self) -> Floats:
        return self._row(_readout.ELEVATION)

    @property
    def phase_rad(self) -> Floats:
        """φ in (−π/2, π/2], for s = exp(−jφ) · (real symbols) at the origin; NaN if circular."""
        phase = _arctan(self._solution.table[TANGENT])
        _set_flags(phase, False)  # By position, which is several times quicker.
        return phase

    @property
    def power(self) -> Floats:
        """At each sensor, with the channel gains divided out."""
        return frozen(self._row(_readout.MAJOR) + self._row(_readout.MINOR))

    @property
    def noncircularity(self) -> Floats:
        """|E s²| / E|s|²: 1 for real symbols, and near 0 for circular ones."""
        with np.errstate(invalid="ignore"):  # Powers can pass the range of a float.
            return frozen((self._row(_readout.MAJOR) - self._row(_readout.MINOR)) / self.power)

    @property
    def doa_std_deg(self) -> Floats:
        """One standard error; NaN under the paper's method, as are the other error bars."""
        return self._row(_readout.DOA_STD)

    @property
    def elevation_std_deg(self) -> Floats:
        return self._row(_readout.ELEVATION_STD)

    @property
    def phase_std_rad(self) -> Floats:
        return self._row(_readout.PHASE_STD)

    @property
    def signals(self) -> Complexes | None:
        """(K, L) posterior mean of each waveform at the origin; None from a covariance."""
        raw, length = self._solution.signals, self._solution.n_snapshots
        return None if raw is None else np.frombuffer(raw, complex).reshape(-1, length)

    @property
    def flags(self) -> Flag:
        return Flag(self._solution.flags)

    @property
    def converged(self) -> bool:
        return Flag.NOT_CONVERGED not in self.flags

    @property
    def model_fits(self) -> bool:
        """False if the data hold more than these sources and white noise."""
        return Flag.POOR_FIT not in self.flags

    @property
    def noise_power(self) -> float:
        return self._solution.noise_power

    @property
    def iterations(self) -> int:
        """The moves that the search made."""
        return self._solution.iterations

    @property
    def model_error(self) -> float:
        """The share of the sources' energy off their steering vectors; 0 if not measurable."""
        return self._solution.model_error

    @property
    def grid_deg(self) -> Floats:
        """The azimuths of `spectrum`."""
        return frozen(self._grid.points())

    @property
    def spectrum(self) -> Floats:
        """The paper's spectrum: twice the mean modulus of each block's signal, and 0 elsewhere."""
        if hasattr(self, "_blocks"):
            return frozen(self._grid.spectrum(self._blocks[DOA], self._blocks[_readout.AMPLITUDE]))
        modulus = np.sqrt(self.power) if self.signals is None else abs(self.signals).mean(axis=1)
        return frozen(self._grid.spectrum(self.doa_deg, 2 * modulus))

    @property
    def carrier(self) -> Carrier:
        """Each source's carrier offset, and its phase and non-circularity without that."""
        if self.signals is None:
            raise ValueError("a covariance does not show carrier offsets; use estimate(z)")
        if not hasattr(self, "_carrier"):
            self._carrier = measure_carrier(self.signals)
        return self._carrier

    def _row(self, row: int) -> Floats:
        values: Floats = self._solution.table[row]
        return values

    def __repr__(self) -> str:
        count = len(self.doa_deg)
        doubts = "".join(f", {flag.name}" for flag in Flag if flag in self.flags)
        lines = [f"{count} source{'s' * (count != 1)}, noise power {self.noise_power:.3g}{doubts}"]
        names = ["doa_deg", "doa_std_deg", "phase_rad", "phase_std_rad", "power", "noncircularity"]
        if self.elevation_deg.any():
            names.insert(2, "elevation_deg")
        if count:
            lines.append("  ".join(f"{name:>9}" for name in names))
        for values in zip(*(getattr(self, name) for name in names), strict=True):
            cells = (
                f"{value:{max(9, len(name))}{'.3g' if name == 'power' else '.3f'}}"
                for name, value in zip(names, values, strict=True)
            )
            lines.append("  ".join(cells))
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        stored = solution_with(
            self._solution, signals=self.signals
        )  # Arrays keep their byte order.
        return {
            "version": 1,
            "solution": tuple(stored),
            "grid": tuple(self._grid),
            "blocks": getattr(self, "_blocks", None),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        _checks.require_version(state, "Result")
        stored = Solution(state["solution"])
        signals: Any = stored.signals
        raw = None if signals is None else signals.astype(complex).tobytes()
        self._solution = solution_with(stored, table=frozen(stored.table), signals=raw)
        self._grid = Grid(*state["grid"])
        if state["blocks"] is not None:
            self._blocks = state["blocks"]


@dataclass(frozen=True, eq=False)
class BatchResult:
    """`Result`'s fields for F frames. Those of the sources are (F, K), padded with NaN.

    Attributes:
        count: (F,) the sources in each frame.
        status: (F,) a `Status`. A frame that is not OK has no sources.
        flags: (F,) `Flag` bits. A batch sets these, and never warns.
    """

    __module__ = "ncbsbl"

    doa_deg: Floats
    elevation_deg: Floats
    phase_rad: Floats
    power: Floats
    noncircularity: Floats
    doa_std_deg: Floats
    elevation_std_deg: Floats
    phase_std_rad: Floats
    count: NDArray[np.int64]
    status: NDArray[np.int64]
    flags: NDArray[np.int64]
    noise_power: Floats
    iterations: NDArray[np.int64]
    converged: NDArray[np.bool_]
    model_fits: NDArray[np.bool_]
    model_error: Floats

    def __len__(self) -> int:
        return len(self.count)

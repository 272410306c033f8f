"""What an estimator returns."""

from __future__ import annotations

import enum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import Complexes, Floats, frozen
from .._core import Solution, add_row
from . import _readout
from ._carrier import Carrier, complete_carrier
from ._readout import DOA, PHASE, Grid

_FIELDS_OF_VERSION_1 = (
    *("table", "signals", "flags", "noise_power", "iterations", "model_error"),
    *("n_sources", "dead_channels", "n_snapshots"),
)
_FORMATS = {
    "power": ".3g",
    "carrier.offset": ".6f",
    "group": "d",
    "distance": ".5g",
    "distance_std": ".2g",
}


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
    CONSTANT_SOURCE = 128
    DIFFUSE_FIELD = 256
    SOURCE_LIMIT = 512
    DOUBTFUL_COUNT = 1024
    MOVING_SOURCE = 2048
    UNDECIDABLE = 4096
    OTHER_ELEVATION = 8192
    MULTIPATH = 16384
    OUTSIDE_REGION = 32768
    MODULATION_MISMATCH = 65536
    PHASE_MISMATCH = 131072
    POWER_OUT_OF_RANGE = 262144
    CLIPPED = 524288


class Fields(NamedTuple):
    """What a `Solution` holds, in a form that can be changed and stored."""

    table: Floats
    signals: Complexes | None
    flags: int
    noise_power: float
    iterations: int
    model_error: float
    n_sources: int
    dead_channels: list[int] | None
    n_snapshots: int
    n_sensors: int
    effective_snapshots: float
    channel_noise: list[float] | None
    downweighted_snapshots: int
    iq_image: float
    reliable: bool
    doppler: float | None

    @classmethod
    def of(cls, solution: Solution | Fields) -> Fields:
        return cls._make(getattr(solution, name) for name in cls._fields)


class _Row:
    """A row of a result's table. The extension replaces it with a quicker attribute."""

    def __init__(self, number: int, doc: str) -> None:
        self.number, self.doc = number, doc

    def __set_name__(self, owner: type[Result], name: str) -> None:
        add_row(owner, name, self.number, self.doc)

    if TYPE_CHECKING:

        def __get__(self, result: Result, owner: object = ...) -> Floats: ...


class Result:
    """The sources of one frame, in ascending azimuth. It is immutable, and owns its data."""

    __module__ = "ncbsbl"
    # Nothing is unpacked until it is read: a whole call takes only microseconds.
    __slots__ = ("_blocks", "_carrier", "_grid", "_solution")
    _solution: Solution | Fields
    _grid: Grid
    _blocks: Floats  # Under the paper's method: all active blocks, peaks or not.
    _carrier: Carrier

    doa_deg = _Row(DOA, "(K,) azimuths.")
    elevation_deg = _Row(_readout.ELEVATION, "(K,) elevations.")
    phase_rad = _Row(
        PHASE, "φ in (−π/2, π/2], for s = exp(−jφ) · (real symbols) at the origin; NaN if circular."
    )
    doa_std_deg = _Row(
        _readout.DOA_STD,
        "One standard error; NaN under the paper's method, as are the other error bars.",
    )
    elevation_std_deg = _Row(_readout.ELEVATION_STD, "One standard error.")
    phase_std_rad = _Row(_readout.PHASE_STD, "One standard error.")
    distance = _Row(
        _readout.DISTANCE,
        "From the origin, in the unit of the positions; infinite for a far source.",
    )
    distance_std = _Row(_readout.DISTANCE_STD, "Zero unless the distance is searched.")
    _major = _Row(_readout.MAJOR, "The power along the major axis.")
    _minor = _Row(_readout.MINOR, "The power across it.")
    _group = _Row(_readout.GROUP, "The core's numbers, which may have gaps.")

    @property
    def power(self) -> Floats:
        """At each sensor, with the channel gains divided out."""
        return frozen(self._major + self._minor)

    @property
    def noncircularity(self) -> Floats:
        """|E s²| / E|s|²: 1 for real symbols, and near 0 for circular ones."""
        with np.errstate(invalid="ignore"):  # Powers can pass the range of a float.
            return frozen((self._major - self._minor) / self.power)

    @property
    def group(self) -> NDArray[np.int64]:
        """Sources with the same number share a waveform, as echoes do. They count from 0."""
        numbers = np.unique(self._group, return_inverse=True)[1]
        return frozen(numbers.astype(np.int64))

    @property
    def signals(self) -> Complexes | None:
        """(K, L) posterior mean of each waveform at the origin; None from a covariance."""
        return self._solution.signals

    @property
    def amplitude(self) -> Complexes:
        """(K,) each target's complex amplitude at the origin; NaN unless this is one snapshot."""
        signals = self.signals if self._solution.n_snapshots == 1 else None
        if signals is None or hasattr(self, "_blocks"):
            return frozen(np.full(len(self.doa_deg), np.nan, complex))
        return signals[:, 0]

    @property
    def reliable(self) -> bool:
        """Whether the count and the directions can be used as they stand."""
        return self._solution.reliable

    @property
    def doppler(self) -> float:
        """The frame's, unfolded, in cycles a snapshot; NaN if the array has no delays."""
        return np.nan if self._solution.doppler is None else self._solution.doppler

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
        """At each sensor; the mean, if the channels differ."""
        return self._solution.noise_power

    @property
    def channel_noise(self) -> Floats:
        """(M,) each channel's noise power, with the gains divided out; NaN for a dead channel."""
        noise = self._solution.channel_noise or [self.noise_power] * self._solution.n_sensors
        return frozen(np.array(noise, np.float64))

    @property
    def effective_snapshots(self) -> float:
        """The independent snapshots that the frame was worth."""
        return self._solution.effective_snapshots

    @property
    def downweighted_snapshots(self) -> int:
        """The snapshots that were taken for impulses."""
        return self._solution.downweighted_snapshots

    @property
    def iq_image(self) -> float:
        """The power of the largest I/Q mirror image that was removed, over its signal's."""
        return self._solution.iq_image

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
            raise ValueError(
                "this result has no signals, which carriers are measured on: use estimate(z) on "
                "narrowband snapshots, or BandEstimator on a capture of several bands"
            )
        if not hasattr(self, "_carrier"):
            fitted, heard = self._solution.table[_readout.CARRIER], self.effective_snapshots
            self._carrier = complete_carrier(fitted, self.signals, heard)
        return self._carrier

    def _findings(self) -> list[str]:
        """What was found of the receiver, beyond white noise in sound channels."""
        length, dead = self._solution.n_snapshots, self._solution.dead_channels
        live = self.channel_noise[self.channel_noise > 0]
        findings = []
        if self.effective_snapshots < length - 1:  # Removing the mean takes one.
            findings.append(f"{length} snapshots are worth {self.effective_snapshots:.0f}")
        if self.downweighted_snapshots:
            findings.append(f"{self.downweighted_snapshots} weighted down as impulses")
        if live.size and live.min() < live.max():
            findings.append(f"channel noise spans {10 * np.log10(live.max() / live.min()):.1f} dB")
        if self.iq_image:
            findings.append(f"I/Q image of {10 * np.log10(self.iq_image):.0f} dB removed")
        if dead:
            findings.append(f"channel{'s' * (len(dead) > 1)} {', '.join(map(str, dead))} left out")
        if Flag.UNDECIDABLE in self.flags:
            findings.append("so few snapshots cannot show the count; pass its noise_power")
        if Flag.OUTSIDE_REGION in self.flags:
            findings.append("a target lies outside the sector or elevation; widen that to list it")
        return findings

    def __repr__(self) -> str:
        count = len(self.doa_deg)
        doubts = "".join(f", {flag.name}" for flag in Flag if flag in self.flags)
        doubts += "" if self.reliable else ", not reliable"
        leader = _readout.strongest_paths(self.group, self.power)
        echo, heard = leader != np.arange(count), len(set(leader))
        found = f"{count} source{'s' * (count != 1)}"
        found += f" from {heard} transmitter{'s' * (heard != 1)}" if echo.any() else ""
        lines = [f"{found}, noise power {self.noise_power:.3g}{doubts}"]
        names = ["doa_deg", "doa_std_deg", "phase_rad", "phase_std_rad", "power", "noncircularity"]
        if self.elevation_std_deg.any() and not hasattr(self, "_blocks"):
            names.insert(2, "elevation_std_deg")
        if self.elevation_deg.any() or "elevation_std_deg" in names:
            names.insert(2, "elevation_deg")
        if (self.distance_std > 0).any():
            names += ["distance", "distance_std"]
        columns = {name: getattr(self, name) for name in names}
        offsets = self._solution.table[_readout.CARRIER][0]
        if np.nan_to_num(offsets).any():
            columns["carrier.offset"] = offsets
        if echo.any():
            columns["group"] = self.group
        if findings := self._findings():
            lines.append("; ".join(findings))
        margin = " " * len("echo") * bool(echo.any())
        if count:
            lines.append(margin + "  ".join(f"{name:>9}" for name in columns))
        for k in np.lexsort((echo, leader)):
            cells = (
                f"{values[k]:{max(9, len(name))}{_FORMATS.get(name, '.3f')}}"
                for name, values in columns.items()
            )
            lines.append(("echo" if echo[k] else margin) + "  ".join(cells))
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": 3,
            "solution": Fields.of(self._solution)._asdict(),
            "grid": tuple(self._grid),
            "blocks": getattr(self, "_blocks", None),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        _checks.require_version(state, "Result", latest=3)
        fields = state["solution"]
        if state["version"] == 1:
            fields = dict(zip(_FIELDS_OF_VERSION_1, fields, strict=True))
            count = fields["table"].shape[1]
            added = np.full((5, count), np.nan), range(count), [np.inf] * count, [0] * count
            fields |= {
                "table": np.vstack([fields["table"], *added]),
                "n_sensors": 0,  # It was not stored.
                "effective_snapshots": float(fields["n_snapshots"]),
                "channel_noise": None,
                "downweighted_snapshots": 0,
                "iq_image": 0.0,
            }
            fields["table"][PHASE] = np.arctan(fields["table"][PHASE])  # It held the tangent.
        if state["version"] < 3:  # No verdict was stored, so any flag is taken for a doubt.
            fields = fields | {"reliable": not fields["flags"], "doppler": None}
        stored = Fields(**fields)
        signals = None if stored.signals is None else frozen(stored.signals.astype(complex))
        self._solution = stored._replace(table=frozen(stored.table), signals=signals)
        self._grid = Grid(*state["grid"])
        if state["blocks"] is not None:
            self._blocks = state["blocks"]

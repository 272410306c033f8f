"""Carrier offsets, from the line that squaring a non-circular waveform makes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Complexes, Floats, frozen
from .._core import measure_carrier

_UNKNOWN: Any = None


@dataclass(frozen=True, eq=False)
class Carrier:
    """For each source, s(t) = exp(−j phase_rad + j 2π offset t) · (real symbols), from t = 0.

    Attributes:
        offset: In cycles a snapshot, within ±0.25. NaN if the squared waveform has no line that
            stands out, as for a circular source, or under about 8 snapshots.
        phase_rad: At the first snapshot, in (−π/2, π/2]. NaN where `offset` is.
        noncircularity: Of the waveform with the best offset removed, noise included.
        offset_std: One standard error.
        phase_std_rad: Likewise.
    """

    __module__ = "ncbsbl"

    offset: Floats
    phase_rad: Floats
    noncircularity: Floats
    offset_std: Floats = _UNKNOWN
    phase_std_rad: Floats = _UNKNOWN

    def __post_init__(self) -> None:
        """One that was made or pickled without error bars gets NaN."""
        for name in ("offset_std", "phase_std_rad"):
            if getattr(self, name) is None:
                vars(self)[name] = frozen(np.full(np.shape(self.offset), np.nan))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


def complete_carrier(fitted: Floats, signals: Complexes, snapshots: float) -> Carrier:
    """The solve's rows, with the whole signal measured for each source that got no phase there."""
    rows = fitted.copy()
    for k in np.flatnonzero(np.isnan(fitted[1])):
        largest = abs(signals[k]).max()
        if not 0 < largest < np.inf:
            continue
        signal = signals[k] / largest
        rows[:, k] = measure_carrier(signal, snapshots)
        if np.isnan(rows[0, k]):
            rows[2, k] = abs(signal @ signal) / np.vdot(signal, signal).real
    return Carrier(*frozen(rows))

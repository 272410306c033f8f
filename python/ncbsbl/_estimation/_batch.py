"""The results of many frames."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import Complexes, Floats, frozen
from ._carrier import Carrier

CARRIER_FIELDS = tuple(f"carrier_{field.name}" for field in fields(Carrier))
_UNKNOWN: Any = None


@dataclass(frozen=True, eq=False)
class BatchResult:
    """`Result`'s fields for F frames. Those of the sources are (F, K), padded with NaN.

    Attributes:
        count: (F,) the sources in each frame.
        status: (F,) a `Status`. A frame that is not OK has no sources.
        flags: (F,) `Flag` bits. A batch sets these, and never warns.
        channel_noise: (F, M).
        carrier_offset: What the fit found. `Result.carrier` also measures offsets that are too
            small or too faint for that.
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
    effective_snapshots: Floats = _UNKNOWN
    channel_noise: Floats = _UNKNOWN
    downweighted_snapshots: NDArray[np.int64] = _UNKNOWN
    iq_image: Floats = _UNKNOWN
    group: Floats = _UNKNOWN
    carrier_offset: Floats = _UNKNOWN
    carrier_phase_rad: Floats = _UNKNOWN
    carrier_noncircularity: Floats = _UNKNOWN
    carrier_offset_std: Floats = _UNKNOWN
    carrier_phase_std_rad: Floats = _UNKNOWN
    distance: Floats = _UNKNOWN
    distance_std: Floats = _UNKNOWN
    reliable: NDArray[np.bool_] = _UNKNOWN
    amplitude: Complexes = _UNKNOWN
    doppler: Floats = _UNKNOWN

    def __post_init__(self) -> None:
        """A batch that was made or pickled without the optional fields gets them blank."""
        if all(getattr(self, name) is not None for name in self.__dataclass_fields__):
            return
        frames, width = len(self), np.shape(self.doa_deg)[-1]
        blanks: dict[str, NDArray[Any]] = {
            "effective_snapshots": np.full(frames, np.nan),
            "channel_noise": np.empty((frames, 0)),
            "downweighted_snapshots": np.zeros(frames, np.int64),
            "iq_image": np.zeros(frames),
            "group": np.where(np.isnan(self.doa_deg), np.nan, np.arange(width)),
            "distance": np.where(np.isnan(self.doa_deg), np.nan, np.inf),
            "distance_std": np.where(np.isnan(self.doa_deg), np.nan, 0),
            "reliable": np.equal(self.flags, 0) & np.equal(self.status, 0),
            "amplitude": np.full((frames, width), np.nan, complex),
            "doppler": np.full(frames, np.nan),
            **dict.fromkeys(CARRIER_FIELDS, np.full((frames, width), np.nan)),
        }
        vars(self).update({n: frozen(v) for n, v in blanks.items() if getattr(self, n) is None})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.count)

    @property
    def carrier(self) -> Carrier:
        """The fields that start with "carrier_", as in `Result`."""
        return Carrier(*(getattr(self, name) for name in CARRIER_FIELDS))

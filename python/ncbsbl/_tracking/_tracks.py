"""What a tracker returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats


@dataclass(frozen=True, eq=False)
class Waveform:
    """The next part of one track's separated signal. The parts join into one stream.

    Attributes:
        samples: Those that are new, which may be none. Where the track was not heard they are zero.
        first: The number of `samples[0]` in the stream.
        start_s: The time of the stream's sample 0.
        sample_rate: In hertz.
        frequency_hz: What the stream's zero stands for, from the tuned frequency.
    """

    __module__ = "ncbsbl"

    samples: NDArray[np.complex64]
    first: int
    start_s: float
    sample_rate: float
    frequency_hz: float


@dataclass(frozen=True, eq=False)
class Tracks:
    """The confirmed tracks at one time, in order of identity. Each array is (T,).

    Attributes:
        id: Counts from 0, and is never used again.
        doa_deg: Smoothed, or predicted if the track was not heard. `rate_deg_s` is its rate.
        power: Of the strongest path, when last heard.
        band_frequency_hz: The middle of the band that it was last heard in; NaN without bands.
        silent_s: Since it was last heard.
        source: Its path's index in this frame's result, or −1 if it was not heard.
        band: That result's index among the frame's bands; 0 without bands, −1 if not heard.
        waveforms: One for each track, if the tracker has a `sample_rate`.
    """

    __module__ = "ncbsbl"

    time_s: float
    id: NDArray[np.int64]
    doa_deg: Floats
    doa_std_deg: Floats
    rate_deg_s: Floats
    rate_std_deg_s: Floats
    elevation_deg: Floats
    elevation_std_deg: Floats
    elevation_rate_deg_s: Floats
    elevation_rate_std_deg_s: Floats
    power: Floats
    band_frequency_hz: Floats
    silent_s: Floats
    source: NDArray[np.int64]
    band: NDArray[np.int64]
    waveforms: tuple[Waveform, ...] = ()

    def __len__(self) -> int:
        return len(self.id)

    def __repr__(self) -> str:
        names = ["doa_deg", "doa_std_deg", "rate_deg_s", "silent_s"]
        if self.elevation_std_deg.any():
            names[3:3] = ["elevation_deg", "elevation_std_deg"]
        if not np.isnan(self.band_frequency_hz).all():
            names.append("band_frequency_hz")
        lines = [f"{len(self)} track{'s' * (len(self) != 1)} at {self.time_s:.3f} s"]
        if len(self):
            lines.append("   id" + "".join(f"  {name:>9}" for name in names))
        for k, number in enumerate(self.id):
            cells = (f"  {getattr(self, name)[k]:{max(9, len(name))}.3f}" for name in names)
            lines.append(f"{number:5d}" + "".join(cells))
        return "\n".join(lines)

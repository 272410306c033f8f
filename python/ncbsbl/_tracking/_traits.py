"""What tells transmitters apart, besides their bearings: power, carrier offset and band.

Each track learns how steady its own power and carrier are. One that jumps about counts for nothing.
"""

from __future__ import annotations

import numpy as np

from .._checks import Floats
from ._motion import gaussian
from ._paths import Paths

POWER, CARRIER = range(2)
# Unrelated transmitters differ by up to 40 dB, and by the half cycle that an offset can span.
_SPANS = np.array([40.0, 0.5])
# A trait is taken to vary by this share of its span at first, and by at least this.
FIRST_VARIANCE, _LEAST_VARIANCE = (_SPANS / 10) ** 2, (_SPANS * [1 / 80, 1 / 1000]) ** 2
# The chance that a trait jumps between frames, as in a fade or a retuning.
_JUMP_CHANCE = 0.02
_FADE_DB = 4.34  # Under Rayleigh fading, the chance of a deeper fade falls by e in this much.
_LARGEST_STEP = 25.0  # Of a variance, so that one jump does not undo what was learned.
_MEMORY_FRAMES, _POWER_FRAMES = 10, 3


def traits_of(paths: Paths) -> Floats:
    """(paths, 2): the power in decibels; and the carrier in cycles a snapshot, or NaN."""
    power = np.fmin(np.fmax(paths["power"], 1e-300), 1e300)
    offset = np.where(paths["carrier_offset"] == 0, np.nan, paths["carrier_offset"])  # Not fitted.
    return np.column_stack([10 * np.log10(power), offset])


def changes(traits: Floats, band_hz: Floats, paths: Paths, found: Floats) -> Floats:
    """From tracks' traits to those `found` in paths. A carrier counts from its band's middle."""
    change = found - traits
    shift = (paths["band_frequency_hz"] - band_hz) / paths["band_width_hz"]
    change[..., CARRIER] += np.where(np.isnan(shift), 0, shift)
    return change


def likeness(change: Floats, variance: Floats) -> Floats:
    """For each trait, the likelihood that it is the same transmitter's over another's."""
    jumped = np.ones_like(change)
    jumped[..., POWER] = _SPANS[POWER] * np.exp(-abs(change[..., POWER]) / _FADE_DB) / _FADE_DB / 2
    ratio = _JUMP_CHANCE * jumped + (1 - _JUMP_CHANCE) * _SPANS * gaussian(change, variance)
    return np.where(np.isnan(ratio) | (variance > _SPANS**2 / 12), 1.0, ratio)


def smoothed(found: Floats, change: Floats, variance: Floats) -> Floats:
    """A track's traits after a path's. The power is a mean over a few frames, unless it jumped."""
    traits = found.copy()
    steady = change[:, POWER] ** 2 < _LARGEST_STEP * variance[:, POWER]
    traits[:, POWER] -= steady * (1 - 1 / _POWER_FRAMES) * change[:, POWER]
    return traits


def learned(variance: Floats, change: Floats, hits: Floats) -> Floats:
    step = np.minimum(change**2, _LARGEST_STEP * variance) - variance
    step = np.where(np.isnan(step), 0, step) / np.minimum(hits + 1, _MEMORY_FRAMES)[:, None]
    now: Floats = np.maximum(variance + step, _LEAST_VARIANCE)
    return now


def share_a_band(frequency_hz: Floats, width_hz: Floats, paths: Paths) -> Floats:
    """1 if the wider band holds the other's middle, or there are no bands; else 0."""
    apart = abs(paths["band_frequency_hz"] - frequency_hz)
    return np.where(apart >= np.maximum(width_hz, paths["band_width_hz"]) / 2, 0.0, 1.0)

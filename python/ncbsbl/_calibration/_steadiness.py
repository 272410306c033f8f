"""Whether a capture's signature is the same at all times, and at all frequencies."""

from __future__ import annotations

import numpy as np

from .._checks import Complexes

# The capture is cut into groups of parts. The parts of a group show how much noise alone varies.
_GROUPS, _PARTS = 4, 8
_LEAST_SNAPSHOTS = 4 * _GROUPS * _PARTS
# The variance between groups over that within them. On two channels, where it is likeliest, noise
# passes this in about one capture in 10⁸ (an F ratio with 6 and 56 degrees of freedom).
_CLEAR_RATIO = 12.0
# A smaller share of the signature's energy, about 2° on each channel, does no harm.
_HARMFUL_SHARE = 1e-3


def about_steadiness(z: Complexes, beam: Complexes) -> str | None:
    """What varies, if anything does. The unit vector `beam` picks out the source."""
    if z.shape[1] < _LEAST_SNAPSHOTS:
        return None
    in_time = _varying_share(z, beam)
    in_frequency = _varying_share(np.fft.fftshift(np.fft.fft(z), axes=1), beam)
    if max(in_time, in_frequency) < _HARMFUL_SHARE:
        return None
    degrees = np.degrees(np.sqrt(max(in_time, in_frequency)))
    if in_time > in_frequency:
        return (
            f"z is not steady: the channels drift by about {degrees:.0f}° during it, so the source "
            "or a reflector moves, another signal comes and goes, or the receiver's phases are not "
            "locked; keep all still, or use a shorter capture"
        )
    return (
        f"z is not one path: the channels differ by about {degrees:.0f}° across its band, so it "
        "holds a late echo or a second signal, or the cables differ in length; move the source "
        "into the clear, or use a narrower signal"
    )


def _varying_share(z: Complexes, beam: Complexes) -> float:
    """The share of the signature's energy that varies along z; 0 if noise could explain it."""
    source = beam.conj() @ z
    energy = np.cumsum(abs(source) ** 2)
    firsts = np.searchsorted(energy, energy[-1] * np.arange(_GROUPS * _PARTS) / (_GROUPS * _PARTS))
    if not np.diff(firsts).all():  # A tone, or a short pulse, has no parts of equal energy.
        return 0.0
    parts = np.add.reduceat(z * source.conj(), firsts, axis=1)
    parts = (parts / (beam.conj() @ parts)).reshape(len(z), _GROUPS, _PARTS)
    between = parts.mean(axis=2).var(axis=1, ddof=1).sum()
    chance = parts.var(axis=2, ddof=1).mean(axis=1).sum() / _PARTS
    return float(between - chance) if between > _CLEAR_RATIO * chance else 0.0

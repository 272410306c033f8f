"""Warnings for results that may mislead. Each names the cause and the cure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import CURE_FOR_REAL, warn
from .._core import Solution
from ._result import Flag

# A poor fit is the rule on measured data, and the caller chooses the cap on work: those two flags
# are left to be read.
WARNED_FLAGS = int(
    Flag.TOO_FEW_SOURCES
    | Flag.WEAK_SOURCE
    | Flag.AMBIGUOUS
    | Flag.DEAD_CHANNEL
    | Flag.REAL_VALUED
    | Flag.OTHER_ELEVATION
    | Flag.MODULATION_MISMATCH
    | Flag.PHASE_MISMATCH
)


def about_flags(solution: Solution, n_sources: int | None, z: NDArray[Any] | None) -> Iterator[str]:
    flags, count, dead = Flag(solution.flags), solution.n_sources, solution.dead_channels
    if dead:
        yield (
            f"channel{'s' * (len(dead) > 1)} {', '.join(map(str, dead))} (counted from 0) "
            "carried no signal, or far more power than the sources explain, and went unused; check "
            "the cabling and the gains, or leave failed channels out of the array and the data"
        )
    # Real data are right for a noiseless source at broadside.
    if Flag.REAL_VALUED in flags and (z is None or (z != z[0]).any()):
        yield f"every imaginary part is zero, so each direction has a mirror image; {CURE_FOR_REAL}"
    if Flag.TOO_FEW_SOURCES in flags:
        yield (
            f"found {count} of the {n_sources} sources asked for; lower n_sources, widen the "
            "sector, or leave n_sources unset to find the count"
        )
    if Flag.WEAK_SOURCE in flags:
        yield (
            f"the data do not clearly show {n_sources} sources, so one may be noise or array "
            "error; take more snapshots, or leave n_sources unset to find the count"
        )
    if Flag.OTHER_ELEVATION in flags:
        yield (
            "a source fits far better at another elevation than the fixed one, so its azimuth and "
            "the count may be wrong; search that too, with elevation=(low, high)"
        )
    if Flag.MODULATION_MISMATCH in flags:
        yield (
            "the data contradict modulation, so it went unused; check that every source has that "
            "alphabet, and that each snapshot is taken at the middle of a symbol, or leave it out"
        )
    if Flag.PHASE_MISMATCH in flags:
        yield (
            "the data contradict phase_rad, so it went unused; check its sign, and that it is the "
            "phase at the origin of the array, against this result's phase_rad, or leave it out"
        )
    if Flag.AMBIGUOUS in flags:
        yield (
            "other directions may fit the data as well. For a grating lobe or the other endfire, "
            "narrow the sector or elevation; for another fold of the Doppler, lower doppler_folds; "
            "for more sources than the array can identify, use "
            "more sensors; for a rival peak or one on the sector's edge under the paper's method, "
            "use the refined method"
        )


def check_not_covariance(z: NDArray[Any]) -> None:
    """For square `z`."""
    corner = complex(z[0, 0])
    if corner.real <= 0 or abs(corner.imag) > 1e-5 * corner.real:
        return
    if abs(z - z.conj().T).max() <= 1e-5 * abs(z).max() and np.iscomplex(z).any():
        warn(
            "z is square and Hermitian, so it looks like a covariance matrix, not snapshots; "
            "use estimate_covariance(covariance, pseudo_covariance, n_snapshots)"
        )


def about_grating_lobes(sector: tuple[float, float], unambiguous: tuple[float, float]) -> str:
    low, high = (round(end, 1) + 0.0 for end in unambiguous)
    effect = (
        "sources from outside it will appear inside"
        if sector == unambiguous
        else "the sector asked for is wider, so some directions cannot be told apart"
    )
    return (
        "the sensors are over half a wavelength apart, which gives grating lobes: the "
        f"unambiguous sector about broadside is ({low:g}, {high:g}) degrees, and {effect}; pass "
        "sector=(low, high) around the directions that you expect, no wider than that in sine"
    )

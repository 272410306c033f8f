"""Whether what a single bearing shows is the channels' doing, or the scene's.

An echo that arrives at once changes a signature just as gains do. But the errors of channels are
independent of each other, so they seldom add up to the response of another direction.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays._array import Array
from .._checks import Complexes, Floats
from ._directions import AZIMUTH, POINTS_A_BEAM, Directions, unit

# The chance that the channels' own errors are taken for an echo, or for a wrong direction.
_FALSE_ALARM = 0.01
# An echo that would move phases by over 7° is mentioned on less evidence, but not removed. Four or
# five channels can seldom give more.
_FALSE_SUSPICION, _RUINOUS_ECHO = 0.1, 10 ** (-15 / 10)
# The scene is blamed only if it leaves under this share of the energy: errors of about 13°.
_MOST_LEFT = 0.05
_FAINTEST_ECHO = 10 ** (-25 / 10)  # It moves a phase by about 2°.
# Responses that share more of their energy than this are in one beam.
_ONE_BEAM = 0.5
_LEAST_FREEDOM = 1.5  # With less, some direction fits almost anything.
_ROUNDS = 20  # Of fitting each path to what the other leaves.


class Scene(NamedTuple):
    echo: Complexes | None  # What to add to the source's ideal response.
    doubt: str | None


def inspect_scene(signature: Complexes, array: Array, place: Floats) -> Scene:
    """Of a signature from `place`, as the array's present gains show it."""
    heard = unit((signature / array.gains)[:, None])
    anywhere = Directions(array.with_gains(None), np.array([[np.nan], *place[1:, None]]))
    expected, grid = anywhere.response(place[:, None]), unit(anywhere.grid(anywhere.given[:, 0])[1])
    direct = anywhere.fit(heard)
    alone = float(direct.misfit[0])
    if _overlap(direct.fit, expected) < _ONE_BEAM:
        if alone < _MOST_LEFT and _chance(alone, 1, array, grid) < _FALSE_ALARM:
            return Scene(
                None,
                f"as it is, the array hears one clean path from {direct.places[AZIMUTH, 0]:.1f}°, "
                f"not {place[AZIMUTH]:g}°, and these gains would turn every bearing; check the "
                "direction, the order of the channels, and the sign",
            )
        return Scene(None, None)

    beam = unit(direct.fit)
    if alone < _FAINTEST_ECHO / 2 or _freedom(array, 2) < _LEAST_FREEDOM:
        return Scene(None, None)
    apart = grid - beam * (beam.conj().T @ grid)
    room = np.linalg.norm(apart, axis=0) ** 2
    gain = abs(apart.conj().T @ heard)[:, 0] ** 2 / room.clip(1e-9) * (room > 1 - _ONE_BEAM)
    echo = anywhere.fit(grid[:, [gain.argmax()]])
    for _ in range(_ROUNDS):
        paths = np.hstack([direct.fit, echo.fit])
        paths *= np.linalg.lstsq(paths, heard, rcond=None)[0].T
        left = float(np.linalg.norm(heard[:, 0] - paths.sum(axis=1)) ** 2)
        direct = anywhere.fit(heard - paths[:, 1:], start=direct.places)
        echo = anywhere.fit(heard - paths[:, :1], start=echo.places)
    first, second = np.linalg.norm(paths, axis=0) ** 2
    chance, under_db = _chance(left / alone, 2, array, grid), 10 * np.log10(first / second)
    if left > _MOST_LEFT or second < _FAINTEST_ECHO * first or _overlap(direct.fit, echo.fit) > 0.9:
        return Scene(None, None)
    named = f"an echo from about {echo.places[AZIMUTH, 0]:.0f}°, {under_db:.0f} dB under the source"
    cure = "move the source into the clear, or add other bearings"
    if chance < _FALSE_ALARM:
        return Scene(
            paths[:, 1] * expected[:, 0] / paths[:, 0],
            f"z is not one path: it holds {named}. The gains leave it out, and so keep any error "
            f"that looks like it; {cure}",
        )
    if chance < _FALSE_SUSPICION and second > _RUINOUS_ECHO * first:
        return Scene(None, f"z may not be one path: these gains look like {named}; {cure}")
    return Scene(None, None)


def _overlap(u: Complexes, v: Complexes) -> float:
    return float(abs(np.vdot(unit(u), unit(v))) ** 2)


def _freedom(array: Array, paths: int) -> float:
    """The independent complex errors that are left, before the last path's direction is chosen."""
    errors = len(array)
    if array._transmitters is not None:  # A MIMO radar's errors are mostly those of its antennas.
        senders = len(np.unique(array._transmitters, axis=0))
        errors = senders + errors // senders - 1
    return errors - paths - (paths - 1) / 2


def _chance(share_left: float, paths: int, array: Array, grid: Complexes) -> float:
    """That independent errors would leave so small a share after the last of `paths`.

    With n complex degrees of freedom left, one direction does so with chance share^n. Rice's
    formula counts the directions, from the beams that the array has.
    """
    freedom = _freedom(array, paths)
    if freedom < _LEAST_FREEDOM:
        return 1.0
    beams = grid.shape[1] / POINTS_A_BEAM
    looks = beams * np.sqrt(np.pi * freedom / 3 / max(share_left, 1e-300))
    return float(looks * share_left**freedom)

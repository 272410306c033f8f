"""How a bearing moves: constant-velocity Kalman filters of several agilities, mixed.

A fixed mast and a passing drone need very different smoothing, and the caller seldom knows which
is there, so this is an interacting multiple model. A state is (6, filters, ...), with the rows
named below. Azimuth and elevation each have their own.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Floats

WEIGHT, ANGLE, RATE, ANGLE_VARIANCE, COVARIANCE, RATE_VARIANCE = range(6)
# Each filter's agility over the greatest. A tenfold step changes the smoothing time threefold.
_AGILITIES = np.array([1e-3, 1e-2, 1e-1, 1.0])[:, None, None]
# The share of its time that a transmitter spends at each, and how long it keeps to one.
_USUAL, _SPELL_S = np.array([0.5, 0.3, 0.15, 0.05])[:, None, None], 20.0
FILTERS = len(_AGILITIES)
# A wild bearing has ten times the usual error.
_WILD_VARIANCE = 100.0
_TINY = 1e-300


class Bearing(NamedTuple):
    """As measured. Each field broadcasts against a state's last axes."""

    angle: Floats
    variance: Floats
    wild_chance: Floats


def wrapped(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180


def gaussian(error: Floats, variance: Floats) -> Floats:
    density: Floats = np.exp(-0.5 * error * error / variance) / np.sqrt(2 * np.pi * variance)
    return density


def started(angle: Floats, variance: Floats, rate_std: float) -> Floats:
    state = np.zeros((6, FILTERS, *angle.shape))
    state[WEIGHT], state[ANGLE], state[ANGLE_VARIANCE] = _USUAL, angle, variance
    state[RATE_VARIANCE] = (
        rate_std**2 * _AGILITIES
    )  # A steady transmitter is likely a slow one too.
    return state


def combined(mixture: Floats) -> Floats:
    """The Gaussian with the moments of those along axis 1, and their total weight."""
    total = mixture[WEIGHT].sum(axis=0) + _TINY
    shares = mixture[WEIGHT] / total
    merged: Floats = (mixture * shares).sum(axis=1)
    angle, rate = mixture[ANGLE] - merged[ANGLE], mixture[RATE] - merged[RATE]
    merged[WEIGHT] = total
    merged[ANGLE_VARIANCE] += (shares * angle * angle).sum(axis=0)
    merged[COVARIANCE] += (shares * angle * rate).sum(axis=0)
    merged[RATE_VARIANCE] += (shares * rate * rate).sum(axis=0)
    return merged


def predicted(state: Floats, seconds: float, agility: Floats) -> Floats:
    """The greatest `agility` is the standard deviation that a rate gains in one second."""
    kept = math.exp(-seconds / _SPELL_S)
    origins = np.empty((6, 2, *state.shape[1:]))
    origins[:, 0], origins[:, 1] = state, combined(state)[:, None]
    origins[WEIGHT, 0] *= kept
    origins[WEIGHT, 1] = (1 - kept) * _USUAL
    state = combined(origins)
    drive = (_AGILITIES * agility) ** 2 * seconds
    state[ANGLE] += seconds * state[RATE]
    state[ANGLE_VARIANCE] += seconds * (
        2 * state[COVARIANCE] + seconds * (state[RATE_VARIANCE] + drive / 3)
    )
    state[COVARIANCE] += seconds * (state[RATE_VARIANCE] + drive / 2)
    state[RATE_VARIANCE] += drive
    return state


def density(state: Floats, bearing: Bearing) -> Floats:
    """Of the bearing, per degree."""
    error, spread = wrapped(bearing.angle - state[ANGLE]), state[ANGLE_VARIANCE]
    usual = gaussian(error, spread + bearing.variance)
    wild = gaussian(error, spread + _WILD_VARIANCE * bearing.variance)
    total: Floats = (state[WEIGHT] * (usual + bearing.wild_chance * (wild - usual))).sum(axis=0)
    return total


def updated(state: Floats, bearing: Bearing, chance: Floats) -> Floats:
    """After a bearing that is this track's with that `chance`, and is usual or wild if so."""
    measured = wrapped(bearing.angle - state[ANGLE, 0]) + state[ANGLE, 0]
    error = measured - state[ANGLE]
    spread = np.array([state[ANGLE_VARIANCE] + k * bearing.variance for k in (1, _WILD_VARIANCE)])
    weights = state[WEIGHT] * gaussian(error, spread) + _TINY
    weights[0] *= 1 - bearing.wild_chance
    weights[1] *= bearing.wild_chance
    to_angle, to_rate = state[ANGLE_VARIANCE] / spread, state[COVARIANCE] / spread

    outcomes = np.repeat(state[:, None], 3, axis=1)  # Usual, wild, and another's.
    outcomes[WEIGHT, :2] = chance * weights / weights.sum(axis=(0, 1))
    outcomes[WEIGHT, 2] *= 1 - chance
    outcomes[ANGLE, :2] += to_angle * error
    outcomes[RATE, :2] += to_rate * error
    outcomes[RATE_VARIANCE, :2] -= to_rate * state[COVARIANCE]
    outcomes[ANGLE_VARIANCE : COVARIANCE + 1, :2] *= 1 - to_angle
    return combined(outcomes)

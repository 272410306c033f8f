"""Which path belongs to which track."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from . import _motion, _traits
from ._assignment import Indices, best_pairs
from ._motion import ANGLE, ANGLE_VARIANCE, RATE, RATE_VARIANCE, Bearing, gaussian, wrapped
from ._paths import Paths
from ._state import AZIMUTH, ELEVATION, TENTATIVE, States, bearings_of, scatter_variance

# A new transmitter or a false alarm may be anywhere in this many degrees of each axis.
_FIELD_DEG = np.array([180.0, 90.0])
# Before its bearing is seen, the most that a path is likelier to continue a track than to start
# one: for a track of the last frame, and for one that has long been silent.
_MOST_ODDS, _SILENT_ODDS = 100.0, 3.0
_TENTATIVE_SHARE = 0.1  # Of those odds, for a track that may be a false alarm itself.
# A track may keep to a path that has this share of its transmitter's strongest's power. Two paths
# of about one power would otherwise make two tracks.
_RIVAL_POWER = 0.5
# Two merged transmitters lie at their mean by power, give or take this share of their distance.
_MERGED_SPREAD = 0.25
_STILL_MERGED_ODDS = 10.0
_WIDEST_MERGER_DEG = 30.0  # Half the beam of the smallest arrays. It only saves work.
_RESUMED_SIGMAS = 4.0


class Pairs(NamedTuple):
    track: Indices
    path: Indices
    ratio: Floats  # The likelihood of the path if it is the track's, over that if it is not.
    likeness: Floats  # The part of that which its traits give.
    odds: Floats  # That it is the track's.


class Merger(NamedTuple):
    """One path that stands for two tracks, which are too close to be told apart."""

    stronger: int
    weaker: int
    path: int
    error_deg: Floats  # From where the two should be, on each axis.
    variance: Floats  # Of that.


def pair_up(states: States, paths: Paths, strays: float) -> Pairs:
    """The likeliest pairs. `strays` is how many paths a frame usually has that fit no track."""
    ratio, likeness = _likelihood_ratios(states, paths)
    gap = states["missed"] + 1.0
    most = np.maximum(_MOST_ODDS / gap, _SILENT_ODDS)
    prior = np.minimum(1 / (gap * strays), most)
    # However crowded the frames are, a new track must be able to begin.
    prior = np.where(
        states["id"] == TENTATIVE, np.maximum(_TENTATIVE_SHARE * prior, gap == 1), prior
    )
    odds = ratio * prior[:, None]
    leaders = np.flatnonzero(paths["strongest"] == np.arange(len(paths)))
    with np.errstate(all="ignore"):  # Powers can pass the range of a float.
        share = paths["power"] / paths["power"][paths["strongest"]]
    share[leaders] = 1
    odds *= np.where(share >= _RIVAL_POWER, share, 0)
    # (tracks, transmitters, paths)
    choices = odds[:, None] * (paths["strongest"] == leaders[:, None])
    gain = np.log(choices.max(axis=2) + 1e-300)
    # Confirmed tracks choose first, or a ghost beside one could outlive it.
    gain[(gain > 0) & (states["id"] != TENTATIVE)[:, None]] += gain.max(initial=0)
    track, transmitter = best_pairs(gain)
    path = choices[track, transmitter].argmax(axis=1)
    return Pairs(track, path, ratio[track, path], likeness[track, path], odds[track, path])


def _likelihood_ratios(states: States, paths: Paths) -> tuple[Floats, Floats]:
    """The `ratio` and the `likeness` of `Pairs`, as (tracks, paths)."""
    angle, variance, wild = bearings_of(paths)
    bearing = Bearing(angle[:, None], scatter_variance(states[:, None], variance[:, None]), wild)
    by_axis = _motion.density(states["motion"].T[..., None], bearing) * _FIELD_DEG[:, None, None]
    ratio = _of_both_axes(by_axis, paths)
    column = states[:, None]
    found = _traits.traits_of(paths)
    change = _traits.changes(column["traits"], column["band_frequency_hz"], paths, found)
    likeness = _traits.likeness(change, column["trait_variance"]).prod(axis=2)
    likeness *= _traits.share_a_band(column["band_frequency_hz"], column["band_width_hz"], paths)
    return ratio * likeness, likeness


def _of_both_axes(ratios: Floats, paths: Paths) -> Floats:
    """A fixed elevation tells nothing."""
    ratio: Floats = ratios[AZIMUTH] * np.where(paths["elevation_std_deg"] > 0, ratios[ELEVATION], 1)
    return ratio


def find_mergers(states: States, paths: Paths, pairs: Pairs) -> list[Merger]:
    """For each track that has no path: has it merged with another, or is it silent?"""
    confirmed = states["id"] != TENTATIVE
    lost = confirmed.copy()
    lost[pairs.track] = False
    if not lost.any() or confirmed.sum() < 2:
        return []
    # A partner may bring its own path. One that is lost too may take any that no track has.
    free = paths["strongest"] == np.arange(len(paths))
    free[paths["strongest"][pairs.path[confirmed[pairs.track]]]] = False
    gap = np.where(states["merged"], 0, states["missed"]) + 1.0
    otherwise = np.where(lost[:, None] & free, gap[:, None], np.inf)
    otherwise[pairs.track, pairs.path] = np.where(confirmed[pairs.track], pairs.ratio, np.inf)
    mergers, used = [], set()
    for track in np.flatnonzero(lost).tolist():
        otherwise[track] = np.inf
        near = abs(wrapped(paths["doa_deg"] - states["motion"][track, AZIMUTH, 0, ANGLE]))
        partner, path = np.nonzero(np.isfinite(otherwise) & (near < _WIDEST_MERGER_DEG))
        if track in used or not partner.size:
            continue
        ratio, error, variance = _merged_ratios(states[track], states[partner], paths[path])
        odds = ratio / (otherwise[partner, path] * gap[track])
        odds *= np.where(states["merged"][partner] & states["merged"][track], _STILL_MERGED_ODDS, 1)
        if odds[best := odds.argmax()] > 1:
            both = sorted((track, int(partner[best])), key=lambda k: -states["power"][k])
            mergers.append(
                Merger(both[0], both[1], int(path[best]), error[:, best], variance[:, best])
            )
            otherwise[both], otherwise[:, path[best]] = np.inf, np.inf
            used.update(both)
    return mergers


def _merged_ratios(lost: np.void, partners: States, paths: Paths) -> tuple[Floats, Floats, Floats]:
    """If each path is its partner and `lost` in one: its likelihood ratio, error and variance."""
    one, other = (_motion.combined(s["motion"].T) for s in (np.array([lost]), partners))
    bearing = bearings_of(paths)
    levels = lost["traits"][_traits.POWER], partners["traits"][:, _traits.POWER]
    total = np.logaddexp(*(level * np.log(10) / 10 for level in levels)) * 10 / np.log(10)
    share, apart = 10 ** ((levels[0] - total) / 10), wrapped(one[ANGLE] - other[ANGLE])
    error = wrapped(bearing.angle - other[ANGLE] - share * apart)
    spread = share**2 * one[ANGLE_VARIANCE] + (1 - share) ** 2 * other[ANGLE_VARIANCE]
    variance = spread + scatter_variance(partners, bearing.variance) + (_MERGED_SPREAD * apart) ** 2
    by_axis = gaussian(error, variance) * _FIELD_DEG[:, None]
    ratio = _of_both_axes(by_axis, paths)

    found = _traits.traits_of(paths)
    change = _traits.changes(partners["traits"], partners["band_frequency_hz"], paths, found)
    change[:, _traits.POWER] = found[:, _traits.POWER] - total
    likeness = _traits.likeness(change, partners["trait_variance"])
    ratio *= likeness[:, _traits.POWER] * np.maximum(likeness[:, _traits.CARRIER], 1)
    for state in (lost, partners):
        ratio *= _traits.share_a_band(state["band_frequency_hz"], state["band_width_hz"], paths)
    return ratio, error, variance


def predecessor(states: States, new: int, path: Paths, time_s: float) -> int | None:
    """The track that `new` continues: one that turned too sharply to be followed.

    It was last heard in the frame before `new` began, on the line that `new` has kept to since.
    """
    state, motion = states[new], _motion.combined(states["motion"][new].T)[..., None]
    last_s, last_deg = states["recent_s"][:, 0], states["recent_deg"][..., 0].T
    back = time_s - last_s
    error = wrapped(motion[ANGLE] - back * motion[RATE] - last_deg)
    variance = motion[ANGLE_VARIANCE] + back**2 * motion[RATE_VARIANCE]
    variance = variance + (states["bar_variance"] * states["scatter"]).T
    # It may have turned at any time between those two frames.
    beyond = np.maximum(abs(error) - abs(motion[RATE]) * (state["born_s"] - last_s), 0)
    sigmas = np.sqrt((beyond**2 / variance)[: 1 + state["searched"]].sum(axis=0))
    fits = (states["id"] != TENTATIVE) & (states["missed"] == state["hits"])
    fits &= (last_s < state["born_s"]) & (sigmas < _RESUMED_SIGMAS)
    fits &= _traits.share_a_band(states["band_frequency_hz"], states["band_width_hz"], path) > 0
    return int(np.where(fits, sigmas, np.inf).argmin()) if fits.any() else None

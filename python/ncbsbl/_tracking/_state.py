"""What is kept of each track, and how a bearing changes it. One record a track, of a fixed size."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from . import _motion, _traits
from ._motion import Bearing, wrapped
from ._paths import Paths

States = NDArray[np.void]

AZIMUTH, ELEVATION = range(2)
TENTATIVE = -1
STATE = np.dtype(
    [
        ("serial", np.int64),  # Of every track, confirmed or not.
        ("id", np.int64),
        ("motion", float, (2, _motion.FILTERS, 6)),  # Its transpose is a state of `_motion`.
        ("score", float),  # The log-likelihood that it is a transmitter, over false alarms.
        ("hits", float),
        ("missed", np.int64),  # Frames since it had a path of its own.
        ("merged", bool),  # Whether it shared one with another track in the last frame.
        ("born_s", float),
        ("heard_s", float),
        ("recent_s", float, 2),  # The times of its last two bearings of its own, the later first.
        ("recent_deg", float, (2, 2)),  # And those bearings, by axis.
        ("bar_variance", float, 2),  # The square of its usual error bar.
        ("scatter", float, 2),  # The variance of its bearings from frame to frame, over that.
        ("searched", bool),  # Whether its elevation is.
        ("traits", float, 2),
        ("trait_variance", float, 2),
        ("power", float),
        ("band_frequency_hz", float),
        ("band_width_hz", float),
    ]
)

# Error bars are held to this range. The paper's method gives none, and gets a first guess.
_LEAST_STD_DEG, _MOST_STD_DEG, _GUESSED_STD_DEG = 1e-3, 90.0, 1.0
# A frame that is not reliable has error bars this much wider, and is wild this much more often.
_UNRELIABLE_STD = 3.0
_WILD_CHANCE, _UNRELIABLE_WILD_CHANCE = 0.02, 0.2
# The scatter is a mean over this many frames, which fixes it to about 30 %. It starts at 1, with
# the weight of a few frames.
_SCATTER_FRAMES, _FIRST_SCATTER_FRAMES = 30, 3
_SCATTER_RANGE = 1e-2, 1e6
# A steady error drifts as the scene does, so no bearing counts as better than a third of its bar.
_LEAST_TRUSTED_SCATTER = 0.1
_LARGEST_SCATTER_STEP = 9.0  # Three standard deviations: beyond that a bearing is wild.


def bearings_of(paths: Paths) -> Bearing:
    """Each field is (2 axes, paths), or broadcasts to that."""
    std = np.array([paths["doa_std_deg"], paths["elevation_std_deg"]])
    std = np.where(np.isnan(std), _GUESSED_STD_DEG, std).clip(_LEAST_STD_DEG, _MOST_STD_DEG)
    return Bearing(
        np.array([paths["doa_deg"], paths["elevation_deg"]]),
        np.where(paths["reliable"], std, _UNRELIABLE_STD * std) ** 2,
        np.where(paths["reliable"], _WILD_CHANCE, _UNRELIABLE_WILD_CHANCE),
    )


def born(paths: Paths, time_s: float, rate_std: float) -> States:
    bearing, states = bearings_of(paths), np.zeros(len(paths), STATE)
    states["id"], states["born_s"], states["recent_s"] = TENTATIVE, time_s, np.nan
    states["motion"] = _motion.started(bearing.angle, bearing.variance, rate_std).T
    states["scatter"], states["trait_variance"] = 1, _traits.FIRST_VARIANCE
    states["bar_variance"], states["traits"] = bearing.variance.T, _traits.traits_of(paths)
    _remember(states, paths, bearing, time_s)
    return states


def heard(states: States, paths: Paths, chance: Floats, time_s: float, fresh: float) -> States:
    """Each track after a path that is its own with that `chance`, in a frame that is so `fresh`."""
    bearing = bearings_of(paths)
    weighted = bearing._replace(variance=scatter_variance(states, bearing.variance) / fresh)
    states["motion"] = _motion.updated(states["motion"].T, weighted, chance).T
    _learn_scatter(states, bearing, time_s, fresh)
    found = _traits.traits_of(paths)
    change = _traits.changes(states["traits"], states["band_frequency_hz"], paths, found)
    states["traits"] = _traits.smoothed(found, change, states["trait_variance"])
    states["trait_variance"] = _traits.learned(states["trait_variance"], change, states["hits"])
    _remember(states, paths, bearing, time_s)
    return states


def scatter_variance(states: States, variance: Floats) -> Floats:
    """Of bearings about their tracks, from the squares of their error bars, (2, ...).

    A bar that is wider than usual warns of a new error, which cannot be a steady one.
    """
    axis_first = (-1, *range(states.ndim))
    usual, scatter = (states[name].transpose(axis_first) for name in ("bar_variance", "scatter"))
    scatter = np.maximum(scatter, _LEAST_TRUSTED_SCATTER)
    excess = np.maximum(np.sqrt(variance) - np.sqrt(usual), 0)
    total: Floats = scatter * variance + np.maximum(1 - scatter, 0) * excess**2
    return total


def steady_variance(states: States) -> Floats:
    """(2, tracks): the part of the error bars that does not scatter, so cannot be averaged away.

    An array's own error is such. A scatter over half of the bars' is within chance of all of it.
    """
    variance: Floats = (states["bar_variance"] * np.maximum(1 - 2 * states["scatter"], 0)).T
    return variance


def _learn_scatter(states: States, bearing: Bearing, time_s: float, fresh: float) -> None:
    """From the distance to the line through the last two bearings, which no filter can bias."""
    later, earlier = states["recent_s"].T
    last, before = states["recent_deg"].T
    with np.errstate(invalid="ignore", divide="ignore"):
        reach = (time_s - later) / (later - earlier)
        error = wrapped(bearing.angle - last - reach * wrapped(last - before))
        variance = bearing.variance + states["bar_variance"].T * ((1 + reach) ** 2 + reach**2)
        scatter = states["scatter"].T
        step = np.minimum(error**2 / (fresh * variance), _LARGEST_SCATTER_STEP * scatter) - scatter
    # Across a silence, the distance is mostly motion.
    step = np.where((states["missed"] == 0) & np.isfinite(step), step, 0)
    frames = np.minimum(states["hits"] + _FIRST_SCATTER_FRAMES, _SCATTER_FRAMES)
    states["scatter"] = (scatter + step / frames).clip(*_SCATTER_RANGE).T


def _remember(states: States, paths: Paths, bearing: Bearing, time_s: float) -> None:
    for name, value in (("recent_s", time_s), ("recent_deg", bearing.angle.T)):
        states[name][..., 1] = states[name][..., 0]
        states[name][..., 0] = value
    for name in ("power", "band_frequency_hz", "band_width_hz"):
        states[name] = paths[name]
    states["searched"] = paths["elevation_std_deg"] > 0
    states["hits"] += 1
    weight = 1 / np.minimum(states["hits"], _SCATTER_FRAMES)[:, None]
    states["bar_variance"] *= (bearing.variance.T / states["bar_variance"]) ** weight

"""Drawing bearings and tracks against time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats
from .._tracking import Tracks
from .._tracking._paths import Paths
from ._drawing import MANY_POINTS, bar_of, label_azimuth, legend, marks, point_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points and tracks are both tables with these columns. A point's last is 1 if it is not reliable
# and 2 if it is an echo; a track's is its identity.
COLUMNS = 4
_DOUBTFUL, _ECHO = 1, 2
_UNDER_TRACKS = "0.65"
# Matplotlib's colours, less the red of a doubtful point and the grey of the others.
_TRACK_COLORS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")


def point_rows(paths: Paths, place: float | Floats) -> Floats:
    kind = np.where(paths["strongest"] != np.arange(len(paths)), _ECHO, ~paths["reliable"])
    return np.column_stack([place + 0 * kind, paths["doa_deg"], paths["doa_std_deg"], kind])


def track_rows(tracks: Tracks, place: float) -> Floats:
    return np.column_stack([place + 0 * tracks.id, tracks.doa_deg, tracks.doa_std_deg, tracks.id])


def joined(rows: Iterable[Floats]) -> Floats:
    return np.vstack([np.empty((0, COLUMNS)), *rows])


def draw_timeline(
    ax: Axes, points: Floats, tracks: Floats, xlabel: str, heading_deg: float | None
) -> None:
    place, doa, std, kind = points.T
    for chosen, style in marks(kind == _ECHO, kind == _DOUBTFUL, point_style(len(points))):
        bars = None if len(points) > MANY_POINTS or len(tracks) else bar_of(std[chosen])
        if len(tracks) and style["label"] != "Flagged":
            style["color"] = _UNDER_TRACKS
        ax.errorbar(place[chosen], doa[chosen], bars, elinewidth=0.6, **style)
    tracks = tracks[np.argsort(tracks[:, -1], kind="stable")]
    each = np.split(tracks, np.flatnonzero(np.diff(tracks[:, -1])) + 1) if len(tracks) else []
    for rows in each:
        _draw_track(ax, rows, named=len(each) <= len(_TRACK_COLORS))
    ax.set(xlabel=xlabel)
    label_azimuth(ax, "y", heading_deg)
    ax.grid(alpha=0.3)
    legend(ax, columns=6)


def _draw_track(ax: Axes, rows: Floats, *, named: bool) -> None:
    number = int(rows[0, -1])
    wraps = np.flatnonzero(abs(np.diff(rows[:, 1])) > 180) + 1
    place, doa, std, _ = np.insert(rows, wraps, np.nan, axis=0).T  # NaN lifts the pen.
    color, std = _TRACK_COLORS[number % len(_TRACK_COLORS)], bar_of(std)
    ax.plot(place, doa, color=color, zorder=4, label=f"Track {number}" if named else None)
    many = len(rows) > MANY_POINTS
    ax.fill_between(place, doa - std, doa + std, color=color, alpha=0.2, lw=0, rasterized=many)

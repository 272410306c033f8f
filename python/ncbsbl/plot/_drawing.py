"""What the pictures share: axes, legends, labels and scales."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import Floats
from .._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.projections.polar import PolarAxes

# Beyond this many points, error bars merge into a band and vector files grow large.
MANY_POINTS = 2000
_ECHO_SIZE = 0.8  # Of its transmitter's mark.


class ClockwiseHeading(float):
    """The heading of an array whose azimuth runs clockwise, as a KrakenSDR's does."""


def compass_sense(heading_deg: float | None) -> int:
    """The compass bearing is the heading plus this times the azimuth."""
    return 1 if isinstance(heading_deg, ClockwiseHeading) else -1


def axes_for(ax: Axes | None, *, polar: bool) -> Axes:
    if ax is None:
        figure = require("matplotlib.pyplot", "plotting").figure(layout="constrained")
        return cast("Axes", figure.add_subplot(polar=polar))
    if (ax.name == "polar") != polar:
        raise ValueError(f"this picture needs axes made with add_subplot(polar={polar})")
    return ax


def orient(axes: Axes, low: float, high: float, heading_deg: float | None) -> None:
    """With 0° up; or, given a heading, with north up and compass bearings."""
    ax = cast("PolarAxes", axes)
    heading = 0.0 if heading_deg is None else _checks.real_number("heading_deg", heading_deg)
    sense = compass_sense(heading_deg)
    ax.set_theta_zero_location("N", -heading)
    ax.set_theta_direction(-1 if sense > 0 else 1)
    if heading_deg is not None:
        bearings = np.arange(0, 360, 30)
        low, high = (0, 360) if high - low > 270 else (low, high)
        places = (sense * (bearings - heading) - low) % 360 + low
        names = [{0: "N", 90: "E", 180: "S", 270: "W"}.get(b, f"{b}°") for b in bearings.tolist()]
        ax.set_thetagrids(places, names)
        ax.set_thetalim(np.radians(low), np.radians(high))
        ax.set_rlabel_position(sense * (180 - heading))
    elif high - low > 270:
        ticks = np.arange(0, 360, 30)
        labels = ticks if high > 270 else 180 - (180 - ticks) % 360
        ax.set_thetagrids(ticks, [signed(label, "d") + "°" for label in labels.tolist()])
        ax.set_rlabel_position(180)  # Stacked, so that they cannot run into each other.
    else:
        ax.set_thetalim(np.radians(low), np.radians(high))
        ax.xaxis.set_major_formatter(lambda angle, _: signed(np.degrees(angle), "g") + "°")
    ax.tick_params("x", pad=7)
    ax.tick_params("y", labelsize="small", labelcolor="0.4")
    ax.grid(alpha=0.4)


def legend(ax: Axes, *, polar: bool = False, columns: int = 4) -> None:
    """Outside the data, which may lie anywhere."""
    if ax.get_legend_handles_labels()[0]:
        height = 1.1 if polar else 1.0 + 0.14 * bool(ax.child_axes)  # Above a compass axis.
        place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, height)}
        ax.legend(ncols=columns, frameon=False, columnspacing=1, handletextpad=0.3, **place)


def point_style(count: int) -> dict[str, Any]:
    many = count > MANY_POINTS
    return {"markersize": 1.5 if many else 3.5, "rasterized": many}


def marks(
    echo: NDArray[np.bool_], doubtful: NDArray[np.bool_] | bool, style: dict[str, Any]
) -> Iterator[tuple[NDArray[np.bool_], dict[str, Any]]]:
    """Each kind of point that there is, and the keywords of `errorbar` that draw it."""
    lesser = {"markersize": _ECHO_SIZE * style["markersize"], "fillstyle": "none", "alpha": 0.5}
    for chosen, kind in (
        (~echo & np.logical_not(doubtful), {"fmt": "o", "color": "C0", "label": "Estimate"}),
        (~echo & doubtful, {"fmt": "x", "color": "C3", "label": "Flagged"}),
        (echo, {"fmt": "o", "color": "C0", "label": "Echo", **lesser}),
    ):
        if chosen.any():
            yield chosen, style | kind


def bar_of(std_deg: Floats) -> Floats:
    """No bar where the error is unknown, and none longer than the whole circle."""
    return np.minimum(np.nan_to_num(std_deg), 180.0)


def decibels(values: Floats) -> Floats:
    """10 log10 of each value over the largest, down to −200."""
    largest = values.max(initial=np.finfo(float).tiny)
    levels: Floats = 10 * np.log10(np.maximum(values / largest, 1e-20))
    return levels


def signed(value: float, spec: str) -> str:
    """With a typeset minus, as on Matplotlib's own axes, and none on zero."""
    digits = format(abs(value), spec)
    return f"−{digits}" if value < 0 and float(digits) else digits


def label_azimuth(ax: Axes, axis: str, heading_deg: float | None) -> None:
    """Name the x or the y axis, and with a heading give compass bearings opposite it."""
    ax.set(**{f"{axis}label": "Azimuth (°)"})
    if heading_deg is None:
        return
    heading = _checks.real_number("heading_deg", heading_deg)
    sense = compass_sense(heading_deg)
    both_ways = (lambda angle: heading + sense * angle, lambda angle: sense * (angle - heading))
    if axis == "x":
        compass: Any = ax.secondary_xaxis("top", functions=both_ways).xaxis
    else:
        compass = ax.secondary_yaxis("right", functions=both_ways).yaxis
    compass.set_major_formatter(lambda bearing, _: f"{bearing % 360:g}")
    compass.set_label_text("Compass bearing (°)")

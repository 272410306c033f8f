"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the Axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks
from ._array import directions
from ._batch import BatchResult
from ._checks import Floats
from ._extras import require
from ._result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.projections.polar import PolarAxes

__all__ = ["bearings", "constellation", "polar", "sky", "spectrum"]

# Levels are shown down to here, or to 10 dB under the weakest source.
_FLOOR_DB = -40.0
# Beyond this many points, error bars merge into a band and vector files grow large.
_MANY_POINTS = 2000
_ESTIMATE, _TRUTH, _FLAGGED, _SPECTRUM = "C0", "C1", "C3", "0.3"
_AZIMUTH = "Azimuth (°)"


def spectrum(result: Result, *, truth_deg: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """The spectrum over azimuth, and each source's power with a bar of ±1 standard deviation."""
    ax = _draw_levels(result, truth_deg, ax, polar=False)
    ax.set(xlabel=_AZIMUTH, ylabel="Level (dB)")
    ax.grid(alpha=0.3)
    _legend(ax)
    return ax


def polar(result: Result, *, truth_deg: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """`spectrum` seen from above, with 0° (+x) up and azimuth counter-clockwise."""
    ax = _draw_levels(result, truth_deg, ax, polar=True)
    _orient(ax, float(result.grid_deg.min()), float(result.grid_deg.max()))
    ax.set_yticks(range(0, int(ax.get_ylim()[0]), -20)[::-1])
    ax.yaxis.set_major_formatter(lambda level, _: _signed(level, ".0f") + " dB")
    _legend(ax, polar=True)
    return ax


def sky(
    result: Result,
    *,
    truth_deg: ArrayLike | None = None,
    truth_elevation_deg: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Azimuth and elevation seen from above, with the zenith at the centre."""
    _require(result, Result, "result")
    if (truth_deg is None) != (truth_elevation_deg is None):
        raise ValueError("give truth_deg and truth_elevation_deg together")
    truth = None
    if truth_deg is not None and truth_elevation_deg is not None:
        truth = directions(truth_deg, truth_elevation_deg)
    ax = _axes(ax, polar=True)
    ax.errorbar(
        np.radians(result.doa_deg),
        90 - result.elevation_deg,
        xerr=np.radians(_bar(result.doa_std_deg)),
        yerr=_bar(result.elevation_std_deg),
        fmt="o",
        markersize=5,
        color=_ESTIMATE,
        clip_on=False,
        label="Estimate",
    )
    lowest = result.elevation_deg.min(initial=0)
    if truth is not None:
        places = np.radians(truth[0]), 90 - truth[1]
        ax.plot(*places, "o", ms=12, fillstyle="none", color=_TRUTH, clip_on=False, label="Truth")
        lowest = truth[1].min(initial=lowest)
    rim = 90 if lowest >= 0 else 30 * np.ceil((90 - lowest) / 30)
    rings = np.arange(30, rim, 30)
    ax.set_ylim(0, rim)
    ax.set_yticks(rings, [f"el {_signed(90 - ring, '.0f')}°" for ring in rings])
    _orient(ax, -180, 180)
    _legend(ax, polar=True)
    return ax


def constellation(result: Result, *, source: int | None = None, ax: Axes | None = None) -> Axes:
    """The recovered symbols of one source, or of all, each with the axis that its phase gives.

    A source is exp(−j phase_rad) times real symbols, so the axis lies at −phase_rad.
    """
    _require(result, Result, "result")
    if result.signals is None:
        raise ValueError("a result of estimate_covariance has no signals; use estimate")
    sources = range(len(result.doa_deg))
    if source is not None:
        if _checks.whole_number("source", source, 0) not in sources:
            raise ValueError(f"source must be under {len(sources)}, the number found, not {source}")
        sources = range(source, source + 1)
    ax = _axes(ax, polar=False)
    reach = 1.15 * (float(abs(result.signals[list(sources)]).max(initial=0)) or 1)
    for k in sources:
        signal, phase = result.signals[k], result.phase_rad[k]
        label = _signed(result.doa_deg[k], ".1f") + "°, "
        label += "circular" if np.isnan(phase) else f"φ = {_signed(phase, '.2f')} rad"
        style = _point_style(signal.size)
        ax.plot(signal.real, signal.imag, "o", color=f"C{k}", alpha=0.6, label=label, **style)
        if not np.isnan(phase):
            ends = np.array([-2, 2]) * reach * np.exp(-1j * phase)
            ax.plot(ends.real, ends.imag, color=f"C{k}", linewidth=0.8)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="In phase", ylabel="Quadrature")
    ax.set_aspect("equal")
    ax.grid(alpha=0.3)
    _legend(ax, columns=2)
    return ax


def bearings(
    batch: BatchResult,
    *,
    time_s: ArrayLike | None = None,
    truth_deg: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Azimuth against time, as points: the order of sources need not hold from frame to frame.

    Args:
        batch: The result of `estimate_batch`. Frames with a flag are marked.
        time_s: (F,) the time of each frame; None counts frames.
        truth_deg: (K,) fixed azimuths, or (F, K) moving ones.
        ax: Where to draw.
    """
    _require(batch, BatchResult, "batch")
    times = (
        np.arange(float(len(batch))) if time_s is None else _checks.real_values("time_s", time_s)
    )
    if times.shape != (len(batch),):
        raise ValueError(f"time_s must have shape ({len(batch)},), one a frame, not {times.shape}")
    truth = (
        None if truth_deg is None else np.atleast_2d(_checks.real_values("truth_deg", truth_deg))
    )
    if truth is not None and (truth.ndim != 2 or len(truth) not in (1, len(batch))):
        raise ValueError(f"truth_deg must have shape (K,) or ({len(batch)}, K), not {truth.shape}")
    ax = _axes(ax, polar=False)
    if truth is not None and truth.size:
        tracks = np.broadcast_to(truth, (len(batch), truth.shape[1]))
        ax.plot(times, tracks, color=_TRUTH, linewidth=1, zorder=3)[0].set_label("Truth")
    frame, source = np.nonzero(~np.isnan(batch.doa_deg))
    points = times[frame], batch.doa_deg[frame, source], batch.doa_std_deg[frame, source]
    _draw_bearings(ax, *points, batch.flags[frame] != 0, "Frame" if time_s is None else "Time (s)")
    return ax


def _draw_bearings(
    ax: Axes, times: Floats, doa: Floats, std: Floats, flagged: NDArray[np.bool_], xlabel: str
) -> None:
    groups = (~flagged, "o", _ESTIMATE, "Estimate"), (flagged, "x", _FLAGGED, "Flagged")
    for chosen, marker, color, label in groups:
        if chosen.any():
            bars = _bar(std[chosen]) if len(doa) <= _MANY_POINTS else None
            style = {"color": color, "label": label, **_point_style(len(doa))}
            ax.errorbar(times[chosen], doa[chosen], bars, fmt=marker, elinewidth=0.6, **style)
    ax.set(xlabel=xlabel, ylabel=_AZIMUTH)
    ax.grid(alpha=0.3)
    _legend(ax)


def _draw_levels(result: Result, truth_deg: ArrayLike | None, ax: Axes | None, polar: bool) -> Axes:
    _require(result, Result, "result")
    truth = directions([] if truth_deg is None else truth_deg, 0.0)[0]
    ax = _axes(ax, polar=polar)
    scale = np.pi / 180 if polar else 1.0
    levels = _decibels(result.power)
    floor = min(_FLOOR_DB, 10 * np.floor(levels.min(initial=0) / 10) - 10)
    active = result.spectrum > 0
    lines = np.maximum(2 * _decibels(result.spectrum[active]), floor)
    ax.vlines(result.grid_deg[active] * scale, floor, lines, color=_SPECTRUM, label="Spectrum")
    ax.errorbar(
        result.doa_deg * scale,
        levels,
        xerr=_bar(result.doa_std_deg) * scale,
        fmt="o",
        markersize=4,
        capsize=0 if polar else 4,
        color=_ESTIMATE,
        zorder=4,
        label="Estimate",
    )
    top = -floor / 8
    if truth.size:
        # A wide band behind the spectrum, which would otherwise hide it or be hidden.
        ax.vlines(truth * scale, floor, top, _TRUTH, lw=5, alpha=0.4, zorder=1, label="Truth")
    ax.set_ylim(floor, top)
    if not polar:
        shown = np.concatenate([result.grid_deg, result.doa_deg, truth])
        ax.set_xlim(shown.min(), shown.max())
    return ax


def _require(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be an ncbsbl.{kind.__name__}, not {type(value).__name__}; "
            "plot.bearings takes the result of estimate_batch, the others that of estimate"
        )


def _axes(ax: Axes | None, *, polar: bool) -> Axes:
    if ax is None:
        figure = require("matplotlib.pyplot", "plotting").figure(layout="constrained")
        return cast("Axes", figure.add_subplot(polar=polar))
    if (ax.name == "polar") != polar:
        raise ValueError(f"this picture needs axes made with add_subplot(polar={polar})")
    return ax


def _orient(axes: Axes, low: float, high: float) -> None:
    ax = cast("PolarAxes", axes)
    ax.set_theta_zero_location("N")
    if high - low > 270:
        ticks = np.arange(0, 360, 30)
        labels = ticks if high > 270 else 180 - (180 - ticks) % 360
        ax.set_thetagrids(ticks, [_signed(label, "d") + "°" for label in labels.tolist()])
        ax.set_rlabel_position(180)  # Stacked, so that they cannot run into each other.
    else:
        ax.set_thetalim(np.radians(low), np.radians(high))
        ax.xaxis.set_major_formatter(lambda angle, _: _signed(np.degrees(angle), "g") + "°")
    ax.tick_params("x", pad=7)
    ax.tick_params("y", labelsize="small", labelcolor="0.4")
    ax.grid(alpha=0.4)


def _legend(ax: Axes, *, polar: bool = False, columns: int = 3) -> None:
    """Outside the data, which may lie anywhere."""
    if ax.get_legend_handles_labels()[0]:
        place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.1 if polar else 1.0)}
        ax.legend(ncols=columns, frameon=False, columnspacing=1, handletextpad=0.3, **place)


def _point_style(count: int) -> dict[str, Any]:
    many = count > _MANY_POINTS
    return {"markersize": 1.5 if many else 3.5, "rasterized": many}


def _bar(std_deg: Floats) -> Floats:
    """No bar where the error is unknown, and none longer than the whole circle."""
    return np.minimum(np.nan_to_num(std_deg), 180.0)


def _decibels(values: Floats) -> Floats:
    """10 log10 of each value over the largest, down to −200."""
    largest = values.max(initial=np.finfo(float).tiny)
    levels: Floats = 10 * np.log10(np.maximum(values / largest, 1e-20))
    return levels


def _signed(value: float, spec: str) -> str:
    """With a typeset minus, as on Matplotlib's own axes, and none on zero."""
    digits = format(abs(value), spec)
    return f"−{digits}" if value < 0 and float(digits) else digits

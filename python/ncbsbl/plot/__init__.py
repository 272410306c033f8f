"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the Axes.

`scan`, from an estimator's method of that name, is drawn behind the estimates. `heading_deg` is the
compass bearing of azimuth 0°, and adds compass bearings.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays._array import directions
from .._checks import Floats
from .._estimation._batch import BatchResult
from .._estimation._readout import strongest_paths
from .._estimation._result import Result
from .._estimation._scan import Scan
from .._tracking import Tracks
from .._tracking._paths import FrameResult, paths_of_each
from ._drawing import (
    axes_for,
    bar_of,
    decibels,
    label_azimuth,
    legend,
    marks,
    orient,
    point_style,
    signed,
)
from ._timeline import draw_timeline, joined, point_rows, track_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["bearings", "constellation", "polar", "sky", "spectrum"]

# Levels are shown down to here, or to 10 dB under the weakest source.
_FLOOR_DB = -40.0
_TRUTH, _SPECTRUM = "C1", "0.3"
# A scan is a backdrop, and has no detail further down than this.
_SCAN_DEPTH_DB = 20.0


def spectrum(
    result: Result,
    *,
    truth_deg: ArrayLike | None = None,
    ax: Axes | None = None,
    scan: Scan | None = None,
    heading_deg: float | None = None,
) -> Axes:
    """The spectrum over azimuth, and each source's power with a bar of ±1 standard deviation."""
    ax = _draw_levels(result, truth_deg, ax, scan, polar=False)
    ax.set(ylabel="Level (dB)")
    label_azimuth(ax, "x", heading_deg)
    ax.grid(alpha=0.3)
    legend(ax)
    return ax


def polar(
    result: Result,
    *,
    truth_deg: ArrayLike | None = None,
    ax: Axes | None = None,
    scan: Scan | None = None,
    heading_deg: float | None = None,
) -> Axes:
    """`spectrum` seen from above, with 0° (+x) up and azimuth counter-clockwise."""
    ax = _draw_levels(result, truth_deg, ax, scan, polar=True)
    orient(ax, float(result.grid_deg.min()), float(result.grid_deg.max()), heading_deg)
    ax.set_yticks(range(0, int(ax.get_ylim()[0]), -20)[::-1])
    ax.yaxis.set_major_formatter(lambda level, _: signed(level, ".0f") + " dB")
    legend(ax, polar=True)
    return ax


def sky(
    result: Result,
    *,
    truth_deg: ArrayLike | None = None,
    truth_elevation_deg: ArrayLike | None = None,
    ax: Axes | None = None,
    scan: Scan | None = None,
    heading_deg: float | None = None,
) -> Axes:
    """Azimuth and elevation seen from above, with the zenith at the centre."""
    _require(result, Result, "result")
    if (truth_deg is None) != (truth_elevation_deg is None):
        raise ValueError("give truth_deg and truth_elevation_deg together")
    truth = None
    if truth_deg is not None and truth_elevation_deg is not None:
        truth = directions(truth_deg, truth_elevation_deg)
    ax = axes_for(ax, polar=True)
    places = np.radians(result.doa_deg), 90 - result.elevation_deg
    bars = np.radians(bar_of(result.doa_std_deg)), bar_of(result.elevation_std_deg)
    _draw_sources(ax, result, places, bars, markersize=5, clip_on=False)
    lowest = result.elevation_deg.min(initial=0)
    if scan is not None:
        _draw_sky(ax, scan)
        lowest = scan.elevation_deg.min(initial=lowest)
    if truth is not None:
        places = np.radians(truth[0]), 90 - truth[1]
        ax.plot(*places, "o", ms=12, fillstyle="none", color=_TRUTH, clip_on=False, label="Truth")
        lowest = truth[1].min(initial=lowest)
    rim = 90 if lowest >= 0 else 30 * np.ceil((90 - lowest) / 30)
    rings = np.arange(30, rim, 30)
    ax.set_ylim(0, rim)
    ax.set_yticks(rings, [f"el {signed(90 - ring, '.0f')}°" for ring in rings])
    orient(ax, -180, 180, heading_deg)
    legend(ax, polar=True)
    return ax


def constellation(result: Result, *, source: int | None = None, ax: Axes | None = None) -> Axes:
    """The recovered symbols of one source, or of each transmitter, with the axis of its phase.

    A source is exp(−j phase_rad) times real symbols, so the axis lies at −phase_rad.
    """
    _require(result, Result, "result")
    if result.signals is None:
        raise ValueError("a result of estimate_covariance has no signals; use estimate")
    count, sources = len(result.doa_deg), np.unique(strongest_paths(result.group, result.power))
    if source is not None:
        if _checks.whole_number("source", source, 0) >= count:
            raise ValueError(f"source must be under {count}, the number found, not {source}")
        sources = np.array([source])
    ax = axes_for(ax, polar=False)
    reach = 1.15 * (float(abs(result.signals[sources]).max(initial=0)) or 1)
    for k in sources:
        signal, phase = result.signals[k], result.phase_rad[k]
        label = signed(result.doa_deg[k], ".1f") + "°, "
        label += "circular" if np.isnan(phase) else f"φ = {signed(phase, '.2f')} rad"
        style = point_style(signal.size)
        ax.plot(signal.real, signal.imag, "o", color=f"C{k}", alpha=0.6, label=label, **style)
        if not np.isnan(phase):
            ends = np.array([-2, 2]) * reach * np.exp(-1j * phase)
            ax.plot(ends.real, ends.imag, color=f"C{k}", linewidth=0.8)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="In phase", ylabel="Quadrature")
    ax.set_aspect("equal")
    ax.grid(alpha=0.3)
    legend(ax, columns=2)
    return ax


def bearings(
    batch: BatchResult | Sequence[FrameResult] | Sequence[Tracks],
    *,
    time_s: ArrayLike | None = None,
    truth_deg: ArrayLike | None = None,
    ax: Axes | None = None,
    heading_deg: float | None = None,
    tracks: Sequence[Tracks] | None = None,
) -> Axes:
    """Azimuth against time: estimates as points, and tracks as coloured lines.

    Args:
        batch: The result of `estimate_batch`, or a list of each frame's result; or, to draw no
            points, `tracks`. Frames that are not reliable are marked.
        time_s: (F,) the time of each frame. None takes those of the tracks, or counts frames.
        truth_deg: (K,) fixed azimuths, or (F, K) moving ones.
        ax: Where to draw.
        heading_deg: The compass bearing of azimuth 0°.
        tracks: What a `Tracker` gave for each frame.
    """
    frames: Any = batch
    if not isinstance(batch, list | tuple):
        _require(batch, BatchResult, "batch")
    elif batch and isinstance(batch[0], Tracks) and tracks is None:
        frames, tracks = (), frames
    count = len(batch)
    if tracks is not None:
        if len(tracks) != count or not all(isinstance(each, Tracks) for each in tracks):
            raise ValueError(f"tracks must be a list of {count} Tracks, one from each update")
        time_s = [each.time_s for each in tracks] if time_s is None else time_s
    times = np.arange(float(count)) if time_s is None else _checks.real_values("time_s", time_s)
    if times.shape != (count,):
        raise ValueError(f"time_s must have shape ({count},), one a frame, not {times.shape}")
    truth = (
        None if truth_deg is None else np.atleast_2d(_checks.real_values("truth_deg", truth_deg))
    )
    if truth is not None and (truth.ndim != 2 or len(truth) not in (1, count)):
        raise ValueError(f"truth_deg must have shape (K,) or ({count}, K), not {truth.shape}")
    points = joined(map(point_rows, paths_of_each(frames), times))
    lines = joined(map(track_rows, tracks or (), times))
    ax = axes_for(ax, polar=False)
    if truth is not None and truth.size:
        courses = np.broadcast_to(truth, (count, truth.shape[1]))
        color = _TRUTH if tracks is None else "k"
        ax.plot(times, courses, color=color, linewidth=1, zorder=3)[0].set_label("Truth")
    draw_timeline(ax, points, lines, "Frame" if time_s is None else "Time (s)", heading_deg)
    return ax


def _draw_sources(
    ax: Axes, result: Result, places: Sequence[Floats], bars: Sequence[Floats], **style: Any
) -> None:
    """Each transmitter's strongest path, and its echoes as lesser marks. Bars are of x, then y."""
    echo = strongest_paths(result.group, result.power) != np.arange(len(result.doa_deg))
    for chosen, kind in marks(echo, not result.reliable, style):
        kind |= {name: bar[chosen] for name, bar in zip(("xerr", "yerr"), bars, strict=False)}
        ax.errorbar(places[0][chosen], places[1][chosen], **kind)


def _draw_levels(
    result: Result, truth_deg: ArrayLike | None, ax: Axes | None, scan: Scan | None, polar: bool
) -> Axes:
    _require(result, Result, "result")
    truth = directions([] if truth_deg is None else truth_deg, 0.0)[0]
    ax = axes_for(ax, polar=polar)
    scale = np.pi / 180 if polar else 1.0
    levels = decibels(result.power)
    floor = min(_FLOOR_DB, 10 * np.floor(levels.min(initial=0) / 10) - 10)
    if scan is not None:
        # On the estimates' scale, and over elevation the highest.
        power = _scan_power(scan).max(axis=0)
        reference = result.power.max(initial=0) or power.max() or 1
        curve = 10 * np.log10((power / reference).clip(10 ** (floor / 10)))
        ax.fill_between(
            scan.azimuth_deg * scale, floor, curve, color="0.85", zorder=0.5, label="Scan"
        )
    active = result.spectrum > 0
    lines = np.maximum(2 * decibels(result.spectrum[active]), floor)
    ax.vlines(result.grid_deg[active] * scale, floor, lines, color=_SPECTRUM, label="Spectrum")
    places, bars = (result.doa_deg * scale, levels), [bar_of(result.doa_std_deg) * scale]
    _draw_sources(ax, result, places, bars, markersize=4, capsize=0 if polar else 4, zorder=4)
    top = max(-floor / 8, 0 if scan is None else curve.max() + 1)
    if truth.size:
        # A wide band behind the spectrum, which would otherwise hide it or be hidden.
        ax.vlines(truth * scale, floor, top, _TRUTH, lw=5, alpha=0.4, zorder=1, label="Truth")
    ax.set_ylim(floor, top)
    if not polar:
        shown = np.concatenate([result.grid_deg, result.doa_deg, truth])
        ax.set_xlim(shown.min(), shown.max())
    return ax


def _draw_sky(ax: Axes, scan: Scan) -> None:
    levels = decibels(_scan_power(scan))
    if len(scan.elevation_deg) == 1:
        raise ValueError("this scan is at one elevation; for the sky, search elevation=(low, high)")
    # Twice the range, so that the darkest grey leaves the estimates clear.
    low = max(float(levels.min()), -_SCAN_DEPTH_DB) - 1e-9
    places = np.radians(scan.azimuth_deg), 90 - scan.elevation_deg
    ax.pcolormesh(*places, levels, cmap="Greys", vmin=low, vmax=-low, zorder=0, rasterized=True)


def _scan_power(scan: Scan) -> Floats:
    if not isinstance(scan, Scan):
        raise TypeError(
            f"scan must come from an estimator's scan(z), not be a {type(scan).__name__}"
        )
    return scan.power


def _require(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be an ncbsbl.{kind.__name__}, not {type(value).__name__}; "
            "plot.bearings takes a batch or a list of results, the others the result of estimate"
        )

"""Curves as plots and as Markdown tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from .methods import Method

DPI = 110


@dataclass(frozen=True)
class Panel:
    """For each method and SNR, an RMSE and which trials failed; and the bound at each SNR."""

    title: str
    snr_db: Sequence[float]
    scores: dict[Method, list[tuple[float, np.ndarray]]]
    bound: Sequence[float]


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def row_name(method: Method, trials: int, most: int) -> str:
    return method.name if trials == most else f"{method.name} ({trials} trials)"


def rmse_table(panel: Panel) -> str:
    """RMSE by SNR, with the number of failed trials in brackets where there are any."""
    most = max(len(scores[0][1]) for scores in panel.scores.values())
    rows = [["bound", *(f"{value:#.3g}" for value in panel.bound)]]
    for method, scores in panel.scores.items():
        cells = [
            f"{rmse:#.3g}" + f" [{failed.sum()}]" * int(failed.any()) for rmse, failed in scores
        ]
        rows.append([row_name(method, len(scores[0][1]), most), *cells])
    return table([panel.title, *(f"{snr} dB" for snr in panel.snr_db)], rows)


def draw_curve(axes: Axes, x: Sequence[float], y: Sequence[float], method: Method) -> None:
    axes.plot(
        x,
        y,
        label=method.name,
        color=method.colour,
        marker=method.marker,
        markerfacecolor="none",
        linewidth=1.8 if method.ours else 1,
        zorder=3 if method.ours else 2,
    )


def plot_rmse(panels: Sequence[Panel], quantity: str, path: Path) -> None:
    """A column a panel: the RMSE, its ratio to the bound, and the share of failed trials."""
    figure = Figure(figsize=(3 + 4 * len(panels), 8), layout="constrained")
    grid = figure.subplots(
        3, len(panels), sharex=True, sharey="row", squeeze=False, height_ratios=(3, 2.2, 1.2)
    )
    for panel, (top, middle, bottom) in zip(panels, grid.T, strict=True):
        for method, scores in panel.scores.items():
            rmse = np.array([value for value, _ in scores])
            draw_curve(top, panel.snr_db, rmse, method)
            draw_curve(middle, panel.snr_db, rmse / panel.bound, method)
            draw_curve(bottom, panel.snr_db, [100 * failed.mean() for _, failed in scores], method)
        top.plot(panel.snr_db, panel.bound, "k--", label="Cramér-Rao bound", zorder=4)
        top.set(title=panel.title, yscale="log")
        middle.axhline(1, color="k", linestyle="--", zorder=4)
        middle.set(yscale="log", ylim=(0.3, 5))
        bottom.set(xlabel="SNR (dB)", xticks=panel.snr_db, ylim=(-0.2, 150))
        bottom.set_yscale("symlog", linthresh=1, linscale=0.5)
    for axes, ticks in zip(grid[:2, 0], [(1, 3), (1, 1.5, 2, 3, 5)], strict=True):
        axes.yaxis.set_major_locator(LogLocator(subs=ticks))
        axes.yaxis.set_minor_formatter(NullFormatter())
    labels = f"RMSE of {quantity}", "RMSE / bound (cut at 5)", "Failed trials (%)"
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    save(figure, path)


def save(figure: Figure, path: Path) -> None:
    """Add grid lines and one legend for all axes, and write the file."""
    entries = {}
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=DPI, metadata={"Software": None})

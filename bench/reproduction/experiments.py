"""Each experiment: the trials it needs, and the plot and tables it makes of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from . import methods as m
from .display import Panel, draw_curve, plot_rmse, rmse_table, row_name, save, table
from .trials import Job, Outcomes, Scene

SNRS_DB = (-5, 0, 5, 10, 15, 20)
OFF_GRID_SNRS_DB = (10, 20, 30, 40)
SEPARATIONS_DEG = (0.5, 1, 2, 3, 4, 6)

PAPERS_METHODS = (m.REFINED, m.PAPER, m.LEARNED, m.PRINTED, m.NC_PM, m.NC_ESPRIT, m.SBL, m.NC_SBL)
CLASSICAL = (m.NC_MUSIC, m.MUSIC, m.ROOT_MUSIC, m.ESPRIT, m.CAPON, m.BARTLETT)
PAPER_SECONDS = {m.PAPER: 0.1165, m.SBL: 2.1516, m.NC_SBL: 2.3236}  # Its Table II.

# A peak is stray if it is this far from both sources and above this share of the highest power.
STRAY_DEG, STRAY_POWER = 1.0, 1e-3


@dataclass(frozen=True)
class Experiment:
    """`report` takes the outcomes of each job and a path for its plot, and returns its tables."""

    jobs: Sequence[Job]
    report: Callable[[list[Outcomes], Path], str]


def _panel(
    title: str,
    jobs: Sequence[Job],
    outcomes: list[Outcomes],
    methods: Sequence[m.Method] | None = None,
    *,
    of_phase: bool = False,
) -> Panel:
    scores = {
        method: [o[method].phase_score() if of_phase else o[method].angle_score() for o in outcomes]
        for method in methods or jobs[0].methods
    }
    bound = [job.scene.bound()[of_phase] for job in jobs]
    return Panel(title, [job.scene.snr_db for job in jobs], scores, bound)


def cpu_time() -> Experiment:
    def report(outcomes: list[Outcomes], path: Path) -> str:
        seconds = {method: outcome.seconds.mean() for method, outcome in outcomes[0].items()}
        rows = []
        for method, mean in seconds.items():
            printed = ["", ""]
            if theirs := PAPER_SECONDS.get(method):
                printed = [f"{1e3 * theirs:g}", f"{PAPER_SECONDS[m.SBL] / theirs:.1f}"]
            rows.append(
                [method.name, f"{1e3 * mean:.3g}", f"{seconds[m.SBL] / mean:.1f}", *printed]
            )
        return table(["Method", "ms a call", "SBL / method", "Paper's ms", "Paper's ratio"], rows)

    return Experiment([Job(Scene(), (m.REFINED, m.PAPER, m.SBL, m.NC_SBL), timed=True)], report)


def spectra() -> Experiment:
    methods = m.PAPER, m.NC_SBL, m.SBL
    job = Job(Scene(), methods, slow=methods, keep_spectra=True)

    def report(outcomes: list[Outcomes], path: Path) -> str:
        figure = Figure(figsize=(10.5, 3.2), layout="constrained")
        rows = []
        for axes, (method, outcome) in zip(
            figure.subplots(1, 3, sharey=True), outcomes[0].items(), strict=True
        ):
            # The paper's spectrum is an amplitude, and the other two are powers.
            power = outcome.spectra ** (2 if method.ours else 1)
            power /= power.max(axis=1, keepdims=True)
            grid = np.linspace(*m.SECTOR, power.shape[1])
            axes.plot(grid, 10 * np.log10(np.maximum(power[0], 1e-7)), color=method.colour)
            axes.plot(job.scene.doa_deg, [4, 4], "kv", label="true angle")
            axes.set(title=method.name, xlabel="Angle (degrees)", ylim=(-60, 8))

            near = abs(grid[:, None] - job.scene.doa_deg).min(axis=1) < STRAY_DEG
            padded = np.pad(power, ((0, 0), (1, 1)))
            peaks = (power > padded[:, :-2]) & (power >= padded[:, 2:])
            high = power > STRAY_POWER
            strays = (peaks & high & ~near).sum(axis=1).mean()
            width = (high & near).sum(axis=1).mean() / len(job.scene.doa_deg)
            rows.append([method.name, f"{strays:.2f}", f"{width:.1f}", outcome.failed().sum()])
        figure.axes[0].set_ylabel("Power (dB)")
        save(figure, path)
        header = [f"Mean of {len(power)} trials", "Stray peaks", "Grid points a source", "Failed"]
        return table(header, rows)

    return Experiment([job], report)


def angle() -> Experiment:
    jobs = [Job(Scene(snr), PAPERS_METHODS + CLASSICAL) for snr in SNRS_DB]

    def report(outcomes: list[Outcomes], path: Path) -> str:
        panels = [
            _panel("The paper's rivals", jobs, outcomes, PAPERS_METHODS),
            _panel("Classical methods", jobs, outcomes, (m.REFINED, *CLASSICAL)),
        ]
        plot_rmse(panels, "angle (degrees)", path)
        return rmse_table(_panel("RMSE in degrees", jobs, outcomes))

    return Experiment(jobs, report)


def phase() -> Experiment:
    methods = m.REFINED, m.PAPER, m.NC_PM, m.NC_ESPRIT, m.NC_MUSIC
    one = [Job(Scene(snr, (10,), (np.pi / 4,)), methods) for snr in SNRS_DB]
    two = [Job(Scene(snr), methods) for snr in SNRS_DB]

    def report(outcomes: list[Outcomes], path: Path) -> str:
        panels = [
            _panel("One source", one, outcomes[: len(one)], of_phase=True),
            _panel("Two sources", two, outcomes[len(one) :], of_phase=True),
        ]
        plot_rmse(panels, "phase (radians)", path)
        return "\n\n".join(map(rmse_table, panels))

    return Experiment(one + two, report)


def off_grid() -> Experiment:
    methods = m.REFINED, m.PAPER, m.ROOT_MUSIC, m.SBL
    jobs = [Job(Scene(snr, off_grid=True), methods, (m.SBL,)) for snr in OFF_GRID_SNRS_DB]

    def report(outcomes: list[Outcomes], path: Path) -> str:
        plot_rmse([_panel("Sources off the grid", jobs, outcomes)], "angle (degrees)", path)
        return rmse_table(_panel("RMSE in degrees", jobs, outcomes))

    return Experiment(jobs, report)


def known_phases() -> Experiment:
    methods, phases = (m.REFINED_TOLD, m.PAPER_TOLD, m.NC_SBL), (m.KNOWN_PHASE,) * 2
    on, off = (
        [
            Job(Scene(snr, phase_rad=phases, off_grid=moved, phase_known=True), methods)
            for snr in snrs
        ]
        for moved, snrs in ((False, SNRS_DB), (True, OFF_GRID_SNRS_DB[:3]))
    )

    def report(outcomes: list[Outcomes], path: Path) -> str:
        panels = [
            _panel("On the grid", on, outcomes[: len(on)]),
            _panel("Off the grid", off, outcomes[len(on) :]),
        ]
        plot_rmse(panels, "angle (degrees)", path)
        return "\n\n".join(map(rmse_table, panels))

    return Experiment(on + off, report)


def _in_phase_at_centre(separation_deg: float) -> Scene:
    """Two sources whose non-circularity does nothing to tell them apart."""
    doa = 10, 10 + separation_deg
    phases = -np.pi * (len(m.ARRAY) - 1) / 2 * np.sin(np.radians(doa))
    return Scene(doa_deg=doa, phase_rad=tuple(phases.round(9).tolist()))


def resolution() -> Experiment:
    methods = m.REFINED, m.COUNTING, m.PAPER, m.NC_ESPRIT, m.NC_MUSIC, m.ROOT_MUSIC, m.ESPRIT
    cases = {
        "Random phases": [
            Job(Scene(doa_deg=(10, 10 + gap), phase_rad="random"), (*methods, m.SBL), (m.SBL,))
            for gap in SEPARATIONS_DEG
        ],
        "In phase at the centre": [
            Job(_in_phase_at_centre(gap), methods) for gap in SEPARATIONS_DEG
        ],
    }

    def report(outcomes: list[Outcomes], path: Path) -> str:
        figure = Figure(figsize=(10.5, 4), layout="constrained")
        remaining, tables = iter(outcomes), []
        for axes, (title, jobs) in zip(
            figure.subplots(1, 2, sharey=True), cases.items(), strict=True
        ):
            by_gap, rows = {gap: next(remaining) for gap in SEPARATIONS_DEG}, []
            for method in jobs[0].methods:
                resolved = np.array([~o[method].failed(gap / 2) for gap, o in by_gap.items()])
                shares = 100 * resolved.mean(axis=1)
                draw_curve(axes, SEPARATIONS_DEG, shares, method)
                name = row_name(method, resolved.shape[1], len(outcomes[0][m.REFINED].seconds))
                rows.append([name, *(f"{share:.1f}" for share in shares)])
            axes.set(title=title, xlabel="Separation (degrees)")
            tables.append(table([f"{title}, %", *(f"{gap}°" for gap in SEPARATIONS_DEG)], rows))
        figure.axes[0].set_ylabel("Trials resolved (%)")
        save(figure, path)
        return "\n\n".join(tables)

    return Experiment([job for jobs in cases.values() for job in jobs], report)


# The timed trials come first, so that later experiments can use them again.
EXPERIMENTS = {
    "time": cpu_time(),
    "spectra": spectra(),
    "angle": angle(),
    "phase": phase(),
    "off-grid": off_grid(),
    "known-phases": known_phases(),
    "resolution": resolution(),
}

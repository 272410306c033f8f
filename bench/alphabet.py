"""Close pairs in phase, with the alphabet known: resolution, error and time against separation."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import ncbsbl
from ncbsbl import baselines
from timing import micros, run_sections, table

LINE, SECTOR = ncbsbl.ula(12), (-40, 40)
GAPS = (0.25, 0.5, 1, 2, 4)
TRIALS, SLOW_TRIALS, SNR_DB = 500, 60, 10
Method = Callable[[np.ndarray], np.ndarray]


def in_phase(doa: np.ndarray) -> np.ndarray:
    """The phases at the origin of sources that arrive in phase at the centre."""
    return -5.5 * np.pi * np.sin(np.radians(doa))


def ours(**options: object) -> Method:
    estimator = ncbsbl.Estimator(LINE, sector=SECTOR, **options)
    return lambda z: estimator.estimate(z).doa_deg


def rival(method: Callable, **options: object) -> Method:
    return lambda z: method(z, LINE, 2, sector=SECTOR, **options).doa_deg


def methods(modulation: str, phases: np.ndarray) -> dict[str, Method]:
    found = {
        "Alphabet, count found": ours(modulation=modulation),
        "Alphabet": ours(modulation=modulation, n_sources=2),
        "Gaussian model": ours(n_sources=2),
        "root-MUSIC": rival(baselines.root_music),
    }
    if modulation == "bpsk":
        found |= {
            "NC-ESPRIT": rival(baselines.nc_esprit),
            "NC-MUSIC": rival(baselines.nc_music),
            "Alphabet, phases known": ours(modulation=modulation, n_sources=2, phase_rad=phases),
            "Gaussian model, phases known": ours(n_sources=2, phase_rad=phases),
        }
    return found


def score(method: Method, frames: list[np.ndarray], doa: np.ndarray) -> str:
    """The percentage resolved, and where that is most, the RMSE of those."""
    found = [method(z) for z in frames]
    errors = [f - doa for f in found if len(f) == 2 and max(abs(f - doa)) < (doa[1] - doa[0]) / 2]
    share = len(errors) / len(frames)
    error = f" ({np.sqrt(np.mean(np.square(errors))):.3f}°)" if share > 0.5 else ""
    return f"{100 * share:.0f}{error}"


def resolution(modulation: str, snapshots: int) -> None:
    scene = {"snr_db": SNR_DB, "n_snapshots": snapshots}
    rows: dict[str, list[str]] = {}
    for gap in GAPS:
        doa, rng = np.array([10, 10 + gap]), np.random.default_rng(0)
        phases = in_phase(doa)
        draw = partial(ncbsbl.simulate, LINE, doa, modulation=modulation, seed=rng, **scene)
        frames = [draw(phases) for _ in range(TRIALS)]
        bound = ncbsbl.crb(LINE, doa, phases, model="known", **scene).doa_deg
        rows.setdefault("Bound for known symbols", []).append(f"({bound.mean():.3f}°)")
        for name, method in methods(modulation, phases).items():
            rows.setdefault(name, []).append(score(method, frames, doa))
        if modulation == "bpsk":
            slow = rival(baselines.nc_sbl, phase_rad=phases)
            name = f"NC-SBL, phases known ({SLOW_TRIALS} trials)"
            rows.setdefault(name, []).append(score(slow, frames[:SLOW_TRIALS], doa))
    row = table(f"{modulation.upper()}, {snapshots} snapshots", *(f"{gap:g}°" for gap in GAPS))
    for name, cells in rows.items():
        row(name, *cells)


def speed() -> None:
    row = table("Two sources", "µs a call", "Over the Gaussian model's")
    for modulation, snapshots in (("bpsk", 20), ("qpsk", 50), ("qpsk", 5000)):
        for gap in (20, 1):
            doa, rng = np.array([10, 10 + gap]), np.random.default_rng(0)
            scene = {"snr_db": SNR_DB, "n_snapshots": snapshots, "modulation": modulation}
            frames = [
                ncbsbl.simulate(LINE, doa, in_phase(doa), seed=rng, **scene) for _ in range(30)
            ]
            told, free = micros([(ours(modulation=modulation), frames), (ours(), frames)], 5)
            row(f"{modulation.upper()}, {snapshots} snapshots, {gap}° apart", told, told / free)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ncbsbl.EstimationWarning)
    sections = {"bpsk": partial(resolution, "bpsk", 20), "qpsk": partial(resolution, "qpsk", 50)}
    run_sections(sections | {"speed": speed}, __doc__)

"""Time ncbsbl beside its peers, on one thread unless a table says otherwise."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from doa_py import algorithm as doa_py
from doa_py.arrays import UniformLinearArray

import ncbsbl
import peers
from timing import micros, run_sections, table

DOA, PHASE, SECTOR = np.array([10.037, 30.061]), [np.pi / 12, np.pi / 4], (-40, 40)
LINE = ncbsbl.ula(12)


def draw(count: int, array: ncbsbl.Array = LINE, doa: Sequence = DOA, **scene: object) -> list:
    scene = {"snr_db": 10, "n_snapshots": 20} | scene
    phase = np.resize(PHASE, len(doa))
    return [ncbsbl.simulate(array, doa, phase, seed=seed, **scene) for seed in range(count)]


def spread(count: int) -> np.ndarray:
    return np.degrees(np.arcsin(np.linspace(-0.7, 0.73, count)))


def ours(array: ncbsbl.Array = LINE, **options: object) -> Callable:
    """The whole call: snapshots to angles and phases."""
    estimator = ncbsbl.Estimator(array, **options)

    def call(z: np.ndarray) -> np.ndarray:
        result = estimator.estimate(z)
        doa, _ = result.doa_deg, result.phase_rad
        return doa

    return call


def against_peers() -> None:
    frames, grid = draw(500), np.linspace(*SECTOR, 801)
    theirs = {"array": UniformLinearArray(m=12, dd=0.5), "signal_fre": 3e8, "num_signal": 2}
    given = {"sector": SECTOR, "n_sources": 2}
    methods = {
        "ncbsbl, count given": ours(**given),
        "ncbsbl, count found": ours(sector=SECTOR),
        "ncbsbl, count given, portable code": ours(**given, simd="portable"),
        'ncbsbl, `method="paper"`': ours(**given, method="paper"),
        "NumPy ESPRIT": peers.esprit,
        "NumPy root-MUSIC": peers.root_music,
        "NumPy MUSIC, 801 points": peers.music(LINE.steering(grid), grid),
        "NumPy SBL, 801 points": peers.sbl(LINE.steering(grid), grid, 0.1),
        "doa-py ESPRIT": partial(doa_py.esprit, **theirs),
        "doa-py root-MUSIC": partial(doa_py.root_music, **theirs),
        "doa-py MUSIC, 801 points": lambda z: grid[
            peers.highest_peaks(doa_py.music(z, angle_grids=grid, **theirs), 2)
        ],
    }
    timed = {
        name: frames[: 3 if "SBL" in name else 100 if "paper" in name else 500] for name in methods
    }
    times = dict(
        zip(methods, micros((methods[name], timed[name]) for name in methods), strict=True)
    )
    row = table("Method", "µs a call", "Speed against NumPy ESPRIT", "RMSE, degrees", "Miscounted")
    for name, call in methods.items():
        found = [call(z) for z in frames[: 100 if "SBL" in name else 500]]
        errors = [abs(doa[:, None] - DOA).min(0) for doa in found]
        wrong = f"{sum(len(doa) != 2 for doa in found)} of {len(found)}"
        row(
            name,
            times[name],
            times["NumPy ESPRIT"] / times[name],
            np.sqrt(np.mean(np.square(errors))),
            wrong,
        )


def batch_seconds(estimator: ncbsbl.Estimator, threads: int = 1) -> float:
    frames = many_frames()
    start = time.perf_counter()
    estimator.estimate_batch(frames, threads)
    return time.perf_counter() - start


@cache
def many_frames() -> np.ndarray:
    return np.array(draw(10_000))


def call_costs() -> None:
    stacked = many_frames()
    frames = list(stacked)
    row = table(
        "Count",
        "Python's share, %",
        "With bindings and signals, %",
        "Two threads against one",
        "Two processes against one",
    )
    for name, count in (("given", 2), ("found", None)):
        call = ours(sector=SECTOR, n_sources=count)
        estimator = ncbsbl.Estimator(LINE, sector=SECTOR, n_sources=count)
        # Python's share is what the call adds to the extension's. A batch shows the bare solve.
        batch = partial(estimator.estimate_batch, threads=1)
        jobs = [(call, frames[:200]), (batch, [stacked[:201]]), (batch, [stacked[:1]])]
        whole, many, set_up, compiled = micros([*jobs, (estimator._solve, frames[:200])], 1001)
        # Two processes share nothing, so they show the most that this machine's two cores give.
        with multiprocessing.Pool(2) as pool:
            one, two, apart = np.transpose(
                [
                    (
                        batch_seconds(estimator),
                        batch_seconds(estimator, 2),
                        np.mean(pool.map(batch_seconds, [estimator] * 2)),
                    )
                    for _ in range(31)
                ]
            )
        share = 100 * (1 - (many - set_up) / 200 / whole)
        row(
            name,
            100 * (1 - compiled / whole),
            share,
            np.median(one / two),
            np.median(2 * one / apart),
        )


def large_arrays() -> None:
    row = table("Sensors", "Sources", "Snapshots", "µs a call", "NumPy ESPRIT", "Times faster")
    for sensors, sources, snapshots in (
        (m, k, n) for m in (64, 256) for k in (2, 4, 8) for n in (20, 1000)
    ):
        array = ncbsbl.ula(sensors)
        frames = draw(8, array, spread(sources), n_snapshots=snapshots)
        calls = ours(array, n_sources=sources), partial(peers.esprit, count=sources)
        own, peer = micros([(call, frames) for call in calls], 5)
        row(sensors, sources, snapshots, own, peer, peer / own)


def whole_sky() -> None:
    """24 antennas scattered over 16 wavelengths, against MUSIC on ever finer grids."""
    array = ncbsbl.Array(np.random.default_rng(1).uniform(-8, 8, (24, 2)))
    estimator = ncbsbl.Estimator(array, elevation=(0, 90))

    def cosines(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        azimuth = np.radians(azimuth)
        return (np.cos(np.radians(elevation)) * [np.cos(azimuth), np.sin(azimuth)]).T

    def call(z: np.ndarray) -> np.ndarray:
        result = estimator.estimate(z)
        return cosines(result.doa_deg, result.elevation_deg)

    azimuth, elevation = np.array([-67.3, -29.1, -8.4, 148.2]), np.array([44.7, 21.3, 68.9, 36.2])
    frames = draw(30, array, azimuth, elevation_deg=elevation, snr_db=0, n_snapshots=63)
    methods = {"ncbsbl, count found": call}
    for step in (0.02, 0.005, 0.002, 0.001):
        methods[f"NumPy MUSIC, step {step}"] = peers.sky_music(array.positions, step, 4)
    times = micros([(method, frames[:4]) for method in methods.values()], 5)
    row = table("Method", "ms a call", "RMS error in direction cosine")
    for (name, method), spent in zip(methods.items(), times, strict=True):
        gaps = [method(z)[:, None] - cosines(azimuth, elevation) for z in frames]
        row(name, spent / 1000, np.sqrt(np.mean([(gap**2).sum(-1).min(0) for gap in gaps])))


MEMORY_PROBE = """
import sys, numpy as np, ncbsbl
def kib(key): return int(next(s for s in open("/proc/self/status") if s.startswith(key)).split()[1])
z = np.load(sys.argv[1])
before = kib("VmRSS")
ncbsbl.estimate(z, ncbsbl.ula(len(z)), **{options})
print((kib("VmHWM") - before) / 1024)
"""


def peak_mebibytes(z: np.ndarray, options: dict) -> float | str:
    """The rise of the peak over set-up and one call, in a fresh process."""
    if sys.platform != "linux":
        return ""
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, z)
        probe = MEMORY_PROBE.format(options=options)
        return float(subprocess.check_output([sys.executable, "-c", probe, file.name]))


def growth() -> None:
    row = table("Change from the paper's scene", "µs a call", "Over the row above", "Peak MiB")
    steps = (1.0, 0.1, 0.01)
    series = {
        "Sensors": [{"sensors": m} for m in (12, 48, 192, 1024)],
        "Snapshots": [{"snapshots": 10**n} for n in range(1, 7)],
        "Sources on 32 sensors": [{"sources": k, "sensors": 32} for k in (1, 2, 4, 8, 16)],
        "`grid_step`": [{"grid_step": step} for step in steps],
        "`grid_step`, paper's method": [{"grid_step": step, "method": "paper"} for step in steps],
    }
    for name, changes in series.items():
        jobs, memory = [], []
        for change in changes:
            options = {"sensors": 12, "snapshots": 20, "sources": 2} | change
            sensors, snapshots, sources = map(options.pop, ("sensors", "snapshots", "sources"))
            doa = spread(sources) if "sources" in change else DOA
            options |= {"n_sources": sources, "sector": None if "sources" in change else SECTOR}
            array = ncbsbl.ula(sensors)
            # Long frames of every size read as much data, so that none has the cache to itself.
            count = min(10**6 // snapshots, 1000) if "snapshots" in change else 10
            frames = draw(count, array, doa, n_snapshots=snapshots)
            jobs.append((ours(array, **options), frames))
            memory.append(peak_mebibytes(frames[0], options))
        times = micros(jobs)
        for i, change in enumerate(changes):
            label = f"{name}: {next(iter(change.values())):,}"
            row(label, times[i], times[i] / times[i - 1] if i else "", memory[i])


SECTIONS = {
    "peers": against_peers,
    "call": call_costs,
    "large": large_arrays,
    "sky": whole_sky,
    "growth": growth,
}

if __name__ == "__main__":
    print(f"ncbsbl with {ncbsbl.Estimator(LINE).simd}, NumPy {np.__version__}")
    run_sections(SECTIONS, __doc__)

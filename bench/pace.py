"""The frames that users have, each beside its rival and the machine's limit, on one thread.

The sky recording is used if NCBSBL_RECORDINGS names a folder that holds it.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import ncbsbl
import peers
from speed import DOA, LINE, SECTOR, draw, ours
from timing import micros, run_sections, table, tail

APART = (-17.3, 8.9)


@dataclass
class Race:
    name: str
    call: Callable
    rival_name: str
    rival: Callable
    frames: Sequence[np.ndarray]
    work: float  # The real multiply-adds that the method cannot do without.
    timed: int  # The frames that the rival is timed on.


def cells(sensors: int, count: int, seed: int = 0) -> np.ndarray:
    """Two targets with random phases, at 20 dB."""
    rng = np.random.default_rng(seed)
    echoes = np.exp(2j * np.pi * rng.random((count, 2, 1)))
    noise = rng.normal(0, 0.1 / np.sqrt(2), (count, sensors, 2)).view(complex)
    return (ncbsbl.ula(sensors).steering(APART) @ echoes + noise).astype(np.complex64)


def fft_peak(z: np.ndarray, points: int) -> np.ndarray:
    return abs(np.fft.fft(z[..., 0], points)).argmax(1)


def races() -> Iterator[Race]:
    yield Race(
        "The paper's scene", ours(sector=SECTOR), "ESPRIT", peers.esprit, draw(2000), 30e3, 500
    )
    for sensors, snapshots in ((5, 65536), (16, 4096)):
        array = ncbsbl.ula(sensors)
        scene = {"snr_db": 10, "n_snapshots": snapshots}
        frames = [
            ncbsbl.simulate(array, APART, 0, modulation="qpsk", seed=i, **scene) for i in range(100)
        ]
        frames = [z.astype(np.complex64) for z in frames]
        work = (2 * sensors + 8) * sensors * snapshots  # Both covariances, and two signals.
        name = f"{sensors} × {snapshots:,}, complex64"
        yield Race(name, ours(array), "ESPRIT", peers.esprit, frames, work, 10)
    for sensors, count, points in ((12, 4000, 64), (192, 300, 1024)):
        call = partial(ncbsbl.Estimator(ncbsbl.ula(sensors)).estimate_batch, threads=1)
        batches = [cells(sensors, count, seed) for seed in range(100)]
        bins = 2.5 * sensors  # Three scans by FFT, and seven steps of the fit.
        work = count * (9 * bins * np.log2(bins) + 7 * 40 * sensors)
        name, rival = f"{count:,} cells of {sensors} channels", partial(fft_peak, points=points)
        yield Race(name, call, "FFT and argmax", rival, batches, work, 4)
    grid = np.linspace(*SECTOR, 801)
    sbl, call = peers.sbl(LINE.steering(grid), grid, 0.1), ours(sector=SECTOR, method="paper")
    for doa in (APART, DOA):
        frames = draw(200, doa=doa)
        moves = ncbsbl.Estimator(LINE, sector=SECTOR, method="paper").estimate_batch(frames)
        work = moves.iterations.mean() * 8 * len(LINE) * len(grid)  # Each move updates the grid.
        name = f'`method="paper"`, {doa[0]:.1f}° and {doa[1]:.1f}°'
        yield Race(name, call, "SBL", sbl, frames, work, 2)


def machine_limits() -> tuple[dict[type, float], float]:
    """Multiply-adds in a microsecond, from a large product; and bytes read from main memory."""
    rates = {}
    for real, kind in ((np.float32, np.complex64), (np.float64, np.complex128)):
        a = np.ones((1000, 1000), real)
        rates[kind] = 1e9 / micros([(lambda a: a @ a, [a])])[0]
    memory = np.ones(1 << 26)
    return rates, memory.nbytes / micros([(lambda x: x @ x, [memory])])[0]


def beside_rivals() -> None:
    rates, bytes_read = machine_limits()
    print(f"\n{rates[np.complex128]:,.0f} multiply-adds and {bytes_read:,.0f} bytes a microsecond")
    names = "Rival, in NumPy", "Times faster", "99th percentile over median", "Limit, µs", "Set by"
    row = table("Work", "µs a call", *names)
    for race in races():
        many = race.frames[: race.timed] if race.rival_name != "SBL" else race.frames
        own, rival = micros([(race.call, many), (race.rival, race.frames[: race.timed])])
        z = race.frames[0]
        limit = max(
            (race.work / rates[z.dtype.type], "arithmetic"), (z.nbytes / bytes_read, "memory")
        )
        row(race.name, own, race.rival_name, rival / own, tail(race.call, race.frames), *limit)


def more_cells() -> None:
    row = table("Cells of 12 channels", "µs a cell", "Peak memory over the result's")
    call = partial(ncbsbl.Estimator(LINE).estimate_batch, threads=1)
    batches = [cells(12, count) for count in (10_000, 100_000)]
    for z, spent in zip(batches, micros((call, [z]) for z in batches), strict=True):
        tracemalloc.start()
        result = call(z)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        row(f"{len(result):,}", spent / len(z), peak / kept)


def radio_sky() -> None:
    if not (folder := os.environ.get("NCBSBL_RECORDINGS")):
        return
    data = np.load(Path(folder) / "lofar_rs509.npz")
    array = ncbsbl.Array(data["positions_m"], frequency=data["frequency_hz"])
    estimator, seconds = ncbsbl.Estimator(array, elevation=(0, 90)), []
    covariance = data["covariance_xx"] + data["covariance_yy"]
    for _ in range(5):
        start = time.perf_counter()
        result = estimator.estimate_covariance(covariance, None, int(data["n_snapshots"]))
        seconds.append(time.perf_counter() - start)
    table("LOFAR RS509", "Sources", "Seconds")("Whole sky", len(result.doa_deg), np.median(seconds))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ncbsbl.EstimationWarning)
    run_sections({"rivals": beside_rivals, "cells": more_cells, "sky": radio_sky}, __doc__)

"""Talkers beside pyroomacoustics' NormMUSIC, and the pace of one band of a radio capture.

It needs the extra "rooms". The recordings are used if NCBSBL_RECORDINGS names their folder.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
from scipy.optimize import linear_sum_assignment

import ncbsbl
import rooms
import streaming
from timing import micros, run_sections, table

BAND, WINDOW, LOCATED_DEG, GRID_DEG = (300, 4000), 256, 10, 3


def gaps(found: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimates that are paired with a talker and near it, and how far off they are."""
    off = abs((found[:, None] - truth + 180) % 360 - 180)
    rows, columns = linear_sum_assignment(off.clip(0, LOCATED_DEG))
    near = off[rows, columns] < LOCATED_DEG
    return rows[near], off[rows, columns][near]


def estimator(positions: np.ndarray, count: int | None) -> ncbsbl.WidebandEstimator:
    options = {"sample_rate": rooms.RATE, "band": BAND, "speed": rooms.SPEED, "elevation": (0, 90)}
    return ncbsbl.WidebandEstimator(positions, n_sources=count, **options)


def ours(positions: np.ndarray, count: int) -> Callable:
    given = estimator(positions, count)
    return lambda x: given.estimate(x).doa_deg


def norm_music(elevations: bool) -> Callable:
    def make(positions: np.ndarray, count: int) -> Callable:
        grid = {"azimuth": np.radians(np.arange(-180, 180, GRID_DEG))}
        if elevations:
            grid |= {"dim": 3, "colatitude": np.radians(np.arange(GRID_DEG, 91, GRID_DEG))}
        finder = pra.doa.NormMUSIC(positions.T, rooms.RATE, WINDOW, rooms.SPEED, count, **grid)

        def run(x: np.ndarray) -> np.ndarray:
            windows = np.lib.stride_tricks.sliding_window_view(x, WINDOW, 1)[:, :: WINDOW // 2]
            spectra = np.fft.rfft(windows * np.hanning(WINDOW)).swapaxes(1, 2)
            finder.locate_sources(spectra, freq_range=BAND)
            return np.degrees(finder.azimuth_recon)

        return run

    return make


def scene_sets() -> dict[str, list[rooms.Scene]]:
    rng = np.random.default_rng(2)
    sets = {
        name: [rooms.scene(rng, positions, 1 + i % 3, 0.5) for i in range(48)]
        for name, positions in rooms.ARRAYS.items()
    }
    if folder := os.environ.get("NCBSBL_RECORDINGS"):
        data = np.load(Path(folder) / "respeaker_talkers.npz")
        sets["Recorded, square of 4"] = [
            rooms.Scene(x, data["positions_m"], azimuths[:count])
            for x, azimuths, count in zip(
                data["samples"], data["azimuth_deg"], data["n_sources"], strict=True
            )
        ]
    return sets


def talkers() -> None:
    sets = scene_sets()
    methods = ours, norm_music(elevations=True), norm_music(elevations=False)
    row = table(
        "Count given",
        "Talkers",
        "Located",
        "NormMUSIC",
        "In azimuth alone",
        "ms a clip",
        "Times faster",
        "Than azimuth alone",
    )
    for name, scenes in sets.items():
        jobs, located = [], []
        for make in methods:
            finders = {count: make(scenes[0].positions, count) for count in (1, 2, 3)}
            jobs.append((lambda s, f=finders: f[len(s.azimuth_deg)](s.samples), scenes[::4]))
            located.append(sum(len(gaps(jobs[-1][0](s), s.azimuth_deg)[0]) for s in scenes))
        own, *others = micros(jobs, 3)
        total = sum(len(s.azimuth_deg) for s in scenes)
        row(name, total, *located, own / 1000, *(other / own for other in others))

    row = table(
        "Count found",
        "Clips",
        "Counted right",
        "Wrong, unflagged",
        "RMS error, degrees",
        "Covered, %",
    )
    for name, scenes in sets.items():
        found = estimator(scenes[0].positions, None)
        right, silent, errors, scores = 0, 0, [], []
        for scene in scenes:
            result = found.estimate(scene.samples)
            counted = len(result.doa_deg) == len(scene.azimuth_deg)
            right += counted
            silent += not counted and ncbsbl.Flag.DOUBTFUL_COUNT not in result.flags
            paired, off = gaps(result.doa_deg, scene.azimuth_deg)
            errors += list(off)
            scores += list(off / result.doa_std_deg[paired])
        covered = round(100 * np.mean(np.less(scores, 1.96)))
        row(name, len(scenes), right, silent, np.sqrt(np.mean(np.square(errors))), covered)


def radio_band() -> None:
    """Five channels at 2.4 MS/s, in frames of 0.1 s."""
    rate, array = 2.4e6, ncbsbl.uca(5, 1.0, frequency=100e6)
    z = ncbsbl.simulate(
        array, 40, 0, modulation="qpsk", snr_db=0, n_snapshots=240_000, seed=0
    ).astype("<c8")
    row = table("Band, kHz", "Times real time", "From a file", "Peak MB on 1 s", "On 10 s")
    for low, high in ((290e3, 315e3), (250e3, 350e3), (200e3, 400e3)):
        bands = ncbsbl.BandEstimator(array, sample_rate=rate, bands=(low, high))
        flags = ["--uca", "5", "--radius", "1", "--unit", "m", "--frequency", "100e6"]
        flags += ["--sample-rate", str(rate), "--band", str(low), str(high)]
        peaks, seconds = [], []
        for repeats in (10, 100):
            with tempfile.TemporaryDirectory() as folder:
                streaming.write_raw(path := Path(folder, "capture.cf32"), z, repeats)
                peaks.append(streaming.run_command(path, flags)[1])
                started = time.perf_counter()
                streaming.run_command(path, [*flags, "--frame", str(z.shape[1])])
                seconds.append(time.perf_counter() - started)
        in_memory = 1e5 / micros([(bands.estimate, [z] * 3)])[0]
        row(f"{(high - low) / 1e3:g}", in_memory, 9 / (seconds[1] - seconds[0]), *peaks)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ncbsbl.EstimationWarning)
    run_sections({"talkers": talkers, "band": radio_band}, __doc__)

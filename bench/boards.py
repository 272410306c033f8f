"""Radar cells on real boards with their errors, beside a special-purpose stage in C++.

It needs a C++ compiler, for cell_rival.cpp. Memory is measured on Linux with glibc.
"""

import ctypes
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ncbsbl
from timing import micros, run_sections, table

# In half wavelengths: the transmitters across and up, and the receivers across.
BOARDS = {
    "3 × 4 line": ([0, 4, 8], [0, 0, 0], [0, 1, 2, 3]),
    "3 × 4, raised row": ([0, 2, 4], [0, 1, 0], [0, 1, 2, 3]),
    "3 × 4, sparse": ([0, 5, 17], [0, 0, 0], [0, 1, 3, 7]),
    "3 × 4, measured table": ([0, 5, 17], [0, 0, 0], [0, 1, 3, 7]),
    "12 × 16 cascade": (
        [11, 10, 9, 32, 28, 24, 20, 16, 12, 8, 4, 0],
        [6, 4, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        [11, 12, 13, 14, 50, 51, 52, 53, 46, 47, 48, 49, 0, 1, 2, 3],
    ),
}
ARRAY_ERROR, FIELD_DEG, PATTERN_STEPS = 0.02, 15, 1024


def noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


class Board:
    """Each antenna is off by 4 %, and leaks 4 % into the next. Patterns in a table ripple."""

    def __init__(self, name: str, rng: np.random.Generator) -> None:
        across, up, receivers = (np.array(x) / 2 for x in BOARDS[name])
        self.sides = np.c_[0 * across, across, up], np.c_[0 * receivers, receivers, 0 * receivers]
        self.array = ncbsbl.mimo(*self.sides)
        self.positions = self.array.positions - self.array.positions.mean(axis=0)
        self.beam = 1 / (np.ptp(self.positions[:, 1]) + 0.5)  # In direction cosine.
        self.field = FIELD_DEG if up.any() else 0
        self.ripple = 0.1 * ("table" in name) * noise(rng, len(self.array), 1)
        self.rng = rng
        if self.ripple.any():
            angles = np.arange(-80.0, 81)
            u = np.sin(np.radians(angles))
            self.array = ncbsbl.Array.from_table(
                angles, (self.pattern(u) * self.array.steering(angles)).T
            )

    def pattern(self, u: np.ndarray) -> np.ndarray:
        return 1 + self.ripple * np.sin(4 * u)

    def estimator(self, **options: object) -> ncbsbl.Estimator:
        elevation = (-self.field, self.field) if self.field else 0
        return ncbsbl.Estimator(
            self.array,
            sector=(-70, 70),
            elevation=elevation,
            array_error=ARRAY_ERROR,
            max_sources=3,
            **options,
        )

    def cell(self, u: np.ndarray, *, bounced: bool = False) -> np.ndarray:
        """Targets from 15 to 40 dB, within 6 dB of each other, in noise of power 1."""
        rng = self.rng
        v = np.sin(np.radians(self.field / 2)) * rng.uniform(-1, 1, len(u))
        sent, heard = (
            (np.diag(1 + 0.04 * noise(rng, len(p))) + np.diag(0.04 * noise(rng, len(p) - 1), 1))
            @ np.exp(2j * np.pi * p[:, 1:] @ [u, v])
            for p in self.sides
        )
        paths = (sent[:, None] * (heard[:, ::-1] if bounced else heard)).reshape(-1, len(u))
        amplitudes = 10 ** rng.uniform(-0.3, 0, len(u)) * np.exp(2j * np.pi * rng.random(len(u)))
        mix = np.full(2, amplitudes[0]) if bounced else amplitudes
        return 10 ** rng.uniform(0.75, 2) * (self.pattern(u) * paths) @ mix + noise(rng, len(paths))

    def directions(self, count: int, least_gap: float) -> np.ndarray:
        while True:
            u = np.sort(self.rng.uniform(-0.8, 0.8, count))
            if count == 2 and least_gap < 1 and self.rng.random() < 0.5:
                u[1] = u[0] + self.rng.uniform(least_gap, 1) * self.beam
            if np.diff(u).min(initial=np.inf) >= least_gap * self.beam and u[-1] < 0.8:
                return u

    def cells(self, count: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Four fifths hold one target, and a twentieth three. Half the pairs are within a beam."""
        truth = [
            self.directions(k, 0.4) for k in self.rng.choice([1, 2, 3], count, p=[0.8, 0.15, 0.05])
        ]
        return np.array([self.cell(u) for u in truth], np.complex64)[..., None], truth

    def share_right(self, found: np.ndarray, truth: list[np.ndarray]) -> np.ndarray:
        rows = (np.sort(row[np.isfinite(row)]) for row in found)
        return np.array(
            [
                len(row) == len(u) and abs(row - u).max() < np.diff(u).min(initial=self.beam) / 2
                for row, u in zip(rows, truth, strict=True)
            ]
        )


def build_rival() -> Callable[[Board, np.ndarray], np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("cell_rival.cpp"), f"{folder}/rival"
        flags = ["-std=c++17", "-O3", "-march=native", "-ffast-math", "-fPIC"]
        subprocess.run(["c++", *flags, "-c", source, "-o", f"{built}.o"], check=True)
        # Linked with fast maths, it would change the rounding of the whole process.
        subprocess.run(["c++", "-shared", f"{built}.o", "-o", f"{built}.so"], check=True)
        library = ctypes.CDLL(f"{built}.so")

    def solve(board: Board, cells: np.ndarray) -> np.ndarray:
        steps = PATTERN_STEPS * bool(board.ripple.any())
        patterns = board.pattern((np.arange(steps) + 0.5) * 2 / PATTERN_STEPS - 1).T
        across, up = board.positions.T[1:].astype(np.float32, order="C")
        patterns, out = (
            patterns.astype(np.complex64, order="C"),
            np.full((len(cells), 3), np.nan, np.float32),
        )
        highest, floor, error = map(
            ctypes.c_float, (np.sin(np.radians(board.field)), 1, ARRAY_ERROR)
        )
        library.solve_cells(
            len(across),
            across.ctypes,
            up.ctypes,
            highest,
            steps,
            patterns.ctypes,
            len(cells),
            cells.ctypes,
            floor,
            error,
            out.ctypes,
        )
        return out

    return solve


def cosines(batch: ncbsbl.BatchResult) -> np.ndarray:
    return np.sin(np.radians(batch.doa_deg)) * np.cos(np.radians(batch.elevation_deg))


def alone(estimator: ncbsbl.Estimator, cell: np.ndarray) -> float:
    """Microseconds from Python, at the best of three."""
    stamps = [(estimator.estimate(cell, noise_power=1.0), time.perf_counter())[1] for _ in range(4)]
    return 1e6 * float(np.diff(stamps).min())


def speed() -> None:
    rival = build_rival()
    row = table(
        "Board",
        "µs a cell",
        "Rival",
        "Right, %",
        "Rival",
        "Right and reliable, %",
        "Wrong and reliable, %",
        "Alone: median, µs",
        "Slowest",
    )
    for name in BOARDS:
        board = Board(name, np.random.default_rng(0))
        cells, truth = board.cells(3000)
        estimator = board.estimator()

        def ours(z: np.ndarray, estimator: ncbsbl.Estimator = estimator) -> ncbsbl.BatchResult:
            return estimator.estimate_batch(z, 1, noise_power=1.0)

        times = micros([(ours, [cells]), (lambda z, board=board: rival(board, z), [cells])]) / len(
            cells
        )
        batch = ours(cells)
        right, theirs = (board.share_right(u, truth) for u in (cosines(batch), rival(board, cells)))
        shares = right, theirs, right & batch.reliable, ~right & batch.reliable
        each = [alone(estimator, cell) for cell in cells]
        row(name, *times, *(f"{100 * x.mean():.1f}" for x in shares), np.median(each), max(each))


def bounces() -> None:
    row = table("Board", "Two-bounce cells flagged, %", "Ordinary cells flagged, %")
    for name in (name for name in BOARDS if "table" not in name):
        board = Board(name, np.random.default_rng(1))
        bounced = np.array([board.cell(board.directions(2, 1), bounced=True) for _ in range(1000)])
        batches = (
            board.estimator().estimate_batch(z, noise_power=1.0)
            for z in (bounced[..., None], board.cells(3000)[0])
        )
        row(name, *(f"{100 * np.mean(b.flags & ncbsbl.Flag.MULTIPATH > 0):.1f}" for b in batches))


class _Heap(ctypes.Structure):
    _fields_ = tuple((f"field{i}", ctypes.c_size_t) for i in range(10))


def memory() -> None:
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = _Heap

    def used() -> int:
        heap = mallinfo()
        return heap.field4 + heap.field7  # Mapped, and in use.

    row = table("Board", "MB with `cells_only`", "Without")
    for name in BOARDS:
        board, sizes = Board(name, np.random.default_rng(0)), []
        for cells_only in (True, False):
            before, estimator = used(), board.estimator(cells_only=cells_only)
            sizes.append((used() - before) / 1e6)
            del estimator
        row(name, *sizes)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ncbsbl.EstimationWarning)
    run_sections({"speed": speed, "bounces": bounces, "memory": memory}, __doc__)

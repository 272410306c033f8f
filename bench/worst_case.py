"""The median, 99th percentile and worst time of a frame, on random mixes and on hard frames."""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

import ncbsbl
from search_sweep import Scene, bursts, mixes
from timing import table

Rng = np.random.Generator
Frame = tuple[ncbsbl.Array, np.ndarray]
LIMIT = 0.002  # Seconds.


def drawn(rng: Rng, family: Callable[[Rng], Scene]) -> Frame:
    scene = family(rng)
    return scene.array, scene.draw(rng)


def clipped(rng: Rng) -> Frame:
    array, z = drawn(rng, mixes)
    limit = 1.5 * z.real.std()
    return array, z.real.clip(-limit, limit) + 1j * z.imag.clip(-limit, limit)


def uncalibrated(rng: Rng) -> Frame:
    array, z = drawn(rng, mixes)
    return array, z * np.exp(2j * np.pi * rng.random((len(z), 1)))


def simulated(rng: Rng, sensors: int, doa: Iterable[float], length: int, **scene: object) -> Frame:
    array, doa = ncbsbl.ula(sensors), list(doa)
    phase = rng.uniform(0, np.pi, len(doa))
    return array, ncbsbl.simulate(array, doa, phase, n_snapshots=length, seed=rng, **scene)


def carriers(rng: Rng, sensors: int, doa: Iterable[float], length: int) -> Frame:
    doa = list(doa)
    offsets = rng.uniform(-0.2, 0.2, len(doa))
    return simulated(rng, sensors, doa, length, snr_db=15, carrier_offset=offsets)


def keyed_tones(rng: Rng) -> Frame:
    """Each has many cyclic frequencies, and together they crowd the array."""
    array, time = ncbsbl.uca(5, 0.4), np.arange(4096)
    doa = rng.uniform(-20, 20, 4) + np.arange(-135, 180, 90)
    keys = rng.integers(2, size=(4, 1024)).repeat(4, axis=1)
    s = 10 * keys * np.exp(2j * np.pi * np.outer(rng.uniform(-0.1, 0.1, 4), time))
    return array, array.steering(doa) @ s + rng.normal(0, 0.5**0.5, (5, 4096, 2)) @ [1, 1j]


# How each frame is drawn, and the share of `--frames` that are solved.
SCENES: dict[str, tuple[Callable[[Rng], Frame], float]] = {
    "Random mixes, 8 to 16 × 300 to 4000": (lambda r: drawn(r, mixes), 1),
    "The same, in bursts or fading": (lambda r: drawn(r, bursts), 1),
    "Mixes, clipped at 1.5 deviations": (clipped, 1),
    "Mixes, with a random phase in each channel": (uncalibrated, 1),
    "QPSK in 1/16 of the band, 12 × 4096": (
        lambda r: simulated(
            r, 12, (-35, 5, 40), 4096, snr_db=10, modulation="qpsk", bandwidth=1 / 16
        ),
        0.2,
    ),
    "Noise in 1/16 of the band, 32 × 256": (
        lambda r: simulated(r, 32, (), 256, snr_db=0, bandwidth=1 / 16),
        0.2,
    ),
    "Two carriers 1.5° apart, 8 × 2000": (lambda r: carriers(r, 8, (10, 11.5), 2000), 0.1),
    "The same, 8 × 40,000": (lambda r: carriers(r, 8, (10, 11.5), 40_000), 0.02),
    "Ten carriers, 8 × 2000": (lambda r: carriers(r, 8, np.linspace(-55, 55, 10), 2000), 0.04),
    "Four keyed tones, a circle of 5 × 4096": (keyed_tones, 0.1),
}


def measured(frames: Iterable[Frame], limit: float | None) -> Iterator[tuple[float, int]]:
    """Milliseconds and moves. The best of three leaves out the machine's own pauses."""
    for array, z in frames:
        estimator, times = ncbsbl.Estimator(array, time_limit=limit), []
        for _ in range(3):
            start = time.perf_counter()
            result = estimator.estimate(z)
            times.append(time.perf_counter() - start)
        yield 1e3 * min(times), result.iterations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=500, help="random mixes; fewer of the rest")
    count = parser.parse_args().frames
    warnings.simplefilter("ignore", ncbsbl.EstimationWarning)
    limited = f"Worst under a limit of {1e3 * LIMIT:g}"
    row = table("Milliseconds", "Frames", "Median", "99 %", "Worst", "Most moves", limited)
    for name, (draw, share) in SCENES.items():
        frames = [draw(np.random.default_rng(i)) for i in range(max(1, round(share * count)))]
        times, moves = np.transpose(list(measured(frames, None)))
        late = max(milliseconds for milliseconds, _ in measured(frames, LIMIT))
        row(name, len(frames), *np.percentile(times, [50, 99, 100]), int(moves.max()), late)


if __name__ == "__main__":
    main()

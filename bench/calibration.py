"""What calibration achieves on unknown directions, and how often it notices an echo.

python bench/calibration.py
"""

import argparse

import numpy as np

import ncbsbl

ARRAYS = {
    "Line of 8": ncbsbl.ula(8),
    "Circle of 8": ncbsbl.uca(8, 0.65),
    "Circle of 5": ncbsbl.uca(5, 0.4),
    "Line of 4": ncbsbl.ula(4),
    "Circle of 4": ncbsbl.uca(4, 0.3),
}
CELLS, ECHO = 200, 10 ** (-10 / 20)


def noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def turns(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(shape))


def gains(rng: np.random.Generator, sensors: int, degrees: float) -> np.ndarray:
    """With a tenth of a decibel for each degree, up to 1.5 dB."""
    nepers = min(degrees / 10, 1.5) / 8.686
    return np.exp(rng.standard_normal((sensors, 2)) @ [nepers, 1j * np.radians(degrees)])


def from_cells(rng: np.random.Generator, array: ncbsbl.Array) -> float:
    """The misfit left, in dB, from any phases. One cell is known; a fifth hold a second target."""
    true, (doa, other) = gains(rng, len(array), 180), rng.uniform(-55, 55, (2, CELLS))
    level, second = 10 ** rng.uniform(0.75, 1.75, CELLS), rng.uniform(0.2, 1, CELLS)
    second *= rng.random(CELLS) < 0.2
    level[0], second[0] = 10**1.75, 0
    z = (array.steering(doa) + array.steering(other) * second * turns(rng, CELLS)) * level
    z = true[:, None] * (z + noise(rng, *z.shape))
    given = np.where(np.arange(CELLS), np.nan, doa)
    left = ncbsbl.fit_calibration(z.T[..., None], array, given).array.gains / true
    return 10 * np.log10(1 - abs(left.mean()) ** 2 / np.mean(abs(left) ** 2))


def doubted(rng: np.random.Generator, array: ncbsbl.Array, degrees: float, echo: float) -> bool:
    """Whether one beacon's capture gets a warning. The echo is at least 25° from it."""
    doa = rng.uniform(-10, 10)
    response = array.steering([doa, rng.choice([-1, 1]) * rng.uniform(35, 80)])
    z = np.outer(response @ [1, echo * turns(rng)], 10 * turns(rng, 200))
    z = gains(rng, len(array), degrees)[:, None] * (z + noise(rng, *z.shape))
    return bool(ncbsbl.fit_calibration(z, array, doa).doubts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=100)
    trials, rng = range(parser.parse_args().trials), np.random.default_rng(0)
    print("| Array | Misfit left: median, worst | Echo named | False warnings: 3°, 10° |")
    print("|---|--:|--:|--:|")
    for name, array in ARRAYS.items():
        left = [from_cells(rng, array) for _ in trials]
        named, small, large = (
            100 * np.mean([doubted(rng, array, *case) for _ in trials])
            for case in ((3, ECHO), (3, 0), (10, 0))
        )
        row = f"| {name} | {np.median(left):.0f}, {max(left):.0f} dB | {named:.0f} % "
        print(f"{row}| {small:.0f}, {large:.0f} % |".replace("-", "−"))


if __name__ == "__main__":
    main()

"""How often the search misses the best fit, over seeded random scenes.

A search has failed if a general-purpose optimiser, started from the truth, reaches a clearly lower
cost than the estimator's answer has. The cost here shares no code with the library.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize
from tqdm import tqdm

import ncbsbl

# In nats. Two fits of one minimum agree to far less, and a lost source costs far more.
CLEARLY_WORSE = 1.0


def real_form(x: np.ndarray) -> np.ndarray:
    return np.vstack([x.real, x.imag])


def cost_and_gradient(x: np.ndarray, z: np.ndarray) -> tuple[float, np.ndarray]:
    """For x = (π sin θ, φ, log amplitude) of each source, and then log noise power."""
    (rate, phase, log_amplitude), noise = x[:-1].reshape(3, -1), np.exp(x[-1]) / 2
    m = np.arange(len(z))[:, None]
    b = np.exp(log_amplitude - 1j * (m * rate + phase))
    f, y = real_form(b), real_form(z)
    c = f @ f.T + noise * np.eye(len(f))
    inverse, count = np.linalg.inv(c), z.shape[1]
    solved = inverse @ y
    slope = count * inverse - solved @ solved.T
    pull = slope @ f
    parts = [(pull * real_form(d)).sum(0) for d in (-1j * m * b, -1j * b, b)]
    cost = (count * np.linalg.slogdet(c)[1] + (y * solved).sum()) / 2
    return cost, np.concatenate([*parts, [noise * np.trace(slope) / 2]])


def cost_of(result: ncbsbl.Result, z: np.ndarray) -> float:
    rate, phase = np.pi * np.sin(np.radians(result.doa_deg)), np.nan_to_num(result.phase_rad)
    x = np.concatenate([rate, phase, np.log(result.power) / 2, [np.log(result.noise_power)]])
    return cost_and_gradient(x, z)[0]


def excess_costs(scenes: int, seed: int) -> Iterator[tuple[float, str]]:
    """4 to 32 sensors, 1 to 5 sources anywhere within ±70°, 0 to 30 dB, powers within 10 dB."""
    for number in range(scenes):
        rng = np.random.default_rng([seed, number])
        sensors, sources = int(rng.integers(4, 33)), int(rng.integers(1, 6))
        snapshots, snr_db = int(rng.choice([10, 20, 50, 200])), rng.uniform(0, 30)
        doa, phase = rng.uniform(-70, 70, sources), rng.uniform(-np.pi / 2, np.pi / 2, sources)
        power = 10 ** rng.uniform(-0.5, 0.5, sources)
        array = ncbsbl.ula(sensors)
        z = ncbsbl.simulate(
            array, doa, phase, snr_db=snr_db, n_snapshots=snapshots, power=power, seed=rng
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ncbsbl.EstimationWarning)
            result = ncbsbl.estimate(z, array, n_sources=sources)
        rate, noise = np.pi * np.sin(np.radians(doa)), 10 ** (-snr_db / 10)
        truth = np.concatenate([rate, phase, np.log(power) / 2, [np.log(noise)]])
        best = minimize(cost_and_gradient, truth, (z,), jac=True, method="BFGS").fun
        scene = f"scene {number}: {sensors} x {snapshots}, {snr_db:.0f} dB, {np.sort(doa).round(1)}"
        yield cost_of(result, z) - best, f"{scene} gave {result.doa_deg.round(1)} {result.flags!r}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    trials = excess_costs(arguments.scenes, arguments.seed)
    rows = list(tqdm(trials, total=arguments.scenes, disable=None))
    failures = [row for row in rows if not row[0] <= CLEARLY_WORSE]
    for excess, scene in failures:
        print(f"{excess:8.1f} nats worse, {scene}")
    print(f"{len(failures)} of {len(rows)} searches failed")


if __name__ == "__main__":
    main()

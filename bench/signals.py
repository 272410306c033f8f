"""Carrier offsets and echoes: resolution, realistic waveforms, and the error against the bound."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.signal import fftconvolve

import ncbsbl
from ncbsbl import baselines

Rng = np.random.Generator
Finder = Callable[[np.ndarray], Any]

ARRAY = ncbsbl.ula(8)
DEFAULT, CIRCULAR = ncbsbl.Estimator(ARRAY), ncbsbl.Estimator(ARRAY, carriers=False)
PAIR, ECHO = np.array([10, 11.5]), np.array([10.0, 16.0])
SNR_DB, SNAPSHOTS = 10, 200


def print_table(header: Iterable[str], rows: dict[str, list[str]]) -> None:
    cells = [*header]
    print("|", " | ".join(cells), "|\n| --- |" + " --: |" * (len(cells) - 1))
    for name, row in rows.items():
        print(f"| {name} |", " | ".join(row), "|")
    print()


def errors(find: Finder, frames: list[np.ndarray], doa: np.ndarray) -> np.ndarray:
    """(frames, 2), with NaN where the count is wrong."""
    found = (find(z).doa_deg for z in frames)
    return np.array([each - doa if len(each) == 2 else [np.nan] * 2 for each in found])


def rmse(find: Finder, frames: list[np.ndarray], doa: np.ndarray) -> str:
    """Of the frames with the right count, and in brackets the rest."""
    error = errors(find, frames, doa)
    right = error[~np.isnan(error[:, 0])]
    wrong = len(error) - len(right)
    return (f"{np.sqrt(np.mean(right**2)):.3f}" if len(right) else "-") + f" [{wrong}]" * (
        wrong > 0
    )


def draw(trials: int, doa: np.ndarray, phase: Any, **scene: Any) -> list[np.ndarray]:
    scene |= {"snr_db": SNR_DB, "n_snapshots": SNAPSHOTS}
    return [ncbsbl.simulate(ARRAY, doa, phase, seed=seed, **scene) for seed in range(trials)]


def bound(doa: np.ndarray, phase: Any, **scene: Any) -> str:
    least = ncbsbl.crb(ARRAY, doa, phase, snr_db=SNR_DB, n_snapshots=SNAPSHOTS, **scene).doa_deg
    return f"{np.sqrt(np.mean(least**2)):.3f}"


def offsets(trials: int) -> None:
    """The share of frames with two sources, each within half their gap of the truth."""
    finders: dict[str, Finder] = {
        "NC-BSBL": DEFAULT.estimate,
        "NC-BSBL, `carriers=False`": CIRCULAR.estimate,
        "root-MUSIC": lambda z: baselines.root_music(z, ARRAY, 2),
    }
    doa, turns = np.array([10, 10.75]), (0, 0.1, 0.3, 1, 6, 50)
    rows: dict[str, list[str]] = {}
    for kind, signs in (("one offset", [1, 1]), ("opposite offsets", [1, -0.6])):
        for turn in turns:
            frames = draw(
                trials, doa, [0, 1.3], carrier_offset=np.multiply(signs, turn / SNAPSHOTS)
            )
            for name, find in finders.items():
                resolved = (abs(errors(find, frames, doa)) < np.ptp(doa) / 2).all(axis=1)
                rows.setdefault(f"{name}, {kind}", []).append(f"{100 * resolved.mean():.0f}")
    print_table(["Resolved, %, by turns in a frame", *map(str, turns)], rows)


def echoes(trials: int) -> None:
    finders: dict[str, Finder] = {
        "NC-BSBL": DEFAULT.estimate,
        "root-MUSIC": lambda z: baselines.root_music(z, ARRAY, 2),
        "smoothed MUSIC": lambda z: baselines.smoothed_music(z, ARRAY, 2),
    }
    # What puts both paths in phase at the centre of the array.
    centred = -np.pi * (len(ARRAY) - 1) / 2 * np.sin(np.radians(ECHO))
    degrees = (0, 45, 90, 135, 180)
    rows: dict[str, list[str]] = {}
    for angle in degrees:
        phase = centred + np.radians([0, angle])
        frames = draw(trials, ECHO, phase, correlation=1, modulation="qpsk")
        rows.setdefault("bound", []).append(bound(ECHO, phase, correlation=1, model="circular"))
        for name, find in finders.items():
            rows.setdefault(name, []).append(rmse(find, frames, ECHO))
    print_table(["RMSE in degrees, by the echo's phase", *(f"{d}°" for d in degrees)], rows)


def shaped(rng: Rng, length: int, step: int, pulse: np.ndarray) -> np.ndarray:
    """Random bits, one every `step` samples, at a random timing."""
    train = np.zeros(length + len(pulse) - 1)
    first = rng.integers(step)
    train[first::step] = rng.choice([-1.0, 1.0], len(train[first::step]))
    return fftconvolve(train, pulse, "valid")


def raised_root(rng: Rng, length: int, step: int, roll_off: float = 0.35) -> np.ndarray:
    excess = (abs(np.fft.fftfreq(16 * step)) * step - (1 - roll_off) / 2) / roll_off
    pulse = np.fft.fftshift(np.fft.ifft(np.cos(np.pi / 2 * excess.clip(0, 1))).real)
    return shaped(rng, length, step, pulse)


def gmsk(rng: Rng, length: int, step: int) -> np.ndarray:
    """As in AIS: a bandwidth of 0.4 over the time of a bit, and a quarter turn a bit."""
    fine = 8
    time = np.arange(-3 * fine, 3 * fine + 1) / fine
    pulse = np.convolve(np.exp(-2 * (np.pi * 0.4 * time) ** 2 / np.log(2)), np.ones(fine))
    frequency = shaped(rng, length * fine // step, fine, pulse / pulse.sum())
    return np.exp(0.5j * np.pi * np.cumsum(frequency))[:: fine // step]


def am(rng: Rng, length: int) -> np.ndarray:
    audio = raised_root(rng, length, 8)
    return 1 + 0.3 * audio / audio.std()


def wandering(rng: Rng, length: int, radians: float) -> np.ndarray:
    """BPSK whose phase walks by so much over the frame."""
    walk = np.cumsum(rng.standard_normal(length)) * radians / np.sqrt(length)
    return rng.choice([-1, 1], length) * np.exp(1j * walk)


def drifting(rng: Rng, length: int, turns: float) -> np.ndarray:
    """BPSK whose frequency drifts by so many cycles a frame."""
    chirp = np.pi * turns * rng.uniform(0.5, 1.5) * np.linspace(0, 1, length) ** 2
    return rng.choice([-1, 1], length) * np.exp(1j * chirp)


WAVEFORMS: dict[str, Callable[[Rng, int], np.ndarray]] = {
    "BPSK": lambda rng, n: rng.choice([-1.0, 1.0], n),
    "Root-raised-cosine BPSK, 4 samples a symbol": lambda rng, n: raised_root(rng, n, 4),
    "Root-raised-cosine BPSK, 8 samples a symbol": lambda rng, n: raised_root(rng, n, 8),
    "AM": am,
    "GMSK, 1 sample a bit": lambda rng, n: gmsk(rng, n, 1),
    "GMSK, 4 samples a bit": lambda rng, n: gmsk(rng, n, 4),
    "BPSK, phase noise of 0.3 rad": lambda rng, n: wandering(rng, n, 0.3),
    "BPSK, phase noise of 1 rad": lambda rng, n: wandering(rng, n, 1),
    "BPSK, phase noise of 3 rad": lambda rng, n: wandering(rng, n, 3),
    "BPSK, drift of 1 cycle a frame": lambda rng, n: drifting(rng, n, 1),
    "BPSK, drift of 10 cycles a frame": lambda rng, n: drifting(rng, n, 10),
    "QPSK": lambda rng, n: 1j ** rng.integers(4, size=n),
}


def transmitted(rng: Rng, waveform: Callable[[Rng, int], np.ndarray], length: int) -> np.ndarray:
    """Of unit power, with a random phase and offset."""
    signal = waveform(rng, length)
    carrier = np.exp(2j * np.pi * (rng.random() + rng.uniform(-0.1, 0.1) * np.arange(length)))
    return signal * carrier / np.sqrt(np.mean(abs(signal) ** 2))


def waveforms(trials: int, length: int = 500) -> None:
    rows = {}
    for name, waveform in WAVEFORMS.items():
        rng = np.random.default_rng(0)
        frames = [
            ARRAY.steering(PAIR) @ [transmitted(rng, waveform, length) for _ in PAIR]
            + ncbsbl.simulate(ARRAY, [], [], snr_db=SNR_DB, n_snapshots=length, seed=rng)
            for _ in range(trials)
        ]
        rows[name] = [rmse(each.estimate, frames, PAIR) for each in (CIRCULAR, DEFAULT)]
        batch = DEFAULT.estimate_batch(frames)
        right = batch.count == 2
        inside = abs(batch.doa_deg[right, :2] - PAIR) < 1.96 * batch.doa_std_deg[right, :2]
        rows[name].append(f"{100 * inside.mean():.0f}")
    print_table(["RMSE in degrees", "`carriers=False`", "Default", "Inside 95 % bars, %"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    trials = parser.parse_args().trials
    warnings.simplefilter("ignore", ncbsbl.EstimationWarning)
    for table in (offsets, waveforms, echoes):
        table(trials)


if __name__ == "__main__":
    main()

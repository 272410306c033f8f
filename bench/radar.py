"""One snapshot: resolution and time beside the angle FFT, and the count on imperfect arrays.

The cascade recording is used if NCBSBL_RECORDINGS names a folder that holds it.
"""

import os
import timeit
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import ncbsbl
from signals import print_table


def fft_peaks(cells: np.ndarray) -> np.ndarray:
    """The two highest local peaks, for a half-wavelength line along +y."""
    points = 1 << (8 * cells.shape[1] - 1).bit_length()
    power = abs(np.fft.fft(cells[..., 0], points))
    power *= (power > np.roll(power, 1, 1)) & (power >= np.roll(power, -1, 1))
    bins = np.argpartition(power, -2)[:, -2:]
    return np.sort(np.degrees(np.arcsin(2 * np.fft.fftfreq(points)[bins])))


def compare(cells: np.ndarray, doa: Sequence[float], floor: float | None = None) -> list[str]:
    """For ncbsbl and then the FFT: the share resolved, and then microseconds a cell."""
    estimator = ncbsbl.Estimator(ncbsbl.ula(cells.shape[1], sign=+1))
    batch = estimator.estimate_batch(cells, noise_power=floor)
    ours = np.pad(batch.doa_deg, [(0, 0), (0, 2)])[:, :2]
    ours[batch.count != 2] = np.nan
    resolved = (abs(np.array([ours, fft_peaks(cells)]) - doa) < np.ptp(doa) / 2).all(axis=2)
    many = np.resize(cells, (1000, *cells.shape[1:]))
    calls = (lambda: estimator.estimate_batch(many, 1, noise_power=floor), lambda: fft_peaks(many))
    micros = [min(timeit.repeat(call, number=1, repeat=3)) * 1e3 for call in calls]
    return [f"{100 * share:.0f}" for share in resolved.mean(axis=1)] + [f"{t:.3g}" for t in micros]


def faint_target(z: np.ndarray) -> None:
    """Beside the recording's reflectors, whose amplitude is 1."""
    rng, lengths, rows = np.random.default_rng(0), (32, 40, 48, 64, 86), {}
    for down in (20, 18, 14):
        rows[f"{down} dB down"] = []
        for m in lengths:
            array, doa = ncbsbl.ula(m, sign=+1), rng.uniform(-60, 60, 1000)
            doa = doa[(abs(np.sin(np.radians(doa))[:, None] - [0, 0.122]) > 7 / m).all(1)][:500]
            cells = np.array([z[i : i + m] for i in rng.integers(len(z) - m + 1, size=len(doa))])
            faint = 10 ** (-down / 20) * array.steering(doa) * np.exp(7j * rng.random(len(doa)))
            batch = ncbsbl.Estimator(array).estimate_batch(cells + faint.T[..., None])
            found = (batch.count == 3) & (abs(batch.doa_deg - doa[:, None]) < 1.5).any(1)
            silent = np.mean(~found & (batch.flags == 0))
            rows[f"{down} dB down"].append(f"{100 * found.mean():.0f} ({100 * silent:.0f})")
    print_table(["Found (missed, unflagged), %, by channels", *map(str, lengths)], rows)


def repeated_errors() -> None:
    """Targets at 35 dB and random angles, with the floor given."""
    rng, rows = np.random.default_rng(0), {}

    def noise(*shape: int) -> np.ndarray:
        return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]

    for t, r in ((2, 4), (3, 4), (4, 4), (6, 8), (12, 16)):
        array, row = ncbsbl.ula(t * r), []
        for count in (1, 2):
            doa = rng.uniform([-50, 15], [-15, 50], (500, 2))[:, :count]
            ideal = np.array([array.steering(d) @ np.exp(7j * rng.random(count)) for d in doa])
            for sent, received in ((0, 0.07), (0.05, 0.05)):
                gains = (1 + sent * noise(500, t, 1)) * (1 + received * noise(500, 1, r))
                cells = gains.reshape(500, -1) * ideal + 10**-1.75 * noise(500, t * r)
                batch = ncbsbl.Estimator(array).estimate_batch(
                    cells[..., None], noise_power=10**-3.5
                )
                wrong = batch.count != count
                row.append(
                    f"{100 * wrong.mean():.0f} ({100 * np.mean(wrong & (batch.flags == 0)):.0f})"
                )
        rows[f"{t} by {r}"] = row
    scenes = ["1 target, receivers", "Both", "2 targets, receivers", "Both"]
    print_table(["Miscounted (unflagged), %", *scenes], rows)


def main() -> None:
    columns = ["Resolved, %", "FFT, %", "µs a cell", "FFT, µs"]
    rng, array, rows = np.random.default_rng(0), ncbsbl.ula(12, sign=+1), {}
    for gap in (2, 3, 5, 8, 12, 30):
        doa, scene = [5, 5 + gap], {"snr_db": 25, "n_snapshots": 1, "seed": rng}
        cells = [ncbsbl.simulate(array, doa, rng.uniform(0, 7, 2), **scene) for _ in range(1000)]
        rows[f"{gap}°"] = compare(np.array(cells, np.complex64), doa, 10**-2.5)
    print_table(["Gap, on 12 channels at 25 dB, floor given", *columns], rows)
    repeated_errors()
    if folder := os.environ.get("NCBSBL_RECORDINGS"):
        z, rows = np.load(Path(folder) / "cascade_two_reflectors.npz")["snapshots"], {}
        for m in (8, 10, 16, 32, 86):
            runs = np.array([z[i : i + m] for i in range(len(z) - m + 1)], np.complex64)
            rows[str(m)] = compare(runs, [0, 7])
        print_table(["Channels of the recording, no floor", *columns], rows)
        faint_target(z)


if __name__ == "__main__":
    main()

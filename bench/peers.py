"""The peers that bench/speed.py times: bare NumPy with no checks, so as quick as NumPy allows."""

from collections.abc import Callable

import numpy as np


def to_degrees(roots: np.ndarray) -> np.ndarray:
    return np.sort(np.degrees(np.arcsin(np.angle(roots) / -np.pi)))


def eigenvectors(z: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(z @ z.conj().T)[1]


def highest_peaks(spectrum: np.ndarray, count: int) -> np.ndarray:
    peaks = 1 + np.flatnonzero((spectrum[1:-1] > spectrum[:-2]) & (spectrum[1:-1] >= spectrum[2:]))
    return np.sort(peaks[np.argsort(spectrum[peaks])[-count:]])


def esprit(z: np.ndarray, count: int = 2) -> np.ndarray:
    signal = eigenvectors(z)[:, -count:]
    upper = signal[:-1].conj().T
    return to_degrees(np.linalg.eigvals(np.linalg.solve(upper @ signal[:-1], upper @ signal[1:])))


def root_music(z: np.ndarray, count: int = 2) -> np.ndarray:
    noise = eigenvectors(z)[:, :-count]
    projector = noise @ noise.conj().T
    roots = np.roots([projector.trace(d) for d in range(len(z) - 1, -len(z), -1)])
    inside = roots[abs(roots) < 1]
    return to_degrees(inside[np.argsort(abs(inside))[-count:]])


def music(steering: np.ndarray, grid: np.ndarray, count: int = 2) -> Callable:
    def run(z: np.ndarray) -> np.ndarray:
        beams = eigenvectors(z)[:, -count:].conj().T @ steering
        return grid[highest_peaks((beams.real**2 + beams.imag**2).sum(0), count)]

    return run


def sbl(steering: np.ndarray, grid: np.ndarray, noise: float, count: int = 2) -> Callable:
    """500 fixed-point sweeps, with the noise power known."""
    adjoint, floor = steering.conj().T, noise * np.eye(len(steering))

    def run(z: np.ndarray) -> np.ndarray:
        powers, data = np.ones(len(grid)), z / np.sqrt(z.shape[1])
        for _ in range(500):
            filters = adjoint @ np.linalg.inv((steering * powers) @ adjoint + floor)
            energy = (abs(filters @ data) ** 2).sum(1)
            powers *= np.sqrt(energy / np.einsum("nm,mn->n", filters, steering).real)
        return grid[highest_peaks(powers, count)]

    return run


def sky_music(positions: np.ndarray, step: float, count: int) -> Callable:
    """Direction cosines, from a square grid on the visible disc. The steering is built once."""
    axis = np.arange(-1, 1, step)
    points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    points = points[np.hypot(*points.T) <= 1]
    steering = np.exp(2j * np.pi * positions[:, :2] @ points.T).astype(np.complex64)

    def run(z: np.ndarray) -> np.ndarray:
        beams = eigenvectors(z)[:, -count:].conj().T.astype(np.complex64) @ steering
        spectrum = (beams.real**2 + beams.imag**2).sum(0)
        high = np.flatnonzero(spectrum > 0.5 * len(z))
        found = []
        while len(found) < count and len(high):
            found.append(points[high[spectrum[high].argmax()]])
            high = high[np.hypot(*(points[high] - found[-1]).T) > 0.08]
        return np.array(found)

    return run

"""Talkers in pyroomacoustics' simulated rooms."""

from dataclasses import dataclass

import numpy as np
import pyroomacoustics as pra
from scipy import signal

RATE, SPEED = 16000, 343.0


def circle(count: int, radius: float) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


ARRAYS = {
    "Circle of 4, 6.5 cm across": circle(4, 0.0325),
    "Circle of 6, 10 cm across": circle(6, 0.05),
    "Circle of 12, 20 cm across": circle(12, 0.1),
}


@dataclass
class Scene:
    samples: np.ndarray
    positions: np.ndarray
    azimuth_deg: np.ndarray


def voice(rng: np.random.Generator, length: int) -> np.ndarray:
    """Syllables of 0.1 to 0.25 s: a gliding pitch and some breath, through three formants."""
    pitch, syllables = rng.uniform(90, 240), []
    while sum(map(len, syllables)) < length:
        n = int(RATE * rng.uniform(0.1, 0.25))
        cycles = np.cumsum(pitch * np.linspace(*rng.uniform(0.85, 1.15, 2), n)) / RATE
        x = np.diff(np.floor(cycles), prepend=0) + rng.choice([0.02, 0.1]) * rng.standard_normal(n)
        formants = rng.uniform([300, 900, 2200], [800, 2200, 3400])
        bands = [signal.lfilter(*signal.iirpeak(f, f / 150, RATE), x) for f in formants]
        x = np.array([1, 0.5, 0.25]) @ bands
        syllables.append(x / x.std() * signal.windows.tukey(n, 0.6) * rng.uniform(0.5, 1))
    return np.concatenate(syllables)[:length]


def scene(rng: np.random.Generator, positions: np.ndarray, talkers: int, seconds: float) -> Scene:
    """Talkers 0.8 to 1.6 m away and 40° or more apart, up to 30° above the array.

    The room rings for 0.2 to 0.5 s, the noise is 25 dB down, and gains are off by 0.5 dB.
    """
    size = rng.uniform([5, 4.5, 2.6], [8, 6, 3.2])
    absorption, order = pra.inverse_sabine(rng.uniform(0.2, 0.5), size)
    room = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=min(order, 24))
    centre = np.array([*(size[:2] / 2 + rng.uniform(-0.5, 0.5, 2)), 1.0])
    room.add_microphone_array((centre + positions).T)
    gaps = 40 + rng.dirichlet(np.ones(talkers)) * (360 - 40 * talkers)
    azimuths = (rng.uniform(0, 360) + np.cumsum(gaps)) % 360 - 180
    lead, length = RATE // 4, int(seconds * RATE)
    for azimuth in np.radians(azimuths):
        up = np.radians(rng.uniform(0, 30))
        toward = np.array([np.cos(azimuth) * np.cos(up), np.sin(azimuth) * np.cos(up), np.sin(up)])
        room.add_source(centre + rng.uniform(0.8, 1.6) * toward, voice(rng, lead + length))
    room.simulate()
    x = room.mic_array.signals[:, lead : lead + length]
    x = x + 10 ** (-25 / 20) * x.std() * rng.standard_normal(x.shape)
    return Scene(x * 10 ** (rng.normal(0, 0.5, (len(x), 1)) / 20), positions, azimuths)

"""Wideband scenes, made by exact delays in the frequency domain."""

import numpy as np

RATE, SPEED = 16000, 343.0
SPEECH = {"sample_rate": RATE, "band": (300, 4000), "speed": SPEED}


def line_m(count, spacing=0.04):
    return np.outer(np.arange(count), [0, spacing, 0])


def circle_m(count, radius=0.05):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def toward(doa_deg, elevation_deg=0):
    az, el = np.broadcast_arrays(np.radians(doa_deg), np.radians(elevation_deg))
    return np.array([np.cos(az) * np.cos(el), np.sin(az) * np.cos(el), np.sin(el)])


def clip(rng, positions, doa_deg, snr_db=10, *, elevation_deg=0, length=4000, waves=None):
    """White sources of power 1, unless `waves` gives others."""
    waves = rng.standard_normal((len(doa_deg), length)) if waves is None else np.asarray(waves)
    leads = positions @ toward(doa_deg, elevation_deg) / SPEED
    turns = leads[..., None] * np.fft.rfftfreq(waves.shape[1], 1 / RATE)
    x = np.fft.irfft((np.exp(2j * np.pi * turns) * np.fft.rfft(waves)).sum(axis=1))
    return x + 10 ** (-snr_db / 20) * rng.standard_normal(x.shape)


def hum(pitch_hz, length=4000):
    """A voice's harmonics, whose frequencies are not those of any bins."""
    orders = np.arange(1, 4000 // pitch_hz)[:, None]
    return (
        np.cos(2 * np.pi * pitch_hz * orders * np.arange(length) / RATE + orders**2) / orders
    ).sum(0)

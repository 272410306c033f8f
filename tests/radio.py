"""Captures of a software radio that hold several emitters."""

import numpy as np

import ncbsbl
from scenes import noise

RATE, TUNED, RADIUS_M = 2.4e6, 100e6, 1.0
CIRCLE = ncbsbl.uca(5, RADIUS_M, frequency=TUNED)
STATIONS = {-900e3: -150, -600e3: -80, -400e3: 10, 100e3: 40, 300e3: 100, 850e3: 160}


def fm(rng, length, deviation_hz=25e3):
    audio = np.fft.irfft(
        np.fft.rfft(rng.standard_normal(length))[: int(length * 15e3 / RATE)], length
    )
    return np.exp(2j * np.pi * np.cumsum(audio / audio.std()) * deviation_hz / RATE)


def heard(wave, offset_hz, doa_deg):
    response = ncbsbl.uca(5, RADIUS_M, frequency=TUNED + offset_hz).steering(doa_deg)
    return response * wave * np.exp(2j * np.pi * offset_hz / RATE * np.arange(len(wave)))


def capture(rng, length=32768, stations=STATIONS, level_db=0):
    """FM stations, each as strong as the noise of the whole capture unless `level_db` says."""
    amplitudes = np.broadcast_to(10 ** (np.array(level_db) / 20), len(stations))
    z = noise(rng, 5, length)
    for (offset, doa), amplitude in zip(stations.items(), amplitudes, strict=True):
        z += heard(amplitude * fm(rng, length), offset, doa)
    return z.astype(np.complex64)

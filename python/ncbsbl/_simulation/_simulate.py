"""Snapshots of made-up sources."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._arrays._array import Array, directions, require_array
from .._checks import Complexes
from . import _impairments, _sources

# Equally likely symbols, each set of mean power 1.
_ALPHABETS: dict[str, NDArray[Any]] = {
    "bpsk": np.array([-1.0, 1.0]),
    "ask": np.array([-3.0, -1.0, 1.0, 3.0]) / np.sqrt(5),
    "qpsk": np.array([1, 1j, -1, -1j]),
}
_MODULATIONS = (*_ALPHABETS, "gaussian")


def simulate(
    array: Array,
    doa_deg: ArrayLike,
    phase_rad: ArrayLike,
    *,
    snr_db: float,
    n_snapshots: int,
    modulation: Literal["bpsk", "ask", "gaussian", "qpsk"] = "bpsk",
    seed: int | np.random.Generator | None = None,
    elevation_deg: ArrayLike = 0.0,
    power: ArrayLike = 1.0,
    correlation: ArrayLike = 0.0,
    carrier_offset: ArrayLike = 0.0,
    bandwidth: float = 1.0,
    impulse_dof: float | None = None,
    channel_noise_db: ArrayLike = 0.0,
    noise_correlation: float = 0.0,
    iq_gain: ArrayLike = 1.0,
    iq_skew_deg: ArrayLike = 0.0,
    dc_offset: ArrayLike = 0.0,
    distance: ArrayLike | None = None,
) -> Complexes:
    """Draw (sensors, snapshots) of gains * (A s + noise), by default with white Gaussian noise.

    Source k is sqrt(power) exp(−j phase_rad + j 2π carrier_offset t) times symbols of unit
    power, at t = 0, 1, ... Each per-source argument is one number for all, or one a source.

    Args:
        array: The sensors.
        doa_deg: The azimuths. An empty list gives noise alone.
        phase_rad: The non-circular phases, at the origin of the array.
        snr_db: Per sensor, for a source of power 1. `math.inf` gives no noise.
        n_snapshots: The number of columns.
        modulation: "bpsk", "ask" (four levels about zero) and "gaussian" are real, so strictly
            non-circular. "qpsk" is circular.
        seed: A whole number or a generator. One seed gives the same symbols, and the same
            noise but for its scale, at every `snr_db`.
        elevation_deg: The elevations.
        power: The linear powers.
        correlation: Of the symbols: one number for every pair, or a (K, K) matrix. Each source
            is mixed from its own symbols and those of the sources before it, so at 1 all are
            echoes of the first.
        carrier_offset: In cycles a snapshot. It also turns the channels that have `delays`.
        bandwidth: The share of the sampled band that a low-pass filter keeps, of the symbols and
            of the noise, with their powers unchanged. Nothing is decimated.
        impulse_dof: Makes each snapshot's noise Student's t, with these degrees of freedom.
            `snr_db` then gives its scale, and not its variance.
        channel_noise_db: Each channel's noise above the level of `snr_db`. Like the last three
            arguments, it is one number for all channels, or one each.
        noise_correlation: Of the noise in neighbouring channels. It falls by the same factor with
            each channel farther apart.
        iq_gain: Of the Q branch, against I.
        iq_skew_deg: How far the Q branch is turned toward I.
        dc_offset: Complex, added last.
        distance: From the origin, in the unit of the positions. None is far away.
    """
    array = require_array(array)
    azimuth, elevation = directions(doa_deg, elevation_deg)
    count = len(azimuth)
    amplitudes = _sources.amplitudes(phase_rad, power, count)
    noise_power = _sources.noise_power(snr_db)
    length = _checks.whole_number("n_snapshots", n_snapshots)
    mixing = _sources.correlation_factor(correlation, count)
    offsets = _sources.carrier_offsets(carrier_offset, count, array)
    if modulation not in _MODULATIONS:
        raise ValueError(f"modulation must be one of {_MODULATIONS}, not {modulation!r}")
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = _checks.whole_number("seed", seed, least=0, most=2**128)

    taps = _impairments.low_pass(bandwidth)
    drawn = length + len(taps) - 1

    rng = np.random.default_rng(seed)
    if modulation == "gaussian":
        symbols = rng.standard_normal((count, drawn))
    else:
        symbols = rng.choice(_ALPHABETS[modulation], (count, drawn))
    carriers = np.exp(2j * np.pi * np.outer(offsets, np.arange(length)))
    signals = amplitudes[:, None] * carriers * (mixing @ _impairments.filtered(symbols, taps))
    noise = rng.standard_normal((len(array), 2 * drawn)).view(np.complex128)
    noise = _impairments.impulsive(noise, impulse_dof, rng)
    z = _impairments.shaped(_impairments.filtered(noise, taps), channel_noise_db, noise_correlation)
    z *= np.sqrt(noise_power / 2) * array.gains[:, None]
    steering = array.steering(azimuth, elevation, distance)
    if array.delays is not None:
        steering *= np.exp(2j * np.pi * np.outer(array.delays, offsets))
    z += steering @ signals
    return _impairments.converted(z, iq_gain, iq_skew_deg, dc_offset)

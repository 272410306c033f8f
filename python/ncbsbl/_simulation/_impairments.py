"""What real receivers do to a capture, for `simulate`. Each step may reuse its input's memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Complexes, Floats

# The filter is a sinc with this many zeros on each side, under a Hamming window.
_FILTER_ZEROS = 4
# It then has 80,000 taps.
_LEAST_BANDWIDTH = 1e-4
# With fewer degrees of freedom an impulse can pass the range of a double.
_LEAST_DOF = 0.5
_MOST_CHANNEL_DB = 300.0


def low_pass(bandwidth: float) -> Floats:
    """Taps that keep this share of the band, and the power of white noise."""
    share = _checks.real_number("bandwidth", bandwidth)
    if not _LEAST_BANDWIDTH <= share <= 1:
        raise ValueError(
            f"bandwidth is a share of the sampled band, from {_LEAST_BANDWIDTH} to 1, not "
            f"{bandwidth}; divide a width in hertz by the sample rate"
        )
    reach = round(_FILTER_ZEROS / share) if share < 1 else 0
    taps: Floats = np.sinc(share * np.arange(-reach, reach + 1)) * np.hamming(2 * reach + 1)
    return taps / float(np.linalg.norm(taps))


def filtered(rows: NDArray[Any], taps: Floats) -> NDArray[Any]:
    """Each row, less the samples for which the filter is not full."""
    if len(taps) == 1:
        return rows
    size = 1 << (rows.shape[1] - 1).bit_length()
    whole = np.fft.ifft(np.fft.fft(rows, size) * np.fft.fft(taps, size))
    valid = whole[:, len(taps) - 1 : rows.shape[1]]
    return np.ascontiguousarray(valid if np.iscomplexobj(rows) else valid.real)


def impulsive(noise: Complexes, dof: float | None, rng: np.random.Generator) -> Complexes:
    if dof is None:
        return noise
    if _checks.real_number("impulse_dof", dof) < _LEAST_DOF:
        raise ValueError(f"impulse_dof must be at least {_LEAST_DOF}, or None, not {dof}")
    noise /= np.sqrt(rng.chisquare(dof, noise.shape[1]) / dof)
    return noise


def shaped(noise: Complexes, levels_db: ArrayLike, correlation: float) -> Complexes:
    levels = _per_channel("channel_noise_db", levels_db, len(noise))
    if abs(levels).max() > _MOST_CHANNEL_DB:
        raise ValueError(f"channel_noise_db must be within ±{_MOST_CHANNEL_DB:g} decibels")
    rho = _checks.real_number("noise_correlation", correlation)
    if abs(rho) >= 1:
        raise ValueError(f"noise_correlation must lie between -1 and 1, not {correlation}")
    if rho:
        for m in range(1, len(noise)):
            noise[m] = rho * noise[m - 1] + np.sqrt(1 - rho**2) * noise[m]
    noise *= 10 ** (levels / 20)
    return noise


def converted(z: Complexes, gain: ArrayLike, skew_deg: ArrayLike, offset: ArrayLike) -> Complexes:
    """Through an I/Q mixer and its converters."""
    gains = _per_channel("iq_gain", gain, len(z))
    skews = np.radians(_per_channel("iq_skew_deg", skew_deg, len(z)))
    if (gains <= 0).any():
        raise ValueError("iq_gain must be above zero: it is a ratio, and 1 is balanced")
    if (gains != 1).any() or skews.any():
        z.imag = gains * (z.imag * np.cos(skews) + z.real * np.sin(skews))
    z += _per_channel("dc_offset", offset, len(z), _checks.complex_values)
    return z


def _per_channel(
    name: str,
    values: ArrayLike,
    channels: int,
    check: Callable[[str, ArrayLike], NDArray[Any]] = _checks.real_values,
) -> NDArray[Any]:
    """As a column."""
    result = check(name, values)
    if result.shape not in ((), (1,), (channels,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {channels} sensors, but has shape "
            f"{result.shape}"
        )
    return result.reshape(-1, 1)

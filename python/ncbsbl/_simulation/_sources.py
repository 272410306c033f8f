"""The description of a scene's sources that `simulate` and `crb` share."""

from __future__ import annotations

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays._array import Array
from .._checks import Complexes, Floats

# Beyond this a noise power, or its square, leaves the range of a double.
_MAX_SNR_DB = 1000.0
# How far rounding may push a correlation matrix from symmetric, unit-diagonal and semidefinite.
_ROUNDING = 1e-9


def per_source(name: str, values: ArrayLike, count: int) -> Floats:
    """`values` as a (K,) array; one number serves all."""
    result = _checks.real_values(name, values)
    if result.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"{name} must be one number, or {count} to match doa_deg, but has shape {result.shape}"
        )
    return np.broadcast_to(result, (count,))


def amplitudes(phase_rad: ArrayLike, power: ArrayLike, count: int) -> Complexes:
    """sqrt(power) exp(−jφ): what multiplies each source's unit-power symbols."""
    powers = per_source("power", power, count)
    if (powers <= 0).any():
        raise ValueError(f"power must be above zero (it is linear, not in dB), not {powers.min()}")
    result: Complexes = np.sqrt(powers) * np.exp(-1j * per_source("phase_rad", phase_rad, count))
    return result


def carrier_offsets(carrier_offset: ArrayLike, count: int, array: Array) -> Floats:
    offsets = per_source("carrier_offset", carrier_offset, count)
    if array.delays is None and (abs(offsets) > 0.5).any():  # Delays tell such offsets apart.
        raise ValueError(
            "carrier_offset is in cycles a snapshot, from -0.5 to 0.5; "
            "divide an offset in hertz by the sample rate"
        )
    return offsets


def noise_power(snr_db: float) -> float:
    """The complex noise power per sensor; zero for an infinite SNR."""
    if isinstance(snr_db, numbers.Real) and snr_db == math.inf:
        return 0.0
    decibels = _checks.real_number("snr_db", snr_db)
    if abs(decibels) > _MAX_SNR_DB:
        raise ValueError(f"snr_db must be within ±{_MAX_SNR_DB:g} decibels, not {snr_db}")
    return float(10 ** (-decibels / 10))


def correlation_factor(correlation: ArrayLike, count: int) -> Floats:
    """The lower-triangular T whose T Tᵀ is the (K, K) correlation of the symbols."""
    matrix = _checks.real_values("correlation", correlation)
    if abs(matrix).max(initial=0) > 1 + _ROUNDING:
        raise ValueError("correlation must lie between -1 and 1; set strengths with power")
    if matrix.ndim == 0:
        matrix = np.where(np.eye(count, dtype=bool), 1.0, matrix)
    if matrix.shape != (count, count):
        raise ValueError(
            f"correlation must be one number or a ({count}, {count}) matrix, "
            f"but has shape {matrix.shape}"
        )
    if (abs(matrix - matrix.T) > _ROUNDING).any() or (abs(matrix.diagonal() - 1) > _ROUNDING).any():
        raise ValueError("correlation must be symmetric, with ones on its diagonal")
    # Cholesky's method by hand, because NumPy's refuses the singular matrix of coherent sources.
    factor = np.zeros((count, count))
    for k in range(count):
        rest = matrix[k:, k] - factor[k:, :k] @ factor[k, :k]
        if rest[0] > _ROUNDING:
            factor[k:, k] = rest / math.sqrt(rest[0])
    if (abs(factor @ factor.T - matrix) > math.sqrt(_ROUNDING)).any():
        raise ValueError(
            "no signals have this correlation, as its matrix is not positive semidefinite; "
            "move it toward zero"
        )
    return factor

"""Cramér-Rao bounds on direction and non-circular phase."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._arrays import _wavefront
from .._arrays._array import Array, directions, require_array
from .._checks import Complexes, Floats, frozen
from . import _sources

_MODELS = ("stochastic", "deterministic", "circular", "known")
# A slope this small beside its steering vector is rounding: cos 90° is 6e-17, not 0.
_FLAT = 1e-11
# An eigenvalue of the unit-diagonal Fisher matrix this small is rounding, and a parameter with
# this much of its square in such eigenvectors is not identifiable.
_SINGULAR, _IN_NULL_SPACE = 1e-13, 1e-8
# Past this SNR, rounding in the steering vectors outweighs the noise.
_MAX_SNR_DB = 200.0
# A table's slope is a difference over this step: far finer than any table, far above rounding.
_TABLE_STEP_DEG = 1e-5
# The Fisher matrix and its factors take a few hundred megabytes at this size.
_MAX_UNKNOWNS = 2500
# With carriers the information changes over the frame. A longer one is sampled at so many times.
_MAX_TIMES = 1024
_UNKNOWN: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Bound:
    """The least standard deviation that an unbiased estimator can have, for each source.

    Sources are in the order given to `crb`. A value is infinite if the data cannot determine it.

    Attributes:
        doa_deg: (K,) on azimuth.
        elevation_deg: (K,) on elevation; zero if that is known.
        phase_rad: (K,) on the non-circular phase; NaN for circular sources, which have none.
            Zero if it is known. With carriers, it is the phase at the first snapshot.
        carrier_offset: (K,) in cycles a snapshot; zero if there are known to be none.
        distance: (K,) in the unit of the positions; zero if that is known.
    """

    __module__ = "ncbsbl"

    doa_deg: Floats
    elevation_deg: Floats
    phase_rad: Floats
    carrier_offset: Floats = _UNKNOWN
    distance: Floats = _UNKNOWN

    def __post_init__(self) -> None:
        for name in ("carrier_offset", "distance"):
            if getattr(self, name) is None:
                vars(self)[name] = frozen(np.zeros(np.shape(self.doa_deg)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


def crb(
    array: Array,
    doa_deg: ArrayLike,
    phase_rad: ArrayLike,
    *,
    snr_db: float,
    n_snapshots: int,
    model: Literal["stochastic", "deterministic", "circular", "known"] = "stochastic",
    elevation_deg: ArrayLike = 0.0,
    elevation_known: bool = True,
    power: ArrayLike = 1.0,
    correlation: ArrayLike | None = None,
    carrier_offset: ArrayLike | None = None,
    distance: ArrayLike | None = None,
    distance_known: bool = True,
    phase_known: bool = False,
) -> Bound:
    """The Cramér-Rao bound of the scene that `simulate` draws from the same arguments.

    Azimuths, powers, the noise power and by default the phases are unknown; the array is known.

    Args:
        array: The sensors: any geometry or steering table. Its gains make no difference.
        doa_deg: The azimuths.
        phase_rad: The non-circular phases, at the origin of the array.
        snr_db: Per sensor, for a source of power 1.
        n_snapshots: The number of independent snapshots.
        model: "stochastic": real Gaussian symbols. "deterministic": real symbols, each an
            unknown, whose sample powers and correlation are those given. "circular": circular
            complex Gaussian symbols, the ordinary stochastic bound. "known": real symbols that
            the receiver knows, or decides without error, with the given powers and correlation.
        elevation_deg: The elevations.
        elevation_known: False makes each elevation a further unknown.
        power: The linear powers.
        correlation: None for sources known to be uncorrelated. One number for every pair or a
            (K, K) matrix, even of no correlation, makes the correlation a further unknown.
            At 1 the sources are echoes of one waveform, each with its own gain and phase.
        carrier_offset: None for sources known to have none. Offsets in cycles a snapshot, even of
            zero, are further unknowns. Not for circular sources, which do not show them.
        distance: From the origin, in the unit of the positions. None is far away.
        distance_known: False makes each distance a further unknown.
        phase_known: True takes the phases as known, as `Estimator(phase_rad=...)` does. The bound
            on direction then depends on where the origin is.
    """
    array = require_array(array).with_gains(None)
    azimuth, elevation = directions(doa_deg, elevation_deg)
    count = len(azimuth)
    amplitudes = _sources.amplitudes(phase_rad, power, count)
    if abs(_checks.real_number("snr_db", snr_db)) > _MAX_SNR_DB:
        raise ValueError(f"snr_db must be within ±{_MAX_SNR_DB:g} decibels, not {snr_db}")
    length = _checks.whole_number("n_snapshots", n_snapshots, most=2**63)
    if model not in _MODELS:
        raise ValueError(f"model must be one of {_MODELS}, not {model!r}")
    if count == 0:
        raise ValueError("doa_deg is empty; a bound needs at least one source")
    if _checks.truth("phase_known", phase_known) and model == "circular":
        raise ValueError("circular sources have no phase; leave phase_known at False")
    correlated = correlation is not None and model in ("stochastic", "circular")
    if (
        4 + (carrier_offset is not None) + (not distance_known)
    ) * count + correlated * count**2 > _MAX_UNKNOWNS:
        raise ValueError(
            f"{count} sources make more than {_MAX_UNKNOWNS} unknowns; pass fewer"
            + ", or correlation=None" * correlated
        )
    factor = _sources.correlation_factor(0.0 if correlation is None else correlation, count)

    # In units of the noise, so that its power is 1 from here on.
    amplitudes = amplitudes / np.sqrt(_sources.noise_power(snr_db))
    mixing = array.steering(azimuth, elevation, distance) * amplitudes
    curvature = _wavefront.curvatures(array, distance, count)
    if array._table is None:
        rates = _phase_slopes(array, azimuth, elevation, curvature)
        unknown = {"doa": True, "elevation": not elevation_known, "curvature": not distance_known}
        ideal = array._changed(conjugate=False, coupling=None).steering(
            azimuth, elevation, distance
        )
        slopes = {
            name: array._received(2j * np.pi * rates[name] * ideal) * amplitudes
            for name in rates
            if unknown[name]
        }
    elif distance_known and (elevation_known or array._table_elevations is not None):
        slopes = {
            name: _table_slope(array, np.array([azimuth, elevation]), axis) * amplitudes
            for axis, name in enumerate(["doa"] + ["elevation"] * (not elevation_known))
        }
    else:
        name = "elevation" if distance_known else "distance"
        raise ValueError(f"a steering table has no {name}; leave {name}_known at True")
    if model != "circular" and not phase_known:
        slopes["phase"] = -1j * mixing
    if carrier_offset is None:
        deviations = _deviations(
            model, [(mixing, np.hstack([*slopes.values()]))], factor, correlated
        )
    elif model == "circular":
        raise ValueError("circular sources show no carrier; leave carrier_offset out")
    else:
        slopes["offset"] = 2j * np.pi * mixing
        snapshots = _turned(
            mixing, slopes, _sources.carrier_offsets(carrier_offset, count, array), length
        )
        deviations = _deviations(model, snapshots, factor, correlated)
    found = dict(zip(slopes, deviations / np.sqrt(float(length)), strict=True))
    spread = np.zeros(count)
    if not distance_known:
        with np.errstate(divide="ignore"):
            spread = array._wavelength * found["curvature"] / curvature**2
    return Bound(
        distance=frozen(spread),
        doa_deg=frozen(np.degrees(found["doa"])),
        elevation_deg=frozen(np.degrees(found.get("elevation", np.zeros(count)))),
        phase_rad=frozen(found.get("phase", np.full(count, 0.0 if phase_known else np.nan))),
        carrier_offset=frozen(found.get("offset", np.zeros(count))),
    )


def _turned(
    mixing: Complexes, slopes: dict[str, Complexes], offsets: Floats, length: int
) -> Iterator[tuple[Complexes, Complexes]]:
    """The responses and their derivatives at each snapshot, or at one in each stretch of them."""
    count = min(length, _MAX_TIMES)
    # Steps of the golden ratio within the stretches keep step with no carrier.
    places = np.arange(count) + np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    for time in np.floor(places * (length / count)):
        carriers = np.exp(2j * np.pi * offsets * time)
        moves = [
            slope * carriers * (time if name == "offset" else 1) for name, slope in slopes.items()
        ]
        yield mixing * carriers, np.hstack(moves)


def _deviations(
    model: str, snapshots: Iterable[tuple[Complexes, Complexes]], factor: Floats, correlated: bool
) -> Floats:
    """For one snapshot with the mean of these ones' information: a row for each kind of move."""
    total, count = np.zeros(()), 0
    dependent = np.ones(len(factor), bool)
    for mixing, moves in snapshots:
        if model == "deterministic":
            fisher = _deterministic_fisher(_real_form(mixing), _real_form(moves), factor)
            # Where responses are linearly dependent, the sources' symbols cannot be told apart.
            responses = _real_form(mixing / (np.linalg.norm(mixing, axis=0) + np.finfo(float).tiny))
            dependent &= np.isinf(_inverse_diagonal(responses.T @ responses))
        elif model == "known":
            fisher = _known_fisher(_real_form(mixing), _real_form(moves), factor)
        elif model == "stochastic":
            # A real Gaussian vector carries half the information of a complex one of its size.
            fisher = _gaussian_fisher(_real_form(mixing), _real_form(moves), factor, correlated) / 2
        else:
            fisher = _gaussian_fisher(mixing, moves, factor, correlated)
        total, count = total + fisher, count + 1
    variances = _inverse_diagonal(total / count)[: moves.shape[1]].reshape(-1, len(factor))
    if model == "deterministic":
        variances[:, dependent] = np.inf
    deviations: Floats = np.sqrt(variances)
    return deviations


def _table_slope(array: Array, angles: Floats, axis: int) -> Complexes:
    """The steering vectors' derivative by one row of (azimuths, elevations), in radians."""
    (first, last), at = array._table_limits()[axis], angles[axis]
    below, above = angles.copy(), angles.copy()
    below[axis] = np.where(
        at >= first, np.maximum(at - _TABLE_STEP_DEG, first), at - _TABLE_STEP_DEG
    )
    above[axis] = np.where(at <= last, np.minimum(at + _TABLE_STEP_DEG, last), at + _TABLE_STEP_DEG)
    change = array.steering(above[0], above[1]) - array.steering(below[0], below[1])
    slope: Complexes = change / np.radians(above[axis] - below[axis])
    return slope


def _phase_slopes(
    array: Array, azimuth: Floats, elevation: Floats, curvature: Floats
) -> dict[str, Floats]:
    """Of each channel's phase in turns: by each angle in radians, and by the wave's curvature."""
    assert array.positions is not None
    unit = _wavefront.unit_vectors(azimuth, elevation)
    tangents = {
        "doa": np.array([-unit[1], unit[0], 0 * azimuth]),
        "elevation": _wavefront.unit_vectors(azimuth, elevation + 90),
    }
    slopes = {}
    for name, tangent in tangents.items():
        rates = slopes[name] = _wavefront.turns_by_direction(array, unit, curvature, tangent)
        rates[:, abs(rates).max(axis=0) < _FLAT * abs(array.positions).max()] = 0
    return slopes | {"curvature": _wavefront.turns_by_curvature(array, unit, curvature)}


def _real_form(vectors: Complexes) -> Floats:
    """[Re; Im], scaled so that noise of complex power 1 has variance 1 in each part."""
    stacked: Floats = np.sqrt(2) * np.vstack([vectors.real, vectors.imag])
    return stacked


def _deterministic_fisher(mixing: Floats, moves: Floats, factor: Floats) -> Floats:
    """Per snapshot, with the symbols eliminated: (Dᵀ P⊥ D) ∘ R.

    Column i of `moves` (D) is the derivative of column i mod K of `mixing` by unknown i.
    """
    basis, singular, _ = np.linalg.svd(mixing / np.linalg.norm(mixing, axis=0), full_matrices=False)
    basis = basis[:, singular > _FLAT]
    outside = moves - basis @ (basis.T @ moves)
    outside[:, np.linalg.norm(outside, axis=0) < _FLAT * np.linalg.norm(moves, axis=0)] = 0
    kinds = moves.shape[1] // len(factor)
    fisher: Floats = (outside.T @ outside) * np.tile(factor @ factor.T, (kinds, kinds))
    return fisher


def _known_fisher(mixing: Floats, moves: Floats, factor: Floats) -> Floats:
    """Per snapshot, over the moves and then the amplitudes: (Dᵀ D) ∘ R."""
    slopes = np.hstack([moves, mixing])
    kinds = slopes.shape[1] // len(factor)
    fisher: Floats = (slopes.T @ slopes) * np.tile(factor @ factor.T, (kinds, kinds))
    return fisher


def _gaussian_fisher(
    mixing: NDArray[Any], moves: NDArray[Any], factor: Floats, correlated: bool
) -> Floats:
    """tr(C⁻¹ Cᵢ C⁻¹ Cⱼ) for C = B R Bᴴ + I, over the moves, the entries of R and the noise.

    Each derivative but the noise's is u vᴴ + v uᴴ, so the traces are products of inner products.
    """
    count = len(factor)
    rows, columns = np.triu_indices(count) if correlated else np.diag_indices(count)
    left = [moves, mixing[:, rows]]
    right = [np.tile(mixing @ factor @ factor.T, moves.shape[1] // count), mixing[:, columns]]
    if np.iscomplexobj(mixing):  # The correlation of circular sources has an imaginary part.
        left.append(1j * mixing[:, rows[rows < columns]])
        right.append(mixing[:, columns[rows < columns]])

    basis, singular, _ = np.linalg.svd(mixing @ factor, full_matrices=False)
    shrink = 1 / np.sqrt(1 + singular**2)

    def whiten(vectors: NDArray[Any]) -> NDArray[Any]:
        """C^(−1/2) times `vectors`, without the rounding that forming C brings at high SNR."""
        inside = basis.conj().T @ vectors
        outside = vectors - basis @ inside
        outside -= basis @ (basis.conj().T @ outside)  # What rounding left of a strong source.
        result: NDArray[Any] = outside + (basis * shrink) @ inside
        return result

    u, v = whiten(np.hstack(left)), whiten(np.hstack(right))
    cross = v.conj().T @ u
    fisher = np.empty((len(cross) + 1, len(cross) + 1))
    fisher[:-1, :-1] = 2 * ((u.conj().T @ u) * (v.conj().T @ v).T + cross * cross.T).real
    fisher[-1, :-1] = fisher[:-1, -1] = 2 * (whiten(v).conj() * whiten(u)).sum(axis=0).real
    fisher[-1, -1] = (shrink**4).sum() + (len(mixing) - len(shrink))
    return fisher


def _inverse_diagonal(fisher: Floats) -> Floats:
    """The diagonal of the inverse, infinite for unknowns that a singular matrix leaves free."""
    information = fisher.diagonal()
    scale = np.sqrt(np.where(information > 0, information, 1))
    values, vectors = np.linalg.eigh(fisher / np.outer(scale, scale))
    regular = values > _SINGULAR
    variances: Floats = (vectors[:, regular] ** 2 / values[regular]).sum(axis=1) / scale**2
    variances[(vectors[:, ~regular] ** 2).sum(axis=1) > _IN_NULL_SPACE] = np.inf
    return variances

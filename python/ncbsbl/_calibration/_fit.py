"""Gains and coupling from many signatures, by Gauss-Newton steps with the directions eliminated.

The model is signature = amplitude · gains * (mixing @ response(direction)). A step changes the
mixing's diagonal, or all of it, and the diagonal is then moved into the gains. Its unknowns are
real: first the real parts, then the imaginary ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._checks import Complexes, Floats
from .._estimation._interruptible import interruptibly
from ._directions import Directions, Fitted, along, unit

_MOST_STEPS = 60
_SETTLED = 0.05  # A step, over the standard error of an entry.
_SEARCH_EVERY = 5  # Steps between searches of the whole grid.
_LONGEST_STEP = 0.5  # Of any entry. The model is not linear beyond that.
# A frame that leaves this many times the median misfit is not one path. On three channels, where
# it is likeliest, noise alone leaves out about one frame in 10⁴.
_OUTLYING = 10.0
_HARMLESS_MISFIT = 1e-3  # About 2° on each channel. No frame is left out for less.
_LEAST_MISFIT, _ROUNDING = 1e-12, 1e-9
# Before the data, an entry is known to about this: −10 dB of coupling, or 18° of phase.
_PRIOR_VARIANCE = 0.1
# Noise scatters the fitted directions, which feigns information of about the misfit's size.
# Far from the answer the misfit is not noise, and must not freeze every mode.
_FEIGNED, _MOST_FEIGNED = 3.0, 0.05
# The search for a start takes each of so many frames for the reference, and tries it on so many.
_ANCHORS, _WITNESSES, _MOST_GUESSES = 4, 40, 128
_GRID_LOSS = 0.01  # Starts whose misfits differ by less are as good as each other.


@dataclass(frozen=True)
class Solution:
    gains: Complexes
    mixing: Complexes | None  # With a diagonal of ones; None if only the gains are fitted.
    fitted: Fitted
    weights: Floats  # 0 for a frame that is left out.
    open_modes: Floats  # Columns: the steps that the data cannot judge.

    @property
    def unknowns(self) -> int:
        """The real numbers that the data have determined."""
        return len(self.open_modes) - len(self.open_modes.T) - 2


def solve(signatures: Complexes, where: Directions, old: Complexes, coupling: bool) -> Solution:
    """For (M, F) signatures. What the data leave open stays as in the `old` gains."""
    solution = _descend(signatures, where, _start(signatures, where, old), None)
    if solution.open_modes.size:
        phases = np.angle(solution.gains / old * np.vdot(solution.gains, old))
        modes = solution.open_modes[len(old) :]
        gains = solution.gains * np.exp(-1j * modes @ (modes.T @ phases))
        solution = _descend(signatures, where, gains, None)
    if coupling:
        solution = _descend(signatures, where, solution.gains, np.eye(len(old), dtype=complex))
    return solution


def _start(signatures: Complexes, where: Directions, old: Complexes) -> Complexes:
    """The gains that make one frame exact, and fit the others best.

    Steps from `old` would end in a wrong minimum if its phases were far out.
    """
    known = where.known
    strongest = np.argsort(-np.linalg.norm(signatures, axis=0), kind="stable")
    witnesses = strongest[: 4 * _WITNESSES][:: max(min(len(strongest) // _WITNESSES, 4), 1)]
    jury, guesses = where.subset(witnesses), [old[:, None]] * (not known.any())
    for anchor in (strongest[known[strongest]] if known.any() else strongest)[:_ANCHORS]:
        if known.any():
            responses = where.response(where.given[:, [anchor]])
        else:  # Those that are nearest to `old` come first, in case there are too many to try.
            responses = where.grid(where.given[:, anchor])[1]
            nearness = abs(unit(responses).conj().T @ (signatures[:, anchor] / old))
            responses = responses[:, np.argsort(-nearness)[:_MOST_GUESSES]]
        floor = 1e-3 * abs(responses).max() ** 2  # A table may have nulls.
        guesses.append(signatures[:, [anchor]] * responses.conj() / (abs(responses) ** 2 + floor))
    gains = np.hstack(guesses)
    gains[gains == 0] = abs(gains).mean()

    def misfit(guess: Complexes) -> float:
        heard = unit(signatures[:, witnesses] / guess[:, None])
        return float(np.median(1 - abs(along(unit(jury.response(jury.search(heard))), heard)) ** 2))

    misfits = np.array([misfit(guess) for guess in gains.T])
    nearness = abs(old.conj() @ unit(gains)) * (misfits <= misfits.min() + _GRID_LOSS)
    best: Complexes = unit(gains)[:, nearness.argmax()]
    return best


def _descend(
    signatures: Complexes, where: Directions, gains: Complexes, mixing: Complexes | None
) -> Solution:
    places, known = None, where.known
    for count in range(_MOST_STEPS):
        heard = unit(signatures / gains[:, None])
        searched = places is None or count % _SEARCH_EVERY == 0
        fitted = where.fit(heard, mixing, None if searched else places)
        # With so few frames, none can outvote another.
        spare = heard.shape[1] / (1 if mixing is None else len(gains)) >= 3
        weights = _weights(fitted.misfit, known) if spare else np.ones(heard.shape[1])
        step, open_modes = _step(heard, fitted, weights, known, mixing)
        solution, places = Solution(gains, mixing, fitted, weights, open_modes), fitted.places
        step /= max(abs(step).max() / _LONGEST_STEP, 1)
        if mixing is None:
            gains = gains * np.exp(step)
        else:
            mixing = mixing + step.reshape(mixing.shape)
            gains, mixing = gains * mixing.diagonal(), mixing / mixing.diagonal()[:, None]
        error = np.sqrt(
            max(np.average(fitted.misfit, weights=weights), _LEAST_MISFIT) / weights.sum()
        )
        if abs(step).max() < _SETTLED * error:
            if searched:
                break
            places = None  # It has settled only if no frame has a better direction elsewhere.
    return replace(solution, gains=gains, mixing=mixing)


def outlying(misfit: Floats) -> NDArray[np.bool_]:
    return misfit > max(_OUTLYING * float(np.median(misfit)), _HARMLESS_MISFIT)


def _weights(misfit: Floats, known: NDArray[np.bool_]) -> Floats:
    """One over each frame's own variance, which is drawn toward the usual one."""
    usual = max(float(np.median(misfit)), _LEAST_MISFIT)
    kept = ~outlying(misfit)
    if known.any() and not (kept & known).any():  # A poor reference is better than none.
        kept |= known
    weights: Floats = kept * 2 * usual / (misfit + usual)
    return weights


def _step(
    heard: Complexes,
    fitted: Fitted,
    weights: Floats,
    known: NDArray[np.bool_],
    mixing: Complexes | None,
) -> tuple[Complexes, Floats]:
    """The complex step, and the modes that the data leave open."""
    sensors, full = len(heard), mixing is not None
    of_known, of_unknown = (_normal(fitted, weights * chosen, full) for chosen in (known, ~known))
    usual = max(float(np.average(fitted.misfit, weights=weights)), _LEAST_MISFIT)
    prior = usual / (sensors - 1) / _PRIOR_VARIANCE  # The noise's variance over the prior's.

    # A factor common to all channels is the amplitudes' business.
    common = np.ones(sensors, complex) if mixing is None else mixing.ravel()
    fixed = _real(unit(np.column_stack([common, 1j * common])))
    typical = weights.sum() / sensors
    pinned = typical * fixed @ fixed.T
    feigned = typical * np.clip(_FEIGNED * usual * (~known).mean(), _ROUNDING, _MOST_FEIGNED)
    faint = np.eye(len(pinned)) if known.all() else _under(of_unknown + pinned, feigned)
    # Any one known frame fixes the gains, however roughly. Coupling must beat its prior.
    least = max(prior * full, typical * _ROUNDING)
    open_modes = faint @ _under(faint.T @ (of_known + pinned) @ faint, least)

    residual = heard - fitted.fit
    for turn in _turns(fitted):  # What is left of these is the directions' to take.
        residual = residual - turn * along(turn, residual).real
    pulls = _pulls(fitted.ideal, residual, full) * weights
    # Where the unknown frames only feign information, the known ones decide alone.
    clear = np.eye(len(pinned)) - faint @ faint.T
    pull = pulls @ known + clear @ (pulls @ ~known)
    normal = of_known + clear @ of_unknown @ clear + pinned + typical * open_modes @ open_modes.T
    pull -= open_modes @ (open_modes.T @ pull)
    if mixing is not None:  # The prior draws coupling toward none.
        beside = np.tile(1 - np.eye(sensors).ravel(), 2)
        normal, pull = normal + prior * np.diag(beside), pull - prior * beside * _real(common)
    step = interruptibly(
        len(pull) ** 3, np.linalg.solve, normal + 1e-12 * typical * np.eye(len(pull)), pull
    )
    return step[: len(common)] + 1j * step[len(common) :], open_modes


def _under(matrix: Floats, least: float) -> Floats:
    """The eigenvectors whose values are no greater."""
    values, vectors = interruptibly(len(matrix) ** 3, np.linalg.eigh, matrix)
    chosen: Floats = vectors[:, values <= least]
    return chosen


def _normal(fitted: Fitted, weights: Floats, full: bool) -> Floats:
    """JᵀJ, less what each frame's own amplitude and unknown angles can absorb."""
    used = weights > 0
    ideal, root = fitted.ideal[:, used], np.sqrt(weights[used])
    spread = (ideal.conj() * weights[used]) @ ideal.T
    gram = np.kron(np.eye(len(ideal)), spread) if full else np.diag(spread.diagonal())
    normal: Floats = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]])
    beam = unit(fitted.fit)
    for absorbed in (beam, 1j * beam, *_turns(fitted)):
        pulls = _pulls(ideal, absorbed[:, used], full) * root
        normal -= pulls @ pulls.T
    return normal


def _turns(fitted: Fitted) -> tuple[Complexes, Complexes]:
    """The slopes, made orthonormal as real vectors."""
    first, second = map(unit, fitted.slopes)
    second = second - first * along(first, second).real
    return first, unit(second * (np.linalg.norm(second, axis=0) > 1e-4))  # On a line, both are one.


def _pulls(ideal: Complexes, vectors: Complexes, full: bool) -> Floats:
    """Jᵀv for each frame, as columns."""
    products = vectors[:, None] * ideal.conj() if full else vectors * ideal.conj()
    return _real(products.reshape(len(ideal) ** (1 + full), ideal.shape[1]))


def _real(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])

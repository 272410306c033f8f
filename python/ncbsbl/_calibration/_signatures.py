"""A capture's signature: how its one source reaches each channel. And why it may be wrong."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Complexes, Floats
from ._lags import about_lags
from ._steadiness import about_steadiness

# A channel 80 dB under the median one is unplugged, and a response that low is a null.
DEAD_AMPLITUDE = 1e-4
# A channel hears nothing if its coherence with the source is under this share of the median
# channel's, and within this many standard deviations of zero.
_DEAF_SHARE, _DEAF_SIGMAS = 0.5, 2.5
# The eigenvalues of white noise end at (1 + sqrt(M / L))² as the sizes grow (Marchenko and
# Pastur). At finite sizes they pass that a little, so the square root is widened by this.
_EDGE_MARGIN = 1.5
# A second signal's power over the first's at which to warn (−13 dB), and to refuse (−3 dB).
_SECOND_DOUBTFUL, _SECOND_RIVAL = 0.05, 0.5
# The standard deviation of a gain's phase at which to warn: about 6°.
_PHASE_STD_RAD = 0.1
# The rank-one fit starts close, and each step cuts its error by about half.
_FIT_STEPS = 60


class Signature(NamedTuple):
    response: Complexes  # To any scale.
    heard: Floats  # Each channel's coherence with the source.
    doubt: str | None


def signature_of(z: Complexes, *, find_lags: bool = True) -> Signature:
    """Raises if a channel is dead or late, or no one source dominates."""
    length, levels = z.shape[1], channel_levels(z)
    # At one level, a loud channel's noise cannot pass for the source.
    samples = z / levels[:, None]
    coherence = samples @ samples.conj().T / length

    values, vectors = np.linalg.eigh(coherence)
    lag = about_lags(samples) if find_lags else None
    unsteady = about_steadiness(samples, vectors[:, -1])
    try:
        second = _second_signal_share(values, length)
    except ValueError as error:
        raise ValueError(f"{error}. Also, {unsteady}" if unsteady else str(error)) from None
    start = vectors[:, -1] * np.sqrt(values[-1] - values[:-1].mean())
    response = _fit_rank_one(coherence, start)
    doubt = lag or unsteady or _doubt(response, second, length)
    return Signature(levels / levels.max() * response, np.abs(response), doubt)


def channel_levels(samples: Complexes) -> Floats:
    """The root mean square of each channel, none of them dead."""
    magnitudes = abs(samples)
    peak = magnitudes.max()
    if peak == 0:
        raise ValueError("z is all zeros; capture with the receiver and the source switched on")
    levels: Floats = peak * np.sqrt(np.mean((magnitudes / peak) ** 2, axis=1))
    dead = levels <= DEAD_AMPLITUDE * np.median(levels)
    if dead.any():
        raise ValueError(
            f"z is dead in {name_channels(dead)}; "
            "mend that, or leave it out of both the array and the data"
        )
    return levels


def _second_signal_share(values: Floats, length: int) -> float:
    """The power of a second signal over the first's, from ascending eigenvalues.

    It is zero if none stands out of the noise. Raises unless the first dominates.
    """
    edge = (1 + _EDGE_MARGIN * np.sqrt(len(values) / length)) ** 2
    threshold = edge * values[:-1].mean()
    share = 0.0
    if len(values) > 2 and values[-2] > threshold:
        noise = values[:-2].mean()
        share = float((values[-2] - noise) / (values[-1] - noise))
    if values[-1] <= threshold or share > _SECOND_RIVAL:
        raise ValueError(
            "no single source dominates z: it holds only noise, or several signals of similar "
            "strength, or channels that are not synchronized; capture one strong source alone"
        )
    return share


def _fit_rank_one(coherence: Complexes, response: Complexes) -> Complexes:
    """The v whose v vᴴ best fits `coherence` off the diagonal, where there is no noise.

    Alternating least squares from `response`, averaged with the last step so as not to swing.
    """
    cross = coherence - np.diag(coherence.diagonal())
    for _ in range(_FIT_STEPS):
        power = abs(response) ** 2
        response = (response + cross @ response / (power.sum() - power)) / 2
    return response


def require_all_hear(heard: Floats, length: int) -> None:
    deaf = heard < min(_DEAF_SHARE * float(np.median(heard)), _DEAF_SIGMAS / np.sqrt(length))
    if deaf.any():
        raise ValueError(
            f"z holds noise but not the source in {name_channels(deaf)}; check the cabling, "
            "capture for longer, or leave it out of both the array and the data"
        )


def _doubt(response: Complexes, second: float, length: int) -> str | None:
    """Why the gains may be wrong, if there is a reason."""
    if length == 1:
        return "one snapshot cannot tell the source from the noise; pass a longer capture"
    if second > _SECOND_DOUBTFUL:
        return (
            f"z holds a second signal, or a very noisy channel, {-10 * np.log10(second):.0f} dB "
            "under the source, which may bias the gains; capture one strong source alone"
        )
    share = abs(response) ** 2  # of each channel's power, that the source accounts for
    variance = (1 - share.min()) / (2 * (length - 1) * share.min())
    if variance > _PHASE_STD_RAD**2:
        return (
            f"noise leaves the phase of channel {share.argmin()} uncertain by about "
            f"{np.degrees(np.sqrt(variance)):.0f}°; capture for longer, or use a stronger source"
        )
    return None


def name_channels(chosen: ArrayLike) -> str:
    numbers = np.flatnonzero(chosen)
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))} (counting from 0)"

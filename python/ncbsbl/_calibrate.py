"""Channel gains and phases from a capture of one known source."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._array import Array, require_array
from ._checks import Complexes, Floats
from ._lags import about_lags

# A channel 80 dB under the median one is unplugged, and a response that low is a null.
_DEAD_AMPLITUDE = 1e-4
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


def calibrate(
    z: ArrayLike,
    array: Array,
    doa_deg: float | None,
    *,
    elevation_deg: float = 0.0,
    distance: float | None = None,
) -> Array:
    """The array with the gains that make a capture of one source point where it should.

    The gains replace any that `array` has, so `z` is the raw capture. They are scaled to a mean
    square of 1, with the phase of channel 0 at zero: one capture cannot tell a gain common to
    all channels from the source's own amplitude.

    Args:
        z: (sensors, snapshots) of one source, of any waveform.
        array: The geometry or steering table.
        doa_deg: The source's azimuth, or None for a source wired to all channels alike, such
            as a receiver's built-in noise source.
        elevation_deg: The source's elevation.
        distance: The source's distance from the origin, in the unit of the positions. None is far.

    Raises:
        ValueError: A channel is dead or late, or no one source dominates the capture.

    Warns:
        EstimationWarning: A lag, a second signal or the noise makes the gains doubtful.
    """
    array = require_array(array)
    ideal = _ideal_response(array, doa_deg, elevation_deg, distance)
    samples = _checks.complex_values("z", _checks.snapshots(z, len(array)))
    length = samples.shape[1]
    levels = _channel_levels(samples)
    # At one level, a loud channel's noise cannot pass for the source.
    samples /= levels[:, None]
    coherence = samples @ samples.conj().T / length

    values, vectors = np.linalg.eigh(coherence)
    lag = about_lags(samples)
    second = _second_signal_share(values, length)
    start = vectors[:, -1] * np.sqrt(values[-1] - values[:-1].mean())
    response = _fit_rank_one(coherence, start)
    _require_all_hear(response, length)
    if doubt := lag or _doubt(response, second, length):
        _checks.warn(doubt)

    gains = levels / levels.max() * response / (ideal / abs(ideal).max())
    gains *= np.exp(-1j * np.angle(gains[0])) / np.sqrt(np.mean(abs(gains) ** 2))
    return array.with_gains(gains)


def _ideal_response(
    array: Array, doa_deg: float | None, elevation_deg: float, distance: float | None
) -> Complexes:
    elevation = _checks.real_number("elevation_deg", elevation_deg)
    if doa_deg is None:
        if elevation or distance is not None:
            raise ValueError(
                "doa_deg=None means a source wired to all channels, which has no elevation or "
                "distance; give doa_deg too, or leave elevation_deg and distance out"
            )
        return np.ones(len(array), np.complex128)
    response = array.with_gains(None).steering(doa_deg, elevation, distance)
    if response.shape[1] != 1:
        raise ValueError("doa_deg must be one angle: calibrate from a capture of a single source")
    nulls = abs(response[:, 0]) <= _DEAD_AMPLITUDE * np.median(abs(response))
    if nulls.any():
        raise ValueError(
            f"the steering table has a null at {doa_deg}° in {_name_channels(nulls)}; "
            "calibrate from another direction"
        )
    return response[:, 0]


def _channel_levels(samples: Complexes) -> Floats:
    """The root mean square of each channel, none of them dead."""
    magnitudes = abs(samples)
    peak = magnitudes.max()
    if peak == 0:
        raise ValueError("z is all zeros; capture with the receiver and the source switched on")
    levels: Floats = peak * np.sqrt(np.mean((magnitudes / peak) ** 2, axis=1))
    dead = levels <= _DEAD_AMPLITUDE * np.median(levels)
    if dead.any():
        raise ValueError(
            f"z is dead in {_name_channels(dead)}; "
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


def _require_all_hear(response: Complexes, length: int) -> None:
    heard = abs(response)
    deaf = heard < min(_DEAF_SHARE * float(np.median(heard)), _DEAF_SIGMAS / np.sqrt(length))
    if deaf.any():
        raise ValueError(
            f"z holds noise but not the source in {_name_channels(deaf)}; check the cabling, "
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


def _name_channels(chosen: ArrayLike) -> str:
    numbers = np.flatnonzero(chosen)
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))} (counting from 0)"

"""Channels that are out of step with the others, by whole samples."""

from __future__ import annotations

import numpy as np

from .._checks import Complexes

# Snapshots that are compared. Lags up to half of them are found.
_MOST_SNAPSHOTS = 1 << 16
# The chance that channels in step are said to have a lag.
_FALSE_LAG = 1e-6
_MOST_NAMED = 8


def about_lags(z: Complexes) -> str | None:
    """What is out of step in a capture of one source, whose channels have a mean square of 1.

    Raises that instead, if a lag costs a channel over half of the power that it shares.
    """
    z = z[:, :_MOST_SNAPSHOTS]
    # Any one channel may be deaf. One that another is in step with is not.
    coherence = abs(z @ z.conj().T) * (1 - np.eye(len(z)))
    lags, least_kept = _lags_against(z, int(coherence.max(axis=1).argmax()))
    if not lags:
        return None
    # Most channels, and of equally many the first, count as on time.
    every = [lags.get(m, 0) for m in range(len(z))]
    usual = max(every, key=every.count)
    parts = [
        f"channel {m} is {abs(lag - usual)} sample{'s' * (abs(lag - usual) > 1)} "
        + ("late" if lag > usual else "early")
        for m, lag in enumerate(every)
        if lag != usual
    ]
    named = ", ".join(parts[:_MOST_NAMED]) + ", and so on" * (len(parts) > _MOST_NAMED)
    message = (
        f"the channels of z are not synchronized: {named} (counting from 0); shift them into step, "
        "in this and in every later capture, or synchronize the receiver"
    )
    if least_kept < 0.5:
        raise ValueError(message)
    return message


def _lags_against(z: Complexes, reference: int) -> tuple[dict[int, int], float]:
    """Each channel whose correlation with the reference clearly peaks away from zero lag; and
    the least share of a peak's power that is left at zero lag."""
    length = z.shape[1]
    size = 1 << (2 * length - 1).bit_length()
    shifts = np.arange(-(length // 2), length // 2 + 1)
    template = np.fft.fft(z[reference], size).conj()
    lags, least_kept = {}, 1.0
    for m, row in enumerate(z):
        cross = np.fft.fft(row, size) * template
        correlation = abs(np.fft.ifft(cross))[shifts] / length
        # Unrelated channels with these spectra have a Rayleigh correlation of this mean square.
        chance = float(np.mean(abs(cross) ** 2)) / length**3
        peak, in_step = correlation.max(), correlation[length // 2]
        # The peak must pass chance, and pass zero lag by more than the unshared noise can move it.
        unshared = chance * max(1 - peak**2, 0) + 1 / length**2
        deviations = np.log(len(z) * len(shifts) / _FALSE_LAG)
        if peak**2 > deviations * chance and (peak - in_step) ** 2 > deviations * unshared / 4:
            lags[m] = int(shifts[correlation.argmax()])
            least_kept = min(least_kept, (in_step / peak) ** 2)
    return lags, least_kept

"""Finding the channels that are in use.

A cell of the spectrum is occupied if the antennas are coherent there. That needs no noise floor,
which a real receiver does not keep flat, and which a full spectrum does not show.
"""

from __future__ import annotations

import itertools
from statistics import NormalDist

import numpy as np

from .._checks import Complexes, Floats
from ._filter import Reader

_MOST_CELLS, _LEAST_CELLS = 1024, 16
# With fewer windows than this, even full coherence on two channels could be chance.
_LEAST_WINDOWS = 32
LEAST_SNAPSHOTS = _LEAST_CELLS * _LEAST_WINDOWS
# More channels add cost, and little sensitivity.
_MOST_CHANNELS = 16
_READ_SNAPSHOTS = 1 << 15
# Two peaks are apart if the power between them falls to this share of the lower.
_VALLEY = 0.25
# Parts from one direction are one channel, as lines and sidelobes are, across a gap of up to this
# share of the spectrum, or a quarter of their width. Channel responses drift with frequency, which
# may cost them some likeness.
_WIDEST_GAP, _UNLIKE = 1 / 64, 0.1
# What a channel's edges leave out: its occupied bandwidth, by the usual definition.
_OUTSIDE = 0.01


class Survey:
    """The covariance of a frame in each cell of its spectrum."""

    def __init__(self, read: Reader, length: int, remove_dc: bool) -> None:
        if length < LEAST_SNAPSHOTS:
            raise ValueError(
                f"a frame of {length} snapshots is too short to find channels in; use at least "
                f"{LEAST_SNAPSHOTS}, or give the bands"
            )
        cells = min(_MOST_CELLS, 1 << ((length // _LEAST_WINDOWS).bit_length() - 1))
        window = np.hanning(cells + 1)[:-1].astype(np.float32)
        self._windows, total = length // cells, np.zeros((), complex)
        for first in range(0, self._windows * cells, _READ_SNAPSHOTS):
            z = read(first, min(first + _READ_SNAPSHOTS, self._windows * cells))
            z = z[:: -(-len(z) // _MOST_CHANNELS)]
            if remove_dc:
                z = z - z.mean(axis=1, keepdims=True)
            x = np.fft.fft(z.reshape(len(z), -1, cells) * window).transpose(2, 0, 1).astype(complex)
            total = total + x @ x.conj().swapaxes(1, 2)
        self._covariance = np.fft.fftshift(total, 0) / (self._windows * cells * (window @ window))
        self.frequencies: Floats = np.arange(cells) / cells - 0.5  # In cycles a snapshot.
        self.power: Floats = np.einsum("fii->f", self._covariance).real / len(z)

    def channels(self, false_alarm: float) -> list[tuple[float, float]]:
        """The edges of each, in cycles a snapshot."""
        rows, columns = np.triu_indices(self._covariance.shape[1], 1)
        deviations = np.sqrt(np.einsum("fii->fi", self._covariance).real)
        products = self._covariance[:, rows, columns]
        coherence = products / (deviations[:, rows] * deviations[:, columns]).clip(1e-300)
        limit = _gamma_limit(len(rows), false_alarm / len(products)) / self._windows
        occupied = (abs(coherence) ** 2).sum(axis=1) > limit
        strength = np.linalg.norm(products, axis=1) * occupied

        def signature(cells: range) -> Complexes:
            mean: Complexes = np.average(coherence[cells], 0, strength[cells])
            return mean

        def belong_together(low: range, high: range) -> bool:
            reach = max(_WIDEST_GAP * len(strength), len(low) / 4, len(high) / 4)
            near = high.start - low.stop <= reach
            return near and _are_alike(signature(low), signature(high), limit)

        merged: list[range] = []
        for part in _parts(strength):
            while merged and belong_together(merged[-1], part):
                part = range(merged.pop().start, part.stop)
            merged.append(part)
        return [self._edges(part, strength) for part in merged]

    def _edges(self, part: range, strength: Floats) -> tuple[float, float]:
        shares = np.cumsum(strength[part]) / strength[part].sum()
        first, last = part.start + np.searchsorted(shares, [_OUTSIDE / 2, 1 - _OUTSIDE / 2])
        half = 0.5 / len(strength)
        return max(float(self.frequencies[first]) - half, -0.5), float(
            self.frequencies[last]
        ) + half


def _gamma_limit(shape: int, chance: float) -> float:
    """What a sum of so many unit exponentials passes that seldom, after Wilson and Hilferty."""
    deviations = -NormalDist().inv_cdf(chance)
    return float(shape * (1 - 1 / (9 * shape) + deviations / (3 * shape**0.5)) ** 3)


def _parts(strength: Floats) -> list[range]:
    """The runs of occupied cells, cut at each deep valley."""
    edges = np.flatnonzero(np.diff(strength > 0, prepend=False, append=False)).tolist()
    parts = []
    for first, stop in zip(edges[::2], edges[1::2], strict=True):
        cuts, peak, valley = [first], strength[first], first
        for cell in range(first + 1, stop):
            if strength[valley] < _VALLEY * min(peak, strength[cell]):
                cuts.append(valley)
                peak = 0
            if strength[cell] > peak:
                peak, valley = strength[cell], cell
            elif strength[cell] < strength[valley]:
                valley = cell
        parts += [range(*ends) for ends in itertools.pairwise([*cuts, stop])]
    return parts


def _are_alike(one: Complexes, other: Complexes, limit: float) -> bool:
    """Whether what the weaker has beyond the stronger's pattern is small, or could be chance."""
    weak, strong = sorted([float(np.vdot(one, one).real), float(np.vdot(other, other).real)])
    shared = max(float(np.vdot(one, other).real), 0.0) ** 2 / strong
    return weak - shared < max(_UNLIKE * weak, min(limit, weak / 2))

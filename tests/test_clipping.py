"""A converter that clips makes false sources, which must not be called reliable."""

import numpy as np
import pytest

import ncbsbl
from ncbsbl import Estimator, Flag
from scenes import fm, line, noise

DOA = [-12.0, 22.0]
ULA = ncbsbl.ula(8)


def received(count=20):
    """Two steady envelopes at 20 dB, through channels with errors."""
    rng = np.random.default_rng(0)
    clean = np.array([line(DOA, 8) @ fm(rng, 2, 1000) for _ in range(count)])
    return 10 * clean * (1 + 0.05 * noise(rng, count, 8, 1)) + noise(rng, count, 8, 1000)


def clipped(z, low, high):
    return z.real.clip(low, high) + 1j * z.imag.clip(low, high)


@pytest.mark.parametrize("simd", [None, "portable"])
@pytest.mark.parametrize("limits", [(-12, 12), (-np.inf, 12), (-12, np.inf)])
def test_clipped_frames_are_flagged(limits, simd):
    batch = Estimator(ULA, simd=simd).estimate_batch(clipped(received(), *limits))
    assert (batch.count > 2).mean() > 0.5
    assert (batch.flags & Flag.CLIPPED).all()
    assert (batch.flags & Flag.DOUBTFUL_COUNT).all()
    assert not batch.reliable.any()


@pytest.mark.parametrize(
    "options", [{"remove_dc": True}, {"n_sources": 2}, {"method": "paper"}, {"adapt": False}]
)
def test_no_option_hides_clipping(options):
    batch = Estimator(ULA, **options).estimate_batch(clipped(received(3) + 2, -12, 12))
    assert (batch.flags & Flag.CLIPPED).all()
    assert not batch.reliable.any()


@pytest.mark.parametrize("step", [0.01, 0.5, 3])
def test_quantised_frames_are_not_clipped(step):
    batch = Estimator(ULA).estimate_batch(np.round(received() / step))
    assert (batch.flags & Flag.POOR_FIT).all()
    assert batch.reliable.all()


def test_a_silent_channel_is_not_clipped():
    z = received()
    z[:, 3] = 0
    batch = Estimator(ULA).estimate_batch(z)
    assert (batch.flags & Flag.POOR_FIT).all()
    assert not (batch.flags & Flag.CLIPPED).any()

"""One transmitter can pass for two: by chance, or because its square holds several tones."""

import numpy as np
import pytest

import ncbsbl
from ncbsbl import Estimator, Flag
from scenes import bpsk, frames, line, qpsk, received, share_right

ULA = ncbsbl.ula(8)


def off_tune(rng, waves):
    offsets, phases = rng.uniform(-0.15, 0.15, (len(waves), 1)), rng.random((len(waves), 1))
    return waves * np.exp(2j * np.pi * (phases + offsets * np.arange(waves.shape[1])))


def shift_keyed(rng, count, length, index):
    """Four samples a symbol. An index of one half is MSK."""
    bits = np.repeat(bpsk(rng, count, length // 4), 4, axis=1)
    return off_tune(rng, np.exp(0.25j * np.pi * index * bits.cumsum(axis=1)))


def test_a_source_that_chance_has_split_is_doubted():
    z = frames(6000, line([20], 8), [0], snr_db=15, snapshots=50, symbols=qpsk)
    found = Estimator(ULA, carriers=False).estimate_batch(z)
    split = (found.count == 2) & (abs(found.doa_deg[:, :2] - 20) < 3).all(axis=1)
    assert split.sum() >= 10
    assert np.mean(found.flags[split] & Flag.DOUBTFUL_COUNT > 0) > 0.9
    assert found.reliable[found.count == 1].mean() > 0.99


def test_a_clear_pair_is_not_doubted():
    z = frames(300, line([10, 11.5], 8), [0, 1.3], snr_db=20, snapshots=200)
    found = Estimator(ULA).estimate_batch(z)
    assert np.mean(found.reliable & (found.count == 2)) > 0.96


@pytest.mark.filterwarnings("ignore::ncbsbl.EstimationWarning")
@pytest.mark.parametrize("index, gap, error", [(0.5, 4, 0), (1, 2, 0), (0.5, 4, 0.15)])
def test_the_tones_of_a_close_pair_are_no_further_sources(index, gap, error):
    rng, doa, estimator = np.random.default_rng(0), [10, 10 + gap], Estimator(ULA)
    sent = [10 * line(doa, 8) @ shift_keyed(rng, 2, 600, index) for _ in range(150)]
    results = [estimator.estimate(received(rng, z, error)) for z in sent]
    assert share_right(results, doa, gap / 2) > 0.9

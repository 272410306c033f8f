"""Test data from the literal signal model. It shares no code with the library."""

import numpy as np

DOA = np.array([10.0, 30.0])
PHASE = np.array([np.pi / 12, np.pi / 4])


def line(doa, sensors=12, spacing=0.5):
    return np.exp(-2j * np.pi * spacing * np.outer(np.arange(sensors), np.sin(np.radians(doa))))


def unit_vectors(azimuth, elevation):
    a, e = np.broadcast_arrays(np.radians(azimuth), np.radians(elevation))
    return np.array([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def anywhere(positions, azimuth, elevation=0.0):
    return np.exp(2j * np.pi * positions @ unit_vectors(azimuth, elevation))


def noise(rng, *shape):
    """Of power 1."""
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def bpsk(rng, *shape):
    return rng.choice([-1.0, 1.0], shape)


def qpsk(rng, *shape):
    return 1j ** rng.integers(0, 4, shape)


def echoes(rng, count, sources, snapshots):
    return np.repeat(bpsk(rng, count, 1, snapshots), sources, axis=1)


def frames(count, steering=None, phase=PHASE, *, snr_db=10, snapshots=20, symbols=bpsk, seed=0):
    """(count, sensors, snapshots). Powers go in the scale of `steering`'s columns."""
    rng = np.random.default_rng(seed)
    mixing = (line(DOA) if steering is None else steering) * np.exp(-1j * np.asarray(phase))
    clean = mixing @ symbols(rng, count, mixing.shape[-1], snapshots)
    return clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape)


def frame(*arguments, **options):
    return frames(1, *arguments, **options)[0]


def moments(z):
    return z @ z.conj().T / z.shape[1], z @ z.T / z.shape[1], z.shape[1]


def phase_error(found, truth):
    return (found - truth + np.pi / 2) % np.pi - np.pi / 2


def rms(x, axis=None):
    return np.sqrt(np.mean(np.square(x), axis))


def cells(count, steering, snr_db, error=0, seed=0):
    """(count, sensors, 1), with random phases, and channel errors of this RMS size."""
    rng = np.random.default_rng(seed)
    targets = steering @ np.exp(2j * np.pi * rng.random((count, steering.shape[-1], 1)))
    gains = 1 + error * noise(rng, *targets.shape)
    return gains * targets + 10 ** (-snr_db / 20) * noise(rng, *targets.shape)


def hits(batch, doa, within=3):
    """Whether each frame has just these sources."""
    rows = zip(batch.count, batch.doa_deg, strict=True)
    return np.array([n == len(doa) and abs(row[:n] - doa).max() < within for n, row in rows])


def spherical(antennas, azimuth, elevation, distance):
    """(M, K), with the phase at the origin at zero."""
    places = (unit_vectors(azimuth, elevation) * distance).reshape(3, -1)
    paths = np.linalg.norm(np.asarray(antennas)[:, :, None] - places, axis=1)
    return np.exp(2j * np.pi * (np.linalg.norm(places, axis=0) - paths))


def fm(rng, count, length):
    return np.exp(0.4j * rng.standard_normal((count, length)).cumsum(axis=1))


def received(rng, clean, error=0.06):
    """With channel errors of this RMS size, and noise of power 1."""
    return (1 + error * noise(rng, len(clean), 1)) * clean + noise(rng, *clean.shape)


def bearings(result):
    strongest = [np.argmax(result.power * (result.group == g)) for g in set(result.group)]
    return np.sort(result.doa_deg[strongest])


def share_right(results, doa, within):
    found = map(bearings, results)
    return np.mean([len(each) == len(doa) and abs(each - doa).max() < within for each in found])

"""One source from every direction, on each stock array and kind of sector.

No answer may fit the data worse than the truth does, unless it says that it is not reliable.
"""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from ncbsbl import Flag
from scenes import anywhere, bpsk, frame, frames, line, noise, qpsk

# An answer at a sector's edge may be three standard errors from the best fit, which is 4.5 nats.
# The rest is for an axis or a noise power, which the plain projection here does not fit.
CHANCE_NATS = 12

RAISED = [[0, 0, 0], [0, 1, 0.5], [0, 2, 0]], [[0, y / 2, 0] for y in range(4)]
ARRAYS = {
    "line": ncbsbl.ula(8),
    "dense line": ncbsbl.ula(6, 0.4, sign=+1),
    "sparse line": ncbsbl.ula(5, 0.7),
    "mimo line": ncbsbl.mimo([0, 3.5, 9], [0, 0.5, 2, 4.5]),
    "raised row": ncbsbl.mimo(*RAISED),
    "circle of 4": ncbsbl.uca(4, 0.35),
    "circle of 5": ncbsbl.uca(5, 0.5),
    "circle of 8": ncbsbl.uca(8, 1.0),
    "square": ncbsbl.ura(4, 4),
    "rectangle": ncbsbl.ura(2, 6),
    "sparse square": ncbsbl.ura(3, 3, 0.7),
}
ONE_SIDE = {"default": None, "one half": (0, 90), "narrow": (-25, 10)}
ALL_ROUND = {"front": (-90, 90), "across the back": (120, 250)}
MODES = {
    "frame": ({}, 100),
    "count given": ({"n_sources": 1}, 100),
    "cell": ({"noise_power": 1.0}, 1),
    "paper": ({"method": "paper", "grid_step": 0.5, "tolerance": 0.01}, 100),
}


def is_flat(array):
    return np.ptp(array.positions[:, 0]) == 0


def captured(z, steering):
    return np.linalg.norm(np.linalg.qr(steering)[0].conj().T @ z) ** 2


def sweep(array, sector, mode, elevation=0.0, seed=0):
    """The directions that were answered badly, and the share in the sector that is reliable."""
    options, snapshots = MODES[mode]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*grating lobes")
        estimator = ncbsbl.Estimator(
            array, sector=sector, elevation=elevation, false_alarm=1e-6, **options
        )
    rng, span = np.random.default_rng(seed), 90 if is_flat(array) else 180
    azimuths = np.linspace(-span, span, 180, endpoint=False) + rng.uniform(0, span / 90, 180)
    heights = rng.uniform(*np.broadcast_to(elevation, 2), 180)
    truths = anywhere(array.positions, azimuths, heights).T[..., None]
    symbols = np.where(
        rng.random((180, 1, 1)) < 0.5, *(f(rng, 180, 1, snapshots) for f in (bpsk, qpsk))
    )
    z = 10 ** (25 / 20) * truths * np.exp(2j * np.pi * rng.random((180, 1, 1))) * symbols
    z += noise(rng, *z.shape)
    batch = estimator.estimate_batch(z, threads=1)
    low, high = estimator.sector
    inside = (azimuths - low) % 360 <= high - low
    bad = []
    for i in np.flatnonzero(batch.reliable):
        count = batch.count[i]
        found = anywhere(array.positions, batch.doa_deg[i, :count], batch.elevation_deg[i, :count])
        allowed = CHANCE_NATS
        if mode == "paper":  # A peak may be a step of the grid from the source.
            step = 2 * np.pi * np.radians(0.5) * array.positions.std(0).max()
            allowed += step**2 * captured(z[i], truths[i])
        if (count or inside[i]) and captured(z[i], truths[i]) - captured(z[i], found) > allowed:
            bad.append((round(azimuths[i], 1), batch.doa_deg[i, :count].round(1).tolist()))
    return bad, batch.reliable[inside].mean()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ARRAYS)
def test_no_azimuth_gets_a_worse_fit_than_the_truth(name, mode):
    array = ARRAYS[name]
    for kind, sector in (ONE_SIDE | ({} if is_flat(array) else ALL_ROUND)).items():
        bad, reliable = sweep(array, sector, mode)
        assert bad == [], kind
        assert reliable > 0.8, kind


@pytest.mark.parametrize("mode", ["frame", "count given", "cell"])
@pytest.mark.parametrize("name", [name for name in ARRAYS if "line" not in name])
def test_no_direction_in_space_gets_a_worse_fit_than_the_truth(name, mode):
    array = ARRAYS[name]
    for kind, sector in ONE_SIDE.items():
        bad, reliable = sweep(array, sector, mode, (-30, 30) if is_flat(array) else (0, 90))
        assert bad == [], kind
        # Over half of a sparse square's sky has a grating lobe in view.
        assert reliable > (0.35 if (name, kind) == ("sparse square", "default") else 0.9), kind


@pytest.mark.parametrize("snapshots", [1, 100])
def test_a_source_outside_the_sector_does_not_appear_on_its_edge(snapshots):
    z = frames(50, line([-45, 20], 8), snr_db=20, snapshots=snapshots)
    batch = ncbsbl.Estimator(ncbsbl.ula(8), sector=(0, 90), false_alarm=1e-4).estimate_batch(z)
    assert (batch.count == 1).all()
    assert_allclose(batch.doa_deg[:, 0], 20, atol=1.5)


@pytest.mark.parametrize("shape", [(4, 4), (3, 5), (8, 2)])
def test_a_rectangle_chooses_between_a_source_and_its_grating_lobe(shape):
    """At 2° the true side of the square fits better by 9 nats on average, and at 3° by 46."""
    array = ncbsbl.ura(*shape)
    for doa, least in ((2, 0.9), (178, 0.9), (3, 1), (177, 1), (0.1, 0.3)):
        z = frames(50, anywhere(array.positions, [doa]), [0.3], snr_db=25, snapshots=100)
        batch = ncbsbl.Estimator(array, n_sources=1).estimate_batch(z)
        right = abs(batch.doa_deg[:, 0] - doa) < 0.5
        assert (right | (batch.flags & Flag.AMBIGUOUS != 0)).all()
        assert right.mean() >= least


@pytest.mark.parametrize("mode", MODES)
def test_angles_that_share_a_response_in_a_table_are_ambiguous(mode):
    """A line measured all round, whose antennas hear the back as they do the front."""
    angles, (options, snapshots) = np.arange(-180.0, 180), MODES[mode]
    table = ncbsbl.Array.from_table(angles, line(angles, 6).T)
    z = frames(20, line([25], 6), [0.3], snr_db=25, snapshots=snapshots) * 10 ** (25 / 20)
    batch = ncbsbl.Estimator(table, **options).estimate_batch(z)
    assert (batch.flags & Flag.AMBIGUOUS).all()
    for sector, doa in (((-90, 90), 25), ((90, 270), 155)):
        batch = ncbsbl.Estimator(table, sector=sector, false_alarm=1e-4, **options).estimate_batch(
            z
        )
        assert_allclose(batch.doa_deg[:, 0], doa, atol=1.5)
        assert not (batch.flags & Flag.AMBIGUOUS).any()


def test_dead_channels_can_leave_a_line_with_grating_lobes():
    z = frame(line([40], 7), [0.3], snr_db=20) * (np.arange(7) % 2 == 0)[:, None]
    assert ncbsbl.Estimator(ncbsbl.ula(7)).estimate_batch([z]).flags[0] & Flag.AMBIGUOUS

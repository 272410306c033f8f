import numpy as np
import pytest
from scipy import signal, stats

from ncbsbl import simulate, uca, ula

LINE = ula(6)


def sources(doa_deg, phase_rad=0.0, n_snapshots=20_000, **options):
    """The noiseless source signals, unmixed with the paper's steering formula."""
    z = simulate(
        LINE, doa_deg, phase_rad, snr_db=np.inf, n_snapshots=n_snapshots, seed=0, **options
    )
    steering = np.exp(-1j * np.pi * np.outer(np.arange(6), np.sin(np.radians(doa_deg))))
    signals = np.linalg.pinv(steering) @ z
    np.testing.assert_allclose(steering @ signals, z, atol=1e-12)
    return signals


@pytest.mark.parametrize(
    ("modulation", "alphabet"),
    [("bpsk", [-1, 1]), ("ask", np.array([-3, -1, 1, 3]) / 5**0.5), ("qpsk", [1, 1j, -1, -1j])],
)
def test_symbols_come_evenly_from_the_alphabet(modulation, alphabet):
    symbols = sources([10], 0.4, modulation=modulation, power=4)[0] * np.exp(0.4j) / 2
    hits = np.isclose(symbols[:, None], alphabet)
    assert hits.any(axis=1).all()
    np.testing.assert_allclose(hits.mean(axis=0), 1 / len(alphabet), atol=0.015)


@pytest.mark.parametrize(
    ("modulation", "noncircularity", "kurtosis"),
    [("bpsk", 1, 1), ("ask", 1, 1.64), ("gaussian", 1, 3), ("qpsk", 0, 1)],
)
def test_moments(modulation, noncircularity, kurtosis):
    power, phase = np.array([1, 0.01]), np.array([0.3, -1.1])
    s = sources([10, 40], phase, modulation=modulation, power=power) / np.sqrt(power)[:, None]
    np.testing.assert_allclose(s @ s.conj().T / s.shape[1], np.eye(2), atol=0.03)
    np.testing.assert_allclose(np.mean(s**2, 1), noncircularity * np.exp(-2j * phase), atol=0.03)
    np.testing.assert_allclose(np.mean(abs(s) ** 4, 1), kurtosis, rtol=0.07)


def test_noise_is_white_and_circular_before_the_gains():
    gains = np.array([1, 2j, -0.5])
    z = simulate(ula(3, gains=gains), [], [], snr_db=10, n_snapshots=40_000, seed=0)
    noise = z / gains[:, None]
    np.testing.assert_allclose(noise @ noise.conj().T / 40_000, 0.1 * np.eye(3), atol=0.002)
    np.testing.assert_allclose(noise @ noise.T / 40_000, 0, atol=0.002)


def test_elevation_and_gains_reach_the_signal():
    array = uca(4, 0.25, gains=[1, 2, 3j, 4])
    z = simulate(array, 0, 0, elevation_deg=60, snr_db=np.inf, n_snapshots=1, seed=0)
    expected = array.gains * np.exp(0.25j * np.pi * np.array([1, 0, -1, 0]))
    np.testing.assert_allclose(z[:, 0] ** 2, expected**2, atol=1e-12)


def test_correlation_matrix_is_met():
    wanted = [[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]]
    s = sources([-30, 10, 40], correlation=wanted)
    np.testing.assert_allclose(s @ s.T / s.shape[1], wanted, atol=0.03)


def test_coherent_sources_are_echoes_of_the_first():
    s = sources([-30, 10, 40], correlation=1, n_snapshots=50)
    np.testing.assert_allclose(s, np.tile(np.sign(s[0].real), (3, 1)), atol=1e-12)


def test_carrier_offsets_turn_each_source():
    s = sources([10, 40], [0.2, 0.7], carrier_offset=[0.01, -0.2], n_snapshots=50)
    turns = 2 * np.pi * np.outer([0.01, -0.2], np.arange(50)) - [[0.2], [0.7]]
    np.testing.assert_allclose(s**2, np.exp(2j * turns), atol=1e-10)


def test_a_seed_fixes_symbols_and_noise_at_every_snr():
    clean, quiet, loud = (
        simulate(LINE, 10, 0, snr_db=snr, n_snapshots=5, seed=7) for snr in (np.inf, 20, 0)
    )
    assert (loud.shape, loud.dtype) == ((6, 5), np.complex128)
    np.testing.assert_allclose(loud - clean, 10 * (quiet - clean), atol=1e-12)
    rng = np.random.default_rng(7)
    first, second = (simulate(LINE, 10, 0, snr_db=0, n_snapshots=5, seed=rng) for _ in range(2))
    np.testing.assert_array_equal(first, loud)
    assert not np.allclose(first, second)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"array": 6}, TypeError, "ncbsbl.Array"),
        ({"phase_rad": [0, 1]}, ValueError, "3 to match doa_deg"),
        ({"snr_db": np.nan}, ValueError, "snr_db must be finite"),
        ({"snr_db": -1e5}, ValueError, "decibels"),
        ({"n_snapshots": 0}, ValueError, "n_snapshots"),
        ({"modulation": "fm"}, ValueError, "bpsk"),
        ({"seed": 0.5}, TypeError, "seed"),
        ({"power": -30}, ValueError, "not in dB"),
        ({"carrier_offset": 1000}, ValueError, "sample rate"),
        ({"correlation": 2}, ValueError, "between -1 and 1"),
        ({"correlation": -0.9}, ValueError, "semidefinite"),
        ({"correlation": np.eye(2)}, ValueError, r"\(3, 3\)"),
        ({"correlation": np.tri(3)}, ValueError, "symmetric"),
        ({"correlation": [[1, 1, 0], [1, 1, 0.5], [0, 0.5, 1]]}, ValueError, "semidefinite"),
    ],
)
def test_bad_arguments_are_refused(change, error, message):
    good = {"array": LINE, "doa_deg": [0, 10, 20], "phase_rad": 0, "snr_db": 0, "n_snapshots": 5}
    with pytest.raises(error, match=message):
        simulate(**good | change)


def hiss(**impairments):
    return simulate(LINE, [], [], snr_db=0, n_snapshots=50_000, seed=0, **impairments)


def test_a_filter_keeps_its_share_of_the_band_and_the_power():
    frequency, spectra = signal.welch(hiss(bandwidth=0.25), return_onesided=False, detrend=False)
    frequency, spectrum = abs(frequency), spectra.mean(axis=0)
    assert spectrum.mean() == pytest.approx(1, abs=0.02)
    assert spectrum[frequency > 0.175].max() < 0.001
    assert spectrum[frequency < 0.09].mean() == pytest.approx(4.4, rel=0.05)


def test_impulsive_noise_is_students_t():
    values = hiss(impulse_dof=2.5)[0].real * np.sqrt(2)
    assert stats.kstest(values, stats.t(2.5).cdf).pvalue > 0.01


def test_the_noise_has_its_levels_and_its_correlation():
    z = hiss(channel_noise_db=np.arange(6), noise_correlation=0.6)
    levels = 10 ** (np.arange(6) / 20)
    expected = 0.6 ** abs(np.subtract.outer(range(6), range(6)))
    np.testing.assert_allclose(
        z @ z.conj().T / 50_000 / np.outer(levels, levels), expected, 0, 0.02
    )


def test_the_mixer_has_its_imbalance_and_its_offset():
    z = hiss(iq_gain=1.2, iq_skew_deg=10, dc_offset=0.5j)[0]
    assert z.mean() == pytest.approx(0.5j, abs=0.01)
    assert z.imag.std() / z.real.std() == pytest.approx(1.2, abs=0.02)
    assert np.corrcoef(z.real, z.imag)[0, 1] == pytest.approx(np.sin(np.radians(10)), abs=0.015)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("bandwidth", 0), ("bandwidth", 24e3), ("impulse_dof", 0), ("noise_correlation", 1)),
        *(("channel_noise_db", [1, 2]), ("iq_gain", 0), ("dc_offset", np.nan)),
    ],
)
def test_bad_impairments_are_refused(name, value):
    with pytest.raises(ValueError, match=name):
        hiss(**{name: value})

"""Calibration from many frames, unknown directions and coupling; and captures that spoil it."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from ncbsbl import EstimationWarning, calibrate, fit_calibration, uca, ula
from ncbsbl.io import read_calibration, read_gains, write_gains
from scenes import noise

CIRCLE, LINE = uca(5, 0.4), ula(8)
ROUND = np.arange(-180.0, 180, 20)
DATA = Path(__file__).parent / "data"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def flawed(rng, array, degrees=25, coupling=0.0):
    m = len(array)
    gains = np.exp(np.radians(degrees) * rng.standard_normal((m, 2)) @ [0.4, 1j])
    leaks = np.eye(m) + coupling * noise(rng, m, m) * (1 - np.eye(m))
    return array.with_gains(gains).with_coupling(leaks if coupling else None)


def frames(rng, real, doa, length=1, amplitude=30, **where):
    """(F, M, L), with a source of its own phase in each."""
    waves = amplitude * np.exp(2j * np.pi * rng.random((len(doa), 1, length)))
    heard = real.steering(doa, **where).T[..., None] * waves
    return heard + real.gains[:, None] * noise(rng, *heard.shape)


def misfit_db(found, real, doa=None, elevation=0):
    a, b = (
        x.steering(np.linspace(-50, 50, 21) if doa is None else doa, elevation)
        for x in (found, real)
    )
    shares = abs(np.sum(a.conj() * b, 0)) ** 2 / np.sum(abs(a) ** 2, 0) / np.sum(abs(b) ** 2, 0)
    return 10 * np.log10(np.mean(1 - shares))


def only_first(doa):
    return np.where(np.arange(len(doa)), np.nan, doa)


TABLE = ncbsbl.Array.from_table(np.arange(-70, 71), ula(6).steering(np.arange(-70, 71)).T)


@pytest.mark.parametrize("degrees", [25, 180])
@pytest.mark.parametrize("array", [LINE, CIRCLE, TABLE, ula(6, conjugate=True)], ids=repr)
def test_one_known_cell_and_many_unknown_give_the_gains(rng, array, degrees):
    real, doa = flawed(rng, array, degrees), rng.uniform(-55, 55, 100)
    z = frames(rng, real, doa)
    z[80:] += frames(rng, real, -doa[80:] + 30 * np.sign(doa[80:]) - 30, amplitude=15)
    found = fit_calibration(z, array, only_first(doa))
    assert misfit_db(found.array, real) < -33
    assert (found.doubts, found.undetermined) == ((), 0)
    assert found.used[:80].all() and found.used[80:].mean() < 0.4
    assert_allclose(found.doa_deg[:80], doa[:80], atol=1.5)
    assert found.array.conjugate == array.conjugate


def test_a_circle_needs_no_known_direction(rng):
    real, doa = flawed(rng, CIRCLE, 180), rng.uniform(-180, 180, 40)
    assert misfit_db(calibrate(frames(rng, real, doa, 50), CIRCLE, np.nan), real) < -50


def test_a_line_s_slope_is_named_and_kept(rng):
    slope = np.arange(8) - 3.5
    phases = rng.normal(0, 0.3, 8)
    phases -= slope * (slope @ phases) / (slope @ slope)
    z = frames(rng, LINE.with_gains(np.exp(1j * (phases + 0.2 * slope))), rng.uniform(-50, 50, 60))
    with pytest.warns(EstimationWarning, match="phase slope.*known direction"):
        found = calibrate(z, LINE, np.nan)
    assert misfit_db(found, LINE.with_gains(np.exp(1j * phases))) < -35


def test_frames_from_one_unknown_direction_determine_no_turn_of_a_circle(rng):
    found = fit_calibration(frames(rng, flawed(rng, CIRCLE), [40] * 100), CIRCLE, np.nan)
    assert found.undetermined == 1


def test_unknown_elevations_and_doppler_on_a_radar(rng):
    array = ncbsbl.mimo([[0, 0, 0], [0, 1, 0.5], [0, 2, 0]], np.arange(4) / 2, in_turn=True)
    real, (doa, elevation) = flawed(rng, array), rng.uniform(-1, 1, (2, 80)) * [[50], [20]]
    doppler = rng.uniform(-0.5, 0.5, 80)
    z = frames(rng, real, doa, elevation_deg=elevation, amplitude=100)
    z *= np.exp(2j * np.pi * np.outer(doppler, array.delays))[..., None]
    found = calibrate(
        z, array, only_first(doa), elevation_deg=only_first(elevation), doppler=doppler
    )
    assert misfit_db(found, real, doa, elevation) < -40
    with pytest.warns(EstimationWarning, match="known elevation"):
        calibrate(z, array, only_first(doa), elevation_deg=np.nan, doppler=doppler)
    with pytest.raises(ValueError, match="pass each frame's doppler"):
        calibrate(z, array, doa)


@pytest.mark.parametrize("array", [CIRCLE, uca(5, 0.4, conjugate=True)], ids=repr)
@pytest.mark.parametrize("unknown", [0, 100])
def test_coupling_is_recovered(rng, array, unknown):
    real, doa = flawed(rng, array, coupling=0.1), np.append(ROUND, rng.uniform(-180, 180, unknown))
    given = np.append(ROUND, [np.nan] * unknown)
    found = calibrate(frames(rng, real, doa, 100), array, given, coupling=True)
    assert_allclose(found.coupling, real.coupling, atol=0.01)
    assert misfit_db(found, real, ROUND + 10) < -50
    # Gains alone are then fitted on top of that coupling.
    drifted = real.with_gains(real.gains * flawed(rng, array, 5).gains)
    assert misfit_db(calibrate(frames(rng, drifted, [0], 500)[0], found, 0), drifted) < -45


def test_too_few_bearings_for_coupling_are_named(rng):
    z = frames(rng, flawed(rng, CIRCLE, coupling=0.1), ROUND[::6], 100)
    with pytest.warns(EstimationWarning, match="24 combinations of the coupling undetermined"):
        calibrate(z, CIRCLE, ROUND[::6], coupling=True)
    with pytest.raises(ValueError, match="more bearings"):
        calibrate(z[0], CIRCLE, 0, coupling=True)


def test_the_misfit_is_what_new_sources_will_show(rng):
    real = flawed(rng, CIRCLE, coupling=0.06)
    found = fit_calibration(frames(rng, real, ROUND, 200), CIRCLE, ROUND)
    whitened = real.with_gains(real.gains / found.array.gains)
    assert 10 * np.log10(found.misfit_before) == pytest.approx(
        misfit_db(CIRCLE, real, ROUND), abs=0.1
    )
    assert 10 * np.log10(found.misfit_after) == pytest.approx(
        misfit_db(CIRCLE, whitened, ROUND + 7), abs=1.5
    )


def with_echo(rng, real, doa, echo_deg, length=500):
    response = real.steering([doa, echo_deg]) @ [1, 0.316 * np.exp(2j * np.pi * rng.random())]
    return 10 * np.outer(response, noise(rng, length)) + noise(rng, len(real), length)


@pytest.mark.parametrize("array", [LINE, ula(12), uca(8, 0.65)], ids=repr)
def test_an_echo_is_named_and_does_not_spoil_the_gains(rng, array):
    for echo_deg in (-45, -20, 50):
        real = flawed(rng, array, 3)
        with pytest.warns(EstimationWarning, match="not one path") as caught:
            found = calibrate(with_echo(rng, real, 10, echo_deg), array, 10)
        named = re.search(r"about (-?\d+)°, (\d+) dB", str(caught[0].message))
        assert tuple(map(int, named.groups())) == pytest.approx((echo_deg, 10), abs=3)
        assert misfit_db(found, real) < misfit_db(array, real)


def test_echoes_at_every_bearing_make_a_worse_array_and_say_so(rng):
    real = flawed(rng, LINE, 3)
    z = [with_echo(rng, real, doa, -50, length) for doa, length in [(0, 300), (30, 500)]]
    with pytest.warns(EstimationWarning, match="worse than the old"):
        calibrate(z, LINE, [0, 30])


def test_a_frame_with_an_echo_among_clean_ones_is_named_and_left_out(rng):
    real = flawed(rng, CIRCLE)
    z = frames(rng, real, ROUND, 500)
    z[4] = with_echo(rng, real, ROUND[4], 60)
    with pytest.warns(EstimationWarning, match="frame 4 is not one path.*left out"):
        assert misfit_db(calibrate(z, CIRCLE, ROUND), real) < -50


def test_a_wrong_sign_is_not_calibrated_away_in_silence(rng):
    with pytest.warns(EstimationWarning, match="clean path from -25"):
        calibrate(frames(rng, ula(8, sign=1), [25], 200)[0], LINE, 25)


@pytest.mark.parametrize("sensors", [2, 5])
@pytest.mark.parametrize("fault", ["motion", "jump", "late echo"])
def test_a_capture_that_is_not_steady_is_named(rng, fault, sensors):
    array, wave = ula(sensors), 10 * noise(rng, 2000)
    z = array.steering(np.linspace(10, 30 if fault == "motion" else 10, 2000)) * wave
    if fault == "jump":
        z[1, 1200:] *= np.exp(0.5j)
    if fault == "late echo":
        z += 0.15 * array.steering(-40) * np.roll(wave, 1)
    with pytest.warns(EstimationWarning, match="late echo" if "echo" in fault else "not steady"):
        calibrate(z + noise(rng, *z.shape), array, 10)


@pytest.mark.parametrize("bandwidth", [1, 0.1])
def test_a_steady_capture_is_never_called_otherwise(bandwidth):
    for seed in range(40):
        z = ncbsbl.simulate(
            ula(3), 10, 0, snr_db=5, n_snapshots=1000, bandwidth=bandwidth, seed=seed
        )
        assert fit_calibration(z, ula(3), 10).doubts == ()


def test_bad_frames_are_refused_or_left_out(rng):
    z = frames(rng, LINE, [0, 10, 20, 30], 100)
    for change, doa, message in [
        (z.swapaxes(1, 2), 0, "transposed"),
        (z, [0, 10], "one for each, and z holds 4"),
        (z[0], np.nan, "give its direction"),
        (z * (np.arange(8) != 2)[:, None], [0, 10, 20, 30], "dead in channel 2"),
        (noise(rng, *z.shape), np.nan, "no frame can be used"),
        (z[:0], 0, "no frames"),
    ]:
        with pytest.raises(ValueError, match=message):
            calibrate(change, LINE, doa)
    z[1] = 0
    with pytest.warns(EstimationWarning, match="frame 1 is left out: z is all zeros"):
        assert_allclose(calibrate(z, LINE, [0, 10, 20, 30]).gains, 1, atol=0.02)


@pytest.mark.parametrize(
    ("version", "coupling"), [(1, None), (2, [[1, 0.1 - 2.5e-5j], [0.125j, 1]])]
)
def test_each_version_of_the_gains_file_opens_and_is_written_alike(tmp_path, version, coupling):
    array = read_calibration(DATA / f"gains-{version}.csv", ula(2))
    assert_array_equal(array.gains, [1.25, -0.5 + 0.375j])
    assert_array_equal(array.coupling, coupling)
    write_gains(tmp_path / "a.csv", array.gains, array.coupling)
    assert (tmp_path / "a.csv").read_text() == (DATA / f"gains-{version}.csv").read_text()


def test_coupling_is_never_dropped_in_silence(tmp_path):
    with pytest.warns(EstimationWarning, match="use read_calibration"):
        read_gains(DATA / "gains-2.csv")
    (tmp_path / "cut.csv").write_text((DATA / "gains-2.csv").read_text().rsplit("\n", 2)[0])
    with pytest.raises(ValueError, match="needs the columns"):
        read_calibration(tmp_path / "cut.csv", ula(2))


def test_the_command_line_fits_coupling_from_several_captures(run, estimate, rng):
    real = flawed(rng, uca(5, 0.4, conjugate=True), coupling=0.1)
    names = [f"at{k}.npy" for k in range(len(ROUND))]
    for name, z in zip(names, frames(rng, real, ROUND, 300), strict=True):
        np.save(name, z)
    np.save(names[3], with_echo(rng, real, ROUND[3], 30))
    array, doa = "--uca 5 --radius 0.4 --conjugate", ",".join(map(str, ROUND))
    status, _, err = run(f"calibrate {array} --doa {doa} --coupling --output g.csv", *names)
    assert status == 0 and "at3.npy is not one path" in err and "--array-error" in err
    assert_allclose(read_calibration("g.csv", CIRCLE).coupling, real.coupling, atol=0.01)
    np.save("new.npy", frames(rng, real, [77], 300)[0])
    assert_allclose(estimate(f"new.npy {array} --gains g.csv")[0]["doa_deg"], [77], atol=0.2)


@pytest.mark.parametrize(
    "flags",
    [
        "beacon.npy cells.npy --doa 10,unknown",
        "beacon.npy walk.npy --doa 10,unknown --frame 50",
        "cells.npy --doa doa.csv",
        "--doa 10 beacon.npy",
    ],
)
def test_the_command_line_takes_unknown_directions(run, rng, flags):
    real, doa = flawed(rng, LINE), np.linspace(-50, 50, 60)
    np.save("beacon.npy", frames(rng, real, [10], 500)[0])
    np.save("cells.npy", frames(rng, real, doa, amplitude=100))
    np.save("walk.npy", np.hstack(frames(rng, real, doa, 50)))
    np.savetxt("doa.csv", only_first(doa), header="doa", comments="")
    status, _, err = run(f"calibrate {flags} --ula 8 --output g.csv")
    assert status == 0 and "warning" not in err and ("misfit" in err) == ("--doa 10 " not in flags)
    assert misfit_db(read_calibration("g.csv", LINE), real) < -40


def test_the_command_line_counts_its_values(run):
    status, out, err = run("calibrate scene.npy --ula 12 --doa 1,2")
    assert (status, out) == (1, "") and "2 values for 1 files" in err

"""What each picture draws, read back from its Axes and compared with the scene."""

import dataclasses
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import ncbsbl
from ncbsbl import plot

ARRAY = ncbsbl.ula(12)
DOA_DEG, PHASE_RAD = [10.0, 30.0], [0.3, -0.9]
VIEWS = [(plot.spectrum, False), (plot.polar, True), (plot.sky, True), (plot.constellation, False)]


def scene(array=ARRAY, doa_deg=DOA_DEG, phase_rad=PHASE_RAD, seed=0, **options):
    options = {"snr_db": 30, "n_snapshots": 50, "seed": seed, **options}
    return ncbsbl.simulate(array, doa_deg, phase_rad, **options)


def axes(polar=False):
    return Figure().add_subplot(polar=polar)


def drawn(ax, label):
    ax.figure.draw_without_rendering()
    handles, labels = ax.get_legend_handles_labels()
    return handles[labels.index(label)]


def on_screen(ax, points):
    """Polar points as complex numbers about the centre: 1 is the right of the rim, 1j the top."""
    x, y = (2 * ax.transAxes.inverted().transform(ax.transData.transform(points)) - 1).T
    return x + 1j * y


def test_spectrum_shows_each_source_at_its_level_with_its_error_bar():
    result = ncbsbl.estimate(scene(power=[1, 0.1]), ARRAY)
    ax = plot.spectrum(result, truth_deg=DOA_DEG, ax=axes())
    points, _, (bars,) = drawn(ax, "Estimate")
    np.testing.assert_allclose(points.get_xydata(), [[10, 0], [30, -10]], atol=0.2)
    np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 0], 2 * result.doa_std_deg)
    assert [line[0, 0] for line in drawn(ax, "Truth").get_segments()] == DOA_DEG


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_the_spectrum_is_on_the_same_scale_as_the_powers(method):
    result = ncbsbl.estimate(scene(power=[1, 0.1]), ARRAY, n_sources=2, method=method)
    azimuth, level = np.vstack(drawn(plot.spectrum(result, ax=axes()), "Spectrum").get_segments()).T
    peaks = [level[abs(azimuth - doa) < 1].max() for doa in DOA_DEG]
    np.testing.assert_allclose(peaks, [0, -10], atol=3)


def test_polar_has_zero_up_and_runs_counter_clockwise():
    array = ncbsbl.uca(8, 0.6)
    ax = plot.polar(ncbsbl.estimate(scene(array, [0, 90]), array), ax=axes(polar=True))
    places = on_screen(ax, drawn(ax, "Estimate")[0].get_xydata())
    np.testing.assert_allclose(places / abs(places), [1j, -1], atol=0.02)


def test_sky_has_the_zenith_at_the_centre_and_the_horizon_at_the_rim():
    array, azimuth, elevation = ncbsbl.ura(4, 4), [-90, 0], [30, 60]
    z = scene(array, azimuth, elevation_deg=elevation)
    result = ncbsbl.estimate(z, array, elevation=(0, 90))
    ax = plot.sky(result, truth_deg=azimuth, truth_elevation_deg=elevation, ax=axes(polar=True))
    for line in (drawn(ax, "Estimate")[0], drawn(ax, "Truth")):
        np.testing.assert_allclose(on_screen(ax, line.get_xydata()), [2 / 3, 1j / 3], atol=0.01)


@pytest.mark.parametrize("source", [0, 1])
def test_the_symbols_lie_along_the_phase_axis(source):
    ax = plot.constellation(ncbsbl.estimate(scene(), ARRAY), source=source, ax=axes())
    symbols, ends = (line.get_xydata() @ [1, 1j] for line in ax.lines)
    for points in (symbols, ends / abs(ends)):  # BPSK of power 1, so squaring leaves the phase.
        np.testing.assert_allclose(points**2, np.exp(-2j * PHASE_RAD[source]), atol=0.1)


def test_a_circular_source_has_no_phase_axis():
    result = ncbsbl.estimate(scene(ARRAY, [20], 0, modulation="qpsk"), ARRAY)
    (symbols,) = plot.constellation(result, ax=axes()).lines
    assert symbols.get_label() == "20.0°, circular"


def test_bearings_skips_bad_frames_and_marks_those_that_are_not_reliable():
    track = [-20.0, -10.0, 0.0, 10.0]
    frames = np.stack([scene(ARRAY, [doa], 0, seed=k) for k, doa in enumerate(track)])
    frames[1, 0, 0], frames[2, 5] = np.nan, 0  # No estimate; a flag, for a dead channel.
    batch = ncbsbl.Estimator(ARRAY, n_sources=1).estimate_batch(frames)
    batch = dataclasses.replace(batch, reliable=np.array([True, False, True, False]))
    ax = plot.bearings(batch, time_s=[5, 6, 7, 8], truth_deg=np.c_[track], ax=axes())
    np.testing.assert_allclose(drawn(ax, "Estimate")[0].get_xydata(), [[5, -20], [7, 0]], atol=0.1)
    np.testing.assert_allclose(drawn(ax, "Flagged")[0].get_xydata(), [[8, 10]], atol=0.3)
    assert drawn(ax, "Truth").get_ydata().tolist() == track


@pytest.mark.parametrize(("view", "polar"), VIEWS)
def test_noise_alone_gives_an_empty_picture_on_the_axes_given(view, polar):
    result, ax = ncbsbl.estimate(scene(ARRAY, [], []), ARRAY), axes(polar)
    assert view(result, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert not any(line.get_xydata().size for line in ax.lines)


@pytest.mark.parametrize(("view", "polar"), VIEWS)
def test_without_axes_a_figure_is_made(view, polar):
    matplotlib.use("agg")
    ax = view(ncbsbl.estimate(scene(), ARRAY))
    matplotlib.pyplot.close(ax.figure)
    assert (ax.name == "polar") == polar


def test_mistakes_are_named():
    z, estimator = scene(), ncbsbl.Estimator(ARRAY)
    result, batch = estimator.estimate(z), estimator.estimate_batch(z[None])
    moments = estimator.estimate_covariance(z @ z.conj().T / 50, z @ z.T / 50, 50)
    for call, error, message in [
        (lambda: plot.spectrum(batch), TypeError, "plot.bearings"),
        (lambda: plot.bearings(result), TypeError, "BatchResult"),
        (lambda: plot.polar(result, ax=axes()), ValueError, "polar=True"),
        (lambda: plot.sky(result, truth_deg=DOA_DEG), ValueError, "together"),
        (lambda: plot.constellation(result, source=2), ValueError, "under 2"),
        (lambda: plot.constellation(moments), ValueError, "no signals"),
        (lambda: plot.bearings(batch, time_s=[0, 1]), ValueError, "one a frame"),
        (lambda: plot.bearings(batch, truth_deg=[[0], [1]]), ValueError, "truth_deg"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_a_missing_matplotlib_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        plot.spectrum(ncbsbl.estimate(scene(), ARRAY))


def test_the_scan_is_drawn_behind_the_estimates():
    estimator = ncbsbl.Estimator(ncbsbl.ula(12))
    z = ncbsbl.simulate(estimator.array, 25, 0, snr_db=20, n_snapshots=200, seed=0)
    ax = plot.spectrum(estimator.estimate(z), scan=estimator.scan(z))
    (area,) = (item for item in ax.collections if item.get_label() == "Scan")
    outline = area.get_paths()[0].vertices
    assert outline[outline[:, 1].argmax()] == pytest.approx([25, 0], abs=0.1)
    with pytest.raises(ValueError, match="one elevation"):
        plot.sky(estimator.estimate(z), scan=estimator.scan(z))


def test_a_heading_puts_north_up():
    """With azimuth 0° to the east, a source at 90° is to the north."""
    circle = ncbsbl.uca(8, 0.5)
    result = ncbsbl.estimate(
        ncbsbl.simulate(circle, 90, 0, snr_db=20, n_snapshots=50, seed=0), circle
    )
    ax = plot.polar(result, heading_deg=90)
    ax.figure.canvas.draw()
    x, y = ax.transData.transform((np.pi / 2, 0)) - ax.transAxes.transform((0.5, 0.5))
    assert abs(x) < 1e-6 < y

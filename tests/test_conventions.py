"""Each row of the conventions page, on data from the other tool's own formula."""

import numpy as np
import pytest
from doa_py.arrays import UniformCircularArray, UniformLinearArray
from matplotlib.figure import Figure

import ncbsbl
from capture_files import kraken_frame
from ncbsbl import plot, uca, ula
from ncbsbl.plot._drawing import ClockwiseHeading
from scenes import noise

D, R = 0.4, 0.3  # In wavelengths.


def cos(degrees):
    return np.cos(np.radians(degrees))


def sin(degrees):
    return np.sin(np.radians(degrees))


def turns(cycles):
    return np.exp(2j * np.pi * cycles)


def frame(response):
    rng = np.random.default_rng(0)
    z = np.outer(response, turns(rng.random(200)))
    return z + 0.01 * noise(rng, *z.shape)


def matlab(x, y, azimuth, elevation=0):
    """steervec, for elements at these places."""
    return turns(cos(elevation) * (x * cos(azimuth) + y * sin(azimuth)))


def matlab_circle(n, azimuth, elevation=0):
    places = (np.arange(n) - (n - 1) / 2) * 360 / n
    return matlab(R * cos(places), R * sin(places), azimuth, elevation)


def krakensdr_circle(n, theta):
    places = np.arange(n) * 360 / n
    return turns(R * cos(places) * cos(theta) - R * sin(places) * sin(theta))


def doatools_circle(n, theta):
    places = np.arange(n) * 360 / n
    return turns(R * cos(places) * sin(theta) + R * sin(places) * cos(theta))


def doa_py(array, theta):
    return array.steering_vector(3e8, np.array([float(theta)]))[:, 0]


# The other tool's response of n sensors to its angle; our array; and its angle from ours.
ROWS = {
    "paper": (lambda n, t: turns(-np.arange(n) * D * sin(t)), {}, lambda n, doa: doa),
    "doa-py line": (lambda n, t: doa_py(UniformLinearArray(m=n, dd=D), t), {}, lambda n, doa: doa),
    "krakensdr_doa line": (lambda n, t: matlab(0, -D * np.arange(n), t), {}, lambda n, doa: doa),
    "MATLAB line": (
        lambda n, t: matlab(0, D * (np.arange(n) - (n - 1) / 2), t),
        {"sign": 1},
        lambda n, doa: doa,
    ),
    "doatools line": (
        lambda n, t: turns(np.arange(n) * D * sin(t)),
        {"sign": 1},
        lambda n, doa: doa,
    ),
    "pyArgus line": (
        lambda n, t: turns(np.arange(n) * D * cos(t)),
        {"sign": 1},
        lambda n, doa: 90 - doa,
    ),
    "pyArgus circle": (
        lambda n, t: turns(R * cos(t - np.arange(n) * 360 / n)),
        {},
        lambda n, doa: doa,
    ),
    "MATLAB circle": (matlab_circle, {}, lambda n, doa: doa - 180 * (n - 1) / n),
    "krakensdr_doa circle": (krakensdr_circle, {}, lambda n, doa: -doa),
    "krakensdr_doa clockwise circle": (krakensdr_circle, {"clockwise": True}, lambda n, doa: doa),
    "doa-py circle": (
        lambda n, t: doa_py(UniformCircularArray(m=n, r=R), t),
        {},
        lambda n, doa: doa + 180,
    ),
    "doatools circle": (doatools_circle, {}, lambda n, doa: 90 - doa),
}


@pytest.mark.parametrize(("n", "theta"), [(5, 25), (8, 70)])
@pytest.mark.parametrize("row", ROWS)
def test_another_tool_s_angle_is_recovered(row, n, theta):
    response, options, theirs = ROWS[row]
    array = uca(n, R, **options) if "circle" in row else ula(n, D, **options)
    (doa,) = ncbsbl.estimate(frame(response(n, theta)), array, n_sources=1).doa_deg
    assert theirs(n, doa) % 360 == pytest.approx(theta, abs=0.1)


def test_matlab_s_elevation_is_ours():
    result = ncbsbl.estimate(frame(matlab_circle(5, 25, 40)), uca(5, R), elevation=(0, 90))
    assert (*result.doa_deg, *result.elevation_deg) == pytest.approx((169, 40), abs=0.2)


def mounted(bearing, heading, sense):
    """Five antennas with the first at `heading`, numbered clockwise (+1) or not, by the compass."""
    return frame(turns(R * cos(bearing - heading - sense * 72 * np.arange(5)))) / 2


@pytest.mark.parametrize("heading", [0, 100])
@pytest.mark.parametrize(
    ("capture", "flag", "sense"),
    [
        ("k.iqf", "", 1),
        ("k.iqf", "--clockwise", 1),
        ("k.iqf", "--no-clockwise", -1),
        ("k.npy", "--clockwise", 1),
        ("k.npy", "", -1),
    ],
)
def test_the_compass_is_right_either_way_round(estimate, tmp_path, capture, flag, sense, heading):
    z = mounted(40, heading, sense)
    np.save("k.npy", z)
    (tmp_path / "k.iqf").write_bytes(kraken_frame(z))
    flags = f"--uca 5 --radius {R} --heading {heading} --sources 1 {flag}"
    last = estimate(f"{capture} {flags} --frame 40 --sample-rate 400 --track")[-1]
    assert last["compass_deg"] + last["track_compass_deg"] == pytest.approx([40, 40], abs=0.3)


@pytest.mark.parametrize("view", [plot.polar, plot.sky, plot.spectrum])
def test_a_krakensdr_s_picture_has_the_right_compass(view):
    result = ncbsbl.estimate(mounted(40, 100, 1), uca(5, R), n_sources=1)
    ax = Figure().add_subplot(polar=view is not plot.spectrum)
    view(result, ax=ax, heading_deg=ClockwiseHeading(100))
    ax.figure.draw_without_rendering()
    point = ax.transData.transform(ax.containers[0].lines[0].get_xydata())[0]
    if view is plot.spectrum:
        bearing = ax.child_axes[0].transData.inverted().transform(point)[0]
    else:
        bearing = np.degrees(np.arctan2(*(ax.transAxes.inverted().transform(point) - 0.5)))
        north = [label.get_text() for label in ax.get_xticklabels()].index("N")
        assert np.degrees(ax.get_xticks()[north]) % 360 == pytest.approx(260)
    assert bearing % 360 == pytest.approx(40, abs=0.2)

"""A result keeps its values, whatever is solved or changed after it."""

import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ncbsbl
from answers import PER_SOURCE, ULA, Z, assert_same, both_methods
from scenes import DOA, frame, line


@both_methods
def test_a_result_outlives_its_input_and_the_next_call(method):
    estimator, buffer = ncbsbl.Estimator(ULA, method=method), Z.copy()
    result = estimator.estimate(buffer)
    buffer[:] = frame(line([-50, 0]), seed=1)
    estimator.estimate(buffer)
    fresh = ncbsbl.estimate(Z, ULA, method=method)
    assert_same(result, fresh)
    assert_array_equal(result.signals, fresh.signals)
    assert_array_equal(result.spectrum, fresh.spectrum)
    assert_array_equal(result.carrier.offset, fresh.carrier.offset)


@both_methods
def test_a_result_is_immutable(method):
    result = ncbsbl.estimate(Z, ULA, method=method)
    for name in [*PER_SOURCE, "signals", "spectrum", "grid_deg"]:
        with pytest.raises(ValueError, match="read-only"):
            getattr(result, name)[0] = 0
        with pytest.raises(AttributeError):
            setattr(result, name, None)


def test_only_the_signals_keep_a_result_in_memory():
    result = ncbsbl.estimate(Z, ULA)
    doa, signals, copy = result.doa_deg, result.signals, result.signals.copy()
    del result
    for _ in range(10):  # These would take its place.
        ncbsbl.estimate(2 * Z, ULA)
    assert doa.base is None
    assert np.array_equal(signals, copy)


@pytest.mark.parametrize(
    "hold", [lambda x: x, lambda x: x[:], memoryview], ids=["itself", "view", "buffer"]
)
def test_angles_that_are_held_outlast_later_frames(hold):
    estimator, angles = ncbsbl.Estimator(ULA), [[-50 + 3 * i, 20 + i] for i in range(8)]
    held = [hold(estimator.estimate(frame(line(doa), snr_db=60)).doa_deg) for doa in angles]
    assert_allclose([np.asarray(x) for x in held], angles, atol=0.01)


@pytest.mark.filterwarnings("ignore:Setting the:DeprecationWarning")
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.setflags(write=True),
        lambda x: setattr(x, "shape", (2, 1)),
        lambda x: setattr(x, "dtype", np.int64),
        lambda x: setattr(x, "strides", (0,)),
        lambda x: x.__setstate__(np.zeros(5).__reduce__()[2]),
    ],
    ids=["writable", "shape", "type", "strides", "size"],
)
def test_angles_that_were_changed_and_dropped_do_not_come_back(change):
    result = ncbsbl.estimate(frame(snr_db=80), ULA)
    for _ in range(4):
        doa = result.doa_deg
        assert (doa.shape, doa.dtype, doa.flags.writeable) == ((2,), float, False)
        assert_allclose(doa, DOA, atol=0.001)
        change(doa)
        del doa


def test_a_weak_reference_never_sees_another_frames_angles():
    first, other = (ncbsbl.estimate(frame(line(doa)), ULA) for doa in (DOA, [-50, 0]))
    reference = weakref.ref(first.doa_deg)
    for _ in range(4):
        assert other.doa_deg is not reference()
    _held = [other.doa_deg for _ in range(4)]
    assert reference() is None


def test_a_result_prints_as_a_table():
    title, names, *rows = str(ncbsbl.estimate(frame(snr_db=80), ULA)).splitlines()
    assert title.startswith("2 sources")
    assert names.split()[:3] == ["doa_deg", "doa_std_deg", "phase_rad"]
    assert [row.split()[:3] for row in rows] == [
        ["10.000", "0.000", "0.262"],
        ["30.000", "0.000", "0.785"],
    ]

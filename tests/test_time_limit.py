"""A limit that has passed before the solve starts, or that is never reached, needs no timing."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ncbsbl import Estimator, Flag, ula
from scenes import cells, line

PASSED, NEVER = 1e-12, 1e6
DOA = [-31, 4, 22]
CELLS = cells(300, line(DOA, 12) * [0.3, 1, 0.2], 35)
FLOOR = 10**-3.5


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("of_batch", [False, True])
def test_a_late_cell_has_its_strongest_target_and_a_flag(of_batch, threads):
    estimator = Estimator(ula(12), time_limit=None if of_batch else PASSED)
    batch = estimator.estimate_batch(
        CELLS, threads, noise_power=FLOOR, time_limit=PASSED if of_batch else None
    )
    assert (batch.iterations == 1).all()
    assert (batch.flags & Flag.NOT_CONVERGED).all() and not batch.reliable.any()
    assert_allclose(batch.doa_deg[np.arange(300), np.nanargmax(batch.power, 1)], 4, atol=1)


def test_a_late_cell_alone_is_as_in_a_batch():
    estimator = pickle.loads(pickle.dumps(Estimator(ula(12), time_limit=PASSED)))
    result = estimator.estimate(CELLS[0], noise_power=FLOOR)
    batch = estimator.estimate_batch(CELLS[:1], noise_power=FLOOR)
    assert not result.converged
    assert_allclose(result.doa_deg, batch.doa_deg[0])


def test_targets_that_hide_each_other_leave_no_late_cell_empty():
    z = cells(100, line([-55, -21, 3, 19, 41], 12), 30)
    assert (Estimator(ula(12)).estimate_batch(z, time_limit=PASSED).count > 0).all()


def test_a_limit_that_is_never_reached_changes_nothing():
    free = Estimator(ula(12)).estimate_batch(CELLS, noise_power=FLOOR)
    limited = Estimator(ula(12), time_limit=NEVER).estimate_batch(
        CELLS, noise_power=FLOOR, time_limit=NEVER
    )
    assert np.mean(free.count == 3) > 0.95
    assert_array_equal(limited.doa_deg, free.doa_deg)
    assert_array_equal(limited.flags, free.flags)


@pytest.mark.parametrize("limit", [0, -1, np.nan, "soon"])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises((ValueError, TypeError), match="time_limit"):
        Estimator(ula(12), time_limit=limit)
    with pytest.raises((ValueError, TypeError), match="time_limit"):
        Estimator(ula(12)).estimate_batch(CELLS, time_limit=limit)

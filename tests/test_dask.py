"""`estimate_dask` against `estimate_batch`, on one process and on a local cluster."""

import dataclasses
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import distributed
import numpy as np
import pytest

import ncbsbl

ARRAY = ncbsbl.ula(8)
PATIENCE_S = 60


@pytest.fixture(scope="module")
def frames():
    """Runs of 0, 1, 2 and 3 sources, so that chunks differ in width; and one bad frame."""
    scenes = [[-30.0, 5.0, 40.0][: k // 6] for k in range(24)]
    stack = np.stack(
        [
            ncbsbl.simulate(ARRAY, doa, 0.3, snr_db=15, n_snapshots=30, seed=k)
            for k, doa in enumerate(scenes)
        ]
    )
    stack[9, 2, 3] = np.nan
    return stack


def assert_same(got, expected):
    assert set(expected.count) >= {0, 1, 2, 3}, "the chunks must differ in width"
    for field in dataclasses.fields(expected):
        pair = getattr(got, field.name), getattr(expected, field.name)
        np.testing.assert_array_equal(*pair, err_msg=field.name, strict=True)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
@pytest.mark.parametrize("chunks", [-1, (5, -1, -1), (7, 3, 11), ((6, 0, 18), -1, -1)])
def test_any_chunks_give_the_batch_result(frames, scheduler, chunks):
    estimator = ncbsbl.Estimator(ARRAY)
    with dask.config.set(scheduler=scheduler):
        got = ncbsbl.estimate_dask(estimator, da.from_array(frames, chunks=chunks))
    assert_same(got, estimator.estimate_batch(frames))


def test_a_cluster_gives_the_batch_result_though_a_worker_is_shut_down_midway(frames):
    def held_up(chunk, block_id=None):
        if block_id[0] >= 4:
            distributed.Event(f"reached {distributed.get_worker().name}").set()
            distributed.Event("resume").wait(PATIENCE_S)
        return chunk

    estimator = ncbsbl.Estimator(ARRAY)
    expected, chunked = estimator.estimate_batch(frames), da.from_array(frames, chunks=(2, -1, -1))
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        assert_same(ncbsbl.estimate_dask(estimator, chunked), expected)

        slow = chunked.map_blocks(held_up, meta=frames[:0])
        running = background.submit(ncbsbl.estimate_dask, estimator, slow)
        try:
            assert distributed.Event("reached 0").wait(PATIENCE_S)
            cluster.sync(cluster.workers[0].close, timeout=0.5)
            assert not running.done()
        finally:
            distributed.Event("resume").set()
        assert_same(running.result(PATIENCE_S), expected)
        assert len(client.nthreads()) == 1


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda x: x.compute(), TypeError, "from_array"),
        (lambda x: x[0], ValueError, r"\(frames, sensors, snapshots\)"),
        (lambda x: x.swapaxes(1, 2), ValueError, "transposed"),
        (lambda x: x.real, ValueError, "real samples"),
    ],
)
def test_mistakes_are_named(frames, change, error, message):
    with pytest.raises(error, match=message):
        ncbsbl.estimate_dask(ncbsbl.Estimator(ARRAY), change(da.from_array(frames)))


def test_a_missing_dask_is_named_with_its_install_command(frames, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[dask\]"'):
        ncbsbl.estimate_dask(ncbsbl.Estimator(ARRAY), frames)

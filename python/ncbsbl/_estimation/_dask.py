"""An estimator mapped over a Dask array of frames."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._extras import require
from . import _options
from ._batch import BatchResult
from ._estimator import Estimator


def estimate_dask(
    estimator: Estimator,
    frames: Any,
    *,
    noise_power: ArrayLike | None = None,
    doppler: ArrayLike | None = None,
) -> BatchResult:
    """What `estimator.estimate_batch(frames)` gives, computed by the current Dask scheduler.

    Each chunk of frames is one task on one thread. Only the results come back to the caller.

    Args:
        estimator: The estimator, which is sent to the workers.
        frames: A (frames, sensors, snapshots) Dask array of complex baseband, in any chunks.
        noise_power: One number, or one for each frame, as for `estimate_batch`.
        doppler: Likewise.
    """
    dask, dask_array = require("dask", "estimate_dask"), require("dask.array", "estimate_dask")
    if not isinstance(estimator, Estimator):
        raise TypeError(f"estimator must be an ncbsbl.Estimator, not {type(estimator).__name__}")
    if not isinstance(frames, dask_array.Array):
        raise TypeError(
            f"frames must be a Dask array, not {type(frames).__name__}; wrap it with "
            "dask.array.from_array, or call estimator.estimate_batch"
        )
    if frames.ndim != 3 or np.isnan(frames.shape[1:]).any():
        raise ValueError(f"frames must have shape (frames, sensors, snapshots), not {frames.shape}")
    # Mistakes are caught here, before any worker reads a sample.
    _checks.baseband("frames", np.zeros(1, frames.dtype))
    _checks.require_sensor_rows(
        "frames", frames.shape, estimator.array.n_sensors, "frames.swapaxes(1, 2)"
    )
    shared = dask.delayed(estimator, traverse=False)
    estimator._require_doppler(doppler)
    frames = frames.rechunk({1: -1, 2: -1})
    parts: list[dict[str, Any]] = [{} for _ in frames.chunks[0]]
    for name, values in (("noise_power", noise_power), ("doppler", doppler)):
        if values is not None:
            ends = np.cumsum(
                frames.compute_chunk_sizes().chunks[0]
                if np.isnan(frames.shape[0])
                else frames.chunks[0]
            )
            shares = np.split(_options.each_frame(name, values, ends[-1]), ends[:-1])
            parts = [part | {name: share} for part, share in zip(parts, shares, strict=True)]
    chunks = zip(frames.to_delayed().ravel(), parts, strict=True)
    tasks = (dask.delayed(_estimate_chunk)(shared, chunk, **part) for chunk, part in chunks)
    return _join(dask.compute(*tasks))


def _estimate_chunk(estimator: Estimator, chunk: NDArray[Any], **conditions: Any) -> BatchResult:
    return estimator.estimate_batch(chunk, threads=1, **conditions)


def _join(parts: Sequence[BatchResult]) -> BatchResult:
    joined: dict[str, Any] = {}
    for field in dataclasses.fields(BatchResult):
        columns = [getattr(part, field.name) for part in parts]
        if columns[0].ndim == 2:  # Each chunk is as wide as the most sources found in it.
            width = max(column.shape[1] for column in columns)
            columns = [
                np.pad(column, [(0, 0), (0, width - column.shape[1])], constant_values=np.nan)
                for column in columns
            ]
        joined[field.name] = _checks.frozen(np.concatenate(columns))
    return BatchResult(**joined)

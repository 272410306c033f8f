"""Checking the arguments of `calibrate`, and reducing its frames to signatures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._arrays._array import Array
from .._checks import Complexes, Floats
from .._estimation._interruptible import interruptibly
from ._signatures import Signature, channel_levels, require_all_hear, signature_of


class Signatures(NamedTuple):
    responses: Complexes  # (M, F). The longer a column is, the less noise it holds.
    usable: NDArray[np.bool_]
    doubts: list[str]


def frames_of(z: Any, sensors: int) -> Sequence[NDArray[Any]]:
    """One or more (M, L) frames, whose lengths may differ."""
    if isinstance(z, list | tuple) and z and np.ndim(z[0]) == 2:
        frames = [_checks.snapshots(frame, sensors, f"z[{k}]") for k, frame in enumerate(z)]
        for k, frame in enumerate(frames):
            _checks.require_finite(f"z[{k}]", frame)
        return frames
    data = _checks.baseband("z", z)
    if data.ndim == 3 and len(data):
        _checks.require_sensor_rows("z", data.shape, sensors, "z.swapaxes(1, 2)")
    elif data.ndim == 3:
        raise ValueError("z holds no frames; pass at least one")
    else:
        data = _checks.snapshots(data, sensors)
    _checks.require_finite("z", data)
    return list(data) if data.ndim == 3 else [data]


def one_each(name: str, values: ArrayLike, frames: int, *, unknown: bool = False) -> Floats:
    """One number for all frames, or one each. With `unknown`, NaN is allowed."""
    given = _checks.numeric(name, values)
    if given.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if given.shape not in ((), (1,), (frames,)):
        kind = "angle" if name.endswith("deg") else "number"
        raise ValueError(
            f"{name} must be one {kind} for all frames or one for each, and z holds {frames}, but "
            f"it has shape {given.shape}; each frame must be of a single source"
        )
    allowed = np.isnan(given) if unknown else np.isposinf(given) & (name == "distance")
    _checks.require_finite(name, np.where(allowed, 0, given))
    return np.broadcast_to(given.astype(float), (frames,))


def without_doppler(responses: Complexes, array: Array, doppler: ArrayLike | None) -> Complexes:
    frames = responses.shape[1]
    if array.delays is None:
        if doppler is not None:
            raise ValueError("doppler is for channels that are sampled in turn; leave it out")
        return responses
    if doppler is None and frames > 1:
        raise ValueError(
            "the channels are sampled in turn, so a Doppler would pass for gains; pass each "
            "frame's doppler in cycles a snapshot, or 0 if there is none"
        )
    turns = np.outer(array.delays, one_each("doppler", 0 if doppler is None else doppler, frames))
    corrected: Complexes = responses * np.exp(-2j * np.pi * turns)
    return corrected


def signatures_of(frames: Sequence[NDArray[Any]], known: NDArray[np.bool_]) -> Signatures:
    """A frame of unknown direction that is not one clean source is dropped without a word."""
    if len(frames) == 1:
        only = _signature(frames[0], find_lags=True)
        require_all_hear(only.heard, frames[0].shape[1])
        return Signatures(
            only.response[:, None], np.ones(1, bool), [only.doubt] if only.doubt else []
        )
    peak = max(float(abs(frame).max()) for frame in frames) or 1.0
    channel_levels(np.column_stack([abs(frame).max(axis=1) for frame in frames]).astype(complex))
    responses = np.zeros((len(frames[0]), len(frames)), complex)
    heard: list[Floats] = []
    doubts, faults = [], []
    for k, frame in enumerate(frames):
        if frame.shape[1] == 1:
            responses[:, k] = frame[:, 0].astype(complex) / peak
            continue
        try:  # A lag is the same in every frame, and takes long to find.
            found = _signature(frame, find_lags=not heard)
        except ValueError as error:
            faults.append(f"frame {k} is left out: {error}")
            doubts += faults[-1:] * int(known[k])
            continue
        if found.doubt and (known[k] or "synchronized" in found.doubt):
            doubts.append(f"frame {k}: {found.doubt}")
        heard.append(found.heard)
        share = np.mean(found.heard**2).clip(1e-12, 1 - 1e-12)
        quality = np.sqrt(frame.shape[1] * share / (1 - share))  # Its amplitude over its noise's.
        responses[:, k] = found.response * quality / np.linalg.norm(found.response)
    usable = np.asarray(responses.any(axis=0))
    if not usable.any():
        raise ValueError(f"no frame can be used; {faults[0]}")
    if heard:
        require_all_hear(np.median(heard, axis=0), int(np.median([f.shape[1] for f in frames])))
    return Signatures(responses, usable, doubts)


def _signature(frame: NDArray[Any], *, find_lags: bool) -> Signature:
    work = len(frame) ** 2 * sum(frame.shape)
    return interruptibly(work, lambda: signature_of(frame.astype(complex), find_lags=find_lags))

"""The tracker: predict, pair paths with tracks, update, then start, confirm and end tracks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._bands._estimator import Band
from .._checks import Floats, frozen
from .._estimation._batch import BatchResult
from .._estimation._result import Result
from . import _motion, _state
from ._association import Merger, Pairs, find_mergers, pair_up, predecessor
from ._motion import ANGLE, ANGLE_VARIANCE, RATE, RATE_VARIANCE, wrapped
from ._paths import FrameResult, Paths, parts_of, paths_of, paths_of_each
from ._state import AZIMUTH, ELEVATION, TENTATIVE
from ._streams import Stream, piece_of, require_signals
from ._tracks import Tracks, Waveform

# A track's score is a log-likelihood ratio, so false alarms reach this in under one case in 10⁵.
_CONFIRMING_SCORE = np.log(1e5)
_CONFIRMING_HITS = 3  # Any two bearings lie on a line.
_CONFIRMING_FRAMES = 1.5  # One burst of noise is in overlapping frames for one frame's length.
_LEAST_FRESH = 1e-4
_HOPELESS_SCORE = -_CONFIRMING_SCORE
# A transmitter is heard again in the next frame with this chance. A gap of n frames has this over
# n, which sums to the rest over gaps of up to a few hundred.
_NEXT_FRAME_CHANCE, _GAP_CHANCE = 0.5, 0.1
# Stray paths a frame: a mean over this many frames, which starts from one in ten.
_STRAY_FRAMES, _FIRST_STRAYS, _FIRST_STRAY_FRAMES, _FEWEST_STRAYS = 200, 0.1, 10, 1e-3
_MOST_TENTATIVE = 256
# A track that is merged with a stronger one is kept this many times as long as a silent one.
_MERGED_PATIENCE = 3
# Merged bearings repeat their errors, so this many count as one.
_MERGED_FRAMES = 10
# Azimuth turns faster by 1 / cos(elevation). This bounds that, at about 84°.
_LEAST_COSINE = 0.1


class Tracker:
    """Turns the results of successive frames into tracks that keep their identities.

    It holds a fixed amount for each track, however long it runs. Use it from one thread.

    Args:
        silence_s: A track ends when it has not been heard for this long.
        agility_deg_s: The most that a bearing's rate is likely to change in a second, and a new
            track's likely rate. Each track finds its own, from this down to a thousandth of it.
        sample_rate: Of the frames' snapshots, in hertz. With it, the tracks carry `waveforms`, and
            `time_s` must be the time of each frame's first snapshot, by the receiver's own clock.
        frame_s: How long a frame lasts, if frames overlap. They then repeat each other's errors
            and false alarms, and each counts only for the part of it that is new.
    """

    __module__ = "ncbsbl"

    def __init__(
        self,
        *,
        silence_s: float = 5.0,
        agility_deg_s: float = 20.0,
        sample_rate: float | None = None,
        frame_s: float | None = None,
    ) -> None:
        self._silence_s = _checks.positive_number("silence_s", silence_s)
        self._agility = _checks.positive_number("agility_deg_s", agility_deg_s)
        self._sample_rate = (
            None if sample_rate is None else _checks.positive_number("sample_rate", sample_rate)
        )
        self._frame_s = 0.0 if frame_s is None else _checks.positive_number("frame_s", frame_s)
        self._states = np.zeros(0, _state.STATE)
        self._streams: dict[int, Stream] = {}  # By serial number.
        self._time_s, self._frames, self._strays = -np.inf, 0, _FIRST_STRAYS
        self._serials = self._ids = 0
        self._azimuths = 0.0, 0.0  # The least and the greatest so far.

    def update(self, result: FrameResult, time_s: float) -> Tracks:
        """The confirmed tracks after one more frame. A frame with no sources counts too.

        Args:
            result: What an `Estimator`, a `WidebandEstimator` or a `BandEstimator` gave for it.
            time_s: Its time, no earlier than the last frame's.
        """
        if isinstance(result, BatchResult):
            raise TypeError("update takes one frame's result; for a batch use update_batch")
        return self._advance(paths_of(result), time_s, parts_of(result))

    def update_batch(
        self, results: BatchResult | Sequence[FrameResult], time_s: ArrayLike
    ) -> list[Tracks]:
        """`update` for each frame of a batch, or of a list of results, at these (F,) times."""
        if isinstance(results, Result):
            raise TypeError("update_batch takes a batch or a list; for one result use update")
        times = _checks.real_values("time_s", time_s)
        if times.shape != (len(results),):
            raise ValueError(
                f"time_s must have shape ({len(results)},), one a frame, not {times.shape}"
            )
        self._require_order(times)
        if not isinstance(results, BatchResult):
            frames = [self._checked_parts(parts_of(result)) for result in results]
        elif self._sample_rate is None:
            frames = [[]] * len(results)
        else:
            raise ValueError("a batch has no signals; for waveforms pass the results of estimate")
        return list(map(self._advance, paths_of_each(results), times.tolist(), frames))

    def _advance(self, paths: Paths, time_s: float, parts: Sequence[Result | Band] = ()) -> Tracks:
        time_s = _checks.real_number("time_s", time_s)
        self._require_order(np.array([time_s]))
        self._checked_parts(parts)
        self._frames += 1
        fresh = (
            np.clip((time_s - self._time_s) / self._frame_s, _LEAST_FRESH, 1)
            if self._frame_s
            else 1.0
        )
        self._predict(time_s)
        own = self._hear(paths, fresh) if len(paths) else self._miss_all()
        own = self._start_tracks(paths, own)
        if self._sample_rate is not None:
            self._extend_streams(paths, own, parts, self._sample_rate)
        self._confirm(paths, own)
        own = own[self._end_tracks()]
        return self._report(paths, own)

    def _require_order(self, times: Floats) -> None:
        before = np.concatenate([[self._time_s], times[:-1]])
        if (early := times < before[: len(times)]).any():
            raise ValueError(
                f"time_s went back from {before[early.argmax()]} to {times[early][0]}; pass frames "
                "in order of time, or make a new Tracker for a new recording"
            )

    def _checked_parts(self, parts: Sequence[Result | Band]) -> Sequence[Result | Band]:
        for part in parts if self._sample_rate is not None else ():
            require_signals(part)
        return parts

    def _predict(self, time_s: float) -> None:
        states, seconds, self._time_s = self._states, time_s - self._time_s, time_s
        # Frames may have stopped coming. One step, however long, is no silence.
        ended = (states["missed"] > 0) & (time_s - states["heard_s"] > self._silence_s)
        states = self._states = self._without(ended)
        if len(states):
            agility = np.full((2, len(states)), self._agility)
            cosine = np.cos(np.radians(states["recent_deg"][:, ELEVATION, 0]))
            agility[AZIMUTH] /= np.maximum(cosine, _LEAST_COSINE)
            states["motion"] = _motion.predicted(states["motion"].T, seconds, agility).T

    def _miss_all(self) -> NDArray[np.intp]:
        self._states["missed"] += 1
        self._states["merged"] = False
        return np.full(len(self._states), -1)

    def _hear(self, paths: Paths, fresh: float) -> NDArray[np.intp]:
        """Update the tracks from a frame with this share new. Returns each one's path, or −1."""
        states = self._states
        pairs = pair_up(states, paths, self._strays)
        mergers = find_mergers(states, paths, pairs)
        if mergers:
            transmitters = paths["strongest"][[merger.path for merger in mergers]]
            alone = ~np.isin(paths["strongest"][pairs.path], transmitters)
            pairs = Pairs._make(column[alone] for column in pairs)
        heard = states[pairs.track]
        gap = heard["missed"] + 1
        timing = np.where(gap == 1, _NEXT_FRAME_CHANCE, _GAP_CHANCE / gap)
        ratio = pairs.ratio / np.maximum(pairs.likeness, 1)  # False alarms are all alike, too.
        heard["score"] += fresh * np.log(fresh * ratio * timing / self._strays)
        chance = np.where(heard["id"] == TENTATIVE, 1, pairs.odds / (1 + pairs.odds))
        states[pairs.track] = _state.heard(heard, paths[pairs.path], chance, self._time_s, fresh)

        own = self._miss_all()
        # A tentative track that is heard after a gap has most likely caught a stray path.
        self._count_strays(int(((heard["id"] == TENTATIVE) & (gap > 1)).sum()))
        own[pairs.track] = pairs.path
        states["missed"][pairs.track], states["heard_s"][pairs.track] = 0, self._time_s
        for merger in mergers:
            self._merge(merger)
            own[merger.stronger] = merger.path
        return own

    def _merge(self, merger: Merger) -> None:
        """Both move with the path, and keep their distance."""
        states, both = self._states, [merger.stronger, merger.weaker]
        motion = states["motion"][both].T
        angle = _motion.combined(motion)[ANGLE] + merger.error_deg[:, None]
        bearing = _motion.Bearing(angle, _MERGED_FRAMES * merger.variance[:, None], np.zeros(2))
        states["motion"][both] = _motion.updated(motion, bearing, np.ones(2)).T
        states["merged"][both], states["heard_s"][both] = True, self._time_s

    def _start_tracks(self, paths: Paths, own: NDArray[np.intp]) -> NDArray[np.intp]:
        new = np.array(sorted({*paths["strongest"]} - {*paths["strongest"][own[own >= 0]]}), int)
        self._count_strays(len(new) - self._strays)
        if not len(new):
            return own
        born = _state.born(paths[new], self._time_s, self._agility)
        born["heard_s"], born["serial"] = self._time_s, self._serials + np.arange(len(new))
        self._serials += len(new)
        self._states = np.concatenate([self._states, born])
        return np.concatenate([own, new])

    def _count_strays(self, excess: float) -> None:
        frames = min(self._frames + _FIRST_STRAY_FRAMES, _STRAY_FRAMES)
        self._strays = max(self._strays + excess / frames, _FEWEST_STRAYS)

    def _extend_streams(
        self, paths: Paths, own: NDArray[np.intp], parts: Sequence[Result | Band], rate: float
    ) -> None:
        for serial, path in zip(
            self._states["serial"][own >= 0], paths[own[own >= 0]], strict=True
        ):
            piece = piece_of(parts[path["band"]], path["source"], self._time_s, rate)
            self._streams.setdefault(int(serial), Stream()).waiting.append(piece)

    def _confirm(self, paths: Paths, own: NDArray[np.intp]) -> None:
        states = self._states
        ready = (states["id"] == TENTATIVE) & (states["score"] >= _CONFIRMING_SCORE)
        ready &= self._time_s - states["born_s"] >= _CONFIRMING_FRAMES * self._frame_s
        for new in np.flatnonzero(ready & (states["hits"] >= _CONFIRMING_HITS)).tolist():
            old = predecessor(states, new, paths[own[[new]]], self._time_s)
            if old is None:
                states["id"][new], self._ids = self._ids, self._ids + 1
                continue
            states["id"][new], states["id"][old] = states["id"][old], TENTATIVE
            states["score"][old] = -np.inf
            if self._sample_rate is not None:
                earlier, later = (int(states["serial"][k]) for k in (old, new))
                self._streams[earlier].waiting.extend(self._streams[later].waiting)
                self._streams[later] = self._streams.pop(earlier)

    def _end_tracks(self) -> NDArray[np.bool_]:
        """Returns which are kept."""
        states, tentative = self._states, self._states["id"] == TENTATIVE
        ended = self._time_s - states["heard_s"] > self._silence_s
        ended |= tentative & (states["score"] < _HOPELESS_SCORE)
        hidden_s = np.where(states["merged"], self._time_s - states["recent_s"][:, 0], 0)
        overdue = np.flatnonzero(hidden_s > _MERGED_PATIENCE * self._silence_s)
        if overdue.size:  # One a frame: its partner then has the path to itself.
            ended[overdue[states["power"][overdue].argmin()]] = True
        if (spare := tentative.sum() - _MOST_TENTATIVE) > 0:
            ended[np.argsort(np.where(tentative, states["heard_s"], np.inf))[:spare]] = True
        self._states = self._without(ended)
        kept: NDArray[np.bool_] = ~ended
        return kept

    def _without(self, ended: NDArray[np.bool_]) -> _state.States:
        if not ended.any():
            return self._states
        for serial in self._states["serial"][ended].tolist():
            self._streams.pop(serial, None)
        return self._states[~ended]

    def _report(self, paths: Paths, own: NDArray[np.intp]) -> Tracks:
        order = np.argsort(self._states["id"])[(self._states["id"] == TENTATIVE).sum() :]
        states, own = self._states[order], own[order]
        motion, searched = _motion.combined(states["motion"].T), states["searched"]
        std = np.sqrt(motion[ANGLE_VARIANCE] + _state.steady_variance(states))
        rate_std, last = np.sqrt(motion[RATE_VARIANCE]), states["recent_deg"][:, ELEVATION, 0]
        columns: dict[str, NDArray[Any]] = {
            "id": states["id"],
            "doa_deg": self._in_sector(motion[ANGLE, AZIMUTH], paths["doa_deg"]),
            "doa_std_deg": std[AZIMUTH],
            "rate_deg_s": motion[RATE, AZIMUTH],
            "rate_std_deg_s": rate_std[AZIMUTH],
            "elevation_deg": np.where(searched, motion[ANGLE, ELEVATION].clip(-90, 90), last),
            "elevation_std_deg": std[ELEVATION] * searched,
            "elevation_rate_deg_s": np.where(searched, motion[RATE, ELEVATION], 0),
            "elevation_rate_std_deg_s": rate_std[ELEVATION] * searched,
            "power": states["power"],
            "band_frequency_hz": states["band_frequency_hz"],
            "silent_s": self._time_s - states["heard_s"],
            **{name: np.append(paths[name], -1)[own] for name in ("source", "band")},
        }
        waveforms: tuple[Waveform, ...] = ()
        if self._sample_rate is not None:
            waveforms = tuple(self._streams[serial].take() for serial in states["serial"].tolist())
        copies = {name: frozen(values.copy()) for name, values in columns.items()}
        return Tracks(self._time_s, **copies, waveforms=waveforms)

    def _in_sector(self, azimuth: Floats, measured: Floats) -> Floats:
        """Within ±180°, unless the results use another range, as `sector=(0, 360)` does."""
        low, high = measured.min(initial=self._azimuths[0]), measured.max(initial=self._azimuths[1])
        self._azimuths = low, high
        middle = 0.0
        if max(high, -low) > 180:
            middle = float(np.clip(np.copysign(180, low + high), high - 180, low + 180))
        return wrapped(azimuth - middle) + middle

    def __repr__(self) -> str:
        count = (self._states["id"] != TENTATIVE).sum()
        return f"<Tracker with {count} track{'s' * int(count != 1)} after {self._frames} frames>"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 1, "fields": vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _checks.require_version(state, "Tracker")
        vars(self).update(state["fields"])

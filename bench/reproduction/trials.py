"""Seeded Monte Carlo trials, and their scoring. No trial is left out of any figure."""

import hashlib
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

import ncbsbl

from .methods import ARRAY, GRID_STEP, KNOWN_PHASE, SECTOR, Method

SNAPSHOTS = 20
# An estimate further off than this, about half the beamwidth, has not found the source.
LOST_DEG = 5.0
# A phase that was not given is scored as a blind guess, uniform over π.
BLIND_PHASE_RAD = np.pi / np.sqrt(12)
# A method that a job names as slow gets one trial in this many.
SLOW_SHARE = 5
# Methods take turns of this many frames, so that a change in load falls on all alike.
_TURN = 25


@dataclass(frozen=True)
class Scene:
    """BPSK sources of equal power, in ascending angle; by default the paper's."""

    snr_db: float = 10
    doa_deg: tuple[float, ...] = (10, 30)
    phase_rad: tuple[float, ...] | Literal["random"] = (np.pi / 12, np.pi / 4)
    off_grid: bool = False
    phase_known: bool = False  # To the bound.

    def draw(self, trial: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Snapshots, angles and phases. A trial has the same symbols and noise in every scene."""
        rng, count = np.random.default_rng(trial), len(self.doa_deg)
        shift, turn = rng.uniform(-0.5, 0.5, (2, count))
        doa = self.doa_deg + self.off_grid * GRID_STEP * shift
        phase = np.pi * turn if self.phase_rad == "random" else np.array(self.phase_rad)
        z = ncbsbl.simulate(ARRAY, doa, phase, snr_db=self.snr_db, n_snapshots=SNAPSHOTS, seed=rng)
        return z, doa, phase

    def seen_by(self, method: Method) -> "Scene":
        if method.knows_phase:
            return replace(self, phase_rad=(KNOWN_PHASE,) * len(self.doa_deg))
        return self

    def bound(self) -> tuple[float, float]:
        """The stochastic bound on angle and on phase, as root mean squares over the sources."""
        bound = ncbsbl.crb(
            ARRAY,
            self.doa_deg,
            self.phase_rad,
            snr_db=self.snr_db,
            n_snapshots=SNAPSHOTS,
            phase_known=self.phase_known,
        )
        return rms(bound.doa_deg), rms(bound.phase_rad)


@dataclass(frozen=True)
class Job:
    """Methods to try on one scene. A timed job takes nothing from the cache."""

    scene: Scene
    methods: tuple[Method, ...]
    slow: tuple[Method, ...] = ()
    timed: bool = False
    keep_spectra: bool = False


@dataclass(frozen=True)
class Outcome:
    """One method's T trials on K sources."""

    angle_error: np.ndarray  # (T, K) in degrees
    phase_error: np.ndarray  # (T, K) in radians; NaN where no phase was given
    miscounted: np.ndarray  # (T,)
    seconds: np.ndarray  # (T,) of CPU time, averaged over each turn
    spectra: np.ndarray  # (T, N), or (T, 0) if not kept

    def failed(self, within_deg: float = LOST_DEG) -> np.ndarray:
        return self.miscounted | (abs(self.angle_error) >= within_deg).any(axis=1)

    def angle_score(self) -> tuple[float, np.ndarray]:
        """The RMSE over all trials, and which of them failed."""
        return rms(self.angle_error), self.failed()

    def phase_score(self) -> tuple[float, np.ndarray]:
        absent = np.isnan(self.phase_error)
        errors = np.where(absent, BLIND_PHASE_RAD, self.phase_error)
        return rms(errors), self.failed() | absent.any(axis=1)


Outcomes = dict[Method, Outcome]


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def errors(found: Any, doa: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each source's errors: in order if the count is right, else from the nearest estimate."""
    if len(found.doa_deg) == 0:
        return np.mean(SECTOR) - doa, np.full(len(doa), np.nan)
    match = np.arange(len(doa))
    if len(found.doa_deg) != len(doa):
        match = abs(found.doa_deg - doa[:, None]).argmin(axis=1)
    turn = found.phase_rad[match] - phase
    return found.doa_deg[match] - doa, (turn + np.pi / 2) % np.pi - np.pi / 2


class Runner:
    """Runs jobs, and does no trial twice. `cache` keeps the baselines' trials between runs."""

    def __init__(self, trials: int, cache: Path | None) -> None:
        self._trials, self._cache = trials, cache
        self._done: dict[str, Outcome] = {}

    def calls(self, job: Job) -> int:
        return sum(self._length(job, method) for method in job.methods)

    def run(self, job: Job, advance: Callable[[int], object]) -> Outcomes:
        rows: dict[Method, list[tuple[Any, ...]]] = {}
        for method in job.methods:
            if not job.timed and self._recall(job, method):
                advance(self._length(job, method))
            else:
                rows[method] = []
        for start in range(0, self._trials, _TURN):
            for method, gathered in rows.items():
                turn = range(start, min(start + _TURN, self._length(job, method)))
                gathered += _take_turn(job, method, turn)
                advance(len(turn))
        for method, gathered in rows.items():
            self._store(job, method, Outcome(*map(np.array, zip(*gathered, strict=True))))
        return {method: self._done[self._key(job, method)] for method in job.methods}

    def _length(self, job: Job, method: Method) -> int:
        return self._trials // SLOW_SHARE if method in job.slow else self._trials

    def _key(self, job: Job, method: Method) -> str:
        parts = method.name, job.scene, job.keep_spectra, self._length(job, method)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    def _file(self, key: str, method: Method) -> Path | None:
        return None if method.ours or self._cache is None else self._cache / f"{key}.npz"

    def _recall(self, job: Job, method: Method) -> bool:
        key = self._key(job, method)
        file = self._file(key, method)
        if key not in self._done and file and file.exists():
            with np.load(file) as saved:
                self._done[key] = Outcome(**saved)
        return key in self._done

    def _store(self, job: Job, method: Method, outcome: Outcome) -> None:
        key = self._key(job, method)
        self._done[key] = outcome
        if file := self._file(key, method):
            # Renamed when whole, so that an interrupted run leaves no broken file to be read.
            unfinished = file.with_suffix(".part.npz")
            np.savez(unfinished, **vars(outcome))
            unfinished.replace(file)


def _take_turn(job: Job, method: Method, turn: range) -> list[tuple[Any, ...]]:
    """For each trial, the fields of an `Outcome`."""
    count = len(job.scene.doa_deg)
    draws = [job.scene.seen_by(method).draw(trial) for trial in turn]
    results = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncbsbl.EstimationWarning)  # Counted as failures instead.
        if job.timed and draws:
            method.find(draws[0][0], count)  # Sets up the estimator, and warms the caches.
        start = time.process_time()
        for z, _, _ in draws:
            found = method.find(z, count)
            # Reading the fields is part of the work, as a result may compute them on first use.
            results.append((found, found.doa_deg, found.phase_rad))
        seconds = time.process_time() - start
    return [
        (
            *errors(found, doa, phase),
            len(angles) != count,
            seconds / len(turn),
            found.spectrum if job.keep_spectra else (),
        )
        for (found, angles, _), (_, doa, phase) in zip(results, draws, strict=True)
    ]

"""The tracker against Stone Soup, on the same detections: GOSPA, identities and time.

    pip install ".[tracks]" && python bench/tracks.py

Each scene is simulated as snapshots on a circle of eight, and estimated once. Stone Soup runs a
constant-velocity Kalman filter with global nearest neighbours, and is given each bearing's error
bar. It is run at several process noises and gates, and each scene shows its best; ours has its
defaults throughout. GOSPA is Stone Soup's own, with a cut-off of 5° and p = 2.
"""

import argparse
import itertools
import time
from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.updater.kalman import KalmanUpdater

import ncbsbl

ARRAY, SNAPSHOTS = ncbsbl.uca(8, 0.65), 64
TIME = np.arange(300) / 10
EPOCH = datetime(2000, 1, 1)
CUTOFF_DEG = 5.0
PROCESS_NOISES, GATES = (0.01, 1, 100), (4, 8)  # In deg²/s³, and in standard deviations.
ALWAYS = np.ones_like(TIME, bool)
# For each transmitter, its azimuth and when it is on; the SNR; and the estimator's false alarms.
# None passes ±180°, so that Stone Soup needs no wrapping.
SCENES = {
    "crossing": ([(2 * TIME - 30, ALWAYS), (15 - TIME, ALWAYS)], 10, 0.01),
    "keyed": ([(0 * TIME - 60, TIME % 6 < 4), (20 + TIME, TIME % 5 < 2)], 5, 0.01),
    "mast and drone": ([(0 * TIME - 90, ALWAYS), (30 + 40 * np.sin(TIME / 2), ALWAYS)], 5, 0.01),
    "weak, false alarms": ([(TIME - 80, ALWAYS), (60 + 0 * TIME, ALWAYS)], -12, 0.3),
    "six at once": ([(50 * k - 130 + (-1) ** k * TIME / 2, ALWAYS) for k in range(6)], 5, 0.01),
}

Positions = list[dict[object, float]]  # For each frame, the azimuth of each identity.


def detect(scene: str, seed: int) -> tuple[np.ndarray, np.ndarray, ncbsbl.BatchResult]:
    transmitters, snr_db, false_alarm = SCENES[scene]
    truth, on = (np.transpose(part) for part in zip(*transmitters, strict=True))
    rng, options = np.random.default_rng(seed), {"snr_db": snr_db, "n_snapshots": SNAPSHOTS}
    frames = [
        ncbsbl.simulate(ARRAY, doa[live], rng.uniform(0, np.pi, live.sum()), seed=rng, **options)
        for doa, live in zip(truth, on, strict=True)
    ]
    return truth, on, ncbsbl.Estimator(ARRAY, false_alarm=false_alarm).estimate_batch(frames)


def ours(batch: ncbsbl.BatchResult) -> Callable[[], Positions]:
    def run() -> Positions:
        history = ncbsbl.Tracker().update_batch(batch, TIME)
        return [dict(zip(tracks.id, tracks.doa_deg, strict=True)) for tracks in history]

    return run


def stone_soup(batch: ncbsbl.BatchResult, noise: float, gate: float) -> Callable[[], Positions]:
    scans = []
    for k, seconds in enumerate(TIME):
        now, found = EPOCH + timedelta(seconds=seconds), set()
        for group in np.unique(batch.group[k, : batch.count[k]]):
            path = np.nanargmax(batch.power[k] * (batch.group[k] == group))
            variance = np.array([[min(batch.doa_std_deg[k, path], 90) ** 2]])
            model = LinearGaussian(2, (0,), variance)
            found.add(Detection([[batch.doa_deg[k, path]]], now, measurement_model=model))
        scans.append((now, found))
    predictor = KalmanPredictor(ConstantVelocity(noise))
    updater = KalmanUpdater(LinearGaussian(2, (0,), np.eye(1)))
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), gate))
    initiator = MultiMeasurementInitiator(
        GaussianState([[0], [0]], np.diag([0, 20.0**2])),
        deleter=UpdateTimeDeleter(timedelta(seconds=0.15)),
        data_associator=associator,
        updater=updater,
        min_points=3,
    )
    deleter = UpdateTimeDeleter(timedelta(seconds=5))

    def run() -> Positions:
        tracker = MultiTargetTracker(initiator, deleter, scans, associator, updater)
        return [{t.id: float(t.state_vector[0, 0]) for t in tracks} for _, tracks in tracker]

    return run


def score(run: Callable[[], Positions], truth: np.ndarray, on: np.ndarray) -> np.ndarray:
    """Mean GOSPA, the identities given out, the changes of identity, and milliseconds a frame."""
    began = time.process_time()
    positions = run()
    pace = 1e3 * (time.process_time() - began) / len(TIME)
    metric, distances = GOSPAMetric(c=CUTOFF_DEG, p=2), []
    owners: list[list[object]] = [[] for _ in truth.T]
    for found, true, live in zip(positions, truth, on, strict=True):
        # A transmitter that is silent is still there.
        states = ([State([[x]], EPOCH) for x in side] for side in (found.values(), true))
        distances.append(metric.compute_gospa_metric(*states)[0].value["distance"])
        for k in np.flatnonzero(live & (np.ptp(true) > 2 * CUTOFF_DEG)):
            near = [n for n, x in found.items() if abs(x - true[k]) < CUTOFF_DEG]
            if near and not set(near) & set(owners[k][-1:]):
                owners[k].append(near[0])
    changes = sum(max(len(each) - 1, 0) for each in owners)
    return np.array([np.mean(distances), len(set().union(*positions)), changes, pace])


def show(scene: str, own: np.ndarray, rivals: dict[str, np.ndarray]) -> None:
    best = min(rivals, key=lambda name: rivals[name][0])
    for name, row in (("ncbsbl", own), (best, rivals[best])):
        print("| {} | {} | {:.2f} | {:.1f} | {:.1f} | {:.2f} |".format(scene, name, *row))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=3, help="of each scene")
    seeds = range(parser.parse_args().runs)
    print("| Scene | Tracker | GOSPA (°) | Identities | Changes | ms a frame |")
    print("|---|---|--:|--:|--:|--:|")
    means: dict[str, list[np.ndarray]] = {}
    for scene in SCENES:
        runs = [detect(scene, seed) for seed in seeds]
        rivals = {
            f"Stone Soup, q = {q:g}, gate {gate}": np.mean(
                [score(stone_soup(batch, q, gate), *truth) for *truth, batch in runs], axis=0
            )
            for q, gate in itertools.product(PROCESS_NOISES, GATES)
        }
        own = np.mean([score(ours(batch), *truth) for *truth, batch in runs], axis=0)
        show(scene, own, rivals)
        for name, row in (rivals | {"ours": own}).items():
            means.setdefault(name, []).append(row)
    overall = {name: np.mean(rows, axis=0) for name, rows in means.items()}
    show("all, with one setting", overall.pop("ours"), overall)


if __name__ == "__main__":
    main()

"""`ncbsbl demo`: the paper's scene, its truth beside the estimate, and the time a call takes."""

from __future__ import annotations

import argparse
import math
import statistics
import timeit

from .._arrays._shapes import ula
from .._estimation._estimator import Estimator
from .._simulation._simulate import simulate
from ._console import write

SUMMARY = "Simulate the paper's scene, and print the truth beside the estimate."

SENSORS, SNAPSHOTS, SNR_DB = 12, 20, 10.0
DOA_DEG, PHASE_RAD = (10.0, 30.0), (math.pi / 12, math.pi / 4)
_SECTOR = (-40, 40)
_TIMED_CALLS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="of the symbols and noise (default: 0)")


def run(args: argparse.Namespace) -> None:
    array = ula(SENSORS)
    z = simulate(array, DOA_DEG, PHASE_RAD, snr_db=SNR_DB, n_snapshots=SNAPSHOTS, seed=args.seed)
    estimator = Estimator(array, n_sources=len(DOA_DEG), sector=_SECTOR)
    result = estimator.estimate(z)
    times = timeit.repeat(lambda: estimator.estimate(z), number=1, repeat=_TIMED_CALLS)

    lines = [
        f"{len(DOA_DEG)} BPSK sources on a line of {SENSORS} sensors: {SNAPSHOTS} snapshots at "
        f"{SNR_DB:g} dB, count given",
        "",
        f"{'':6}{'direction (deg)':>28}{'phase (rad)':>28}",
        "source" + f"{'truth':>10}{'estimate':>10}{'std':>8}" * 2,
    ]
    directions = zip(DOA_DEG, result.doa_deg, result.doa_std_deg, strict=False)
    phases = zip(PHASE_RAD, result.phase_rad, result.phase_std_rad, strict=False)
    for k, triples in enumerate(zip(directions, phases, strict=True)):
        lines.append(f"{k:6}" + "".join(f"{a:10.3f}{b:10.3f}{c:8.3f}" for a, b, c in triples))
    lines += [
        "",
        f"A call takes {1e6 * statistics.median(times):.0f} microseconds "
        f"(median of {_TIMED_CALLS}, {estimator.simd} kernels).",
    ]
    write("\n".join(lines) + "\n")

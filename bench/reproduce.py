#!/usr/bin/env python3
"""Redo the paper's experiments, and two more. Tables go to standard output, plots to a folder."""

import os

# Set before NumPy loads: idle BLAS threads spin, and would count as CPU time.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"

import argparse
import sys
import time
from pathlib import Path

try:
    from tqdm import tqdm

    from reproduction.experiments import EXPERIMENTS
    from reproduction.trials import Runner
except ModuleNotFoundError as error:
    sys.exit(f'{error}; in the checkout, run: pip install ".[bench]"')

FULL_TRIALS, QUICK_TRIALS = 500, 15


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "experiments", nargs="*", help=f"any of: {', '.join(EXPERIMENTS)} (default: all)"
    )
    parser.add_argument(
        "--quick", action="store_true", help=f"{QUICK_TRIALS} trials a point, not {FULL_TRIALS}"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("build/reproduction"),
        help="the folder for the plots (default: %(default)s)",
    )
    parser.add_argument(
        "--cache",
        type=Path,
        help="a folder that keeps the baselines' trials between runs; empty it when they change",
    )
    args = parser.parse_args()
    for name in args.experiments:
        if name not in EXPERIMENTS:
            parser.error(f"there is no experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    for folder in filter(None, (args.out, args.cache)):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {folder}: {error.strerror}")
    return args


def main() -> None:
    args = parse_arguments()
    chosen = {
        name: experiment
        for name, experiment in EXPERIMENTS.items()
        if name in args.experiments or not args.experiments
    }
    runner = Runner(QUICK_TRIALS if args.quick else FULL_TRIALS, args.cache)
    total = sum(runner.calls(job) for experiment in chosen.values() for job in experiment.jobs)
    with tqdm(total=total, unit="trial", disable=None) as bar:
        for name, experiment in chosen.items():
            bar.set_description(name)
            outcomes = [runner.run(job, bar.update) for job in experiment.jobs]
            tables = experiment.report(outcomes, args.out / f"accuracy-{name}.png")
            bar.write(f"## {name}\n\n{tables}\n")
    print(f"{time.process_time() / 60:.1f} CPU-minutes; plots are in {args.out}", file=sys.stderr)


if __name__ == "__main__":
    main()

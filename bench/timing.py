"""What the timing scripts share. Rivals alternate, so that a ratio survives a noisy machine."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np


def table(*names: str) -> Callable[..., None]:
    def row(*cells: object) -> None:
        texts = (f"{c:,.0f}" if c >= 100 else f"{c:.3g}" for c in cells if isinstance(c, float))
        print("|", " | ".join(next(texts) if isinstance(c, float) else str(c) for c in cells), "|")

    print()
    row(*names)
    row("---", *["--:"] * (len(names) - 1))
    return row


def micros(jobs: Iterable[tuple[Callable, Sequence]], rounds: int = 9) -> np.ndarray:
    """Each job's mean time for a frame: the median over rounds, less each round's common drift."""
    jobs, times = list(jobs), []
    for call, frames in jobs * rounds:
        start = time.perf_counter()
        for z in frames:
            call(z)
        times.append((time.perf_counter() - start) / len(frames))
    logs = np.log(times).reshape(rounds, -1)
    drift = logs.mean(axis=1, keepdims=True)
    return 1e6 * np.exp(np.median(logs - drift, axis=0) + np.median(drift))


def tail(call: Callable, frames: Sequence, rounds: int = 3) -> float:
    """The 99th percentile over the median. Each frame's time is its least over the rounds."""
    stamps = [
        [(call(z), time.perf_counter())[1] for z in [frames[0], *frames]] for _ in range(rounds)
    ]
    each = np.diff(stamps).min(axis=0)
    return float(np.percentile(each, 99) / np.median(each))


def run_sections(sections: dict[str, Callable[[], None]], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; all by default")
    names = parser.parse_args().sections or list(sections)
    if not set(names) <= set(sections):
        parser.error(f"the sections are {', '.join(sections)}")
    for name in names:
        sections[name]()

"""Peak memory of `ncbsbl estimate` on a capture, and on one ten times as long.

Needs Linux or macOS, and free disk for the longer capture. Each file is deleted after use.
The noise repeats, so it is not white over a whole file, and those runs warn of a poor fit.
"""

import argparse
import hashlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import ncbsbl

SENSORS, DOA_DEG = 12, (10.0, 30.0)
BLOCK = 1 << 14  # Snapshots simulated once, and repeated to fill a file.
FRAMINGS = {"1024 snapshots": ["--frame", "1024"], "whole file": []}
ALLOWED_RATIO = 1.2

# A process inherits its parent's peak, so the command is started by a parent that holds nothing.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def write_raw(path: Path, z: NDArray[np.complex64], repeats: int) -> str:
    """Interleaved cf32. Returns the file's SHA-512."""
    block, digest = z.T.tobytes(), hashlib.sha512()
    with path.open("wb") as file:
        for _ in range(repeats):
            file.write(block)
            digest.update(block)
    return digest.hexdigest()


def write_sigmf(path: Path, z: NDArray[np.complex64], repeats: int) -> None:
    info = {
        "core:version": "1.2.0",
        "core:datatype": "cf32_le",
        "core:num_channels": len(z),
        "core:sha512": write_raw(path.with_suffix(".sigmf-data"), z, repeats),
    }
    path.write_text(json.dumps({"global": info, "captures": [], "annotations": []}))


def write_npy(path: Path, z: NDArray[np.complex64], repeats: int) -> None:
    """(sensors, snapshots) in C order, so that each frame is spread over the whole file."""
    header = {"descr": "<c8", "fortran_order": False, "shape": (len(z), z.shape[1] * repeats)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for row in z:
            file.writelines([row.tobytes()] * repeats)


WRITERS = {".cf32": write_raw, ".sigmf-meta": write_sigmf, ".npy": write_npy}


def run_command(path: Path, flags: list[str]) -> tuple[list[dict], float]:
    """The records of `ncbsbl estimate`, and its peak resident megabytes."""
    command = [sys.executable, "-m", "ncbsbl", "estimate", str(path), "--threads", "1"]
    command += ["--format", "json", *flags]
    output = subprocess.check_output([sys.executable, "-S", "-c", LAUNCHER, *command], text=True)
    *lines, peak = output.splitlines()
    unit = 1 if sys.platform == "darwin" else 1024
    return [json.loads(line) for line in lines], int(peak) * unit / 1e6


def measure(path: Path, flags: list[str], snapshots: int) -> float:
    """The peak of a run that reads to the end and finds the sources."""
    frames, peak = run_command(
        path, ["--ula", str(SENSORS), "--sources", str(len(DOA_DEG)), *flags]
    )
    assert sum(frame["snapshots"] for frame in frames) == snapshots
    assert np.allclose([frame["doa_deg"] for frame in frames], DOA_DEG, atol=0.1)
    return peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=200, help="of the shorter capture")
    parser.add_argument("--folder", help="for the captures (default: the temporary folder)")
    args = parser.parse_args()
    array = ncbsbl.ula(SENSORS)
    z = ncbsbl.simulate(array, DOA_DEG, 0.5, snr_db=10, n_snapshots=BLOCK, seed=0).astype("<c8")
    short = max(1, round(args.megabytes * 1e6 / z.nbytes))

    runs: dict[tuple[str, str], list[float]] = {}
    for suffix, repeats in tqdm([(s, n) for s in WRITERS for n in (short, 10 * short)]):
        with tempfile.TemporaryDirectory(dir=args.folder) as folder:
            path = Path(folder, f"capture{suffix}")
            WRITERS[suffix](path, z, repeats)
            for framing, flags in FRAMINGS.items():
                runs.setdefault((suffix, framing), []).append(measure(path, flags, repeats * BLOCK))

    size = short * z.nbytes / 1e6
    print(f"| File | Frame | Peak on {size:.0f} MB | Peak on {10 * size:.0f} MB | Ratio |")
    print("|---|---|---|---|---|")
    for (suffix, framing), (small, large) in runs.items():
        print(f"| `{suffix}` | {framing} | {small:.0f} MB | {large:.0f} MB | {large / small:.2f} |")
    return int(any(large > ALLOWED_RATIO * small for small, large in runs.values()))


if __name__ == "__main__":
    sys.exit(main())

"""`ncbsbl simulate`: a capture to try the other commands on."""

from __future__ import annotations

import argparse
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from .._extras import require
from .._simulation._simulate import simulate
from ..io._writing import replacing
from . import _inputs
from ._console import guard_inputs
from ._demo import DOA_DEG, PHASE_RAD, SENSORS, SNAPSHOTS, SNR_DB

SUMMARY = "Write a simulated capture; by default, the paper's array and sources."

_EXTENSIONS = (".npy", ".npz", ".mat", ".cf32")
# Arguments of `simulate`: the type, whether each channel has its own, and the help.
_IMPAIRMENTS: dict[str, tuple[type, bool, str, str]] = {
    "bandwidth": (float, False, "SHARE", "of the band that a low-pass filter keeps"),
    "impulse_dof": (float, False, "DOF", "makes the noise Student's t"),
    "channel_noise_db": (float, True, "DB", "above the level of --snr"),
    "noise_correlation": (float, False, "R", "between neighbouring channels"),
    "iq_gain": (float, True, "RATIO", "of Q against I"),
    "iq_skew_deg": (float, True, "DEG", "of Q toward I"),
    "dc_offset": (complex, True, "Z", "complex, such as 0.5+0.2j"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("output", type=Path, help=f"a file ending in {', '.join(_EXTENSIONS)}")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    _inputs.add_array_arguments(parser)
    hint = "A list takes one value for all sources, or one for each."
    add = parser.add_argument_group("scene", hint).add_argument
    for flag, metavar, default, text in (
        ("--doa", "DEG", None, "azimuths"),
        ("--phase", "RAD", None, "non-circular phases (default with --doa: 0)"),
        ("--elevation", "DEG", [0.0], "elevations (default: 0)"),
        ("--distance", "D", None, "from the origin (default: far away)"),
        ("--power", "P", [1.0], "linear powers (default: 1)"),
        ("--carrier-offset", "F", [0.0], "in cycles a snapshot (default: 0)"),
    ):
        add(flag, type=float, nargs="+", metavar=metavar, default=default, help=text)
    add("--correlation", type=float, default=0.0, help="between every two sources (default: 0)")
    add("--modulation", choices=("bpsk", "ask", "gaussian", "qpsk"), default="bpsk")
    add("--snr", type=float, default=SNR_DB, metavar="DB", help="per sensor (default: %(default)s)")
    add("--snapshots", type=int, default=SNAPSHOTS, metavar="N", help="default: %(default)s")
    add("--seed", type=int, help="default: a new scene each time")
    hint = "A list takes one value for all channels, or one for each."
    add = parser.add_argument_group("receiver", hint).add_argument
    for name, (kind, many, metavar, text) in _IMPAIRMENTS.items():
        flag = "--" + name.replace("_", "-")
        add(flag, type=kind, nargs="+" if many else None, metavar=metavar, help=text)


def run(args: argparse.Namespace) -> None:
    suffix = args.output.suffix.lower()
    if suffix not in _EXTENSIONS:
        raise ValueError(f"end the name of {args.output} with one of {', '.join(_EXTENSIONS)}")
    if (args.ula, args.uca, args.ura, args.positions, args.steering) == (None,) * 5:
        args.ula = SENSORS
    geometry = _inputs.Geometry(args)
    guard_inputs(args.output, geometry.files)
    if args.output.exists() and not args.force:
        # The arguments look like those of estimate, so one wrong word could cost a recording.
        raise ValueError(f"{args.output} exists; choose another name, or add --force to replace it")
    scipy_io = require("scipy.io", "writing a MATLAB file") if suffix == ".mat" else None
    z = simulate(
        geometry.array(),
        args.doa or DOA_DEG,
        args.phase or (0.0 if args.doa else PHASE_RAD),
        snr_db=args.snr,
        n_snapshots=args.snapshots,
        modulation=args.modulation,
        seed=args.seed,
        elevation_deg=args.elevation,
        distance=args.distance,
        power=args.power,
        correlation=args.correlation,
        carrier_offset=args.carrier_offset,
        **{name: getattr(args, name) for name in _IMPAIRMENTS if getattr(args, name) is not None},
    )
    with replacing(args.output) as file:
        if scipy_io is not None:
            scipy_io.savemat(file, {"z": z})
        elif suffix == ".npz":
            np.savez(file, z=z)
        elif suffix == ".npy":
            # Not np.save, whose own C stream drops the error of its last write to a full disk.
            np.lib.format.write_array(SimpleNamespace(write=file.write), z)
        else:
            file.write(z.T.astype("<c8").tobytes())

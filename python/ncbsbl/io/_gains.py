"""The gains file: each channel's response, and in version 2 the coupling too."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays._array import Array, require_array
from .._checks import Complexes, Floats, warn
from ._sensors import GAINS, bare_numbers, unknown_columns
from ._table import Table, read_table
from ._writing import replacing

_VERSIONS = ("1", "2")
_LARGEST_FILE = 1 << 24  # It holds the coupling of 512 sensors.


def read_gains(path: str | os.PathLike[str]) -> Complexes:
    """The (M,) complex response of the channels, for `Array.with_gains`.

    The columns are real and imag; magnitude (or gain_db) and phase_deg (or phase_rad), of which
    one is enough; or one of complex numbers.
    """
    gains, coupling = read_gains_and_coupling(Path(path))
    if coupling is not None:
        warn(f"{path} also holds a coupling matrix, which is left out; use read_calibration")
    return gains


def read_calibration(path: str | os.PathLike[str], array: Array) -> Array:
    """`array` with a file's gains in place of its own, and with its coupling if it holds any."""
    gains, coupling = read_gains_and_coupling(Path(path))
    if len(gains) != len(require_array(array)):
        raise ValueError(f"{path} has {len(gains)} gains, but the array has {len(array)} sensors")
    return (array if coupling is None else array.with_coupling(coupling)).with_gains(gains)


def write_gains(
    path: str | os.PathLike[str], gains: ArrayLike, coupling: ArrayLike | None = None
) -> None:
    """Save (M,) complex gains, and (M, M) coupling, such as those of `calibrate(...)`."""
    text = format_gains(gains, coupling)
    with replacing(Path(path)) as file:
        file.write(text.encode())


def format_gains(gains: ArrayLike, coupling: ArrayLike | None) -> str:
    """Without coupling it is version 1, which earlier releases read too."""
    values = _checks.complex_values("gains", gains)
    if values.ndim != 1 or not values.size:
        raise ValueError(f"gains must have shape (M,), one a sensor, not {values.shape}")
    version, names, table = 1, ["channel", "real", "imag"], values[:, None]
    if coupling is not None:
        matrix = _checks.complex_values("coupling", coupling)
        if matrix.shape != 2 * values.shape:
            raise ValueError(f"coupling must have shape {2 * values.shape}, not {matrix.shape}")
        version, names, table = 2, names + _coupling_names(len(values)), np.hstack([table, matrix])
    numbers = np.ascontiguousarray(table).view(float).tolist()
    rows = [names, *([str(k), *map(repr, row)] for k, row in enumerate(numbers))]
    return f"# ncbsbl gains, version {version}\n" + "".join(",".join(row) + "\n" for row in rows)


def read_gains_and_coupling(path: Path) -> tuple[Complexes, Complexes | None]:
    table = read_table(path, lambda cell: GAINS.parse(cell) is not None, largest=_LARGEST_FILE)
    table, columns = GAINS.read(path, table)
    version = re.search(r"ncbsbl gains, version (\d+)", table.title)
    if version and version[1] not in _VERSIONS:
        raise ValueError(f"{path} was written by a later ncbsbl; upgrade ncbsbl to read it")
    return _gains(table, columns), _coupling(table, bool(version and version[1] == "2"))


def _coupling_names(sensors: int) -> list[str]:
    return [f"coupling_{k}_{part}" for k in range(sensors) for part in ("real", "imag")]


def _coupling(table: Table, promised: bool) -> Complexes | None:
    header = [cell.lower() for cell in table.header or ()]
    names, found = (
        _coupling_names(len(table.rows)),
        [n for n in header if n.startswith("coupling_")],
    )
    if not (found or promised):
        return None
    if sorted(found) != sorted(names):
        raise ValueError(
            f"{table.path} has {len(table.rows)} channels, so its coupling needs the columns "
            f"{names[0]} to {names[-1]}, but it has {len(found)} such; write or copy it again"
        )
    parts = _real(table, [header.index(name) for name in names])
    return parts[:, ::2] + 1j * parts[:, 1::2]


def _gains(table: Table, columns: dict[str, tuple[int, str | None]]) -> Complexes:
    if table.header is None:
        values = bare_numbers(table)
        spelled_complex = any(re.search("[ij]", row.cells[-1], re.I) for row in table.rows)
        if values.shape[1] == 1 and spelled_complex:
            return values[:, 0]
    elif columns.keys() >= {"real", "imag"}:
        parts = _real(table, [columns["real"][0], columns["imag"][0]])
        return parts[:, 0] + 1j * parts[:, 1]
    elif columns and columns.keys() <= {"magnitude", "phase"}:
        if len(columns) == 1 and (unknown := unknown_columns(table)):
            raise ValueError(
                f"{table.path}: the column {unknown} is not understood; remove it, or call it "
                "magnitude, gain_db, phase_deg or phase_rad"
            )
        return _polar(table, columns)
    raise ValueError(
        f"{table.path} does not say what its columns are; give it a header such as real,imag or "
        "magnitude,phase_deg or gain_db,phase_rad"
    )


def _real(table: Table, columns: list[int]) -> Floats:
    values = table.numbers(columns)
    if values.imag.any():
        raise ValueError(f"{table.path} has complex numbers where its header calls for real ones")
    return values.real


def _polar(table: Table, columns: dict[str, tuple[int, str | None]]) -> Complexes:
    gains = np.ones(len(table.rows), np.complex128)
    if "magnitude" in columns:
        column, unit = columns["magnitude"]
        if len(columns) == 1 and unit is None:
            return table.numbers([column])[:, 0]
        levels = _real(table, [column])[:, 0]
        if unit == "db" and abs(levels).max() < 1000:
            gains *= 10 ** (levels / 20)
        elif unit in (None, "linear") and levels.min() > 0:
            gains *= levels
        else:
            raise ValueError(
                f"{table.path}: magnitudes must be above zero, or in decibels under the "
                "heading gain_db"
            )
    if "phase" in columns:
        column, unit = columns["phase"]
        if unit not in ("deg", "rad"):
            raise ValueError(f"{table.path}: call the phase column phase_deg or phase_rad")
        angles = _real(table, [column])[:, 0]
        gains *= np.exp(1j * (np.radians(angles) if unit == "deg" else angles))
    return gains

"""Text tables with one row a sensor, and the positions that they hold."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import _checks
from .._arrays._array import SPEED_OF_LIGHT, Array
from .._checks import Complexes, Floats, warn
from ._layouts import read_layout
from ._messages import listing, option
from ._table import Table, read_table

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
UNITS = ("wavelengths", *METRES)
ROWS = ("sensors", "axes")

# What a header calls a column, once words that say nothing (_FILLER) and the unit are removed.
_INDEX = r"(ch|chan|channel|sensor|element|elem|ant|antenna|mic|rx|index|idx|id|n|no|nr|number|#)+"
_POSITION_NAMES = {"x": "x|east", "y": "y|north|", "z": "z|up", "index": _INDEX}
_GAIN_NAMES = {
    "real": "re|real|i",
    "imag": "im|imag|imaginary|q",
    "magnitude": "mag|magnitude|amp|amplitude|abs|",
    "phase": "phase|angle|arg",
    "index": _INDEX,
}
_POSITION_FILLER = ("pos", "position", "positions", "coord", "coordinate", "in")
_GAIN_FILLER = ("gain", "gains", "part", "offset", "in")
_POSITION_UNITS = {
    "wavelengths": "wavelengths?|lambda|λ|wl",
    "m": "m|met(?:re|er)s?",
    "cm": "cm|centimet(?:re|er)s?",
    "mm": "mm|millimet(?:re|er)s?",
}
_GAIN_UNITS = {"db": "db", "linear": "lin|linear", "deg": "deg|degrees?|°", "rad": "rad|radians?"}


@dataclass(frozen=True)
class _Vocabulary:
    """The names and units that the header of one kind of table may use."""

    names: dict[str, str]
    filler: tuple[str, ...]
    units: dict[str, str]

    def parse(self, cell: str) -> tuple[str, str | None] | None:
        """The column's meaning and unit, or None if the cell is not understood in full."""
        words = re.findall(r"[^\W_]+|[°#]", cell.lower())
        unit = _lookup(self.units, words[-1]) if len(words) > 1 else None
        if words[-1:] == ["in"]:  # Inches, not the "in" of "x in mm".
            return None
        rest = [word for word in (words[:-1] if unit else words) if word not in self.filler]
        meaning = _lookup(self.names, "".join(rest)) if words else None
        return None if meaning is None else (meaning, unit)

    def read(
        self, path: Path, table: Table | None = None
    ) -> tuple[Table, dict[str, tuple[int, str | None]]]:
        """The table in channel order, and the place and unit of each column that it names."""
        table = table or read_table(path, lambda cell: self.parse(cell) is not None)
        columns: dict[str, tuple[int, str | None]] = {}
        for column, cell in enumerate(table.header or ()):
            meaning, unit = self.parse(cell) or ("", None)
            if meaning == "index":
                table = table if "index" in columns else _in_channel_order(table, column)
            elif meaning in columns:
                raise ValueError(f"{path} has two columns for {meaning}; remove or rename one")
            if meaning:
                columns[meaning] = column, unit
            elif self._begins_with_name(cell) and table.is_numeric(column):
                raise ValueError(
                    f"{path}: the heading {cell[:40]!r} is not understood; the units are "
                    f"{listing(list(self.units))}, and a column to ignore needs another name"
                )
        columns.pop("index", None)
        return table, columns

    def _begins_with_name(self, cell: str) -> bool:
        """As "x (ft)" does: ignoring such a column would drop a coordinate."""
        return any(map(self.parse, re.findall(r"[^\W_]+", cell)[:1]))


_POSITIONS = _Vocabulary(_POSITION_NAMES, _POSITION_FILLER, _POSITION_UNITS)
GAINS = _Vocabulary(_GAIN_NAMES, _GAIN_FILLER, _GAIN_UNITS)


def read_array(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    frequency: float | None = None,
    speed: float = SPEED_OF_LIGHT,
    rows: str | None = None,
) -> Array:
    """An array from a table of positions: y alone, x and y, or x, y and z.

    Args:
        path: A text table with one row a sensor; or JSON, .npy or acoular's XML.
        unit: "wavelengths", "m", "cm" or "mm". None takes the unit in the header, or else metres
            if `frequency` is given and wavelengths if not.
        frequency: The carrier, in hertz.
        speed: The speed of the wave, in metres a second.
        rows: "sensors" or "axes": what the rows of bare numbers are. A .npy or JSON file with two
            or three of both needs it.
    """
    positions, unit = read_positions(Path(path), unit, frequency is not None, rows)
    return array_in(unit, positions, frequency, speed)


def array_in(unit: str, positions: Floats, frequency: float | None, speed: float) -> Array:
    if unit == "wavelengths":
        return Array(positions)
    if frequency is None:
        raise ValueError(f"positions in {unit} need the carrier; give {option('frequency')}")
    return Array(
        positions, frequency=frequency, speed=_checks.positive_number("speed", speed) / METRES[unit]
    )


def read_positions(
    path: Path, unit: str | None, has_frequency: bool, rows: str | None
) -> tuple[Floats, str]:
    """(M, 3) positions, and their unit."""
    if unit not in (None, *UNITS):
        raise ValueError(f"unit must be one of {listing(UNITS)}, not {unit!r}")
    if rows not in (None, *ROWS):
        raise ValueError(f"rows must be one of {listing(ROWS)}, not {rows!r}")
    layout, spelled = read_layout(path, rows) or (None, None)
    own_unit = spelled and _lookup(_POSITION_UNITS, spelled.lower())
    if spelled and not own_unit:
        raise ValueError(f"{path}: the unit {spelled[:40]!r} is not one of {listing(UNITS)}")
    table, columns = _POSITIONS.read(path, layout)
    if table.header is None:
        values = _axis_rows(table) if rows == "axes" else bare_numbers(table)
        axes = "y" if values.shape[1] == 1 else "xyz"[: values.shape[1]]
    elif columns:
        values, axes = table.numbers([column for column, _ in columns.values()]), "".join(columns)
        if len(axes) < 3 and (unknown := unknown_columns(table)):
            warn(f"{path}: the column {unknown} is ignored; positions are called x, y and z")
    else:
        raise ValueError(f"{path} names no position in {table.header}; call the columns x, y and z")
    if values.imag.any():
        raise ValueError(f"{path} holds complex numbers, but positions are real")
    if axes == "x":
        warn(f"{path} lies along x, so broadside is at 90°; call the column y to have it at 0°")
    positions = np.zeros((len(values), 3))
    positions[:, ["xyz".index(axis) for axis in axes]] = values.real

    stated = {unit, own_unit, *(stated for _, stated in columns.values())} - {None}
    if len(stated) > 1:
        raise ValueError(
            f"{path}: the header and {option('unit')} give {listing(sorted(map(str, stated)))}; "
            "use one unit"
        )
    assumed = "m" if has_frequency else "wavelengths"
    titled = {_lookup(_POSITION_UNITS, word) for word in re.findall(r"\w+", table.title)}
    if not stated and (others := titled - {None, assumed}):
        raise ValueError(
            f"{path} mentions {others.pop()} above the table, but names no unit for the columns; "
            f"give {option('unit')}"
        )
    return positions, next(iter(stated), None) or assumed


def _lookup(patterns: dict[str, str], word: str) -> str | None:
    return next((key for key, pattern in patterns.items() if re.fullmatch(pattern, word)), None)


def unknown_columns(table: Table) -> str:
    """The headings of numbers that are neither positions, gains nor a count of the rows."""
    unknown = [
        repr(cell[:40])
        for column, cell in enumerate(table.header or ())
        if table.is_numeric(column)
        and not (_POSITIONS.parse(cell) or GAINS.parse(cell) or _channel_numbers(table, column))
    ]
    return listing(unknown)


def _channel_numbers(table: Table, column: int) -> list[int] | None:
    """The column's numbers, bare or as in "ch3", if they count the rows from 0 or 1."""
    found = [re.fullmatch(r"[^\d-]*(\d{1,4})(?:[.,]0+(?:e\+00)?)?", c) for c in table.cells(column)]
    numbers = [int(match[1]) for match in found if match]
    first = min(numbers, default=0)
    counted = first <= 1 and sorted(numbers) == list(range(first, first + len(found)))
    return numbers if counted else None


def _in_channel_order(table: Table, column: int) -> Table:
    cells = table.cells(column)
    for k, row in enumerate(table.rows):
        if cells[k] and cells[k] in cells[:k]:
            raise ValueError(
                f"{table.path}, line {row.line}: sensor {cells[k][:40]!r} is listed twice"
            )
    numbers = _channel_numbers(table, column)
    if numbers is None:
        return table
    return replace(table, rows=[row for _, row in sorted(zip(numbers, table.rows, strict=True))])


def _axis_rows(table: Table) -> Complexes:
    if len(table.rows) > 3:
        raise ValueError(
            f"{table.path} has {len(table.rows)} rows, too many for x, y and z; "
            f"leave out {option('rows')}"
        )
    return table.numbers(range(table.width)).T


def bare_numbers(table: Table) -> Complexes:
    """The values of a table with no header, after a first column of labels or row numbers."""
    first = 0
    if table.width > 1 and not table.is_numeric(0):
        if any(re.match(r"[-+.\d]", cell) for cell in table.cells(0)):
            table.numbers([0])  # Numbers with something stuck to them, not labels: this raises.
        table, first = _in_channel_order(table, 0), 1
    values = table.numbers(range(first, table.width))
    if len(values) == 1:
        return values.T
    counts = not first and table.width > 1 and _channel_numbers(table, 0) is not None
    if counts and (table.width == 4 or values.imag.any()):
        return _in_channel_order(table, 0).numbers(range(1, table.width))
    if counts or values.shape[1] > 3:
        doubt = "a first column that may number the rows" if counts else f"{table.width} columns"
        raise ValueError(
            f"{table.path} has {doubt}; write one row a sensor, under a header that names the "
            "columns, such as x,y,z or channel,x,y or channel,real,imag"
        )
    return values

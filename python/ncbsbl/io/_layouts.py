"""Positions as JSON, a NumPy array or acoular's XML, each turned into a table."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any
from xml.parsers import expat

from .._arrays._array import MAX_SENSORS
from ._messages import option, parsing
from ._numpy import MAGIC, npy_variables
from ._table import LARGEST_FILE, Row, Table, decoded

_MOST_DEPTH = 8
_LIST_KEYS = ("positions", "sensors", "antennas", "microphones", "mics", "elements", "points")
_SHAPES = 'a list of y, of [x, y, z] or of {"x": …, "y": …}, alone or under "positions"'


def read_layout(path: Path, rows_are: str | None) -> tuple[Table, str | None] | None:
    """The table, and its unit if the format gives one. None if the file is none of these."""
    with path.open("rb") as file:
        data = file.read(LARGEST_FILE + 1)
    suffix, text = path.suffix.lower(), decoded(data).lstrip("\ufeff \t\r\n")
    is_xml = suffix == ".xml" or text.startswith(("<?xml", "<MicArray", "<!DOCTYPE"))
    is_json = suffix == ".json" or (text[:1] + text.rstrip()[-1:] in ("[]", "{}") and _parses(text))
    if not (data.startswith(MAGIC) or is_xml or is_json):
        return None
    if len(data) > LARGEST_FILE:
        raise ValueError(f"{path} is over 1 MiB, too large for positions; check its name")
    if data.startswith(MAGIC):
        return _from_numpy(path, rows_are), None
    return (_from_xml(path, text), "m") if is_xml else _from_json(path, text, rows_are)


def _require_even(path: Path, rows: list[list[Any]]) -> None:
    if not 1 <= len(rows) <= MAX_SENSORS or len({len(row) for row in rows}) != 1:
        raise ValueError(
            f"{path} must give 2 to {MAX_SENSORS} sensors, all with the same coordinates"
        )


def _bare_table(path: Path, rows: list[list[Any]], rows_are: str | None) -> Table:
    """Numbers with no names: a row for each sensor, or for each axis, as in pyroomacoustics."""
    _require_even(path, rows)
    columns = [list(column) for column in zip(*rows, strict=True)]
    if rows_are is None and {len(rows), len(columns)} <= {2, 3} and rows != columns:
        _table(path, rows, []).numbers(range(len(columns)))  # A bad number is named first.
        raise ValueError(
            f"{path} has {len(rows)} rows of {len(columns)} numbers, and a row could be a sensor, "
            f"or an axis as in pyroomacoustics; choose sensors or axes with {option('rows')}"
        )
    if rows_are == "axes" or (rows_are is None and len(rows) <= 3 < len(columns)):
        rows, columns = columns, rows
    if not 1 <= len(columns) <= 3:
        raise ValueError(f"{path} has {len(columns)} numbers a sensor; give y; x, y; or x, y, z")
    return _table(path, rows, ["y"] if len(columns) == 1 else ["x", "y", "z"][: len(columns)])


def _table(path: Path, rows: list[list[Any]], header: list[str]) -> Table:
    _require_even(path, rows)
    cells = [Row(k, [str(value).strip() for value in row]) for k, row in enumerate(rows, 1)]
    return Table(path, ",", "", header, cells, "sensor")


def _from_numpy(path: Path, rows_are: str | None) -> Table:
    (array,) = npy_variables(path)
    if array.dtype.kind not in "iuf" or len(array.shape) not in (1, 2) or not array.size:
        raise ValueError(
            f"{path} holds {array} of {array.dtype.name}; save real positions, a row a sensor"
        )
    values = array.read((slice(None),) * len(array.shape))
    return _bare_table(path, values.reshape(len(values), -1).tolist(), rows_are)


def _parses(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _from_json(path: Path, text: str, rows_are: str | None) -> tuple[Table, str | None]:
    with parsing(path, "JSON"):
        content = json.loads(text)
    level = [content]
    for _ in range(_MOST_DEPTH):
        groups = (
            item.values() if isinstance(item, dict) else item
            for item in level
            if isinstance(item, list | dict)
        )
        level = [item for group in groups for item in group]
    if level:
        raise ValueError(f"{path} is nested over {_MOST_DEPTH} deep; write {_SHAPES}")
    unit = None
    if isinstance(content, dict):
        unit = content.pop("unit", None) or content.pop("units", None)
        lists = {key: value for key, value in content.items() if isinstance(value, list | dict)}
        named = [key for key in lists if key.lower().partition("_")[0] in _LIST_KEYS]
        if len(named) == 1:
            content, unit = lists[named[0]], unit or named[0].partition("_")[2] or None
        else:
            content = lists
    return _json_table(path, content, rows_are), None if unit is None else str(unit)


def _json_table(path: Path, content: Any, rows_are: str | None) -> Table:
    def all_are(kind: type, items: Any) -> bool:
        return bool(items) and all(isinstance(item, kind) for item in items)

    if isinstance(content, dict) and all_are(list, content.values()):  # Named columns.
        if len({len(column) for column in content.values()}) == 1:
            rows = [list(row) for row in zip(*content.values(), strict=True)]
            return _table(path, rows, list(content))
    elif isinstance(content, list) and all_are(dict, content):
        if all(item.keys() == content[0].keys() for item in content):
            return _table(
                path, [[item[key] for key in content[0]] for item in content], list(content[0])
            )
    elif isinstance(content, list):
        rows = [item if isinstance(item, list) else [item] for item in content]
        return _bare_table(path, rows, rows_are)
    raise ValueError(f"{path} does not list the positions plainly; write {_SHAPES}")


def _from_xml(path: Path, text: str) -> Table:
    rows, depth = [], 0

    def refuse(*_: object) -> None:
        raise ValueError("it has a DOCTYPE, whose entities are never expanded")

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > _MOST_DEPTH:
            raise ValueError(f"it is nested over {_MOST_DEPTH} deep")
        if tag == "pos":
            rows.append([attributes.get(axis, "") for axis in "xyz"])

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    with parsing(path, "acoular's XML"):
        parser.Parse(text, True)
    if not rows:
        raise ValueError(
            f'{path} has no <pos x="…" y="…" z="…"/>, as acoular writes for each sensor'
        )
    return _table(path, rows, ["x", "y", "z"])

"""Small tables of numbers, as editors and spreadsheets in any locale save them."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._checks import Complexes

# A row for each of 2048 sensors fits many times over; a capture given by mistake does not.
LARGEST_FILE = 1 << 20
_TELLING_LINES = 4096  # From which the delimiter is chosen.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Typeset minus signs and quotes, zero-width characters and DOS's end-of-file mark.
_PLAIN = str.maketrans("\u2212\u2013\u2010\u201c\u201d", '---""', "\ufeff\u200b\x1a")
_REAL = r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?"
_NUMBER = re.compile(
    rf"[+-]?(?:{_REAL}|nan|inf)|(?P<open>\()?[+-]?(?:{_REAL}[+-])?{_REAL}[ij](?(open)\))", re.I
)
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?])|%|//)")  # But #N/A and #REF! are bad cells.
_QUOTED_CELL = re.compile(r'(?<![^,;\t\r\n])"[^"]{0,200}"(?![^,;\t\r\n])')  # May span lines.
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_WORD = re.compile(r"[^\W\d_]{3}|[^\x00-\x7f]{2}")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    title: str  # All the text above the header.
    header: list[str] | None
    rows: list[Row]
    row_name: str = "line"  # What `Row.line` counts.

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        return any(map(_is_number, self.cells(column)))

    def numbers(self, columns: Sequence[int], *, unknown: bool = False) -> Complexes:
        """(rows, columns) finite values; or NaN too, if they may be `unknown`."""
        cells = [(row.line, row.cells[column]) for row in self.rows for column in columns]
        values = []
        for line, cell in cells:
            text = re.sub("i(?!n)", "j", cell.lower()).replace(",", ".")
            allowed = unknown and text == "nan"
            if not allowed and not (_is_number(cell) and np.isfinite(complex(text))):
                raise ValueError(
                    f"{self.path}, {self.row_name} {line}: {cell[:40]!r} is not a finite "
                    "number; write plain numbers, and put any unit in the header"
                )
            values.append(complex(text))
        self._require_one_decimal_mark(cells)
        return np.reshape(values, (len(self.rows), len(columns)))

    def _require_one_decimal_mark(self, cells: Sequence[tuple[int, str]]) -> None:
        marked = [(line, cell) for line, cell in cells if "," in cell or "." in cell]
        marks = {mark for _, cell in marked for mark in ",." if mark in cell}
        # Only the locales that put semicolons between cells group thousands with points.
        group = r"[+-]?[1-9]\d{0,2}" + ("[,.]" if self.delimiter == ";" else ",") + r"\d{3}"
        if len(marks) > 1 or (marks and all(re.fullmatch(group, cell) for _, cell in marked)):
            line, cell = next((pair for pair in marked if "," in pair[1]), marked[0])
            raise ValueError(
                f"{self.path}, {self.row_name} {line}: the mark in {cell!r} could be for "
                "decimals or thousands; use decimal points, no grouping, and commas between cells"
            )


def read_table(
    path: Path, is_name: Callable[[str], bool], item: str = "sensor", largest: int = LARGEST_FILE
) -> Table:
    """Split a file into title, header and rows.

    `is_name` recognises a cell of a header, `item` is what a row is of, and `largest` is in bytes.
    """
    text = _text(path, item, largest)
    lines = [(k, line.strip(" ")) for k, line in enumerate(text.splitlines(), 1)]
    lines = [(k, line) for k, line in lines if line.strip(' \t,;|"`')]
    content = [(k, _COMMENT.split(line)[0]) for k, line in lines if not _COMMENT.match(line)]
    delimiter = _delimiter([line for _, line in content[:_TELLING_LINES]])
    rows = [Row(k, _split(line, delimiter)) for k, line in content]
    if len(rows) > 1 and _numbers_columns(rows[0].cells[1:]) and rows[0].cells[0] == "":
        # Only pandas writes this: its headings for unnamed columns, over a column of row labels.
        rest = [Row(k, cells[1:]) for k, cells in rows[1:]]
        if all(len(row.cells) == len(rows[0].cells) - 1 for row in rest):
            return Table(path, delimiter, "", None, rest)
    body = _body(path, rows, item)
    above = [line for k, line in lines if k < body[0].line]
    if delimiter == "," and _could_be_one_column(body):
        delimiter = _settle_comma(path, body, above, is_name)
        body = [Row(k, _split(line, delimiter)) for k, line in content if k >= body[0].line]

    width = max(len(row.cells) for row in body)
    header, title = _header(above, delimiter, width, is_name)
    if header is not None and len(header) < width:
        raise ValueError(
            f"{path}: the header {above[len(title)][:60]!r} has {len(header)} columns, but the "
            f"rows have up to {width}; name every column, or start the line with # if it is a title"
        )
    if header is not None:
        between = [row for row in rows if lines[len(title)][0] < row.line < body[0].line]
        header = _with_units(path, header, between)
    if header is None:
        _refuse_numbered_headings(path, body)
    width = len(header) if header else width
    body = [Row(k, cells + [""] * (width - len(cells))) for k, cells in body]
    used = [c for c in range(width) if (header and header[c]) or any(r.cells[c] for r in body)]
    return Table(
        path,
        delimiter,
        "\n".join(title),
        header and [header[c] for c in used],
        [Row(k, [cells[c] for c in used]) for k, cells in body],
    )


def _numbers_columns(cells: Sequence[str]) -> bool:
    return bool(cells) and list(cells) == [str(k) for k in range(len(cells))]


def _refuse_numbered_headings(path: Path, body: Sequence[Row]) -> None:
    """pandas heads unnamed columns 0, 1, 2, which would pass for a row."""
    line, cells = body[0]
    if not _numbers_columns(cells):
        return
    if len(cells) == 1:
        # A line often starts at 0. That is doubtful if it is a repeat, or spoils an even spacing.
        rest = [row.cells[0].replace(",", ".") for row in body[1:]]
        if not all(re.fullmatch(rf"[+-]?{_REAL}", cell, re.I) for cell in rest):
            return
        values = np.array([0, *map(float, rest)])
        steps = np.diff(values)
        even = len(steps) > 2 and np.allclose(steps[1:], steps[1])
        if values[1:].all() and not (even and steps[0] * steps[1] < 0):
            return
    raise ValueError(
        f"{path}, line {line}: {','.join(cells)} could be a row, or pandas' headings; head the "
        "columns with their names, such as y, or x,y,z"
    )


def decoded(data: bytes) -> str:
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # Digits are the same in every code page.


def _text(path: Path, item: str, largest: int) -> str:
    with path.open("rb") as file:
        data = file.read(largest + 1)
    text = decoded(data).rstrip("\0")
    if len(data) > largest or "\0" in text:
        raise ValueError(
            f"{path} is not a small text table, of up to {largest >> 20} MiB; save it as CSV, "
            f"one row a {item}" + ", or as .npy" * (item == "frame")
        )
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    return _QUOTED_CELL.sub(lambda cell: " ".join(cell[0].splitlines()), text)


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _split(line: str, delimiter: str) -> list[str]:
    # "1 + 2i" is one cell, as MATLAB prints it, and so is "x (m)".
    line = re.sub(rf"(?<=\d) ?([+-]) (?={_REAL}[ij])", r"\1", re.sub(" +", " ", line))
    if delimiter == " ":
        line = re.sub(r" (?=[(\[][^\W\d])", "", " ".join(line.split()))
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("'\"") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: Sequence[str]) -> str:
    """The delimiter that makes the most numbers of the lines, or the first of several that do."""

    def numbers(delimiter: str) -> tuple[int, int]:
        rows = [[cell for cell in _split(line, delimiter) if cell] for line in lines]
        whole = sum(bool(row) and all(map(_is_number, row[len(row) > 1 :])) for row in rows)
        return whole, sum(_is_number(cell) for row in rows for cell in row)

    def present(delimiter: str) -> bool:
        return 2 * sum(delimiter in line.strip() for line in lines) > len(lines)

    return next(filter(present, ";|"), None) or max("\t, ;", key=numbers)


def _body(path: Path, rows: Sequence[Row], item: str) -> list[Row]:
    """The rows of numbers. Any other row must be plainly text, or a sensor could go missing."""

    def pattern(row: Row) -> list[int]:
        return [k for k, cell in enumerate(row.cells) if _is_number(cell)]

    numeric = [row for row in rows if pattern(row)]
    if not numeric:
        raise ValueError(f"{path} holds no rows of numbers; write one row a {item}")
    usual = numeric[len(numeric) // 2]

    def is_text(row: Row) -> bool:
        joined = " ".join(row.cells)
        if _WORD.search(joined) and not joined.startswith("#"):
            return pattern(usual)[0] not in pattern(row)
        return not re.search(r"\d|n/a|^#|^[-?]$", joined, re.I)

    first = next((k for k, row in enumerate(rows) if not is_text(row)), 0)
    while first and pattern(rows[first - 1]) and len(rows[first - 1].cells) == len(usual.cells):
        first -= 1
    for line, cells in rows[first:]:
        if any(map(_SUMMARY.fullmatch, cells)):
            raise ValueError(f"{path}, line {line} is a total, not a {item}; remove it")
    return list(rows[first:])


def _could_be_one_column(body: Sequence[Row]) -> bool:
    return any(len(row.cells) == 2 for row in body) and all(
        re.fullmatch(r"[+-]?\d+(,\d+(e[+-]?\d+)?)?", ",".join(row.cells), re.I) for row in body
    )


def _settle_comma(
    path: Path, body: Sequence[Row], above: Sequence[str], is_name: Callable[[str], bool]
) -> str:
    """Rows such as 0,5 are two columns, or one with a decimal comma."""
    header, _ = _header(above, ",", 2, is_name)
    if header is not None and len(header) > 1:
        return ","
    if header is not None or any(len(row.cells) == 1 for row in body):
        return ";"
    raise ValueError(
        f"{path}, line {body[0].line}: {','.join(body[0].cells)!r} could be one number or two; "
        "add a header that names the columns, such as y or x,y"
    )


def _header(
    above: Sequence[str], delimiter: str, width: int, is_name: Callable[[str], bool]
) -> tuple[list[str] | None, Sequence[str]]:
    """The nearest line above the numbers that names columns, and the lines above that."""
    for k in reversed(range(len(above))):
        comment = _COMMENT.match(above[k])
        bare = above[k][comment.end() :].lstrip("#% ") if comment else above[k]
        splits = [_split(line, d) for line in (bare, above[k]) for d in (delimiter, *",; ")]
        named = [cells for cells in splits if any(map(is_name, cells))]
        fitting = [cells for cells in named if len(cells) == width]
        if fitting:
            return fitting[0], above[:k]
        if not comment and any(map(is_name, splits[0])):
            return splits[0], above[:k]
    last = _split(above[-1], delimiter) if above and not _COMMENT.match(above[-1]) else []
    if len(last) == width > 1 and delimiter != " ":
        return last, above[:-1]  # Names that are not known, for the caller to refuse.
    return None, above


def _with_units(path: Path, header: list[str], between: Sequence[Row]) -> list[str]:
    """Between the header and the numbers there may be a row of units, and nothing else."""
    for line, cells in between:
        if len(cells) != len(header):
            raise ValueError(f"{path}, line {line}: expected numbers under the header")
        header = [
            name if re.findall(r"[^\W_]+", name)[-1:] == [unit.strip("()[]")] else f"{name} {unit}"
            for name, unit in zip(header, cells, strict=True)
        ]
    return [name.strip() for name in header]

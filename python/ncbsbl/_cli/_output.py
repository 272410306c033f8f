"""A frame's results as a table, CSV or JSON Lines.

Every cell is a number or one of this package's own words. No text from a capture is printed,
so none can reach a spreadsheet as a formula.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any, Protocol

from .._estimation._batch import CARRIER_FIELDS
from .._estimation._readout import strongest_paths

Frame = dict[str, Any]

_FIRST_SOURCE_FIELDS = (
    "doa_deg",
    "elevation_deg",
    "phase_rad",
    "power",
    "noncircularity",
    "doa_std_deg",
    "elevation_std_deg",
    "phase_std_rad",
)
_LATER_SOURCE_FIELDS = ("group", *CARRIER_FIELDS, "distance", "distance_std")
_AMPLITUDE_FIELDS = ("amplitude_real", "amplitude_imag")
SOURCE_FIELDS = (*_FIRST_SOURCE_FIELDS, *_LATER_SOURCE_FIELDS, *_AMPLITUDE_FIELDS)
_FIRST_FRAME_FIELDS = (
    *("noise_power", "iterations", "converged", "model_fits", "model_error"),
    *("effective_snapshots", "downweighted_snapshots", "iq_image", "channel_noise"),
)
_LATER_FRAME_FIELDS = ("reliable", "doppler")
FRAME_FIELDS = (*_FIRST_FRAME_FIELDS, *_LATER_FRAME_FIELDS)
# These are empty without --band, and without --heading.
BAND_FIELDS = ("band_frequency_hz", "band_width_hz", "band_level_db")
# These are empty without --track, and for a source that has no track yet.
TRACK_FIELDS = (
    *("track", "track_doa_deg", "track_doa_std_deg", "track_rate_deg_s", "track_elevation_deg"),
    "track_compass_deg",
)
_ROW_FIELDS = (*SOURCE_FIELDS, "compass_deg", *TRACK_FIELDS)
FORMATS = ("table", "csv", "json")
_JSON_VERSION = 1


def _plain(value: Any) -> Any:
    """With None for NaN and infinity, which JSON does not have."""
    if type(value) is list:
        return [_plain(item) for item in value]
    return None if type(value) is float and not math.isfinite(value) else value


def _rows(frame: Frame) -> Iterator[Frame]:
    """One row a source; a frame with no source still has a row."""
    for k in range(len(frame["doa_deg"])):
        yield {**frame, "source": k, **{name: frame[name][k] for name in _ROW_FIELDS}}
    if not frame["doa_deg"]:
        yield {**frame, "source": None, **dict.fromkeys(_ROW_FIELDS)}


class Format(Protocol):
    def header(self) -> str: ...

    def text(self, frame: Frame) -> str: ...


class JsonLines:
    def header(self) -> str:
        return ""

    def text(self, frame: Frame) -> str:
        fields = {name: _plain(value) for name, value in frame.items()}
        return json.dumps({"version": _JSON_VERSION, **fields}, allow_nan=False) + "\n"


class Csv:
    _COLUMNS = (
        *("frame", "start", "snapshots", "time_s", "status", "flags", "source"),
        *_FIRST_SOURCE_FIELDS,
        *_FIRST_FRAME_FIELDS,
        *_LATER_SOURCE_FIELDS,
        *BAND_FIELDS,
        "compass_deg",
        *TRACK_FIELDS,
        *_LATER_FRAME_FIELDS,
        *_AMPLITUDE_FIELDS,  # New columns go last.
    )

    def header(self) -> str:
        return ",".join(self._COLUMNS) + "\n"

    def text(self, frame: Frame) -> str:
        lists = {name: " ".join(map(str, frame[name])) for name in ("flags", "channel_noise")}
        rows = _rows(frame | lists)
        cells = ([_plain(row[name]) for name in self._COLUMNS] for row in rows)
        return "".join(",".join("" if c is None else str(c) for c in row) + "\n" for row in cells)


class Table:
    def __init__(
        self,
        *,
        timed: bool,
        elevation: bool,
        distance: bool,
        bands: bool,
        compass: bool,
        phases: bool,
        tracks: bool,
        doppler: bool,
    ) -> None:
        # Each column's least width and format.
        self._columns = {
            "frame": (5, "d"),
            **({"time_s": (11, ".6f")} if timed else {"start": (9, "d")}),
            **(
                dict(zip(BAND_FIELDS, [(0, ".0f"), (0, ".0f"), (0, ".1f")], strict=True))
                if bands
                else {}
            ),
            **({"track": (0, "d")} if tracks else {}),
            **({f"track_{'compass' if compass else 'doa'}_deg": (0, ".3f")} if tracks else {}),
            **({"track_elevation_deg": (0, ".3f")} if tracks and elevation else {}),
            **({"compass_deg": (0, ".3f")} if compass else {}),
            "doa_deg": (8, ".3f"),
            "doa_std_deg": (0, ".2g"),
            **({"elevation_deg": (0, ".3f"), "elevation_std_deg": (0, ".2g")} if elevation else {}),
            **({"distance": (9, ".5g"), "distance_std": (0, ".2g")} if distance else {}),
            "phase_rad": (0, ".3f"),
            "power": (9, "#.3g"),
            "noncircularity": (0, ".2f"),
            "carrier_offset": (0, ".6f"),
            "group": (0, "d"),
            **({"doppler": (0, ".3f")} if doppler else {}),
            "reliable": (0, "s"),
        }
        for name in () if phases else ("phase_rad", "noncircularity", "carrier_offset", "group"):
            del self._columns[name]

    def header(self) -> str:
        return (
            "  ".join(name.rjust(width) for name, (width, _) in self._columns.items()) + "  flags\n"
        )

    def text(self, frame: Frame) -> str:
        remarks = frame["flags"] if frame["status"] == "OK" else [frame["status"], *frame["flags"]]
        lines, rows = [], list(_rows(frame | {"reliable": "yes" if frame["reliable"] else "no"}))
        leaders = strongest_paths(frame["group"], frame["power"]).tolist() or [0]
        # Each transmitter's strongest path, and under it the others.
        for k in sorted(range(len(rows)), key=lambda k: (leaders[k], k != leaders[k])):
            row = rows[k]
            cells = [
                ("-" if _plain(row[name]) is None else format(row[name], spec)).rjust(
                    max(width, len(name))
                )
                for name, (width, spec) in self._columns.items()
            ]
            if k == leaders[k]:
                cells.append(" ".join(remarks))
            else:
                cells[0] = "echo".rjust(len(cells[0]))
            lines.append("  ".join(cells).rstrip() + "\n")
        return "".join(lines)


def choose(name: str, **columns: bool) -> Format:
    """Only the table, which is for people, has columns that depend on the options."""
    if name == "table":
        return Table(**columns)
    return Csv() if name == "csv" else JsonLines()

"""Opening a capture of any format, and the checks that all of them share."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from .. import _checks
from .._arrays._array import MAX_SENSORS
from .._checks import warn
from . import _hdf5, _kraken, _matlab, _numpy, _raw, _sigmf, _sound, _variables
from ._capture import Capture, Segment
from ._formats import form_of
from ._messages import REAL_CURE, listing, option
from ._sigmf_files import META

SEGMENT_CHOICES = ("data", "calibration", "all")

_VARIABLES: dict[str, tuple[Callable[[Path], list[_variables.Variable]], Sequence[str]]] = {
    "npy": (_numpy.npy_variables, _variables.NUMPY_ORDERS),
    "npz": (_numpy.npz_variables, _variables.NUMPY_ORDERS),
    "MATLAB": (_matlab.matlab_variables, _variables.MATLAB_ORDERS),
    "HDF5": (_hdf5.hdf5_variables, _variables.NUMPY_ORDERS),
}
_OPTION_FORMS = {
    "variable": ("npz", "MATLAB", "HDF5", "SigMF"),
    "axes": ("npy", "npz", "MATLAB", "HDF5"),
    "dtype": ("raw",),
}


def open_capture(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    channels: int | None = None,
    variable: str | None = None,
    axes: str | None = None,
    dtype: str | None = None,
    segments: str = "data",
    checksum: bool = True,
    real: bool = False,
) -> Capture:
    """Open a NumPy, MATLAB, HDF5, sound, SigMF, KrakenSDR or raw I/Q capture.

    A file that can be read in more than one way is refused, with the ways listed.

    Args:
        path: A file; or several, which are the channels of raw I/Q, sound or SigMF, or
            successive KrakenSDR frames.
        channels: The number of sensors. It picks the variable and its orientation, splits
            interleaved raw I/Q, and is checked against every other format. A sound file with
            twice as many holds I/Q pairs.
        variable: The array of an .npz, .mat or HDF5 file, or a SigMF archive's recording.
        axes: The order of the array's axes, from f (frames), c (channels) and s (snapshots).
        dtype: The sample type of raw I/Q, such as "cf32", "ci16_be" or "cu8".
        segments: Which parts of a SigMF or KrakenSDR capture to keep: "data", "calibration" or
            "all".
        checksum: Whether to verify the hashes that SigMF metadata gives.
        real: Whether to take real samples too, for `WidebandEstimator`. A sound file's always are.
    """
    paths = _paths(path)
    if channels is not None:
        channels = _checks.whole_number("channels", channels, 2, MAX_SENSORS)
    if segments not in SEGMENT_CHOICES:
        raise ValueError(f"segments must be one of {listing(SEGMENT_CHOICES)}, not {segments!r}")
    form = _common_form(paths)
    for name, value in {"variable": variable, "axes": axes, "dtype": dtype}.items():
        if value is not None and form not in _OPTION_FORMS[name]:
            raise ValueError(f"{paths[0]} is in {form} format; leave out {option(name)}")

    if form == "raw":
        found = _raw.open_raw(paths, channels, dtype)
    elif form == "KrakenSDR":
        found = _kraken.open_kraken(paths)
    elif form == "sound":
        found = _sound.open_sound(paths, channels)
    elif form == "SigMF":
        found, companions = _sigmf.open_sigmf(paths, variable, checksum)
        paths += companions
    else:
        list_variables, orders = _VARIABLES[form]
        held = list_variables(paths[0])
        found = [_variables.choose_reading(paths[0], held, orders, channels, variable, axes, real)]
    kept = keep_segments(found, segments, paths[0])
    require_channels(kept, channels, paths[0])
    if not real and form != "sound":
        require_complex(kept[0], paths[0])
    return Capture(kept, paths, form)


def may_give_geometry(path: Path) -> bool:
    return form_of(_with_sigmf_extension(path)) == "SigMF"


def _paths(given: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]) -> list[Path]:
    names = [given] if isinstance(given, str | os.PathLike) else list(given)
    paths = [_with_sigmf_extension(Path(name)) for name in names]
    if not paths:
        raise ValueError("no file was given")
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise ValueError(f"{path} is given twice; give each file once")
    return _undo_wildcard_order(paths)


def _with_sigmf_extension(path: Path) -> Path:
    """SigMF tools name a recording without its extension."""
    meta = Path(f"{path}{META}")
    return meta if not path.exists() and meta.exists() else path


def _undo_wildcard_order(paths: list[Path]) -> list[Path]:
    """A wildcard puts ch10 before ch2, which would scramble the array. Other orders are meant."""
    pieces = [re.split(r"([0-9]+)", str(path)) for path in paths]
    if len({tuple(piece[::2]) for piece in pieces}) > 1:
        return paths
    varying = [c for c in zip(*(piece[1::2] for piece in pieces), strict=True) if len(set(c)) > 1]
    if not varying or len({len(number) for number in varying[0]}) == 1:
        return paths
    # Shells differ on whether 1 precedes 10, but all of them go by the first digit.
    leading, numbers = [number[0] for number in varying[0]], [int(n) for n in varying[0]]
    if leading != sorted(leading) or numbers == sorted(numbers):
        return paths
    ordered = [path for _, path in sorted(zip(numbers, paths, strict=True))]
    warn(
        "the files came in alphabetical order, as from a wildcard, and are taken in numerical "
        f"order: {listing([path.name for path in ordered])}"
    )
    return ordered


def _common_form(paths: Sequence[Path]) -> str:
    forms = {form_of(path) for path in paths}
    if len(paths) > 1 and (len(forms) > 1 or forms & _VARIABLES.keys()):
        raise ValueError(
            "several files make one capture only if all are raw I/Q, all sound, all SigMF or "
            f"all KrakenSDR, but these are {listing(sorted(forms))}; give one at a time"
        )
    return forms.pop()


def keep_segments(found: Sequence[Segment], wanted: str, path: Path) -> list[Segment]:
    found = [segment for segment in found if segment.snapshots]
    if not found:
        raise ValueError(f"{path} holds no samples")
    kept = [segment for segment in found if wanted in ("all", segment.kind)]
    others = Counter(segment.kind for segment in found if wanted not in ("all", segment.kind))
    tally = listing([f"{count} {kind}" for kind, count in others.items()])
    if not kept:
        raise ValueError(
            f"{path} has no {wanted} segments, only {tally}; "
            f"to use those, choose with {option('segments')}"
        )
    if wanted == "data" and others:
        warn(f"{path}: left out {others.total()} of {len(found)} segments ({tally})")
    return kept


def require_complex(segment: Segment, path: object) -> None:
    if segment.real:
        raise ValueError(
            f"{path}: its samples are real, and cannot tell a direction from its mirror image. "
            f"{REAL_CURE}. Convert a narrow one to complex baseband first"
        )


def require_channels(segments: Sequence[Segment], expected: int | None, path: object) -> None:
    counts = sorted({segment.channels for segment in segments})
    if len(counts) > 1:
        raise ValueError(f"{path} changes between {counts[0]} and {counts[-1]} channels; split it")
    if counts[0] == 1:
        raise ValueError(
            f"{path} holds one channel, which cannot give a direction; give the files of all "
            "channels, or their .sigmf-collection"
        )
    if expected not in (None, counts[0]):
        raise ValueError(
            f"the capture at {path} has {counts[0]} channels, but the array has {expected} sensors"
        )
    if counts[0] > MAX_SENSORS:
        raise ValueError(f"{path} claims {counts[0]} channels; at most {MAX_SENSORS} are possible")

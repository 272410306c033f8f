"""Wording shared by the readers, whose messages serve both Python and the command line."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._checks import EstimationWarning

_LONGEST_LIST = 8


def option(name: str) -> str:
    return f"--{name} ({name}= in Python)"


def listing(items: Sequence[str]) -> str:
    more = len(items) - _LONGEST_LIST
    return ", ".join(items[:_LONGEST_LIST]) + (f" and {more} more" if more > 0 else "")


def warn(message: str) -> None:
    """Issue a warning that points at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EstimationWarning, stacklevel=level)


@contextmanager
def parsing(name: object, kind: str) -> Iterator[None]:
    """Make one ValueError of whatever another library's parser raises on a damaged file."""
    try:
        yield
    except MemoryError:
        raise  # A sound file may be too large, and saving it again would not help.
    except Exception as error:
        cause = (str(error) or type(error).__name__).splitlines()[0][:200]
        raise ValueError(
            f"{name} is truncated, damaged or not {kind} ({cause}); copy or save it again"
        ) from error

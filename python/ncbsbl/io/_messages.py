"""Wording shared by the readers, whose messages serve both Python and the command line."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

_LONGEST_LIST = 8
REAL_CURE = "Real samples of a wide signal, such as sound, need --wideband (real=True in Python)"
# Of a file of named arrays. They bound the work on one whose parts refer to each other.
MOST_VARIABLES, MOST_DEPTH = 10_000, 32


class TooComplex(ValueError):
    def __init__(self, name: object) -> None:
        super().__init__(
            f"{name} holds over {MOST_VARIABLES} items, or nests them over {MOST_DEPTH} deep; save "
            "the samples in a file of their own"
        )


def option(name: str) -> str:
    return f"--{name} ({name}= in Python)"


def listing(items: Sequence[str]) -> str:
    more = len(items) - _LONGEST_LIST
    return ", ".join(items[:_LONGEST_LIST]) + (f" and {more} more" if more > 0 else "")


@contextmanager
def parsing(name: object, kind: str) -> Iterator[None]:
    """Make one ValueError of whatever another library's parser raises on a damaged file."""
    try:
        yield
    except (MemoryError, TooComplex):
        raise  # A sound file may be too large, and saving it again would not help.
    except Exception as error:
        cause = (str(error) or type(error).__name__).splitlines()[0][:200]
        raise ValueError(
            f"{name} is truncated, damaged or not {kind} ({cause}); copy or save it again"
        ) from error

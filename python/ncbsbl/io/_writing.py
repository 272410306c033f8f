"""Writing files, so that a failure names the file and spoils no earlier one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def naming(name: object) -> Iterator[None]:
    """A failed write, unlike a failed open, does not say which file it was."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or f"{error}; the disk may be full"  # NumPy gives only two counts.
        raise OSError(error.errno, cause, str(name)) from error


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole."""
    target = path.resolve()
    allowed = os.access(target.parent, os.W_OK) and os.access(target, os.W_OK)
    with naming(path):
        if path.exists() and not (target.is_file() and allowed):  # Such as a device.
            with path.open("wb") as file:
                yield file
            return
        draft = target.with_name(f".ncbsbl-{os.urandom(6).hex()}")
        try:
            with draft.open("xb") as file:
                yield file
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

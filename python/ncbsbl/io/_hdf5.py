"""The datasets of an HDF5 file. MATLAB's version 7.3 is one, with its axes reversed."""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._extras import require
from ._messages import MOST_DEPTH, MOST_VARIABLES, TooComplex, parsing
from ._variables import Variable

MAGIC = b"\x89HDF"
_LARGEST_CHUNK = 1 << 30


def hdf5_variables(path: Path, *, matlab: bool = False) -> list[Variable]:
    """Links to other files are not followed."""
    kind = "a MATLAB 7.3 file" if matlab else "an HDF5 file"
    h5py, whole_path = (
        require("h5py", f"reading {kind}", "matlab" if matlab else None),
        path.absolute(),
    )
    order = -1 if matlab else 1
    found: list[Variable] = []
    visits = 0

    def read(key: str, index: tuple[slice, ...]) -> NDArray[Any]:
        with parsing(path, kind), h5py.File(whole_path, "r") as file:
            block = np.asarray(file[key][index[::order]])
        return block.T if matlab else block

    def visit(name: str, item: Any, depth: int) -> None:
        nonlocal visits
        visits += 1
        if visits > MOST_VARIABLES or depth > MOST_DEPTH:
            raise TooComplex(path)
        if isinstance(item, h5py.Group):
            for key in item:
                hidden = matlab and key.startswith("#")
                if not hidden and isinstance(item.get(key, getlink=True), h5py.HardLink):
                    visit(
                        f"{name}{'.' if matlab else '/'}{key}" if name else key,
                        item[key],
                        depth + 1,
                    )
        elif not isinstance(item, h5py.Dataset) or not item.shape:
            return
        elif matlab and h5py.check_ref_dtype(item.dtype) and item.size <= MOST_VARIABLES:
            for k, reference in enumerate(() if _fault(item) else item[()].ravel(), 1):
                visit(f"{name}{{{k}}}", item.file[reference], depth + 1)
        else:
            reader = functools.partial(read, item.name)
            found.append(Variable(name, item.shape[::order], item.dtype, reader, _fault(item)))

    with parsing(path, kind), h5py.File(path, "r") as file:
        visit("", file, 0)
    return found


def _fault(item: Any) -> str | None:
    """HDF5 makes up what was never written, and reads other files if a dataset says so."""
    # A filter may pack a chunk by any factor: scale-offset keeps a constant one in 21 bytes.
    filtered = item.id.get_create_plist().get_nfilters() > 0
    missing = not filtered and item.nbytes > item.id.get_storage_size()
    if item.chunks and not missing:
        if math.prod(item.chunks) * item.dtype.itemsize > _LARGEST_CHUNK:
            return "is stored in chunks of over 1 GiB"
        counts = (-(-size // chunk) for size, chunk in zip(item.shape, item.chunks, strict=True))
        missing = item.id.get_num_chunks() < math.prod(counts)
    if missing or item.external or item.is_virtual:
        return f"claims {item.nbytes} bytes that are not in the file"
    return None

"""The numeric arrays of a MATLAB file, with the fields of a struct named as `struct.field`."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._extras import require
from ._matlab_elements import check_elements
from ._messages import parsing
from ._stored import Bytes
from ._variables import Variable

MAGIC = b"MATLAB"
_HDF5_MAGIC = b"\x89HDF"
_HDF5_USER_BLOCK = 512  # Where version 7.3 keeps MATLAB's own header.
_SKIPPED_CLASSES = ("cell", "char", "sparse", "object", "function", "opaque")
# Deflate, the only compression that MATLAB uses, cannot pack tighter than this.
_BEST_COMPRESSION = 1032


def matlab_variables(path: Path) -> list[Variable]:
    head = Bytes.of_file(path).head(_HDF5_USER_BLOCK + len(_HDF5_MAGIC))
    if _HDF5_MAGIC in (head[: len(_HDF5_MAGIC)], head[_HDF5_USER_BLOCK:]):
        return _version_73(path)
    scipy_io = require("scipy.io", "reading a MATLAB file")
    with parsing(path, "a MATLAB file"), path.open("rb") as file:
        if scipy_io.matlab.matfile_version(file)[0] == 1:
            check_elements(path.read_bytes())
        names = [
            name
            for name, shape, kind in scipy_io.whosmat(file)
            if kind not in _SKIPPED_CLASSES and (kind != "struct" or shape == (1, 1))
        ]
        contents = scipy_io.loadmat(file, variable_names=names)
    return [found for name in names for found in _arrays(name, contents.get(name))]


def _arrays(name: str, value: object) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield Variable(name, value.shape, value.dtype, value.__getitem__)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field].item())


def _version_73(path: Path) -> list[Variable]:
    h5py = require("h5py", "reading a MATLAB 7.3 file")
    whole_path, found = path.absolute(), []

    # HDF5 lists the axes of a MATLAB array in reverse.
    def read(key: str, index: tuple[slice, ...]) -> NDArray[Any]:
        with parsing(path, "a MATLAB 7.3 file"), h5py.File(whole_path, "r") as file:
            return np.asarray(file[key][index[::-1]]).T

    def visit(key: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or key.startswith("#") or not item.shape:
            return
        room = item.id.get_storage_size() * (_BEST_COMPRESSION if item.compression else 1)
        if item.external or item.nbytes > room:
            raise ValueError(f"{key!r} claims {item.nbytes} bytes that are not in the file")
        reader = functools.partial(read, key)
        found.append(Variable(key.replace("/", "."), item.shape[::-1], item.dtype, reader))

    with parsing(path, "a MATLAB 7.3 file"), h5py.File(path, "r") as file:
        file.visititems(visit)
    return found

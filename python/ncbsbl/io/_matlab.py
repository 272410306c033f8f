"""The numeric arrays of a MATLAB file, named as in MATLAB: `run.x`, `runs(2).x` or `cell{1}`."""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._extras import require
from . import _hdf5
from ._matlab_elements import checked_names
from ._messages import MOST_VARIABLES, TooComplex, parsing
from ._stored import Bytes
from ._variables import Variable

MAGIC = b"MATLAB"
_HDF5_USER_BLOCK = 512  # Where version 7.3 keeps MATLAB's own header.


def matlab_variables(path: Path) -> list[Variable]:
    head = Bytes.of_file(path).head(_HDF5_USER_BLOCK + len(_hdf5.MAGIC))
    if _hdf5.MAGIC in (head[: len(_hdf5.MAGIC)], head[_HDF5_USER_BLOCK:]):
        return _hdf5.hdf5_variables(path, matlab=True)
    scipy_io = require("scipy.io", "reading a MATLAB file")
    with parsing(path, "a MATLAB file"), path.open("rb") as file, warnings.catch_warnings():
        # SciPy calls every string and object "None", and then warns of the repeat.
        warnings.filterwarnings("ignore", 'Duplicate variable name "None')
        if scipy_io.matlab.matfile_version(file)[0] == 1:
            names = checked_names(path.read_bytes(), path)
        else:
            names = [name for name, _, kind in scipy_io.whosmat(file) if kind == "double"]
        contents = scipy_io.loadmat(file, variable_names=names)
    arrays = (found for name in names for found in _arrays(name, contents.get(name)))
    found = list(itertools.islice(arrays, MOST_VARIABLES + 1))
    if len(found) > MOST_VARIABLES:
        raise TooComplex(path)
    return found


def _arrays(name: str, value: object) -> Iterator[Variable]:
    if type(value) is not np.ndarray:  # Objects and function handles are subclasses.
        return
    if value.dtype.kind in "iufc":
        yield Variable(name, value.shape, value.dtype, value.__getitem__)
    elif value.dtype.names:
        for k, item in enumerate(value.ravel("F"), 1):
            owner = name if value.size == 1 else f"{name}({k})"
            for field in value.dtype.names:
                yield from _arrays(f"{owner}.{field}", item[field])
    elif value.dtype.hasobject:
        for k, item in enumerate(value.ravel("F"), 1):
            yield from _arrays(f"{name}{{{k}}}", item)

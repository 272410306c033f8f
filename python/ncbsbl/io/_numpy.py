"""The arrays of .npy and .npz files. Only headers are parsed, so nothing is ever unpickled."""

import functools
import io
import math
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from ._messages import parsing
from ._stored import Bytes, StoredArray
from ._variables import Variable

MAGIC = b"\x93NUMPY"
# NumPy itself refuses a header of over 10,000 characters.
_LONGEST_HEADER = 1 << 14


def npy_variables(path: Path) -> list[Variable]:
    data = Bytes.of_file(path)
    return [_variable("", data.name, data.head(_LONGEST_HEADER), data.size, lambda: data)]


def npz_variables(path: Path) -> list[Variable]:
    with parsing(path, "an .npz file"), zipfile.ZipFile(path) as archive:
        heads = []
        for member in archive.infolist():
            if member.filename.lower().endswith(".npy"):
                with archive.open(member) as file:
                    heads.append((member, file.read(_LONGEST_HEADER)))
    return [
        _variable(
            member.filename[:-4],
            f"{member.filename!r} in {path}",
            head,
            member.file_size,
            functools.cache(functools.partial(unzip, path.absolute(), member)),
        )
        for member, head in heads
    ]


def unzip(path: Path, member: zipfile.ZipInfo) -> Bytes:
    """A member in memory, which grows with the bytes that are there, not the size claimed."""
    unpacked = io.BytesIO()
    with parsing(path, "a zip archive"), zipfile.ZipFile(path) as zf, zf.open(member) as file:
        shutil.copyfileobj(file, unpacked)
    if unpacked.tell() != member.file_size:
        raise ValueError(f"{member.filename!r} in {path} is truncated; copy or save it again")
    return Bytes(f"{member.filename!r} in {path}", unpacked.getvalue(), member.file_size)


def _variable(name: str, where: str, head: bytes, size: int, load: Callable[[], Bytes]) -> Variable:
    with parsing(where, "a NumPy array"), io.BytesIO(head) as file:
        major, _ = npy.read_magic(file)
        read_header = {1: npy.read_array_header_1_0}.get(major, npy.read_array_header_2_0)
        shape, fortran_order, dtype = read_header(file)
        offset = file.tell()
    promised = math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or (promised != size - offset and not dtype.hasobject):
        raise ValueError(
            f"{where} is truncated or holds more than one array: its header promises shape "
            f"{shape}, {promised} bytes, and {size - offset} follow; copy or save it again"
        )

    def read(index: tuple[slice, ...]) -> NDArray[Any]:
        data = load().part(offset, promised)
        if fortran_order:
            return StoredArray(data, shape[::-1], dtype)[index[::-1]].T
        return StoredArray(data, shape, dtype)[index]

    return Variable(name, shape, dtype, read)

"""A check on the structure of a version 5 to 7 MATLAB file, before SciPy reads it.

SciPy trusts the tags: it allocates whatever size one claims, and an unknown type crashes it.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from ._messages import MOST_DEPTH, TooComplex

_HEADER_BYTES = 128
# Types of element.
_NUMBERS_AND_TEXT = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_MATRIX, _COMPRESSED = 14, 15
# Classes of matrix, in the low byte of its flags.
_CELL, _SPARSE, _OPAQUE = 1, 5, 17
_CONTAINERS = {_CELL, 2, 3, 16, _OPAQUE}
_READ_CLASSES = {_CELL, 2, *range(6, 16)}  # With structs, and numbers of each type.
_COMPLEX = 0x800


def checked_names(content: bytes, name: object) -> list[str]:
    """The variables that may hold numbers.

    Raises unless each element has a known type and lies within the one that holds it.
    """
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    names = []
    for kind, body in _elements(memoryview(content)[_HEADER_BYTES:], order, padded=False):
        if kind == _COMPRESSED:
            # Octave can overstate the size of the one matrix inside, so its tag is passed over.
            body = memoryview(zlib.decompressobj().decompress(body))[8:]
        names.append(_check_matrix(body, order, name, 0))
    return [found for found in names if found]


def _elements(data: memoryview, order: str, *, padded: bool) -> Iterator[tuple[int, memoryview]]:
    place = 0
    while place < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, place)
        first, following = place + 8, place + 8 + size + padded * (-size % 8)
        if kind >> 16:  # Four bytes or fewer share eight with their tag.
            kind, size, first, following = kind & 0xFFFF, kind >> 16, place + 4, place + 8
        if first + size > min(following, len(data)):
            raise ValueError(f"an element claims {size} bytes that are not there")
        yield kind, data[first : first + size]
        place = following


def _check_matrix(body: memoryview, order: str, name: object, depth: int) -> str:
    """Returns the matrix's own name, if it may hold numbers."""
    if depth > MOST_DEPTH:
        raise TooComplex(name)
    if not body:
        return ""
    parts = list(_elements(body, order, padded=True))
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    matrix_class = flags & 0xFF
    for kind, part in parts:
        if kind == _MATRIX and matrix_class in _CONTAINERS:
            _check_matrix(part, order, name, depth + 1)
        elif kind not in _NUMBERS_AND_TEXT:
            raise ValueError(f"an element has the unknown type {kind}")
    if matrix_class == _OPAQUE:
        return ""
    if matrix_class in _CONTAINERS:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
        complete = math.prod(shape) <= len(body)
    else:  # Flags, shape, name and values; then any imaginary values and sparse indices.
        complete = len(parts) >= 4 + bool(flags & _COMPLEX) + 2 * (matrix_class == _SPARSE)
    if not complete:
        raise ValueError("a matrix lacks some of its elements")
    return bytes(parts[2][1]).decode("latin1") if matrix_class in _READ_CLASSES else ""

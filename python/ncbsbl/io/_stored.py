"""Samples that lie in a file as one regular block, read a part at a time.

Plain reads, not a memory map: mapped pages stay resident, and a mapped file that shrinks kills
the process.
"""

from __future__ import annotations

import hashlib
import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HASH_STEP = 1 << 20
_SPELLINGS = {"cfile": "cf32", "fc": "cf", "sc": "ci", "cs": "ci"}
# What the two fields of a compound I/Q sample may be called.
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


@dataclass(frozen=True)
class Bytes:
    """A run of bytes: a file, a member of a plain archive, or something unpacked into memory."""

    name: str
    source: Path | bytes
    size: int
    offset: int = 0

    @classmethod
    def of_file(cls, path: Path) -> Bytes:
        size = path.stat().st_size
        if not path.is_file():
            raise ValueError(
                f"{path} is a folder, pipe or device; name a regular file, or - for standard input"
            )
        return cls(str(path), path.absolute(), size)

    def part(self, offset: int, size: int) -> Bytes:
        return Bytes(self.name, self.source, size, self.offset + offset)

    @contextmanager
    def open(self) -> Iterator[io.BufferedIOBase]:
        source = self.source
        with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
            file.seek(self.offset)
            yield file

    def head(self, size: int) -> bytes:
        with self.open() as file:
            return file.read(min(size, self.size))

    def sha512(self) -> str:
        digest = hashlib.sha512()
        with self.open() as file:
            for done in range(0, self.size, _HASH_STEP):
                digest.update(file.read(min(_HASH_STEP, self.size - done)))
        return digest.hexdigest()


@dataclass(frozen=True)
class StoredArray:
    """An array in C order. Indexing it with one slice an axis reads just that part."""

    data: Bytes
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        ranges = [range(size)[part] for size, part in zip(self.shape, index, strict=True)]
        block = np.empty([len(part) for part in ranges], self.dtype)
        strides = [math.prod(self.shape[k + 1 :]) * block.itemsize for k in range(block.ndim)]
        corner = sum(part.start * stride for part, stride in zip(ranges, strides, strict=True))
        # From the last axis that is cut short onward, the wanted bytes are contiguous.
        outer = max((k for k in range(block.ndim) if block.shape[k] < self.shape[k]), default=0)
        with self.data.open() as file:
            for place in np.ndindex(block.shape[:outer]):
                step = sum(i * stride for i, stride in zip(place, strides, strict=False))
                file.seek(self.data.offset + corner + step)
                run = block[place].reshape(-1).view(np.uint8)
                if file.readinto(run.data) != run.size:
                    raise ValueError(f"{self.data.name} became shorter while it was being read")
        return block


def sample_dtype(name: str) -> np.dtype[Any]:
    """The type of one sample, from its SigMF name such as cf32_le, cu8 or ri16, or from UHD's."""
    spelled = name.lower()
    for other, own in _SPELLINGS.items():
        spelled = re.sub(f"^{other}", own, spelled)
    match = re.fullmatch(r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?", spelled)
    if match is None:
        raise ValueError(
            f"{name!r} is not a sample type; use cf32, cf64, ci32, ci16, ci8, cu32, cu16 or cu8, "
            "with _be added for big-endian"
        )
    part = f"{'>' if match[3] == '_be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}"
    if match[1] == "r":
        return np.dtype(part)
    if match[2][0] == "f":
        return np.dtype(f"{part[0]}c{int(match[2][1:]) // 4}")
    return np.dtype([("real", part), ("imag", part)])


def is_complex(dtype: np.dtype[Any]) -> bool:
    if dtype.names is None:
        return dtype.kind == "c"
    named = tuple(name.lower() for name in dtype.names) in _PART_NAMES
    return named and all(dtype[name].kind in "iuf" for name in dtype.names)


def to_samples(block: NDArray[Any], *, full_scale: bool = False) -> NDArray[Any]:
    """Native floats or complex floats. With `full_scale`, an integer type's range becomes ±1."""
    if block.dtype.kind == "c":
        return block.astype(np.complex64 if block.itemsize == 8 else np.complex128, copy=False)
    if block.dtype.names is None:
        part = block.dtype
        samples = block.astype(np.result_type(part, np.float32))
    else:
        part = block.dtype[0]
        samples = np.empty(block.shape, np.result_type(part, np.complex64))
        samples.real, samples.imag = (block[name] for name in block.dtype.names)
    if full_scale and part.kind != "f":
        half_range = 2.0 ** (8 * part.itemsize - 1)
        if part.kind == "u":  # 127.5 for 8 bits, as in an RTL-SDR.
            samples -= (half_range - 0.5) * (1 if block.dtype.names is None else 1 + 1j)
        samples /= half_range
    return samples

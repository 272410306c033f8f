"""Finding the files of a SigMF recording, in a folder or in an archive."""

import functools
import io
import json
import shutil
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from ._messages import listing, parsing
from ._numpy import unzip
from ._stored import Bytes

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


class Files:
    """Files by name. Metadata can reach only what lies in its own folder or archive."""

    def __init__(self, place: Path, members: dict[str, Callable[[], Bytes]]) -> None:
        self.place, self._members = place, members

    def ending(self, suffix: str) -> list[str]:
        """Names with this suffix, without the "._" twins that macOS adds to an archive."""
        names = [name for name in self._members if name.lower().endswith(suffix)]
        return [name for name in names if not PurePosixPath(name).name.startswith("._")]

    def get(self, name: str) -> Bytes:
        base = PurePosixPath(name).name.lower()
        alike = [known for known in self._members if PurePosixPath(known).name.lower() == base]
        matches = [name] if name in self._members else alike
        if not matches:
            raise ValueError(
                f"{name!r} is missing from {self.place}; keep the files of a SigMF recording "
                "or collection together"
            )
        if len(matches) > 1:
            raise ValueError(f"{name!r} could be {listing(matches)} in {self.place}; keep one")
        return self._members[matches[0]]()


def folder(path: Path) -> Files:
    return Files(path, {f.name: functools.partial(Bytes.of_file, f) for f in path.iterdir()})


def archive(path: Path) -> Files:
    """Nothing is extracted to disk. A plain tar is read in place, the others through memory."""
    whole = Bytes.of_file(path)
    with parsing(path, "a SigMF archive"):
        if whole.head(4) == b"PK\x03\x04":
            with zipfile.ZipFile(path) as zipped:
                members = zipped.infolist()
            return Files(path, {m.filename: functools.partial(unzip, path, m) for m in members})
        with tarfile.open(path) as tar:
            plain = isinstance(tar.fileobj, io.BufferedReader)
            entries = [entry for entry in tar if entry.isfile()]

    def untar(entry: tarfile.TarInfo) -> Bytes:
        name = f"{entry.name!r} in {path}"
        if entry.issparse():
            raise ValueError(f"{name} is stored as a sparse file; unpack the archive first")
        if plain:
            return Bytes(name, whole.source, entry.size, entry.offset_data)
        unpacked = io.BytesIO()
        with parsing(path, "a SigMF archive"), tarfile.open(path) as tar:
            shutil.copyfileobj(tar.extractfile(entry) or io.BytesIO(), unpacked)
        return Bytes(name, unpacked.getvalue(), unpacked.tell())

    return Files(path, {entry.name: functools.partial(untar, entry) for entry in entries})


def read_json(data: Bytes, key: str) -> dict[str, Any]:
    """A JSON object that must hold the object `key`."""
    with parsing(data.name, "SigMF metadata"):
        content = json.loads(data.head(data.size))
    if not isinstance(content, dict) or not isinstance(content.get(key), dict):
        raise ValueError(f'{data.name} is not SigMF metadata: it has no "{key}" object')
    return content

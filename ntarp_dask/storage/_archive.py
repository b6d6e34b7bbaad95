"""The model file as a container: a ZIP archive of one JSON document and plain arrays.

It knows nothing of what the document means. Reading builds only plain values, so a file cannot
make it run code.
"""

import hashlib
import io
import json
import math
import os
import zipfile
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask._version import __version__
from ntarp_dask.storage._atomic import replacing
from ntarp_dask.storage._locate import locate

FORMAT_VERSION = 4
_FORMAT = "ntarp-dask model"
_DOCUMENT = "model.json"
_NAME_OFFSET = 30  # where the first entry's name stands in any ZIP file
_MOST_UNPACKED_BYTES = 2**28  # of a file that someone zipped again, lest it be a bomb


class _Foreign(ValueError):
    """The file is a ZIP archive, but no model."""


class _Newer(Exception):
    """A later version wrote the file. No ValueError, which would be reported as damage."""


# What the readers of ZIP, JSON and NPY, and our own decoding, raise on bytes that make no sense.
_BROKEN = (
    *(zipfile.BadZipFile, EOFError, OSError, RuntimeError, MemoryError),
    *(ValueError, LookupError, TypeError, AttributeError),
)


class _Arrays:
    """A file's arrays, each once. An entry is an array, or a list of vectors of one kind."""

    def __init__(self) -> None:
        self.entries: list[Any] = []
        self._places: dict[Hashable, dict[str, Any]] = {}  # by content
        self._stacks: dict[Hashable, int] = {}  # by kind, the entry's number

    def place(self, array: np.ndarray) -> dict[str, Any]:
        """Give the value that stands for an array in the document."""
        kind = array.dtype.str, array.shape
        content = kind, hashlib.sha256(array.tobytes()).digest()
        if content not in self._places:
            self._places[content] = self._added(kind, array)
        return self._places[content]

    def _added(self, kind: Hashable, array: np.ndarray) -> dict[str, Any]:
        if array.ndim != 1:
            self.entries.append(array)
            return {"$array": len(self.entries) - 1}
        # A tree has thousands of vectors, and an entry for each is slow to write and to read.
        if kind not in self._stacks:
            self._stacks[kind] = len(self.entries)
            self.entries.append([])
        stack = self.entries[self._stacks[kind]]
        stack.append(array)
        return {"$row": [self._stacks[kind], len(stack) - 1]}


def write_archive(path: str | os.PathLike[str], record: dict[str, Any]) -> None:
    """Write a record of plain values and arrays. Equal records give equal files."""
    arrays = _Arrays()
    header = {"format": _FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    document = json.dumps(header | _encoded(record, arrays), allow_nan=False)
    with replacing(path) as handle, zipfile.ZipFile(handle, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), document)  # with ZipInfo's fixed date
        for number, array in enumerate(arrays.entries):
            buffer = io.BytesIO()
            np.save(buffer, np.asanyarray(array), allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"arrays/{number}.npy"), buffer.getvalue())


def _encoded(value: Any, arrays: _Arrays) -> Any:
    """Turn a value into JSON's own. ``arrays`` collects the arrays."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": str(value)}
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, list):
        return [_encoded(item, arrays) for item in value]
    if type(value) is tuple:
        return {"$tuple": _encoded(list(value), arrays)}
    if isinstance(value, dict):
        if all(isinstance(key, str) and key.isidentifier() for key in value):
            return {key: _encoded(item, arrays) for key, item in value.items()}
        return {"$pairs": _encoded([list(pair) for pair in value.items()], arrays)}
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series):
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            return {"$objects": _encoded(array.tolist(), arrays)}
        return arrays.place(array)
    raise TypeError(
        f"Cannot save {value!r}, a {type(value).__name__}. Column names must be text or numbers, "
        "and parameters plain values or arrays."
    )


class Archive(NamedTuple):
    """An open model file."""

    version: int
    document: dict[str, Any]  # as JSON has it
    array: Callable[[int], np.ndarray]

    def decoded(self, value: Any) -> Any:
        """Undo the encoding of a part of the document, as `write_archive` does it today."""
        if not isinstance(value, list | dict):  # most are neither, and patterns are slow to try
            return value
        match value:
            case list():
                return [self.decoded(item) for item in value]
            case {"$array": int(number)}:
                return self.array(number)
            case {"$row": [int(number), int(row)]}:
                return self.array(number)[row].copy()
            case {"$objects": items}:
                return np.array(self.decoded(items), object)
            case {"$tuple": items}:
                return tuple(self.decoded(items))
            case {"$pairs": pairs}:
                return dict(self.decoded(pairs))
            case {"$float": text}:
                return float(text)
        return {key: self.decoded(item) for key, item in value.items()}


@contextmanager
def open_archive(path: str | os.PathLike[str]) -> Iterator[Archive]:
    """Open a model file. Whatever goes wrong in the block, too, is reported as the file's fault."""
    filesystem, name = locate(path)
    if not filesystem.isfile(name):
        raise FileNotFoundError(f"There is no model file at {path}. Check the path.")
    with filesystem.open(name, "rb") as handle:
        first_name = handle.read(_NAME_OFFSET + len(_DOCUMENT))[_NAME_OFFSET:]
        try:
            with zipfile.ZipFile(handle) as archive:
                yield _opened(archive, str(path))
        except _Newer as error:
            raise ValueError(str(error)) from None
        except _BROKEN as error:
            if first_name == _DOCUMENT.encode() and not isinstance(error, _Foreign):
                reason = "is damaged or cut short. Copy or save it again"
            else:
                reason = "is not an ntarp-dask model. Pass a file from save() or --save-model"
            raise ValueError(f"{path} {reason}.") from error


def _opened(archive: zipfile.ZipFile, path: str) -> Archive:
    entries = archive.infolist()
    # Stored entries cannot unpack to more than the file's own size.
    packed = any(entry.compress_type != zipfile.ZIP_STORED for entry in entries)
    if packed and sum(entry.file_size for entry in entries) > _MOST_UNPACKED_BYTES:
        raise _Foreign
    document = json.loads(archive.read(_DOCUMENT))
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise _Foreign
    if (version := document["format_version"]) > FORMAT_VERSION:
        raise _Newer(
            f"{path} has format version {version}, from ntarp-dask {document.get('written_by')}, "
            f"which is newer than the version {FORMAT_VERSION} that {__version__} reads. Upgrade "
            "ntarp-dask."
        )

    @cache
    def array(number: int) -> np.ndarray:
        data = io.BytesIO(archive.read(f"arrays/{number}.npy"))
        return np.lib.format.read_array(data, allow_pickle=False)

    return Archive(version, document, array)

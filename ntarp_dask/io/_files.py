"""From a file name, folder or glob to the files meant, in natural order."""

import os
import re
import uuid
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import fsspec
import pyarrow as pa
from fsspec.implementations.local import LocalFileSystem

from ntarp_dask.storage._locate import locate

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


@dataclass(frozen=True)
class File:
    """One input file, in a form that can be sent to a worker."""

    filesystem: fsspec.AbstractFileSystem
    path: str
    # Changes when the file does, so that task keys and cached footers do too.
    version: str
    # The path below the folder or glob that the user named.
    relative_path: str
    # A Zarr store is a folder, under any name.
    is_store: bool = False

    @property
    def suffix(self) -> str:
        return ".zarr" if self.is_store else _suffix(self.path)

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    def open(self) -> Any:
        # Arrow's own file is read without the GIL.
        return pa.OSFile(self.path) if self.is_local else self.filesystem.open(self.path, "rb")


def is_hidden(relative_path: str) -> bool:
    """Spark and Dask leave _SUCCESS, _metadata and .crc files beside the data, Excel ~$ files."""
    return any(part.startswith((".", "_", "~$")) for part in relative_path.split("/"))


def find_files(source: str | os.PathLike[str], suffixes: Collection[str]) -> list[File]:
    """List the files that `source` names; of a folder or glob, those with one of `suffixes`."""
    filesystem, path = locate(source)
    known = ", ".join(suffixes)
    if filesystem.isfile(path):
        if _suffix(path) not in suffixes:
            raise ValueError(f"Cannot tell the format of {source}: its name must end in {known}.")
        return [File(filesystem, path, filesystem.ukey(path), PurePosixPath(path).name)]

    if filesystem.isdir(path):
        if any(filesystem.exists(f"{path.rstrip('/')}/{mark}") for mark in _ZARR_MARKS):
            # Chunks change without a trace in the metadata, so no two openings count as equal.
            return [File(filesystem, path.rstrip("/"), uuid.uuid4().hex, "", is_store=True)]
        root, found = path, filesystem.find(path)
    elif wildcard := re.search(r"[*?\[]", path):
        root = path[: wildcard.start()].rpartition("/")[0]
        found = {name for match in filesystem.glob(path) for name in filesystem.find(match)}
    else:
        raise FileNotFoundError(f"{source} does not exist: name a file, a folder or a glob.")

    files = []
    for name in sorted(found, key=_natural_key):
        relative = name.removeprefix(root).lstrip("/")
        if _suffix(name) in suffixes and not is_hidden(relative):
            files.append(File(filesystem, name, filesystem.ukey(name), relative))
    if not files:
        raise FileNotFoundError(f"{source} holds no file whose name ends in {known}.")
    return files


def _suffix(path: str) -> str:
    return PurePosixPath(path).suffix.lower()


def _natural_key(name: str) -> tuple[list[int | str], str]:
    """Sort part.2 before part.10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name

"""Checks on where a result will go, made before the work starts."""

import os
import re
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import fsspec
from fsspec.implementations.local import LocalFileSystem
from fsspec.utils import glob_translate

from ntarp_dask.io._files import File, is_hidden
from ntarp_dask.storage._locate import locate

Location = str | os.PathLike[str]
_TABLES = (".csv", ".parquet")


def check_destinations(
    paths: Sequence[Location | None], sources: Sequence[Location], *, overwrite: bool
) -> None:
    """Refuse paths that are or would become input, repeat, are taken, or cannot be written."""
    given = [path for path in paths if path is not None]
    for i, path in enumerate(given):
        if any(_same(*locate(path), *locate(other)) for other in given[:i]):
            raise ValueError(f"{path} is named for two results: give each its own file.")
        for source in sources:
            _check_outside(path, source)
        filesystem, name = locate(path)
        if isinstance(filesystem, LocalFileSystem):
            _check_local(path, Path(name))
        else:
            _check_remote(path, filesystem, name)
        if not overwrite and filesystem.exists(name):
            raise FileExistsError(f"{path} exists: choose another name, or give --overwrite.")


def check_not_input(paths: Sequence[Location | None], inputs: Sequence[File]) -> None:
    """Refuse a path that leads to one of the files read, as a link may."""
    for path in filter(None, paths):
        filesystem, name = locate(path)
        if filesystem.exists(name) and any(
            _same(filesystem, name, file.filesystem, file.path)
            or (file.is_store and name.startswith(f"{file.path}/"))
            for file in inputs
        ):
            raise ValueError(f"{path} is part of the input: write the output somewhere else.")


def folder_of(path: Location) -> Path | None:
    """Give a local path's folder, or None for a URL."""
    filesystem, name = locate(path)
    return Path(name).parent if isinstance(filesystem, LocalFileSystem) else None


def _same(
    filesystem: fsspec.AbstractFileSystem, name: str, other: fsspec.AbstractFileSystem, twin: str
) -> bool:
    if filesystem.protocol != other.protocol:
        return False
    if not isinstance(filesystem, LocalFileSystem):
        return name == twin
    if os.path.exists(name) and os.path.exists(twin):
        return os.path.samefile(name, twin)
    return os.path.realpath(name) == os.path.realpath(twin)


def _check_outside(path: Location, source: Location) -> None:
    (filesystem, name), (other, pattern) = locate(path), locate(source)
    if _same(filesystem, name, other, pattern):
        raise ValueError(f"{path} is part of the input: write the output somewhere else.")
    if filesystem.protocol != other.protocol:
        return
    root, below = pattern.rstrip("/"), "**"
    if (wildcard := re.search(r"[*?\[]", pattern)) and not other.exists(pattern):
        root = pattern[: wildcard.start()].rpartition("/")[0]
        below = pattern[len(root) + 1 :].rstrip("/")
    if isinstance(filesystem, LocalFileSystem):
        root, name = (Path(one or "/").resolve().as_posix() for one in (root, name))
    if not PurePosixPath(name).is_relative_to(root):
        return
    relative = PurePosixPath(name).relative_to(root)
    # A glob that matches a folder takes all that is in it.
    matched = any(
        re.match(glob_translate(below), str(part)) for part in [relative, *relative.parents[:-1]]
    )
    if matched and relative.suffix.lower() in _TABLES and not is_hidden(str(relative)):
        raise ValueError(
            f"{path} would be part of the input {source} from now on: write it somewhere else."
        )


def _check_local(path: Location, name: Path) -> None:
    if name.is_dir() or os.fspath(path).endswith("/"):
        raise ValueError(f"{path} is a folder, and the output is one file: choose another name.")
    if name.exists() and not name.is_file():
        raise ValueError(f"{path} is a device or a pipe: name an ordinary file.")
    if name.exists() and not os.access(name, os.W_OK):
        raise PermissionError(f"{path} is read-only: choose another name.")
    folder = name.resolve().parent
    if not folder.is_dir():
        raise ValueError(f"The folder {folder} does not exist: create it first.")
    try:
        # Permission bits do not tell of quotas, full disks or network mounts.
        with tempfile.TemporaryFile(dir=folder, prefix=".", buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise OSError(
            f"The folder {folder} is not writable ({error.strerror}): choose another."
        ) from error


def _check_remote(path: Location, filesystem: fsspec.AbstractFileSystem, name: str) -> None:
    probe = f"{name.rpartition('/')[0]}/.ntarp-dask-{uuid.uuid4().hex[:8]}.partial"
    try:
        # An upload that is begun and dropped needs the right to write, but not to delete.
        with filesystem.open(probe, "wb", autocommit=False) as handle:
            handle.write(b"0")
        handle.discard()
        is_folder = filesystem.isdir(name)
    except Exception as error:  # each store's client has errors of its own
        raise OSError(
            f"Cannot write {path} ({str(error) or type(error).__name__}): "
            "check the address, the bucket and your credentials."
        ) from error
    if is_folder:
        raise ValueError(f"{path} is a folder, and the output is one file: choose another name.")

"""Checks on where a result will go, made before the work starts."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import fsspec
from fsspec.implementations.local import LocalFileSystem

from ntarp_dask.io._files import File, is_hidden
from ntarp_dask.io._finding import is_matched, split_glob
from ntarp_dask.storage import Folder, holdings, locate, try_writing

Location = str | os.PathLike[str]
_TABLES = (".csv", ".parquet")


def names_a_folder(path: Location) -> bool:
    return os.fspath(path).endswith(("/", os.sep))


def check_destinations(
    paths: Sequence[Location | None], sources: Sequence[Location], *, overwrite: bool
) -> None:
    """Refuse paths that are or would become input, repeat, are taken, or cannot be written.

    The first is the output, which may be a folder.
    """
    given = [path for path in paths if path is not None]
    if names_a_folder(given[0]):
        _check_folder(given.pop(0), given, sources, overwrite)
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
            or (file.suffix == ".zarr" and _within(filesystem, name, file.filesystem, file.path))
            or (names_a_folder(path) and _within(file.filesystem, file.path, filesystem, name))
            for file in inputs
        ):
            raise ValueError(f"{path} is part of the input: write the output somewhere else.")


def folder_of(path: Location) -> Path | None:
    """Give a local path's folder, or None for a URL or a folder that cannot be written."""
    filesystem, name = locate(path)
    parent = Path(name).parent
    return (
        parent if isinstance(filesystem, LocalFileSystem) and os.access(parent, os.W_OK) else None
    )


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


def _within(
    filesystem: fsspec.AbstractFileSystem, name: str, other: fsspec.AbstractFileSystem, folder: str
) -> bool:
    """Tell whether a name is that of a folder, or of anything below it."""
    if isinstance(filesystem, LocalFileSystem):
        name, folder = os.path.realpath(name), os.path.realpath(folder)
    return filesystem.protocol == other.protocol and PurePosixPath(name).is_relative_to(folder)


def _check_folder(
    path: Location, others: Sequence[Location], sources: Sequence[Location], overwrite: bool
) -> None:
    folder = Folder(path)
    filesystem, name = folder.filesystem, folder.path
    for source in sources:
        if _within(*locate(source), filesystem, name):
            raise ValueError(f"{path} is or holds the input: write the output somewhere else.")
        _check_outside(f"{os.fspath(path)}part-0.parquet", source)
    for other in others:
        if _within(*locate(other), filesystem, name):
            raise ValueError(f"Readers of {path} would take {other} for data: write it elsewhere.")
    if folder.is_local and not os.path.isdir(parent := os.path.dirname(name) or "/"):
        raise ValueError(f"The folder {parent} does not exist: create it first.")
    with _naming_store(path), folder.staging():
        is_file = filesystem.isfile(name) and not filesystem.isdir(name)
    if is_file:
        raise ValueError(f"{name} is a file, and the output is a folder: choose another name.")
    own, foreign = holdings(filesystem, name)
    if visible := [one for one in foreign if not is_hidden(one)]:
        raise FileExistsError(
            f"{path} holds {min(visible)}, which this command did not write and will not delete: "
            "move it away, or choose another folder."
        )
    if own and not overwrite:
        raise FileExistsError(f"{path} exists: choose another name, or give --overwrite.")


@contextmanager
def _naming_store(path: Location) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each store's client has errors of its own
        raise OSError(
            f"Cannot write {path} ({str(error) or type(error).__name__}): "
            "check the address, any bucket, and your right to write there."
        ) from error


def _check_outside(path: Location, source: Location) -> None:
    (filesystem, name), (other, pattern) = locate(path), locate(source)
    if _same(filesystem, name, other, pattern):
        raise ValueError(f"{path} is part of the input: write the output somewhere else.")
    if filesystem.protocol != other.protocol:
        return
    root, below = split_glob(other, pattern)
    if isinstance(filesystem, LocalFileSystem):
        root, name = (Path(one or "/").resolve().as_posix() for one in (root, name))
    if not PurePosixPath(name).is_relative_to(root):
        return
    relative = PurePosixPath(name).relative_to(root)
    is_table = relative.suffix.lower() in _TABLES and not is_hidden(str(relative))
    if is_table and is_matched(below, str(relative)):
        raise ValueError(
            f"{path} would be part of the input {source} from now on: write it somewhere else."
        )


def _check_local(path: Location, name: Path) -> None:
    if name.is_dir() or names_a_folder(path):
        raise ValueError(f"{path} is a folder: name a file, or for parts end -o in /.")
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
    with _naming_store(path):
        try_writing(filesystem, name)
        is_folder = names_a_folder(path) or filesystem.isdir(name)
    if is_folder:
        raise ValueError(f"{path} is a folder: name a file, or for parts end -o in /.")

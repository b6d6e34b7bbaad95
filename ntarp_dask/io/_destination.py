"""Checks on where a result will go, made before the work starts."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath, PurePosixPath
from typing import NamedTuple

import fsspec
from fsspec.implementations.local import LocalFileSystem

from ntarp_dask.io._files import File, is_hidden
from ntarp_dask.io._finding import is_matched, split_glob
from ntarp_dask.storage import Folder, holdings, locate, names_a_folder, real_path, try_writing

Location = str | os.PathLike[str]
_TABLES = (".csv", ".parquet")  # the formats that are written
_IS_INPUT = "{} is part of the input: write the output somewhere else."
_IS_TAKEN = "{} exists: choose another name, or give --overwrite."


class _Place(NamedTuple):
    """A name in a store. Local places are compared by where their links lead."""

    filesystem: fsspec.AbstractFileSystem
    name: str

    @classmethod
    def of(cls, path: Location) -> "_Place":
        return cls(*locate(path))

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, LocalFileSystem)

    @property
    def real(self) -> PurePath:
        return real_path(self.name) if self.is_local else PurePosixPath(self.name)

    def below(self, folder: "_Place") -> str | None:
        """Give this name from a folder on; "" for the folder itself, and None outside it."""
        if self.filesystem.protocol != folder.filesystem.protocol:
            return None
        real, other = self.real, folder.real
        for depth, above in enumerate([real, *real.parents]):
            # A folder may have two real names: on a Mac in another case, or by a second mount.
            if above == other or (self.is_local and _are_one(above, other)):
                return "/".join(real.parts[len(real.parts) - depth :])
        return None

    def is_within(self, folder: "_Place") -> bool:
        return self.below(folder) is not None

    def is_same(self, other: "_Place") -> bool:
        return self.below(other) == ""


def _are_one(a: PurePath, b: PurePath) -> bool:
    return os.path.exists(a) and os.path.exists(b) and os.path.samefile(a, b)


def check_destinations(
    paths: Sequence[Location | None], sources: Sequence[Location], *, overwrite: bool
) -> None:
    """Refuse paths that are or would become input, repeat, are taken, or cannot be written.

    The first is the output, which may be a folder.
    """
    files = [path for path in paths if path is not None]
    if names_a_folder(files[0]):
        folder, *files = files
        _check_folder(folder, files, sources, overwrite)
    for i, path in enumerate(files):
        if any(_Place.of(path).is_same(_Place.of(other)) for other in files[:i]):
            raise ValueError(f"{path} is named for two results: give each its own file.")
        for source in sources:
            _check_outside(path, source)
        _check_file(path, overwrite)


def check_not_input(paths: Sequence[Location | None], inputs: Sequence[File]) -> None:
    """Refuse a path that leads to one of the files read, as a link may."""
    for path in filter(None, paths):
        result = _Place.of(path)
        if not result.filesystem.exists(result.name):
            continue
        for file in inputs:
            read = _Place(file.filesystem, file.path)
            if (
                result.is_same(read)
                or (file.suffix == ".zarr" and result.is_within(read))
                or (names_a_folder(path) and read.is_within(result))
            ):
                raise ValueError(_IS_INPUT.format(path))


def folder_of(path: Location) -> Path | None:
    """Give a local path's folder, or None for a URL or a folder that cannot be written."""
    place = _Place.of(path)
    parent = Path(place.name).parent
    return parent if place.is_local and os.access(parent, os.W_OK) else None


def _check_outside(path: Location, source: Location) -> None:
    """Refuse a path that is the source, or that its folder or glob would take."""
    result, read = _Place.of(path), _Place.of(source)
    if result.is_same(read):
        raise ValueError(_IS_INPUT.format(path))
    root_name, pattern = split_glob(*read)
    root = _Place(read.filesystem, root_name)
    if (relative := result.below(root)) is None:
        return
    is_table = PurePosixPath(relative).suffix.lower() in _TABLES and not is_hidden(relative)
    if is_table and is_matched(pattern, relative):
        raise ValueError(
            f"{path} would be part of the input {source} from now on: write it somewhere else."
        )


def _check_folder(
    path: Location, others: Sequence[Location], sources: Sequence[Location], overwrite: bool
) -> None:
    folder = Folder(path)
    filesystem, name = place = _Place(folder.filesystem, folder.path)
    for source in sources:
        if _Place.of(source).is_within(place):
            raise ValueError(f"{path} is or holds the input: write the output somewhere else.")
        _check_outside(f"{os.fspath(path)}part-0.parquet", source)
    for other in others:
        if _Place.of(other).is_within(place):
            raise ValueError(f"Readers of {path} would take {other} for data: write it elsewhere.")
    if folder.is_local:
        _check_exists(Path(place.real.parent))
    with _naming_store(path), folder.staging():
        is_file = filesystem.isfile(name) and not filesystem.isdir(name)
    if is_file:
        raise ValueError(f"{name} is a file, and the output is a folder: choose another name.")
    written, foreign = holdings(filesystem, name)
    if visible := [file for file in foreign if not is_hidden(file)]:
        raise FileExistsError(
            f"{path} holds {min(visible)}, which this command did not write and will not delete: "
            "move it away, or choose another folder."
        )
    if written and not overwrite:
        raise FileExistsError(_IS_TAKEN.format(path))


def _check_file(path: Location, overwrite: bool) -> None:
    filesystem, name = place = _Place.of(path)
    with _naming_store(path):
        if not place.is_local:
            try_writing(filesystem, name)
        is_folder = names_a_folder(path) or filesystem.isdir(name)
    if is_folder:
        raise ValueError(f"{path} is a folder: name a file, or for parts end -o in /.")
    if place.is_local:
        _check_writable(path, Path(name))
    if not overwrite and filesystem.exists(name):
        raise FileExistsError(_IS_TAKEN.format(path))


def _check_writable(path: Location, file: Path) -> None:
    if file.exists() and not file.is_file():
        raise ValueError(f"{path} is a device or a pipe: name an ordinary file.")
    if file.exists() and not os.access(file, os.W_OK):
        raise PermissionError(f"{path} is read-only: choose another name.")
    folder = file.resolve().parent
    _check_exists(folder)
    try:
        # Permission bits do not tell of quotas, full disks or network mounts.
        with tempfile.TemporaryFile(dir=folder, prefix=".", buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise OSError(
            f"The folder {folder} is not writable ({error.strerror}): choose another."
        ) from error


def _check_exists(folder: Path) -> None:
    if not folder.is_dir():
        raise ValueError(f"The folder {folder} does not exist: create it first.")


@contextmanager
def _naming_store(path: Location) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each store's client has errors of its own
        raise OSError(
            f"Cannot write {path} ({str(error) or type(error).__name__}): "
            "check the address, any bucket, and your right to write there."
        ) from error

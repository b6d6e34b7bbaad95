"""Files that appear whole or not at all."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO

import fsspec
from fsspec.implementations.arrow import ArrowFSWrapper
from fsspec.implementations.local import LocalFileSystem

from ntarp_dask.storage._locate import locate, speaks

_NAME_CHARACTERS = 200  # of a name within its hidden twin's, which must stay under 255


def replacing(path: str | os.PathLike[str]) -> AbstractContextManager[IO[bytes]]:
    """Open a local path or a URL for writing. Until the block succeeds, what is there stays."""
    filesystem, name = locate(path)
    if isinstance(filesystem, LocalFileSystem):
        return _replacing_locally(Path(name).resolve())
    if _defers_uploads(filesystem):
        return _uploading(filesystem, name)
    return _renaming(filesystem, name)


def try_writing(filesystem: fsspec.AbstractFileSystem, name: str) -> None:
    """Do what `replacing` needs of a remote store, beside ``name``, and leave no trace."""
    first, second = hidden_beside(name), hidden_beside(name)
    if _defers_uploads(filesystem):
        # An upload that is begun and dropped needs the right to write, but not to delete.
        with filesystem.open(first, "wb", autocommit=False) as handle:
            handle.write(b"0")
        handle.discard()
        return
    try:
        with filesystem.open(first, "wb") as handle:
            handle.write(b"0")
        filesystem.mv(first, second)
    finally:
        for probe in (first, second):
            with suppress(Exception):
                filesystem.rm_file(probe)


def hidden_beside(name: str) -> str:
    """Make up a name in the same folder, which readers of tables pass over."""
    folder, slash, last = name.rstrip("/").rpartition("/")
    return f"{folder}{slash}.{last[:_NAME_CHARACTERS]}.{uuid.uuid4().hex[:8]}.partial"


@contextmanager
def naming_full_disk(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        reason = f"No room to write {path} ({error.strerror}): free some, or write elsewhere."
        raise OSError(error.errno, reason) from error


def _defers_uploads(filesystem: fsspec.AbstractFileSystem) -> bool:
    """Tell whether a store is known to honour ``autocommit=False``. Most accept and ignore it."""
    return speaks(filesystem, "s3", "gs") and not isinstance(filesystem, ArrowFSWrapper)


@contextmanager
def _uploading(filesystem: fsspec.AbstractFileSystem, name: str) -> Iterator[IO[bytes]]:
    handle = filesystem.open(name, "wb", autocommit=False)
    try:
        yield handle
        handle.close()
        handle.commit()
    except BaseException:
        with suppress(Exception):
            handle.discard()
        raise


@contextmanager
def _renaming(filesystem: fsspec.AbstractFileSystem, name: str) -> Iterator[IO[bytes]]:
    partial = hidden_beside(name)
    try:
        with filesystem.open(partial, "wb") as handle:
            yield handle
        filesystem.mv(partial, name)
    except BaseException:
        with suppress(Exception):
            filesystem.rm_file(partial)
        raise


@contextmanager
def _replacing_locally(path: Path) -> Iterator[IO[bytes]]:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist: create it first.")
    partial = Path(hidden_beside(path.as_posix()))
    try:
        with naming_full_disk(path):
            with partial.open("xb") as handle:
                yield handle
                handle.flush()
                os.fsync(handle.fileno())
            if path.exists():
                partial.chmod(path.stat().st_mode)
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

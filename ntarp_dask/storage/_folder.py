"""A folder of parts that many processes write, and that appears whole or not at all.

Tasks write *drafts*, under names of their own, into a hidden *stage*. A task that dies or runs
twice only leaves a draft that nobody claims. Once all are there, one process *publishes* them: by
renaming a whole folder where the store can, and otherwise file by file, many at a time.
"""

import ctypes
import os
import posixpath
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, NamedTuple

import fsspec
from fsspec.implementations.arrow import ArrowFSWrapper
from fsspec.implementations.local import LocalFileSystem

from ntarp_dask.storage._atomic import hidden_beside, naming_full_disk
from ntarp_dask.storage._connections import at_once, for_this_thread
from ntarp_dask.storage._locate import locate, speaks
from ntarp_dask.storage._parts import DONE, holdings, part_name
from ntarp_dask.storage._paths import real_name

_OPEN = "open"  # an empty file in the stage, for as long as drafts are wanted
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # from Linux's headers


class Draft(NamedTuple):
    """A part that is written but not published."""

    name: str  # in the stage
    size: int
    subfolder: str  # where it belongs, such as "year=2024/"


@dataclass(frozen=True)
class Stage:
    """Where drafts go. It is sent to the tasks."""

    filesystem: fsspec.AbstractFileSystem
    path: str

    def write(self, subfolder: str, fill: Callable[[IO[bytes]], object]) -> Draft:
        name = f"{uuid.uuid4().hex}.partial"
        path = f"{self.path}/{name}"
        store = for_this_thread(self.filesystem)
        is_local = isinstance(store, LocalFileSystem)
        self._check_open(store)
        with (
            naming_full_disk(self.path),
            open(path, "xb") if is_local else store.open(path, "wb") as handle,
        ):
            fill(handle)
            size = handle.tell()
            if is_local and hasattr(os, "posix_fadvise"):
                # Starts the disk writing now, so that little is left for the final fsync.
                handle.flush()
                os.posix_fadvise(handle.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        try:
            self._check_open(store)
        except OSError:  # the run ended meanwhile, and has cleaned up already
            _remove_tree(store, self.path)
            raise
        return Draft(name, size, subfolder)

    def _check_open(self, store: fsspec.AbstractFileSystem) -> None:
        store.invalidate_cache()
        if not store.exists(f"{self.path}/{_OPEN}"):
            raise OSError(
                f"A worker cannot see {self.path}: write to a disk that all workers share, or to "
                "a URL."
            )


class Folder:
    """An output folder, at a local path or a URL."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.filesystem, name = locate(path)
        self.is_local = isinstance(self.filesystem, LocalFileSystem)
        self.path = (real_name(name) if self.is_local else name).rstrip("/")

    @contextmanager
    def staging(self) -> Iterator[Stage]:
        """Give a new stage, and remove it whatever happens."""
        beside = self._open_beside()
        path = beside or hidden_beside(f"{self.path}/parts")
        try:
            if not beside:
                self._open(path)
            yield Stage(self.filesystem, path)
        finally:
            with suppress(Exception):
                self.filesystem.rm_file(f"{path}/{_OPEN}")
            _remove_tree(self.filesystem, path)

    def _open_beside(self) -> str | None:
        """Open a stage where no reader of the folder meets it. A bucket or a volume has none."""
        if "/" in self.path and not self._is_anchored():
            with suppress(Exception):  # each store's client has errors of its own
                stage = hidden_beside(self.path)
                self._open(stage)
                return stage
        return None

    def _open(self, stage: str) -> None:
        self._make(stage)
        self._touch(f"{stage}/{_OPEN}")

    def _is_anchored(self) -> bool:
        """Tell whether renaming the folder would fail, or pull it from under the user's shell."""
        if not (self.is_local and os.path.isdir(self.path)):
            return False
        return (
            os.path.ismount(self.path)
            or os.stat(os.path.dirname(self.path)).st_dev != os.stat(self.path).st_dev
            or os.path.samefile(self.path, os.curdir)
        )

    def _has_real_folders(self) -> bool:
        if isinstance(self.filesystem, ArrowFSWrapper):
            return self.filesystem.fs.type_name in ("hdfs", "local")
        return self.is_local or speaks(self.filesystem, "sftp", "smb", "webhdfs")

    def _make(self, folder: str) -> None:
        # On an object store there is nothing to make, and s3fs would create a missing bucket.
        if not self.filesystem.async_impl:
            self.filesystem.makedirs(folder, exist_ok=True)

    def _touch(self, path: str) -> None:
        with self.filesystem.open(path, "wb"):
            pass

    def publish(self, stage: Stage, drafts: Sequence[Draft], suffix: str) -> None:
        """Make the drafts the folder's parts, in place of any that the command wrote before."""
        self.filesystem.invalidate_cache()
        token = uuid.uuid4().hex[:8]
        moves = {
            f"{stage.path}/{draft.name}": draft.subfolder
            + part_name(number, len(drafts), token, draft.size, suffix)
            for number, draft in enumerate(drafts)
        }
        if self.is_local:
            with naming_full_disk(self.path):
                at_once(self.filesystem, _sync, moves)
        if self._has_real_folders() and not stage.path.startswith(f"{self.path}/"):
            self._publish_at_once(moves, f"{stage.path}/whole")
        else:
            self._publish_in_turn(moves)

    def _move_in(self, moves: dict[str, str], folder: str) -> None:
        for subfolder in {posixpath.dirname(path) for path in moves.values()}:
            self._make(f"{folder}/{subfolder}")
        at_once(self.filesystem, lambda draft: self._move(draft, f"{folder}/{moves[draft]}"), moves)

    def _move(self, old: str, new: str) -> None:
        if self.is_local:
            os.rename(old, new)
        elif self.filesystem.async_impl and not self._has_real_folders():
            # A bucket cannot rename. The drafts go with their stage, in bulk.
            self.filesystem.cp_file(old, new)
        else:
            self.filesystem.mv(old, new)

    def _publish_at_once(self, moves: dict[str, str], whole: str) -> None:
        self._move_in(moves, whole)
        self._touch(f"{whole}/{DONE}")
        if not self.filesystem.exists(self.path):
            self._move(whole, self.path)
            return
        # Out of the stage, which is removed unseen: the old folder may hold the user's files.
        new, old = hidden_beside(self.path), hidden_beside(self.path)
        if self.is_local:
            shutil.copymode(self.path, whole)
        try:
            self._move(whole, new)
            if not (self.is_local and _exchanged(new, self.path)):
                self._move(self.path, old)
                self._move(new, self.path)
        finally:
            if not self.filesystem.exists(self.path):
                self._move(old, self.path)
            self._dissolve(new)
            self._dissolve(old)

    def _dissolve(self, folder: str) -> None:
        """Delete the command's own files in a folder that was set aside, and put back the rest."""
        for path in holdings(self.filesystem, folder).foreign:
            self._make(posixpath.dirname(f"{self.path}/{path}"))
            self._move(f"{folder}/{path}", f"{self.path}/{path}")
        _remove_tree(self.filesystem, folder)

    def _publish_in_turn(self, moves: dict[str, str]) -> None:
        done = f"{self.path}/{DONE}"
        old = holdings(self.filesystem, self.path).written
        try:
            if DONE in old:
                self._delete([DONE])
            self._move_in(moves, self.path)
        except BaseException:
            with suppress(Exception):
                self._delete(moves.values())
                if DONE in old:
                    self._touch(done)
            raise
        self._delete(path for path in old if path != DONE)
        if not self.filesystem.exists(done):
            self._touch(done)

    def _delete(self, paths: Iterable[str]) -> None:
        def delete(path: str) -> None:
            with suppress(FileNotFoundError):
                self.filesystem.rm_file(f"{self.path}/{path}")
            while self.is_local and (path := posixpath.dirname(path)):
                with suppress(OSError):  # unless it is empty
                    os.rmdir(f"{self.path}/{path}")

        at_once(self.filesystem, delete, paths)


def _sync(path: str) -> None:
    with open(path, "rb+") as handle:
        os.fsync(handle.fileno())


def _exchanged(a: str, b: str) -> bool:
    """Swap two local folders in one step, if the system and the disk can."""
    try:
        rename = ctypes.CDLL(None).renameat2
    except (AttributeError, OSError, TypeError):
        return False
    return not rename(_AT_FDCWD, os.fsencode(a), _AT_FDCWD, os.fsencode(b), _RENAME_EXCHANGE)


def _remove_tree(filesystem: fsspec.AbstractFileSystem, folder: str) -> None:
    if isinstance(filesystem, LocalFileSystem):
        shutil.rmtree(folder, ignore_errors=True)
        return
    with suppress(Exception):  # what is left is hidden, and must not mask the real error
        filesystem.invalidate_cache()
        filesystem.rm(folder, recursive=True)

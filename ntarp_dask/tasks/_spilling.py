"""Results that wait on disk from the start.

Dask's threads hold all results in memory. A cluster's worker spills only when it is nearly full,
which leaves no room for the task that it runs next.
"""

import ctypes
import os
import pickle
import tempfile
import weakref
from contextlib import suppress
from typing import Any

import dask
import pyarrow as pa
from distributed import get_worker

from ntarp_dask.tasks._threads import inside_task

_worker_folder: str | None = None  # remembered for copies, which arrive outside any task


class _Spilled:
    """A value in a temporary file, which lasts as long as this does. A copy has its own file."""

    def __init__(self, value: Any) -> None:
        handle, self._path = tempfile.mkstemp(".spilled", "ntarp-", _folder())
        weakref.finalize(self, _remove, self._path, os.getpid())
        try:
            with open(handle, "wb") as file:
                pickle.dump(value, file, protocol=5)
                self._size = file.tell()
        except OSError as error:
            raise OSError(
                f"Cannot keep rows in {os.path.dirname(self._path)} ({error.strerror}). Set "
                "temporary-directory in Dask's configuration to a folder with more room."
            ) from error

    def load(self) -> Any:
        with open(self._path, "rb") as file:
            return pickle.load(file)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Spilled, (self.load(),)

    def __sizeof__(self) -> int:
        # A worker measures a result twice. In its task, that is for limiting what it sends at
        # once. Outside, it is for spilling, which would only copy the file.
        return self._size if inside_task() else object.__sizeof__(self)

    def __dask_tokenize__(self) -> str:
        return self._path


def _folder() -> str | None:
    """Prefer a worker's own folder, which is cleared even if the worker is killed."""
    global _worker_folder
    if inside_task():
        _worker_folder = get_worker().local_directory
    if _worker_folder and os.path.isdir(_worker_folder):
        return _worker_folder
    return dask.config.get("temporary-directory", None)


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked process leaves it to its parent
        with suppress(OSError):
            os.remove(path)


def spilled(value: Any) -> Any:
    return None if value is None else _Spilled(value)


def unspilled(value: Any) -> Any:
    return value.load() if isinstance(value, _Spilled) else value


def trimmed(result: Any) -> Any:
    """Pass a task's result on, once a worker has handed freed memory back to the system.

    It counts as used until then, and a worker that seems full pauses for ever.
    """
    if inside_task():
        pa.default_memory_pool().release_unused()
        with suppress(AttributeError, OSError, TypeError):  # glibc only
            ctypes.CDLL(None).malloc_trim(0)
    return result

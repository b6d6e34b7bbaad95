"""Using a store from several threads. SFTP, FTP and archives have one connection, or one cursor."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import fsspec
from fsspec.implementations.arrow import ArrowFSWrapper
from fsspec.implementations.cached import CachingFileSystem
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem

from ntarp_dask.storage._locate import BUCKET_REQUESTS, speaks

_REQUESTS = 16  # to any other store that takes several at once
_THREAD = threading.local()


def _is_thread_safe(filesystem: fsspec.AbstractFileSystem) -> bool:
    if isinstance(filesystem, CachingFileSystem):
        return _is_thread_safe(filesystem.fs)
    return bool(filesystem.async_impl) or isinstance(
        filesystem, LocalFileSystem | MemoryFileSystem | ArrowFSWrapper
    )


def for_this_thread(filesystem: fsspec.AbstractFileSystem) -> fsspec.AbstractFileSystem:
    """Give the store itself, or a twin with a connection of this thread's own.

    A thread keeps one twin of each kind, so that reading and writing do not connect in turns.
    """
    if _is_thread_safe(filesystem):
        return filesystem
    twins = vars(_THREAD)
    original, twin = twins.get(kind := type(filesystem).__name__, (None, None))
    if original is not filesystem:
        options = filesystem.storage_options | {"skip_instance_cache": True}
        twin = type(filesystem)(*filesystem.storage_args, **options)
        twins[kind] = filesystem, twin
    twin.invalidate_cache()
    return twin


def at_once(
    filesystem: fsspec.AbstractFileSystem,
    request: Callable[[Any], Any],
    items: Iterable[Any],
    most: int = BUCKET_REQUESTS,
) -> list[Any]:
    """Make a request for each item, as many at a time as the store takes. An error ends all."""
    if not _is_thread_safe(filesystem):
        return [request(item) for item in items]
    is_bucket = speaks(filesystem, "s3", "gs", "abfs")
    pool = ThreadPoolExecutor(min(most, BUCKET_REQUESTS if is_bucket else _REQUESTS))
    try:
        return list(pool.map(request, items))
    finally:
        pool.shutdown(cancel_futures=True)

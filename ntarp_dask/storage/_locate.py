"""From a path or a URL to a file system, which this package calls a *store*."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import fsspec
from fsspec.implementations.cached import CachingFileSystem

from ntarp_dask.storage._extras import require

_REQUESTS = 16  # to a store at once: each mostly waits


def locate(
    path: str | os.PathLike[str], *, cached: bool = False
) -> tuple[fsspec.AbstractFileSystem, str]:
    """Split a local path or a URL into its store and its name there.

    Unless ``cached``, a cache such as ``simplecache::`` is left out: it would serve a file that
    has been replaced, and upload one that is half written.
    """
    url = os.fspath(path)
    if url.startswith(("s3://", "s3a://")):
        require("s3fs", "s3", "S3")
    filesystem, name = fsspec.url_to_fs(url)
    while isinstance(filesystem, CachingFileSystem) and not cached:
        filesystem = filesystem.fs
    # A listing from earlier in this process may be out of date.
    filesystem.invalidate_cache()
    return filesystem, name


def speaks(filesystem: fsspec.AbstractFileSystem, *protocols: str) -> bool:
    """Tell whether a store has one of these protocols."""
    spoken = filesystem.protocol
    return not set(protocols).isdisjoint([spoken] if isinstance(spoken, str) else spoken)


def at_once(request: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Make a request of a store for each item, several at a time. An error cancels the rest."""
    pool = ThreadPoolExecutor(_REQUESTS)
    try:
        return list(pool.map(request, items))
    finally:
        pool.shutdown(cancel_futures=True)

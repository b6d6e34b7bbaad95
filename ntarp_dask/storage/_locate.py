"""From a path or a URL to a file system, which this package calls a *store*."""

import os

import fsspec
from fsspec.implementations.cached import CachingFileSystem

from ntarp_dask.storage._extras import require

BUCKET_REQUESTS = 128  # to an object store at once: each mostly waits, and a copy for long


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
    if speaks(filesystem, "s3") and filesystem.async_impl:
        filesystem = _with_connections(filesystem)
    # A listing from earlier in this process may be out of date.
    filesystem.invalidate_cache()
    return filesystem, name


def speaks(filesystem: fsspec.AbstractFileSystem, *protocols: str) -> bool:
    """Tell whether a store has one of these protocols."""
    spoken = filesystem.protocol
    return not set(protocols).isdisjoint([spoken] if isinstance(spoken, str) else spoken)


def _with_connections(s3: fsspec.AbstractFileSystem) -> fsspec.AbstractFileSystem:
    """Lift the client's limit of ten connections, unless the user has set one."""
    options = s3.storage_options
    config = {"max_pool_connections": BUCKET_REQUESTS, **(options.get("config_kwargs") or {})}
    return type(s3)(*s3.storage_args, **options | {"config_kwargs": config})

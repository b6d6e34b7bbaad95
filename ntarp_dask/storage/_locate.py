"""From a path or a URL to a file system, which this package calls a *store*."""

import os

import fsspec
from fsspec.implementations.cached import CachingFileSystem

from ntarp_dask.storage._extras import require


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
    own = filesystem.protocol
    return not set(protocols).isdisjoint([own] if isinstance(own, str) else own)

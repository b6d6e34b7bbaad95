"""From a path or a URL to a file system."""

import os

import fsspec

from ntarp_dask.storage._extras import require


def locate(path: str | os.PathLike[str]) -> tuple[fsspec.AbstractFileSystem, str]:
    """Split a local path or a URL into its file system and its name there."""
    url = os.fspath(path)
    if url.startswith(("s3://", "s3a://")):
        require("s3fs", "s3", "S3")
    filesystem, name = fsspec.url_to_fs(url)
    # A listing from earlier in this process may be out of date.
    filesystem.invalidate_cache()
    return filesystem, name

"""Opening Zarr stores, and telling those that AnnData wrote."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from ntarp_dask.io._files import File
from ntarp_dask.storage import require

_SPARSE = ("csr_matrix", "csc_matrix")
_MOST_LEVELS = 2  # of a matrix below its AnnData, as in layers/counts


@contextmanager
def open_zarr(file: File) -> Iterator[Any]:
    """Give the array or the group."""
    zarr = require("zarr", "zarr", "Reading Zarr")
    if file.is_local:
        store = zarr.storage.LocalStore(file.path, read_only=True)
    else:
        url, options = file.filesystem.unstrip_protocol(file.path), file.filesystem.storage_options
        store = zarr.storage.FsspecStore.from_url(url, dict(options), read_only=True)
    yield zarr.open(store, mode="r")


def _encoding(file: File) -> str | None:
    marks = (f"{file.path}/{mark}" for mark in ("zarr.json", ".zgroup"))
    with suppress(OSError):  # a folder above the input need not be readable
        if any(map(file.filesystem.exists, marks)):
            with open_zarr(file) as node:
                return node.attrs.get("encoding-type")
    return None


def _parent(file: File) -> File:
    return replace(file, path=file.path.rpartition("/")[0])


def anndata_around(file: File) -> tuple[File, str | None] | None:
    """If this is an AnnData or a sparse matrix of one, give that, and the matrix's key."""
    if _encoding(parent := _parent(file)) in _SPARSE:
        raise ValueError(f"{file.path} is only a part of a sparse matrix: name {parent.path}.")
    if (encoding := _encoding(file)) not in _SPARSE:
        return (file, None) if encoding == "anndata" else None
    for _ in range(_MOST_LEVELS):
        if _encoding(parent) == "anndata":
            return parent, file.path.removeprefix(f"{parent.path}/")
        parent = _parent(parent)
    raise ValueError(f"{file.path} is a sparse matrix outside an AnnData: save it as the X of one.")

"""A matrix that AnnData has stored, read a run of rows at a time, and sparse if it is stored so."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import Task
from scipy import sparse

from ntarp_dask.storage import require

NO_X = "This AnnData has no X: name an obsm entry with io.select_features."
_RUN_BYTES = 2**26
_STRIP_VALUES = 2**22  # of a matrix stored by columns, in memory at once


@contextmanager
def open_hdf5(opener: Callable[[], Any]) -> Iterator[Any]:
    """Open a file through a Python object, which works on any store and takes no lock."""
    h5py = require("h5py", "h5ad", "Reading .h5ad")
    with opener() as handle, h5py.File(handle, "r") as file:
        yield file


@dataclass(frozen=True)
class StoredMatrix:
    """The element ``key`` of the group that ``with opener()`` gives. It can go to a worker."""

    opener: Callable[[], Any]
    key: str
    shape: tuple[int, int]
    dtype: np.dtype
    form: str  # "dense", "csr" or "csc"
    edges: tuple[int, ...]  # of runs of rows that fit a task

    @classmethod
    def at(cls, opener: Callable[[], Any], key: str, run_bytes: int = _RUN_BYTES) -> "StoredMatrix":
        with opener() as file:
            if key not in file:
                raise ValueError(NO_X)
            element = file[key]
            if hasattr(element, "shape"):
                form, shape, data = "dense", element.shape, element
            else:
                notes = element.attrs
                form = str(notes.get("encoding-type", notes.get("h5sparse_format")))[:3]
                shape = notes.get("shape", notes.get("h5sparse_shape", ()))
                data = element.get("data")
            if len(shape) != 2 or data is None or data.dtype.kind not in "biuf":
                raise ValueError(f"{key} is no matrix of numbers: name another.")
            # A stored value comes with its index, or is widened to float32 at least.
            index_bytes = 0 if form == "dense" else 4
            n_bytes = data.size * max(data.dtype.itemsize + index_bytes, 4)
            n_rows, dtype = int(shape[0]), data.dtype
        count = max(min(-(-n_bytes // run_bytes), n_rows), 1)
        edges = tuple(n_rows * i // count for i in range(count + 1))
        return cls(opener, key, (n_rows, int(shape[1])), dtype, form, edges)

    def rows(self, start: int, stop: int) -> Any:
        with self.opener() as file:
            element = file[self.key]
            if self.form == "dense":
                return element[start:stop]
            if self.form == "csr":
                parts = _compressed(element, element["indptr"][start : stop + 1])
                return sparse.csr_array(parts, (stop - start, self.shape[1]))
            # Any column may have values in these rows.
            pointers, strips = element["indptr"][:], []
            cuts = np.flatnonzero(np.diff(pointers[:-1] // _STRIP_VALUES)) + 1
            for a, b in pairwise([0, *cuts, self.shape[1]]):
                parts = _compressed(element, pointers[a : b + 1])
                strips.append(sparse.csc_array(parts, (self.shape[0], b - a))[start:stop])
            return sparse.csr_array(sparse.hstack(strips))

    def lazy(self) -> da.Array:
        name = f"read-h5ad-{uuid.uuid4().hex}"
        graph = {
            (name, i, 0): Task((name, i, 0), self.rows, *run)
            for i, run in enumerate(pairwise(self.edges))
        }
        meta = np.empty((0, 0), self.dtype)
        chunks = tuple(np.diff(self.edges).tolist()), (self.shape[1],)
        return da.Array(
            graph, name, chunks, meta=meta if self.form == "dense" else sparse.csr_array(meta)
        )


def _compressed(element: Any, pointers: np.ndarray) -> tuple[np.ndarray, ...]:
    stored = slice(pointers[0], pointers[-1])
    return element["data"][stored], element["indices"][stored], pointers - pointers[0]

"""The containers that users pass, each seen as a sequence of pieces of rows."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.array.utils import meta_from_array
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from sklearn.utils import check_array

from ntarp_dask.data._blocks import Part, take_rows
from ntarp_dask.data._containers import container_of, plain_values
from ntarp_dask.tasks import Shipment, is_annotated

_CHUNK_BYTES = 2**27  # Dask's default size of a chunk, which workers are sized for
_HEAD_VALUES = 100  # enough to tell what a column of objects holds
_SPREAD_PIECES = 8  # data in memory is cut into this many, for several threads to share...
_LEAST_PIECE_ROWS = 16_384  # ...unless a piece would then cost more to schedule than to read


def is_lazy(X: Any) -> bool:
    return isinstance(X, da.Array | dd.DataFrame | dd.Series | dd.Index)


def is_frame(X: Any) -> bool:
    return isinstance(X, pd.DataFrame | dd.DataFrame)


def holds_sparse(X: Any) -> bool:
    return hasattr(meta_from_array(X) if isinstance(X, da.Array) else X, "nnz")


def as_table(X: Any) -> Any:
    """Check that X is a table of rows, and bring array-likes into a container that we know."""
    if (container := container_of(X)) is not None:
        X = container.table()
    if is_frame(X):
        return X
    if isinstance(X, pd.Series | dd.Series):
        raise ValueError("Expected a table, but got a Series. Pass X.to_frame() instead.")
    if not is_lazy(X) and hasattr(X, "chunks") and hasattr(X, "dtype") and X.chunks:
        X = da.from_array(X)  # Zarr or HDF5: converting would load it all
    if isinstance(X, da.Array | np.ma.MaskedArray):
        if X.ndim != 2 or not X.shape[1]:
            raise ValueError(
                f"Expected a 2D array with features, but got shape {X.shape}. Reshape your data: "
                "X[:, None] makes one feature."
            )
        if X.dtype.kind not in "biuf":
            raise ValueError(f"X holds {X.dtype}, not real numbers. Convert it with astype.")
        if isinstance(X, da.Array) and np.isnan(X.shape[1]):
            return X[:, :].copy().compute_chunk_sizes()
        return X
    if isinstance(X, np.ndarray) and X.dtype.kind in "mM":
        raise ValueError(f"X holds {X.dtype}, not real numbers. Convert it with astype.")
    if hasattr(X, "nnz") and hasattr(X, "tocsr") and X.ndim == 2:
        X = X.tocsr()
    return check_array(X, accept_sparse="csr", ensure_all_finite=False, ensure_min_samples=0)


def as_companion(values: Any, name: str) -> Any:
    """Check values that go with the rows: one a row, or a frame of several."""
    values = plain_values(values)
    if isinstance(values, dd.Index):
        return values.to_series()
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray | list | tuple | range):
        return pd.Series(values)
    if not (is_lazy(values) or isinstance(values, pd.Series | pd.DataFrame)):
        values = np.asarray(values)
    if values.ndim == 2 and not is_frame(values) and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim != 1 and not is_frame(values):
        raise ValueError(f"{name} must have one value a row, but its shape is {values.shape}.")
    return values


def whole_rows(X: da.Array) -> da.Array:
    """Merge chunks along the columns, cutting rows where a chunk would otherwise grow large."""
    if X.ndim == 1 or X.numblocks[1] == 1:
        return X
    known = not np.isnan(X.shape[0]) and X.shape[0] > 0
    large = known and max(X.chunks[0]) * X.shape[1] * X.dtype.itemsize > _CHUNK_BYTES
    return X.rechunk({0: "auto", 1: -1} if large and not holds_sparse(X) else {1: -1})


def first_values(column: Any) -> list[Any]:
    """Fetch a few values that are not missing, reading as few partitions as it takes."""
    if isinstance(column, pd.Series):
        return _head(column)
    for piece in column.to_delayed():
        if seen := dask.delayed(_head)(piece).compute():
            return seen
    return []


def _head(column: pd.Series) -> list[Any]:
    return column.dropna().iloc[:_HEAD_VALUES].tolist()


class CountedRead(ABC):
    """The function of a task that reads a partition, and knows its length beforehand."""

    @abstractmethod
    def length(self, *arguments: Any) -> int:
        """Count the rows that a call with these arguments gives."""


class Source:
    """A container as pieces: a Dask collection's chunks, or slices of data in memory."""

    def __init__(self, data: Any, rows_per_piece: int) -> None:
        self.data = data
        self.lazy = is_lazy(data)
        self.lengths: list[int] | None = None
        self.pieces: list[Any]  # Delayed if lazy, else Shipment
        self.annotated: list[HighLevelGraph] = []  # the data's graph, if it has annotations
        if isinstance(data, da.Array):
            data = whole_rows(data)
            annotated = is_annotated(data)
            self.pieces = data.to_delayed(optimize_graph=not annotated).ravel().tolist()
            self.annotated = [data.dask] if annotated else []
            if not np.isnan(data.shape[0]):
                self.lengths = [int(length) for length in data.chunks[0]]
        elif self.lazy:
            self.pieces = data.to_delayed()
            tasks: list[Any] = [self.graph.get(piece.key) for piece in self.pieces]
            if all(isinstance(getattr(task, "func", None), CountedRead) for task in tasks):
                self.lengths = [task.func.length(*task.args) for task in tasks]
        else:
            n_rows = data.shape[0]
            spread = min(n_rows // _LEAST_PIECE_ROWS, _SPREAD_PIECES)
            n_pieces = max(-(-n_rows // rows_per_piece), spread, 1)
            edges = [n_rows * index // n_pieces for index in range(n_pieces + 1)]
            self.lengths = np.diff(edges).tolist()
            self.pieces = [Shipment(take_rows(data, *edges[i : i + 2])) for i in range(n_pieces)]

    @cached_property
    def graph(self) -> dict[Any, Any]:
        # The pieces share one graph.
        return dict(self.pieces[0].__dask_graph__()) if self.lazy else {}

    def is_complete(self) -> bool:
        """Tell whether every task's inputs are in the graph.

        They are not when Dask has merged the partitions of only one side of a pairing.
        """
        graph = self.graph
        return all(
            key in graph
            for node in graph.values()
            if isinstance(node, Task)
            for key in node.dependencies
        )

    def piece(self, index: int, inline: bool) -> Any:
        """Refer to a piece in a task; with ``inline``, that task does a plain read itself.

        Then no piece waits in a worker's memory, or travels to another worker. An annotated read
        stays a task of its own, since annotations go by key.
        """
        key = self.pieces[index].key
        node = None if self.annotated else self.graph.get(key)
        return node if inline and isinstance(node, Task) and not node.dependencies else TaskRef(key)

    @cached_property
    def offsets(self) -> np.ndarray:
        """The position of each piece's first row, and then the number of rows."""
        assert self.lengths is not None
        return np.concatenate([[0], np.cumsum(self.lengths)])

    def between(self, start: int, stop: int) -> list[Part]:
        """Find the pieces, and the rows of each, that make up a range of positions."""
        offsets = self.offsets
        first = min(int(np.searchsorted(offsets, start, "right")), len(self.pieces)) - 1
        last = max(int(np.searchsorted(offsets, stop, "left")), first + 1)
        return [
            (self.pieces[i], max(start - int(offsets[i]), 0), stop - int(offsets[i]))
            for i in range(first, last)
        ]

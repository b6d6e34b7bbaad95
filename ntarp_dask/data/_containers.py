"""Other libraries' containers: each is seen as one that the engine knows, and results go back.

None of the libraries is imported here: whoever passes such a container has done that.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa

from ntarp_dask.data._arrow import frame_of_arrow
from ntarp_dask.data._hdf5 import NO_X, StoredMatrix, open_hdf5

_FEATURE_DIMENSIONS = ("feature", "band", "variable", "channel", "wavelength")  # and their plurals
_CHUNK_BYTES = 2**26
_MOST_NAMED = 5  # in a message


class Container(ABC):
    """A user's data. ``labels`` names the columns of a matrix, if they have names."""

    labels: tuple[str, ...] | None = None
    has_no_data = False  # a row without any value is no observation, like a pixel outside a scene

    @abstractmethod
    def table(self) -> Any:
        """Give the rows as NumPy, SciPy, pandas or Dask."""

    def like(self, result: Any) -> Any:
        """Give a result for each of those rows in the user's kind of container."""
        return result

    def beside(self) -> pd.DataFrame | None:
        """Give what else is known of each row, besides its features."""
        return None

    def named_matrix(self) -> "Container | None":
        """Give the same rows in features that have names, as genes have and components lack."""
        return self if self.labels else None


@dataclass(frozen=True)
class NoDataFrame(Container):
    """A frame of pixels."""

    frame: Any
    has_no_data = True

    def table(self) -> Any:
        return self.frame


@dataclass(frozen=True)
class StoredFeatures(Container):
    """The features in AnnData's file or store."""

    matrix: StoredMatrix
    labels: tuple[str, ...] | None = None

    def table(self) -> Any:
        return self.matrix.lazy()


@dataclass(frozen=True)
class _ArrowTable(Container):
    data: Any

    def table(self) -> pd.DataFrame:
        table = _polars_as_arrow(self.data) if _is(self.data, "polars", "DataFrame") else self.data
        names = table.column_names
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"Column names must be unique, but {twice} repeat. Rename them.")
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        return frame_of_arrow(pa.table(table).select([name for name in names if name not in index]))

    def like(self, result: Any) -> Any:
        if isinstance(result, pd.Series):
            values = pa.chunked_array([pa.array(result.to_numpy())])
        elif isinstance(result, pd.DataFrame):
            columns = [pa.array(column) for _, column in result.items()]
            values = pa.table(columns, names=[str(name) for name in result.columns])
        else:
            return result
        if not _is(self.data, "polars", "DataFrame"):
            return values
        polars = sys.modules["polars"]
        return polars.Series(result.name, values) if result.ndim == 1 else polars.DataFrame(values)


def _polars_as_arrow(frame: Any) -> pa.Table:
    """Arrow has no integers of 128 bits. They become int64 where all fit, and else floats."""
    polars = sys.modules["polars"]

    def narrowed(kind: Any, narrow: Any) -> Any:
        if isinstance(kind, polars.List):
            return polars.List(narrowed(kind.inner, narrow))
        if isinstance(kind, polars.Array):
            return polars.Array(narrowed(kind.inner, narrow), kind.size)
        if isinstance(kind, polars.Struct):
            return polars.Struct(
                {field.name: narrowed(field.dtype, narrow) for field in kind.fields}
            )
        return narrow if str(kind).endswith("Int128") else kind

    for name, kind in frame.schema.items():
        if "Int128" in str(kind):
            try:
                frame = frame.with_columns(frame[name].cast(narrowed(kind, polars.Int64)))
            except polars.exceptions.InvalidOperationError:
                frame = frame.with_columns(frame[name].cast(narrowed(kind, polars.Float64)))
    return frame.to_arrow()


class AnnotatedData(Container):
    """An AnnData's ``X``, or its ``obsm`` entry ``key``."""

    def __init__(self, data: Any, key: Hashable | None = None) -> None:
        if key is not None and key not in data.obsm:
            raise ValueError(f"obsm has no entry {key!r}. It has: {list(data.obsm)}.")
        self.data, self.key = data, key
        self.labels = _distinct(data.var_names) if key is None else None

    def table(self) -> Any:
        data = self.data
        if self.key is not None:
            return data.obsm[self.key]
        if data.isbacked and not data.is_view:
            # By its name, since the open file could not be sent to a worker.
            opener = partial(open, data.filename.resolve(), "rb")
            return StoredMatrix.at(partial(open_hdf5, opener), "X").lazy()
        if (matrix := data.X) is None:
            raise ValueError(NO_X)
        return np.asarray(matrix) if isinstance(matrix, np.ndarray) else matrix

    def like(self, result: Any) -> Any:
        """Index a column by ``obs_names``. A matrix stays one, fit for ``obsm``."""
        if isinstance(result, da.Array) and result.ndim == 1:
            result = result.compute()  # as obs is in memory
        if isinstance(result, np.ndarray) and result.ndim == 1:
            result = pd.Series(result)
        is_pandas = isinstance(result, pd.Series | pd.DataFrame)
        return result.set_axis(self.data.obs_names) if is_pandas else result

    def beside(self) -> pd.DataFrame:
        return self.data.obs

    def named_matrix(self) -> Container | None:
        if self.key is None:
            return self
        has_matrix = "X" in self.data.file if self.data.isbacked else self.data.X is not None
        return AnnotatedData(self.data) if has_matrix and self.data.n_vars else None


class LabelledArray(Container):
    """A DataArray, whose ``dimension`` holds the features. Its rows are in the others' order."""

    has_no_data = True

    def __init__(self, data: Any, dimension: Hashable | None = None) -> None:
        self.data, self.dimension = data, _feature_dimension(data, dimension)
        self.others = [name for name in data.dims if name != self.dimension]
        index = data.indexes.get(self.dimension)
        self.labels = None if index is None else _distinct(index)

    def table(self) -> Any:
        data = self.data
        if data.chunks is None and "source" in data.encoding:  # it may still be on disk
            data = data.chunk("auto")
        return _flattened(data.transpose(*self.others, self.dimension).data, len(self.others))

    def like(self, result: Any) -> Any:
        if not isinstance(result, np.ndarray | da.Array):
            return result
        data, shape = self.data, [self.data.sizes[name] for name in self.others]
        if isinstance(result, da.Array):
            result = result.compute() if data.chunks is None else result
        new = [self.dimension if "feature" in self.others else "feature"] * (result.ndim - 1)
        kept = {
            name: coordinate
            for name, coordinate in data.coords.items()
            if self.dimension not in coordinate.dims
        }
        return type(data)(result.reshape(*shape, *result.shape[1:]), kept, [*self.others, *new])


def _feature_dimension(data: Any, given: Hashable | None) -> Hashable:
    if data.ndim < 2:
        raise ValueError("X needs a dimension of features: X.expand_dims('band') makes one.")
    if given is not None:
        if given not in data.dims:
            raise ValueError(f"X has no dimension {given!r}. It has: {list(data.dims)}.")
        return given
    usual = [name for name in data.dims if str(name).removesuffix("s") in _FEATURE_DIMENSIONS]
    if len(usual) != 1 and data.ndim > 2:
        raise ValueError(
            f"Cannot tell which of the dimensions {list(data.dims)} holds the features: name it, "
            f"as in ntarp_dask.io.select_features(X, {data.dims[0]!r})."
        )
    return usual[0] if len(usual) == 1 else data.dims[-1]


def _flattened(array: Any, count: int) -> Any:
    """Make one axis of the first ``count``; for Dask, in chunks of bounded size."""
    if count > 1 and isinstance(array, da.Array):
        # Chunks that are whole in all later axes are runs of the result's rows.
        room, chunks = _CHUNK_BYTES // array.dtype.itemsize, []
        for axis in range(count):
            whole = math.prod(array.shape[axis + 1 :])
            chunks.append(max(min(room // max(whole, 1), array.shape[axis]), 1))
        array = array.rechunk((*chunks, *array.shape[count:]))
    return array.reshape(math.prod(array.shape[:count]), *array.shape[count:])


def _distinct(index: pd.Index) -> tuple[str, ...] | None:
    labels = tuple(map(str, index))
    numbered = labels == tuple(map(str, range(len(labels))))
    return labels if len(set(labels)) == len(labels) and not numbered else None


def _is(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def container_of(X: Any, features: Hashable | None = None) -> Container | None:
    """Wrap another library's container; None for any other. ``features`` says where they are."""
    if isinstance(X, Container):
        return X
    if _is(X, "anndata", "AnnData"):
        return AnnotatedData(X, features)
    if _is(X, "xarray", "DataArray"):
        return LabelledArray(X, features)
    if _is(X, "polars", "DataFrame") or isinstance(X, pa.Table | pa.RecordBatch):
        return _ArrowTable(X)
    if _is(X, "polars", "LazyFrame"):
        raise TypeError(
            "X is a Polars LazyFrame: collect() it or, if it does not fit in memory, "
            "sink_parquet() it and open that with ntarp_dask.io.read_table."
        )
    if _is(X, "xarray", "Dataset"):
        raise TypeError("X is a Dataset: X.to_dataarray() makes its variables the features.")
    return None


def like(X: Any, result: Any) -> Any:
    """Give a result for each of X's rows in X's kind of container."""
    container = container_of(X)
    return result if container is None else container.like(result)


def table_like(X: Any, frame: pd.DataFrame) -> Any:
    """Give some of X's rows as X's kind of table, or else as they are."""
    container = container_of(X)
    return container.like(frame) if isinstance(container, _ArrowTable) else frame


def in_kind(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method that answers for each row of its X do so in X's kind of container."""

    @wraps(method)
    def answer(self: Any, X: Any, *arguments: Any, **options: Any) -> Any:
        return like(X, method(self, X, *arguments, **options))

    return answer


def places_of(wanted: Sequence[Hashable], labels: Sequence[str], owner: str) -> list[int] | None:
    """Find a matrix's columns by name. None to take them as they stand, as if no name is shared."""
    places = pd.Index(labels).get_indexer([str(name) for name in wanted])
    if (places < 0).all() or np.array_equal(places, np.arange(len(labels))):
        return None
    if lacking := [str(name) for name, place in zip(wanted, places, strict=True) if place < 0]:
        raise ValueError(
            f"X lacks {len(lacking):,} of the features that {owner} was fitted on, such as "
            f"{', '.join(lacking[:_MOST_NAMED])}. Add them; their order does not matter."
        )
    return places.tolist()


def take_columns(matrix: Any, places: list[int]) -> Any:
    if not isinstance(matrix, da.Array):
        return matrix[:, places]
    matrix, take = matrix.rechunk({1: -1}), partial(take_columns, places=places)
    chunks, meta = (matrix.chunks[0], (len(places),)), da.utils.meta_from_array(matrix)
    return matrix.map_blocks(take, chunks=chunks, dtype=matrix.dtype, meta=meta)


def select_columns(X: Any, names: list[Hashable]) -> Any:
    """Give some columns of any kind of table."""
    if isinstance(X, NoDataFrame):
        return NoDataFrame(X.frame[names])
    container = container_of(X)
    if isinstance(container, _ArrowTable):
        return X.select(names)
    return (X if container is None else container.table())[names]


def plain_values(values: Any) -> Any:
    """Give another library's column, or table of columns, as pandas, NumPy or Dask."""
    if _is(values, "xarray", "DataArray"):
        return _flattened(values.data, values.ndim)
    if _is(values, "polars", "Series"):
        return _ArrowTable(values.to_frame()).table()[values.name]
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return frame_of_arrow(pa.table({"values": values}))["values"].rename(None)
    container = container_of(values)
    return container.table() if isinstance(container, _ArrowTable) else values


def with_values(values: Any, change: Callable[[Any], Any]) -> Any | None:
    """Change the values of another library's column, and keep all else; None for any other."""
    if _is(values, "xarray", "DataArray"):
        return values.copy(data=change(values.data))
    if _is(values, "polars", "Series"):
        return type(values)(values.name, change(values.to_numpy()))
    return (
        pa.chunked_array([change(values.to_numpy())])
        if isinstance(values, pa.ChunkedArray)
        else None
    )

"""Results for each row, in the kind of container that the user passed."""

import uuid
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask.data._containers import with_values
from ntarp_dask.data._layout import Layout
from ntarp_dask.data._reader import Reader
from ntarp_dask.data._source import Source, whole_rows
from ntarp_dask.data._steps import Remarks, announce
from ntarp_dask.numerics import Matrix
from ntarp_dask.tasks import local_map, shared

NOISE = -1  # the label of a row in no cluster, as in scikit-learn
OMITTED = -2  # the label of a row left out for missing values


class Output(NamedTuple):
    """The form of a result: one value a row, or one for each of ``columns``."""

    name: str
    dtype: Any = np.int64
    missing: float = OMITTED  # for rows left out
    columns: Sequence[Hashable] | None = None
    needs_raw: bool = False  # the function also takes a block's raw features


def map_rows(
    X: Any,
    layout: Layout,
    function: Callable[[Matrix], np.ndarray],
    out: Output,
    nan_policy: str,
) -> Any:
    """Apply a function to blocks of features; lazily, and with X's chunks or index, for Dask.

    The function must hold a snapshot of what it needs, not an estimator that may be refitted.
    Call this on the client; for use inside a task, build a `piece_mapper` there.
    """
    reader = Reader(layout, nan_policy, limit("block-values"))
    apply = partial(map_piece, reader, function, out)
    if isinstance(X, dd.DataFrame):
        meta = apply(dd.utils.make_meta(X))
        assert layout.columns is not None
        X = X if tuple(X.columns) == layout.columns else X[list(layout.columns)]
        return X.map_partitions(call_on, shared(apply, out.name), meta=meta, enforce_metadata=False)
    if isinstance(X, da.Array):
        blocks = whole_rows(X)
        width = () if out.columns is None else (len(out.columns),)
        result = blocks.map_blocks(
            call_on,
            shared(apply, out.name),
            name=f"{out.name}-{uuid.uuid4().hex}",
            drop_axis=() if width else 1,
            chunks=(blocks.chunks[0], *((size,) for size in width)),
            dtype=out.dtype,
            meta=np.empty((0, *width), out.dtype),
        )
        return result if blocks.chunks[0] is X.chunks[0] else with_row_chunks(result, X)
    source, result = Source(X, reader.rows_per_block(X)), _blank(out, X.shape[0])
    parts = zip(source.pieces, np.split(result, source.offsets[1:-1]), strict=True)
    remarks = local_map(lambda part: _fill(reader, function, out, part[0].value, part[1]), parts)
    announce(sum(remarks, Counter()))
    return _like(X, result, out)


def piece_mapper(
    layout: Layout,
    function: Callable[[Matrix], np.ndarray],
    out: Output,
    nan_policy: str,
    *,
    owner: str | None = None,
) -> Callable[[Any], Any]:
    """Give a picklable function that does as `map_rows` does, for one piece in memory.

    Build it on the client, whose limits it takes along. With ``owner``, the name of the estimator
    that was fitted on ``layout``, each piece is first matched to it, as by `Layout.match`.
    """
    reader = Reader(layout, nan_policy, limit("block-values"))
    apply = map_piece if owner is None else partial(_match_and_apply, owner)
    return partial(apply, reader, function, out)


def _match_and_apply(
    owner: str, reader: Reader, function: Callable[[Matrix], np.ndarray], out: Output, piece: Any
) -> Any:
    layout = reader.layout.match(piece, owner).with_no_data(reader.layout.raw.has_no_data)
    return map_piece(replace(reader, layout=layout), function, out, piece)


def with_row_chunks(result: da.Array, X: da.Array) -> da.Array:
    same = np.isnan(X.shape[0]) or result.chunks[0] == X.chunks[0]
    return result if same else result.rechunk({0: X.chunks[0]})


def call_on(piece: Any, function: Callable[[Any], Any]) -> Any:
    return function(piece)


def map_piece(
    reader: Reader, function: Callable[[Matrix], np.ndarray], out: Output, piece: Any
) -> Any:
    result = _blank(out, piece.shape[0])
    announce(_fill(reader, function, out, piece, result))
    return _like(piece, result, out)


def _blank(out: Output, n_rows: int) -> np.ndarray:
    shape = (n_rows,) if out.columns is None else (n_rows, len(out.columns))
    return np.full(shape, out.missing, out.dtype)


def _fill(
    reader: Reader,
    function: Callable[[Matrix], np.ndarray],
    out: Output,
    piece: Any,
    result: np.ndarray,
) -> Remarks:
    remarks: Remarks = Counter()
    for block in reader.blocks(piece, 0):
        remarks.update(block.remarks or {})
        given = (block.values, block.raw) if out.needs_raw else (block.values,)
        if block.kept is None:
            result[block.start : block.start + block.length] = function(*given)
        elif block.size:
            result[block.positions] = function(*given)
    return remarks


def _like(piece: Any, result: np.ndarray, out: Output) -> Any:
    if not isinstance(piece, pd.DataFrame):
        return result
    if out.columns is None:
        return pd.Series(result, piece.index, name=out.name, copy=False)
    return pd.DataFrame(result, piece.index, list(out.columns), copy=False)


def map_values(values: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Apply a function that keeps shape and dtype to one value a row, in any container."""
    if isinstance(values, da.Array):
        return values.map_blocks(function, dtype=values.dtype)
    if isinstance(values, dd.Series):
        return values.map_partitions(map_values, function, meta=dd.utils.make_meta(values))
    if isinstance(values, pd.Series):
        return pd.Series(function(values.to_numpy()), values.index, name=values.name)
    changed = with_values(values, partial(map_values, function=function))
    return function(values) if changed is None else changed

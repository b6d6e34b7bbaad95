"""Results for each row, in the kind of container that the user passed."""

import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from ntarp_dask.engine._blocks import (
    Matrix,
    Named,
    Part,
    join_companion,
    named_companions,
)
from ntarp_dask.engine._containers import with_values
from ntarp_dask.engine._layout import Layout
from ntarp_dask.engine._limits import limit
from ntarp_dask.engine._parcel import Parcel
from ntarp_dask.engine._reader import Reader
from ntarp_dask.engine._rows import Rows
from ntarp_dask.engine._shared import shared
from ntarp_dask.engine._source import Source, is_frame, is_lazy, whole_rows
from ntarp_dask.engine._steps import Remarks, announce, raw_of, with_no_data
from ntarp_dask.engine._threads import local_map

NOISE = -1  # the label of a row in no cluster, as in scikit-learn
OMITTED = -2  # the label of a row left out for missing values


class Output(NamedTuple):
    """The form of a result: one value a row, or one for each of ``columns``."""

    name: str
    dtype: Any = np.int64
    missing: float = OMITTED  # for rows left out
    columns: Sequence[Hashable] | None = None


def map_rows(
    X: Any, layout: Layout, function: Callable[[Matrix], np.ndarray], out: Output, nan_policy: str
) -> Any:
    """Apply a function to blocks of features; lazily, and with X's chunks or index, for Dask.

    The function must hold a snapshot of what it needs, not an estimator that may be refitted.
    Call this on the client; for use inside a task, build a `piece_mapper` there.
    """
    reader = Reader(layout, nan_policy, limit("block-values"))
    apply = partial(_apply, reader, function, out)
    if isinstance(X, dd.DataFrame):
        meta = apply(dd.utils.make_meta(X))
        assert layout.columns is not None
        X = X if tuple(X.columns) == layout.columns else X[list(layout.columns)]
        return X.map_partitions(_call, shared(apply, out.name), meta=meta, enforce_metadata=False)
    if isinstance(X, da.Array):
        blocks = whole_rows(X)
        width = () if out.columns is None else (len(out.columns),)
        result = blocks.map_blocks(
            _call,
            shared(apply, out.name),
            name=f"{out.name}-{uuid.uuid4().hex}",
            drop_axis=() if width else 1,
            chunks=(blocks.chunks[0], *((size,) for size in width)),
            dtype=out.dtype,
            meta=np.empty((0, *width), out.dtype),
        )
        return result if blocks.chunks[0] is X.chunks[0] else _with_row_chunks(result, X)
    source, result = Source(X, reader.rows_per_block(X)), _blank(out, X.shape[0])
    parts = zip(source.pieces, np.split(result, source.offsets[1:-1]), strict=True)
    remarks = local_map(lambda part: _fill(reader, function, part[0].value, part[1]), parts)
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
    apply = _apply if owner is None else partial(_match_and_apply, owner)
    return partial(apply, reader, function, out)


def _match_and_apply(
    owner: str, reader: Reader, function: Callable[[Matrix], np.ndarray], out: Output, piece: Any
) -> Any:
    layout = with_no_data(reader.layout.match(piece, owner), raw_of(reader.layout).has_no_data)
    return _apply(replace(reader, layout=layout), function, out, piece)


def _with_row_chunks(result: da.Array, X: da.Array) -> da.Array:
    same = np.isnan(X.shape[0]) or result.chunks[0] == X.chunks[0]
    return result if same else result.rechunk({0: X.chunks[0]})


def _call(piece: Any, function: Callable[[Any], Any]) -> Any:
    return function(piece)


def _apply(
    reader: Reader, function: Callable[[Matrix], np.ndarray], out: Output, piece: Any
) -> Any:
    result = _blank(out, piece.shape[0])
    announce(_fill(reader, function, piece, result))
    return _like(piece, result, out)


def _blank(out: Output, n_rows: int) -> np.ndarray:
    shape = (n_rows,) if out.columns is None else (n_rows, len(out.columns))
    return np.full(shape, out.missing, out.dtype)


def _fill(
    reader: Reader, function: Callable[[Matrix], np.ndarray], piece: Any, result: np.ndarray
) -> Remarks:
    remarks: Remarks = Counter()
    for block in reader.blocks(piece, 0):
        remarks.update(block.remarks or {})
        if block.kept is None:
            result[block.start : block.start + block.length] = function(block.values)
        elif block.size:
            result[block.positions] = function(block.values)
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


def map_frames(
    X: Any,
    function: Callable[[Any, pd.Index, dict[str, Any]], pd.DataFrame],
    companions: Mapping[str, Any],
    only: str | None = None,
) -> Any:
    """Build a frame from each piece of X, its index, and its stretch of each companion.

    With ``only``, give that one column instead, in X's kind of container.

    The index of an array is the row position. The result is lazy if X is, though rows of unknown
    number are counted first where positions or companions need it.
    """
    if only is not None and not isinstance(X, da.Array):
        column = map_frames(X, function, companions)[only]
        return column if is_frame(X) else column.to_numpy()
    companions = {name: values for name, values in companions.items() if values is not None}
    if not is_lazy(X):
        # One by one, since Dask warns when arrays and frames are computed together.
        loaded = {name: v.compute() if is_lazy(v) else v for name, v in companions.items()}
        rows = Rows(X, Layout(0), loaded)
        rows.count()
        beside = {name: [(source.data, 0, None)] for name, source in rows.beside.items()}
        return _frame_of(function, {}, X, 0, beside)
    if is_frame(X) and not companions:
        return _map_partitions(X, function, {})
    rows = Rows(X, Layout(0), companions)
    if is_frame(X) and not rows.beside:
        return _map_partitions(rows.source.data, function, rows.reader.named)
    if is_frame(X) and not X.known_divisions:
        warnings.warn(
            "X's divisions are unknown, so X.assign(...) would pair this result with X by index, "
            "and wrongly if the index repeats. The result itself is right. To avoid this, pass "
            "columns of X instead of separate values, or read X with ntarp_dask.io.read_table.",
            stacklevel=3,
        )
    build = partial(_frame_of, function, rows.reader.named)
    builder = shared(build, "table")
    parts = [
        builder(piece, start, {n: [_delayed(*p) for p in ps] for n, ps in beside.items()})
        for piece, start, beside in rows.aligned_pieces()
    ]
    data, offsets = rows.source.data, rows.source.offsets.tolist()
    empty = {name: [(_no_rows(source.data), 0, None)] for name, source in rows.beside.items()}
    divisions = None
    if is_frame(X) and X.known_divisions and len(parts) == X.npartitions:
        divisions = X.divisions
    elif not is_frame(X) and all(rows.source.lengths or [0]):
        divisions = (*offsets[:-1], offsets[-1] - 1)
    meta = build(_no_rows(data), 0, empty)
    if only is not None:
        pairs = zip(parts, rows.source.lengths or [], strict=True)
        blocks = [da.from_delayed(p[only].to_numpy(), (n,), meta[only].dtype) for p, n in pairs]
        return _with_row_chunks(da.concatenate(blocks), X)
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(parts, meta=meta, divisions=divisions, verify_meta=False)


def _map_partitions(X: Any, function: Callable[..., pd.DataFrame], named: Named) -> Any:
    """Stay within X's expression, so that Dask pairs the result with X partition by partition."""
    build = partial(_frame_of, function, named, start=0, beside={})
    meta = build(dd.utils.make_meta(X))
    return X.map_partitions(_call, shared(build, "table"), meta=meta, enforce_metadata=False)


def _delayed(piece: Any, start: int, stop: int | None) -> Part:
    if isinstance(piece, Parcel):
        piece = dask.delayed(piece.value, name=piece.key, traverse=False)
    return piece, start, stop


def _no_rows(data: Any) -> Any:
    if isinstance(data, dd.DataFrame | dd.Series):
        return dd.utils.make_meta(data)
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[:0]
    return np.empty((0, *data.shape[1:]), data.dtype)


def _frame_of(
    function: Callable[[Any, pd.Index, dict[str, Any]], pd.DataFrame],
    named: Named,
    piece: Any,
    start: int,
    beside: Mapping[str, Sequence[Part]],
) -> pd.DataFrame:
    index = piece.index if is_frame(piece) else pd.RangeIndex(start, start + piece.shape[0])
    columns = named_companions(piece, named)
    columns |= {name: join_companion(parts).set_axis(index) for name, parts in beside.items()}
    return function(piece, index, columns)

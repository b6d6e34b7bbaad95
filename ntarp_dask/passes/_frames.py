"""A frame for each piece of the input, built with its index and its companions."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from ntarp_dask.data import (
    Layout,
    Named,
    Part,
    call_on,
    is_frame,
    is_lazy,
    join_companion,
    named_companions,
    with_row_chunks,
)
from ntarp_dask.passes._rows import Rows
from ntarp_dask.tasks import Shipment, shared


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
        return with_row_chunks(da.concatenate(blocks), X)
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(parts, meta=meta, divisions=divisions, verify_meta=False)


def _map_partitions(X: Any, function: Callable[..., pd.DataFrame], named: Named) -> Any:
    """Stay within X's expression, so that Dask pairs the result with X partition by partition."""
    build = partial(_frame_of, function, named, start=0, beside={})
    meta = build(dd.utils.make_meta(X))
    return X.map_partitions(call_on, shared(build, "table"), meta=meta, enforce_metadata=False)


def _delayed(piece: Any, start: int, stop: int | None) -> Part:
    if isinstance(piece, Shipment):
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

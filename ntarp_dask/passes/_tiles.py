"""A result for each pair of rows, computed tile by tile.

A *tile* is a rectangle of the result: a run of rows of one table against a run of the other's.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask.data import Layout, Output, is_lazy, map_rows
from ntarp_dask.passes._rows import Rows
from ntarp_dask.tasks import local_map, serial_blas

Pairs = Callable[[np.ndarray, np.ndarray], np.ndarray]

# The defaults of the limits of the same names.
_PAIR_VALUES = 2**28  # entries of a result in memory: 2 GB
_TILE_ROWS = 2048  # the side of a tile: 32 MB, a good size for a chunk
_TILES = 10**6  # tasks of a lazy result: about as many as a scheduler can hold


def map_pairs(
    left: tuple[Any, Layout], right: tuple[Any, Layout] | None, function: Pairs, nan_policy: str
) -> Any:
    """Apply a symmetric function to all pairs of rows of two tables, or of one with itself.

    The result is a lazy Dask array if either table is lazy, and otherwise a frame if the first
    is one. Rows of unknown number are counted first. Pairs with a row left out are NaN.
    """
    X, Y = left[0], (right or left)[0]
    lazy = is_lazy(X) or is_lazy(Y)
    if not lazy and (size := X.shape[0] * Y.shape[0]) > (
        most := limit("pair-values", _PAIR_VALUES)
    ):
        raise ValueError(
            f"A matrix of {X.shape[0]:,} x {Y.shape[0]:,} needs {size * 8 / 1e9:,.1f} GB, and the "
            f"limit in memory is {most:,} entries (ntarp.pair-values). Pass a Dask array or frame "
            "to get it lazily, in tiles."
        )
    a = _matrix(*left, nan_policy)
    b = a if right is None else _matrix(*right, nan_policy)
    side, block = limit("tile-rows", _TILE_ROWS), max(limit("block-values") // a.shape[1], 1)
    across = max(min(side, block, b.shape[0]), 1)
    down = across if right is None else max(min(side**2 // across, block), 1)
    tile = partial(_tile, function, right is None)
    if lazy:
        return _lazy_pairs(tile, a, b, down, across)
    out = np.empty((len(a), len(b)))

    def fill(corner: tuple[int, int]) -> None:
        i, j = corner
        found = out[i : i + down, j : j + across] = tile(a[i : i + down], i, b[j : j + across], j)
        if right is None:
            out[j : j + across, i : i + down] = found.T

    starts = range(0, len(a), down)
    with serial_blas():  # the products are too small to share among threads
        local_map(fill, [(i, j) for i in starts for j in range(0 if right else i, len(b), across)])
    if not isinstance(X, pd.DataFrame):
        return out
    return pd.DataFrame(out, X.index, getattr(Y, "index", None), copy=False)


def _matrix(X: Any, layout: Layout, nan_policy: str) -> Any:
    out = Output("features", np.float64, np.nan, range(layout.n_features))
    values = map_rows(X, layout, np.asarray, out, nan_policy)
    if isinstance(values, dd.DataFrame):
        # to_dask_array(lengths=True) fails where Dask merges the partitions of small files.
        rows = Rows(values, Layout(0))
        rows.count()
        convert, width = dask.delayed(np.ascontiguousarray), layout.n_features
        pieces = zip(rows.source.pieces, rows.source.lengths or [], strict=True)
        return da.concatenate([da.from_delayed(convert(p), (n, width), float) for p, n in pieces])
    if isinstance(values, da.Array):
        return values.compute_chunk_sizes() if np.isnan(values.shape[0]) else values
    return np.ascontiguousarray(values)


def _lazy_pairs(tile: Callable[..., np.ndarray], a: Any, b: Any, down: int, across: int) -> Any:
    shape = (a.shape[0], b.shape[0])
    count = math.ceil(shape[0] / down) * math.ceil(shape[1] / across)
    if count > (most := limit("tiles", _TILES)):
        raise ValueError(
            f"A matrix of {shape[0]:,} x {shape[1]:,} has {math.prod(shape) * 8 / 1e9:,.0f} GB in "
            f"{count:,} tiles, and the limit is {most:,} (ntarp.tiles). Pass a sample of the "
            "rows, or fewer rows as Y."
        )
    if not count:
        return da.empty(shape)
    arguments: list[Any] = []
    for values, step, axis in ((a, down, "i"), (b, across, "j")):
        values = da.asarray(values).rechunk((step, -1))
        arguments += [values, axis + "k", da.arange(values.numblocks[0], chunks=1), axis]
    return da.blockwise(
        tile,
        "ij",
        *arguments,
        concatenate=True,
        align_arrays=False,
        adjust_chunks={"i": arguments[0].chunks[0], "j": arguments[4].chunks[0]},
        token="pairs",
        meta=np.empty((0, 0)),
    )


def _tile(
    function: Pairs, square: bool, a: np.ndarray, i: Any, b: np.ndarray, j: Any
) -> np.ndarray:
    # Both halves come from one computation, so that rounding cannot break the symmetry.
    if square and i > j:
        return _tile(function, square, b, j, a, i).T
    rows, columns = ~np.isnan(a).all(axis=1), ~np.isnan(b).all(axis=1)
    if rows.all() and columns.all():
        out = function(a, b)
    else:
        out = np.full((len(a), len(b)), np.nan)
        out[np.ix_(rows, columns)] = function(a[rows], b[columns])
    return np.where(np.tri(len(a), dtype=bool), out.T, out) if square and i == j else out

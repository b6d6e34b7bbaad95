"""Other views of the user's containers: two label columns as rows, and rows resampled in place."""

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.array.utils import meta_from_array

from ntarp_dask.data import Layout, as_companion, is_frame, is_lazy
from ntarp_dask.passes._rows import Rows, names_a_column

_PREVIEW_ROWS, _PREVIEW_VALUES = 4096, 2**20  # enough for a first look, and a few MB at most


def paired_columns(**columns: Any) -> Rows:
    """Give rows with no features, whose blocks carry the given columns of one value a row."""
    columns = {name: as_companion(values, name) for name, values in columns.items()}
    for name, values in columns.items():
        if values.ndim != 1:
            raise ValueError(f"{name} must be one column of labels, not a frame.")
    # The passes follow a lazy column's chunks, if there is one.
    lead = max(columns, key=lambda name: is_lazy(columns[name]))
    if isinstance(columns[lead], dd.Series):
        return Rows(
            columns[lead].to_frame(lead), Layout(0), columns | {lead: lead}, nan_policy="trust"
        )
    return Rows(columns[lead], Layout(0), columns, nan_policy="trust")


def repeated_rows(X: Any, counts: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Repeat each row ``counts(positions)`` times within its own block; lazily for Dask."""
    if not is_lazy(X):
        return _repeat(X, 0, counts)
    repeat = dask.delayed(_repeat)
    parts = [
        repeat(piece, start, counts) for piece, start, _ in Rows(X, Layout(0)).aligned_pieces()
    ]
    if is_frame(X):
        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_delayed(parts, meta=dd.utils.make_meta(X), verify_meta=False)
    blocks = [da.from_delayed(p, (np.nan, X.shape[1]), meta=meta_from_array(X)) for p in parts]
    return da.concatenate(blocks, allow_unknown_chunksizes=True)


def _repeat(piece: Any, start: int, counts: Callable[[np.ndarray], np.ndarray]) -> Any:
    rows = np.arange(piece.shape[0])
    rows = np.repeat(rows, counts(start + rows))
    if isinstance(piece, pd.DataFrame):
        return piece.iloc[rows]
    return (piece.tocsr() if hasattr(piece, "tocsr") else piece)[rows]


def split_off_column(X: Any, values: Any, name: str) -> tuple[Any, Any]:
    """If the argument ``name`` names a column of X, give X without it, and its values."""
    if not names_a_column(values):
        return X, values
    if values not in getattr(X, "columns", ()):
        raise ValueError(f"{name}={values!r} is not a column of X. Pass the values instead.")
    return X.drop(columns=values), X[values]


def preview_of(X: Any) -> Any:
    """Copy a few of the rows in memory, chosen at random."""
    width = X.nnz / max(X.shape[0], 1) if hasattr(X, "nnz") else X.shape[1]
    size = min(X.shape[0], _PREVIEW_ROWS, max(int(_PREVIEW_VALUES / max(width, 1)), 1))
    rows = np.sort(np.random.default_rng(0).choice(X.shape[0], size, replace=False))
    return X.take(rows) if is_frame(X) else X[rows]

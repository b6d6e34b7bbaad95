"""Columns, as Parquet and pandas hold them, put into the row order that all arithmetic takes."""

from collections.abc import Sequence

import numpy as np

from ntarp_dask.data._columns import float_type
from ntarp_dask.numerics import worth_compiling


def as_rows(columns: Sequence[np.ndarray], dtype: type | None = None) -> np.ndarray:
    """Join columns of one length; by default in float32 where that loses nothing."""
    dtype = dtype or float_type({column.dtype for column in columns})
    out: np.ndarray = np.empty((len(columns[0]), len(columns)), dtype)
    if worth_compiling(out):
        from ntarp_dask.data._kernels import SQUARE_BYTES

        if min(out.shape) * out.itemsize >= SQUARE_BYTES:
            return _interleaved(columns, out)
    return np.stack(columns, axis=1, out=out, casting="unsafe")


def _interleaved(columns: Sequence[np.ndarray], out: np.ndarray) -> np.ndarray:
    from ntarp_dask.data._kernels import interleave_into

    # The kernel reads by address, so these must be whole, and alive until it returns.
    held: list[np.ndarray] = [
        np.ascontiguousarray(column, out.dtype).reshape(len(out)) for column in columns
    ]
    interleave_into(out, np.array([column.ctypes.data for column in held], np.uintp))
    return out

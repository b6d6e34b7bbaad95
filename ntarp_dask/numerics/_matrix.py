"""The matrix that all arithmetic takes, dense or sparse."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

Matrix: TypeAlias = Any  # a C-ordered float32 or float64 ndarray, or a CSR array


def stack_rows(parts: Sequence[Any]) -> Any:
    """Join matrices, or pandas objects, one below the other."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], pd.DataFrame | pd.Series):
        return pd.concat(parts)
    if any(sparse.issparse(part) for part in parts):
        return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
    return np.concatenate(parts)


def rows_at(values: Any, rows: np.ndarray) -> Any:
    """Pick rows of a matrix or a frame, by position."""
    if isinstance(values, pd.DataFrame | np.ndarray):
        return values.take(rows, axis=0)  # far quicker than indexing
    return values[rows]


def dense(values: Matrix) -> np.ndarray:
    """Make a few rows dense, if they are sparse."""
    return values.toarray() if sparse.issparse(values) else values


def membership(labels: np.ndarray, n_labels: int, weights: Any = None) -> sparse.csc_array:
    """Give the matrix of shape (n_labels, n_rows) whose product with rows adds up each label's."""
    weights = np.ones(len(labels)) if weights is None else weights
    return sparse.csc_array((weights, labels, np.arange(len(labels) + 1)), (n_labels, len(labels)))

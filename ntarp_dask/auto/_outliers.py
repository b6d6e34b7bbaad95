"""Far rows and empty ones, which are kept out of the planning so that they shape no cluster."""

import numpy as np
from scipy import sparse
from sklearn.metrics import euclidean_distances

from ntarp_dask.auto._neighbor_graph import PILOT_NODES
from ntarp_dask.numerics import Matrix, squared_distances, strips

_BULK = 0.95  # the *bulk's radius* is the distance from the middle that holds this share of rows
_FAR = 3  # times that radius
# Far rows that lie together are a group if there are this many, and this share of the sample.
_FAR_GROUP_ROWS, _FAR_GROUP_SHARE = 5, 0.0005
_VECTOR = 16  # features, from which a row of nothing but zeros is no measurement


def empty_rows(raw: Matrix) -> np.ndarray:
    """Tell which rows among full vectors hold only zeros and gaps, as those of empty texts do."""
    none = np.zeros(raw.shape[0], bool)
    if sparse.issparse(raw) or raw.shape[1] < _VECTOR:
        return none
    n_filled = np.count_nonzero((raw != 0) & ~np.isnan(raw), axis=1)
    is_empty = n_filled == 0
    if is_empty.all() or np.median(n_filled[~is_empty]) < raw.shape[1]:
        return none
    return is_empty


def strays(values: Matrix) -> np.ndarray:
    """Tell which rows are far from the bulk, and have too few others near them to be a group."""
    n_rows, some = values.shape[0], values[:PILOT_NODES]
    middle = np.zeros(values.shape[1]) if sparse.issparse(values) else np.median(some, axis=0)
    distances = np.sqrt(squared_distances(values, middle.astype(np.float64), np.ones(len(middle))))
    radius = np.quantile(distances, _BULK, method="lower")
    far = (distances > _FAR * radius) & (radius > 0)
    if far.any():
        rows = values[np.flatnonzero(far)].astype(np.float64)
        rows = rows if sparse.issparse(rows) else rows - middle
        far[far] = _company(rows, 2 * radius) < max(_FAR_GROUP_ROWS, _FAR_GROUP_SHARE * n_rows)
    return far


def _company(rows: Matrix, reach: float) -> np.ndarray:
    """Count the rows within reach of each, itself included."""
    runs = strips(rows.shape[0], rows.shape[0])
    return np.concatenate([(euclidean_distances(rows[r], rows) <= reach).sum(axis=1) for r in runs])

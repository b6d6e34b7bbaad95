"""Far rows, which are kept out of the planning so that none takes a cluster's place."""

import numpy as np
from scipy import sparse
from sklearn.metrics import euclidean_distances

from ntarp_dask.numerics import Matrix, squared_distances

_BULK = 0.95  # the *bulk's radius* is the distance from the middle that holds this share of rows
_FAR = 3  # times that radius
_MIDDLE_ROWS = 512  # enough for a rough median
# Far rows that lie together are a group if there are this many, and this share of the sample.
_FEWEST_ROWS, _LEAST_SHARE = 5, 0.0005


def strays(values: Matrix) -> np.ndarray:
    """Tell which rows are far from the bulk, and have too few others near them to be a group."""
    n_rows, some = values.shape[0], values[:_MIDDLE_ROWS]
    middle = np.zeros(values.shape[1]) if sparse.issparse(values) else np.median(some, axis=0)
    distances = np.sqrt(squared_distances(values, middle.astype(np.float64), np.ones(len(middle))))
    radius = np.quantile(distances, _BULK, method="lower")
    far = (distances > _FAR * radius) & (radius > 0)
    if far.any():
        rows = values[np.flatnonzero(far)].astype(np.float64)
        rows = rows if sparse.issparse(rows) else rows - middle
        company = (euclidean_distances(rows) <= 2 * radius).sum(axis=1)
        far[far] = company < max(_FEWEST_ROWS, _LEAST_SHARE * n_rows)
    return far

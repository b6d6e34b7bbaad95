"""Each row's nearest others, among rows at hand."""

import numpy as np
from scipy.spatial import KDTree

from ntarp_dask.numerics import strips
from ntarp_dask.tasks import local_map

_TREE_FEATURES = 5  # up to here a k-d tree beats matrix products
_PRODUCTS = 2**20  # in a task: 4 MB


def nearest_others(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give so many for each row, nearest first, and their distances. There must be as many."""
    if points.shape[1] <= _TREE_FEATURES:
        distances, neighbors = KDTree(points).query(points, np.arange(1, count + 2))
        # Among copies, a row need not come first in its own list.
        itself = neighbors == np.arange(len(points))[:, None]
        itself[~itself.any(axis=1), 0] = True
        return neighbors[~itself].reshape(-1, count), distances[~itself].reshape(-1, count)
    from ntarp_dask.graph._kernels import keep_nearest

    offsets = points - np.median(points[:count], axis=0)
    unit = np.abs(offsets).max() or 1  # keeps float32 in range
    rows = (offsets / unit).astype(np.float32)
    halves = np.einsum("ij,ij->i", rows, rows) / 2
    neighbors, distances = np.empty((len(rows), count), np.int64), np.empty((len(rows), count))

    def search(run: slice) -> None:
        products = rows[run] @ rows.T
        keep_nearest(products, halves, run.start, neighbors[run])
        chosen = np.take_along_axis(products, neighbors[run], axis=1)
        squares = 2 * (halves[neighbors[run]] - chosen + halves[run, None])
        distances[run] = unit * np.sqrt(np.maximum(squares, 0), dtype=np.float64)

    local_map(search, strips(len(rows), len(rows), _PRODUCTS))
    return neighbors, distances

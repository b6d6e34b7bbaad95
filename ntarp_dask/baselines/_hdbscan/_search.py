"""Euclidean neighbours in many dimensions, where a k-d tree is slower than matrix products.

A *cell* is the points nearest to one centre of a rough k-means. A row is compared with the points
*around* its cell: the cell's own, and so many of those nearest to its centre.
"""

import numpy as np
from sklearn.metrics import euclidean_distances

from ntarp_dask.centers import Centers
from ntarp_dask.numerics import rows_of_cells

CELL_ROWS = 256  # points in the average cell; arbitrary
_LLOYD_STEPS = 3  # the cells need only be rough


class CellSearch:
    """Finds ``count`` neighbours of rows among the points around their cells."""

    def __init__(self, points: np.ndarray, count: int) -> None:
        self._points, self._count = points, count
        cells = Centers(points[::CELL_ROWS], points.mean(axis=0), np.ones(points.shape[1]))
        for _ in range(_LLOYD_STEPS):
            cells = cells.at(cells.means(cells.totals(points)))
        self._cells = cells
        self._members = rows_of_cells(cells.labels(points), len(cells.centers))
        distances = euclidean_distances(cells.centers - cells.origin, points - cells.origin)
        self._ranked = np.argsort(distances, kind="stable").astype(np.int32)
        self._factor = np.full(points.shape[1], 1 / (distances.max() or 1))
        self._around: dict[tuple[int, int], np.ndarray] = {}

    def neighbours(self, rows: np.ndarray, breadth: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the distances and positions of each row's neighbours, nearest first.

        ``breadth`` counts the points around a cell, besides its own. No distance is too low, and a
        point finds itself.
        """
        from ntarp_dask.baselines._hdbscan._kernels import find_neighbours

        shape, centers = (len(rows), self._count), self._cells.centers
        distances, places = np.empty(shape), np.empty(shape, np.int64)
        for cell, asked in enumerate(rows_of_cells(self._cells.labels(rows), len(centers))):
            if not len(asked):
                continue
            if (cell, breadth) not in self._around:
                near = self._ranked[cell, : max(breadth, self._count)]
                self._around[cell, breadth] = np.union1d(self._members[cell], near)
            among = self._around[cell, breadth]
            find_neighbours(
                rows, asked, self._points, among, centers[cell], self._factor, distances, places
            )
        return distances, places

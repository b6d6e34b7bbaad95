"""Euclidean neighbours in many dimensions, where a k-d tree is slower than matrix products.

Points are ranked for a row x by the *score* ``|p|^2 / 2 - x @ p``, which orders them as distance
does. A *cell* is the points nearest to one centre of a rough k-means.
"""

from functools import cached_property

import numpy as np

from ntarp_dask.centers._nearest import Centers
from ntarp_dask.engine import strips

# The exact values of all these are arbitrary.
_CELL_ROWS = 256  # points in the average cell
_LLOYD_STEPS = 3  # the cells need only be rough
_GROUP = 32  # points that the thorough search rules out together, by their lowest score
_STRIP_SCORES, _PACKED_STRIP_SCORES = 2**19, 2**21  # held at once, in float64 and in float32


class CellSearch:
    """Finds ``count`` neighbours among all points, or quickly among those around a row's cell."""

    def __init__(self, points: np.ndarray, count: int) -> None:
        self._points, self._count = points, count
        cells = Centers(points[::_CELL_ROWS], points.mean(axis=0), np.ones(points.shape[1]))
        for _ in range(_LLOYD_STEPS):
            cells = cells.at(cells.means(cells.totals(points)))
        self._cells, own = cells, cells.labels(points)
        nearby = self._nearest(cells.centers, np.arange(len(points)), max(_CELL_ROWS, count))
        # Around a cell are its own points and those nearest to its centre, so never too few.
        self._around = [np.union1d(np.flatnonzero(own == c), near) for c, near in enumerate(nearby)]

    def _nearest(self, rows: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
        """Give each row's ``count`` nearest of the points numbered ``among``, in any order."""
        origin = self._points[among].mean(axis=0)
        others = self._points[among] - origin
        half_norms, found = (others**2).sum(axis=1) / 2, np.empty((len(rows), count), np.intp)
        for strip in strips(len(rows), len(among), _STRIP_SCORES):
            scores = (origin - rows[strip]) @ others.T
            scores += half_norms
            found[strip] = among[np.argpartition(scores, count - 1)[:, :count]]
        return found

    def _measured(self, rows: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Measure the distances to ``neighbours``, (n_rows, count), and sort both by them."""
        distances = np.empty(neighbours.shape)
        for strip in strips(len(rows), self._count * rows.shape[1]):
            steps = self._points[neighbours[strip]] - rows[strip, None]
            distances[strip] = np.sqrt(np.einsum("ijk,ijk->ij", steps, steps))
        order = np.lexsort((neighbours, distances))
        return np.take_along_axis(distances, order, 1), np.take_along_axis(neighbours, order, 1)

    @cached_property
    def _packed(self) -> tuple[np.ndarray, float]:
        """Give the points as float32 columns over half their squared norms, in whole groups."""
        offsets = self._points - self._cells.origin
        unit = float(np.abs(offsets).max()) or 1.0
        packed = np.zeros((offsets.shape[1] + 1, -(-len(offsets) // _GROUP) * _GROUP), np.float32)
        packed[:-1, : len(offsets)] = offsets.T / unit
        packed[-1] = np.finfo(np.float32).max / 2  # so that the padding is never nearest
        packed[-1, : len(offsets)] = ((offsets / unit) ** 2).sum(axis=1) / 2
        return packed, unit

    def thorough(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the distances and positions of each row's neighbours, nearest first."""
        (packed, unit), count = self._packed, self._count
        n_groups = packed.shape[1] // _GROUP
        if count >= n_groups:
            return self._measured(rows, self._nearest(rows, np.arange(len(self._points)), count))
        found = np.empty((len(rows), count), np.intp)
        queries = np.c_[(self._cells.origin - rows) / unit, np.ones(len(rows))].astype(np.float32)
        for strip in strips(len(rows), packed.shape[1], _PACKED_STRIP_SCORES):
            scores = queries[strip] @ packed
            # The nearest points lie in the groups with the lowest minima, and minima are cheap.
            # Group g holds the points g, g + n_groups, and so on.
            groups = np.argpartition(scores.reshape(-1, _GROUP, n_groups).min(axis=1), count)
            among = (groups[:, :count, None] + n_groups * np.arange(_GROUP)).reshape(
                len(scores), -1
            )
            best = np.argpartition(np.take_along_axis(scores, among, 1), count - 1)[:, :count]
            found[strip] = np.take_along_axis(among, best, 1)
        return self._measured(rows, found)

    def quick(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do the same within the row's cell. No distance is too low, and a point finds itself."""
        cells, found = self._cells.labels(rows), np.empty((len(rows), self._count), np.intp)
        for cell in np.unique(cells):
            own = np.flatnonzero(cells == cell)
            found[own] = self._nearest(rows[own], self._around[cell], self._count)
        return self._measured(rows, found)

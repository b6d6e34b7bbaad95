"""The neighbour graph of a sample."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.model import Projection
from ntarp_dask.nearest import nearest_others
from ntarp_dask.numerics import Matrix, dense, membership, principal_axes

GRAPH_ROWS = 65_536  # a second or two of search; with fewer, similar groups run together
_MOST_FEATURES = 50  # principal components; the others mostly add noise to distances
_THIN_BELOW = 3.4  # dimensions: between what solid shapes in three and in four measure
_CLOSEST = 1e-3  # of the median radius, lest near copies outweigh all other rows


class Graph(NamedTuple):
    """Distinct rows, each with its nearest others, nearest first."""

    projection: Projection | None  # for wide rows
    points: np.ndarray  # the rows after that
    neighbors: np.ndarray  # of shape (n_rows, n_neighbors)
    distances: np.ndarray

    @classmethod
    def of(cls, values: Matrix, n_neighbors: int, most_features: int = _MOST_FEATURES) -> "Graph":
        """Link rows that all differ. A lone row has no neighbour."""
        projection, (n_rows, width) = None, values.shape
        axes = principal_axes(values, np.ones(width), 0) if width > most_features else None
        if axes is not None:
            kept = np.argsort(-axes.variances)[:most_features]
            origin = np.asarray(values.mean(axis=0, dtype=np.float64)).ravel()
            vectors = np.ascontiguousarray(axes.vectors[:, kept].T)
            projection = Projection(origin, np.ones(width), vectors, axes.variances[kept], False)
            values = projection.apply(values)
        points, count = np.asarray(dense(values), np.float64), min(n_neighbors, n_rows - 1)
        if not count:
            return cls(projection, points, np.zeros((1, 0), int), np.zeros((1, 0)))
        return cls(projection, points, *nearest_others(points, count))

    def nearest(self, count: int) -> "Graph":
        """Keep only so many neighbours of each row."""
        return self._replace(
            neighbors=self.neighbors[:, :count], distances=self.distances[:, :count]
        )

    def within(self, chosen: np.ndarray, count: int) -> "tuple[Graph, np.ndarray]":
        """Give the graph of the ``chosen`` rows, and for all rows their nearest in it.

        There is no new search, so this graph should have several times ``count`` neighbours. A row
        with too few among them repeats its nearest.
        """
        inside = chosen[self.neighbors]
        places = np.argsort(~inside, axis=1, kind="stable")[:, :count]
        places = np.where(np.take_along_axis(inside, places, axis=1), places, places[:, :1])
        numbers = np.maximum(np.cumsum(chosen) - 1, 0)
        neighbors = numbers[np.take_along_axis(self.neighbors, places, axis=1)]
        distances = np.take_along_axis(self.distances[chosen], places[chosen], axis=1)
        return Graph(self.projection, self.points[chosen], neighbors[chosen], distances), neighbors

    @property
    def dimension(self) -> float:
        """Estimate in how many directions the rows extend locally (Levina and Bickel, 2004)."""
        if self.distances.shape[1] < 3:
            return 1.0
        distances = np.maximum(self.distances, 1e-300)
        return 1 / max(np.median(np.log(distances[:, -1:] / distances[:, :-1]).mean(axis=1)), 1e-3)

    @property
    def thin(self) -> bool:
        """Tell whether the rows lie on curves, sheets or solids. Density means much only there."""
        return self.dimension < _THIN_BELOW

    def one_way(self, values: np.ndarray) -> sparse.csr_array:
        """Give the matrix with these values, shaped as ``neighbors``, from each row to its own."""
        n_rows, count = self.neighbors.shape
        parts = values.ravel(), self.neighbors.flatten(), np.arange(n_rows + 1) * count
        return sparse.csr_array(parts, shape=(n_rows, n_rows))

    def weights(self, density_power: float = 0, decay: float = 1) -> sparse.csr_array:
        """Give the symmetric matrix of edge weights: ``j ** -decay`` to the j-th, and back.

        An edge's weight also falls with this power of the larger of its ends' *radii*, their mean
        distances to their neighbours. So scattered rows between groups hardly link them.
        """
        n_rows, count = self.neighbors.shape
        weights = np.tile(np.arange(1.0, count + 1) ** -decay, (n_rows, 1))
        if density_power and count and (usual := np.median(self.distances.mean(axis=1))):
            radii = np.maximum(self.distances.mean(axis=1) / usual, _CLOSEST)
            weights /= np.maximum(radii[:, None], radii[self.neighbors]) ** density_power
        one_way = self.one_way(weights)
        one_way.sum_duplicates()
        return (one_way + one_way.T).tocsr()


def links_of(weights: sparse.csr_array, labels: np.ndarray, count: int = 0) -> np.ndarray:
    """Add up the edges between each pair of clusters, and within each."""
    members = membership(labels, max(labels.max() + 1, count))
    return (members @ weights @ members.T).toarray()


def cut_share(links: np.ndarray) -> float:
    """Give the mean share of a cluster's edge weight that leaves it: the normalised cut."""
    return float(np.mean(1 - np.diag(links) / np.maximum(links.sum(axis=1), 1e-300)))

"""The neighbour graph of a sample."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

from ntarp_dask.model import Projection
from ntarp_dask.numerics import Matrix, dense, membership, principal_axes

GRAPH_ROWS = 8192  # twice as many did no better on the benchmarks
_MOST_FEATURES = 50  # principal components; the others mostly add noise to distances
_TREE_FEATURES = 8  # up to here a k-d tree beats matrix products
_THIN_BELOW = 3.4  # dimensions: between what solid shapes in three and in four measure
_CLOSEST = 1e-3  # of the median radius, lest near copies outweigh all other rows


class Graph(NamedTuple):
    """Distinct rows, each with its nearest others, nearest first."""

    projection: Projection | None  # for wide rows
    points: np.ndarray  # the rows after that
    neighbors: np.ndarray  # of shape (n_rows, n_neighbors)
    distances: np.ndarray

    @classmethod
    def of(cls, values: Matrix, n_neighbors: int) -> "Graph":
        """Link rows that all differ. A lone row has no neighbour."""
        projection, (n_rows, width) = None, values.shape
        axes = principal_axes(values, np.ones(width), 0) if width > _MOST_FEATURES else None
        if axes is not None:
            kept = np.argsort(-axes.variances)[:_MOST_FEATURES]
            origin = np.asarray(values.mean(axis=0, dtype=np.float64)).ravel()
            vectors = np.ascontiguousarray(axes.vectors[:, kept].T)
            projection = Projection(origin, np.ones(width), vectors, axes.variances[kept], False)
            values = projection.apply(values)
        points, count = np.asarray(dense(values), np.float64), min(n_neighbors, n_rows - 1)
        if not count:
            return cls(projection, points, np.zeros((1, 0), int), np.zeros((1, 0)))
        algorithm = "kd_tree" if width <= _TREE_FEATURES else "brute"
        search = NearestNeighbors(n_neighbors=count, algorithm=algorithm)
        distances, neighbors = search.fit(points - points.mean(axis=0)).kneighbors()
        return cls(projection, points, neighbors, distances)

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

    def weights(self, density_power: float = 0) -> sparse.csr_array:
        """Give the symmetric matrix of edge weights: 1 / j to the j-th neighbour, and back.

        An edge's weight also falls with this power of the larger of its ends' *radii*, their mean
        distances to their neighbours. So scattered rows between groups hardly link them.
        """
        n_rows, count = self.neighbors.shape
        weights = np.tile(1 / np.arange(1, count + 1), (n_rows, 1))
        if density_power and count and (usual := np.median(self.distances.mean(axis=1))):
            radii = np.maximum(self.distances.mean(axis=1) / usual, _CLOSEST)
            weights /= np.maximum(radii[:, None], radii[self.neighbors]) ** density_power
        parts = weights.ravel(), self.neighbors.ravel(), np.arange(n_rows + 1) * count
        one_way = sparse.csr_array(parts, shape=(n_rows, n_rows))
        return (one_way + one_way.T).tocsr()


def links_of(weights: sparse.csr_array, labels: np.ndarray) -> np.ndarray:
    """Add up the edges between each pair of clusters, and within each."""
    members = membership(labels, labels.max() + 1)
    return (members @ weights @ members.T).toarray()


def cut_share(links: np.ndarray) -> float:
    """Give the mean share of a cluster's edge weight that leaves it: the normalised cut."""
    return float(np.mean(1 - np.diag(links) / np.maximum(links.sum(axis=1), 1e-300)))

"""The neighbour graph of a sample."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.model import Projection
from ntarp_dask.nearest import nearest_others
from ntarp_dask.numerics import Matrix, dense, membership, principal_axes

GRAPH_ROWS = 65_536  # a second or two of search; with fewer, similar groups run together
_MOST_FEATURES = 50  # principal components; the others mostly add noise to distances
THIN_BELOW = 3.4  # dimensions: between what solid shapes in three and in four measure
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
        n_rows, projection = values.shape[0], leading_components(values, most_features)
        if projection is not None:
            values = projection.apply(values)
        points, count = np.asarray(dense(values), np.float64), min(n_neighbors, n_rows - 1)
        if not count:
            return cls(projection, points, np.zeros((1, 0), int), np.zeros((1, 0)))
        neighbors, distances = nearest_others(points, count)
        return cls(projection, points, neighbors, distances)

    def nearest(self, count: int) -> "Graph":
        """Keep only so many neighbours of each row."""
        return self._replace(
            neighbors=self.neighbors[:, :count], distances=self.distances[:, :count]
        )

    def within(self, chosen: np.ndarray, count: int) -> "tuple[Graph, np.ndarray]":
        """Give the graph of the ``chosen`` rows, without points, and all rows' nearest in it.

        There is no new search, so this graph should have some neighbours to spare. A row with too
        few among the chosen repeats its nearest.
        """
        from ntarp_dask.graph._kernels import chosen_neighbors

        neighbors, distances = chosen_neighbors(self.neighbors, self.distances, chosen, count)
        return Graph(None, self.points[:0], neighbors[chosen], distances[chosen]), neighbors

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
        return self.dimension < THIN_BELOW

    def one_way(self, values: np.ndarray) -> sparse.csr_array:
        """Give the matrix with these values, shaped as ``neighbors``, from each row to its own."""
        n_rows, count = self.neighbors.shape
        # Some versions of SciPy's graph routines take only such indices.
        index = np.int32 if n_rows * count < 2**31 else np.int64
        starts = np.arange(n_rows + 1, dtype=index) * count
        parts = values.ravel(), self.neighbors.astype(index, order="C").ravel(), starts
        return sparse.csr_array(parts, shape=(n_rows, n_rows))

    def weights(
        self, density_power: float = 0, decay: float = 1, closest: float = _CLOSEST
    ) -> sparse.csr_array:
        """Give the symmetric matrix of edge weights: ``j ** -decay`` to the j-th, and back.

        An edge's weight also falls with this power of the larger of its ends' *radii*, their mean
        distances to their neighbours. So scattered rows between groups hardly link them. No radius
        counts as less than ``closest`` times the median.
        """
        n_rows, count = self.neighbors.shape
        weights = np.tile(np.arange(1.0, count + 1) ** -decay, (n_rows, 1))
        if density_power and count and (usual := np.median(self.distances.mean(axis=1))):
            radii = np.maximum(self.distances.mean(axis=1) / usual, closest)
            weights /= np.maximum(radii[:, None], radii[self.neighbors]) ** density_power
        one_way = self.one_way(weights)
        one_way.sum_duplicates()
        return (one_way + one_way.T).tocsr()


def leading_components(values: Matrix, count: int) -> Projection | None:
    """Give the projection on so many principal axes, if the rows are wider and differ."""
    width = values.shape[1]
    if width <= count or (axes := principal_axes(values, np.ones(width), 0)) is None:
        return None
    kept = np.argsort(-axes.variances)[:count]
    origin = np.asarray(values.mean(axis=0, dtype=np.float64)).ravel()
    vectors = np.ascontiguousarray(axes.vectors[:, kept].T)
    return Projection(origin, np.ones(width), vectors, axes.variances[kept], False)


def links_of(weights: sparse.csr_array, labels: np.ndarray, count: int = 0) -> np.ndarray:
    """Add up the edges between each pair of clusters, and within each."""
    members = membership(labels, max(labels.max() + 1, count))
    return (members @ weights @ members.T).toarray()


def cut_share(links: np.ndarray) -> float:
    """Give the mean share of a cluster's edge weight that leaves it: the normalised cut."""
    return float(np.mean(1 - np.diag(links) / np.maximum(links.sum(axis=1), 1e-300)))

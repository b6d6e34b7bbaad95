"""Assigning any row to the clusters that HDBSCAN found among the fitted rows."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ntarp_dask.data import NOISE
from ntarp_dask.model import Partition, Record, RowFunction
from ntarp_dask.nearest import CELL_ROWS, CellIndex
from ntarp_dask.numerics import strips

# For each metric, its Minkowski power and SciPy's name.
METRICS = {
    "euclidean": (2.0, "euclidean"),
    "manhattan": (1.0, "cityblock"),
    "chebyshev": (np.inf, "chebyshev"),
}
_TILE = 2**20  # distances held at once: 8 MB
_TREE_ROWS = 2048  # among more, the search by cells beats a k-d tree
_TREE_FEATURES = 12  # in more, neither can rule out most of the points


@dataclass(frozen=True, eq=False)
class Members(Partition):
    """The fitted rows, centred and scaled, and what HDBSCAN made of them."""

    points: np.ndarray
    labels: np.ndarray
    probabilities: np.ndarray
    core_distances: np.ndarray
    reaches: np.ndarray  # for each cluster, the distance at which it stops being its own
    min_samples: int
    metric: str
    origin: np.ndarray
    scale: np.ndarray
    breadth: int | None  # of the second search, for a wide row that seems noise; None for all

    def locator(self) -> RowFunction:
        return Assigner(self).labels

    def record(self) -> Record:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"kind": "members", **state}

    @classmethod
    def from_record(cls, record: Record) -> "Members":
        record = {"breadth": None} | record  # a file without one searches all the points
        return cls(**{field.name: record[field.name] for field in fields(cls)})


def is_wide(points: np.ndarray, metric: str) -> bool:
    """Tell whether an exact search of these points must compare nearly all of them."""
    return metric == "euclidean" and points.shape[1] > _TREE_FEATURES and len(points) > _TREE_ROWS


def measure_clusters(
    points: np.ndarray, labels: np.ndarray, min_samples: int, metric: str
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's core distance, and each cluster's reach.

    The reach is the least mutual reachability distance from the cluster to a row outside it.
    """
    power, name = METRICS[metric]
    cores = KDTree(points).query(points, [min_samples], p=power)[0][:, 0]
    reaches = np.empty(labels.max() + 1)
    for cluster in range(len(reaches)):
        inside = labels == cluster
        members, member_cores = points[inside], cores[inside]
        others, other_cores = points[~inside], cores[~inside]
        least = np.inf
        for tile in strips(len(others), len(members), _TILE):
            distances = cdist(others[tile], members, name)
            nearest = np.maximum(distances, member_cores, out=distances).min(axis=1)
            least = min(least, np.maximum(nearest, other_cores[tile]).min())
        reaches[cluster] = least if len(others) else member_cores.max()
    return cores, reaches


class Assigner:
    """Answers for blocks of rows from a snapshot of the fitted rows."""

    def __init__(self, members: Members) -> None:
        self._members, points = members, members.points
        self._is_wide = is_wide(points, members.metric)
        by_cells = members.metric == "euclidean" and len(points) > _TREE_ROWS
        self._index = CellIndex(points) if by_cells else KDTree(points)

    def labels(self, values: np.ndarray) -> np.ndarray:
        return self._assign(values)[0]

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        return self._assign(values)[1]

    def _assign(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fit, index = self._members, self._index
        labels, strengths = np.empty(len(values), np.int64), np.empty(len(values))
        ranks = np.arange(1, fit.min_samples + 1)
        for tile in strips(len(values), len(ranks) + values.shape[1] // 4, _TILE):
            points = np.subtract(values[tile], fit.origin, order="C")
            points /= fit.scale
            if isinstance(index, KDTree):
                nearest = index.query(points, ranks, p=METRICS[fit.metric][0])
                labels[tile], strengths[tile] = self._judge(*nearest)
                continue
            if not self._is_wide:
                labels[tile], strengths[tile] = self._judge(*self._nearest(points, None))
                continue
            labels[tile], strengths[tile] = self._judge(*self._nearest(points, 1))
            # A row that joins a cluster on nearby rows alone needs no broader search.
            left = np.flatnonzero(labels[tile] == NOISE)
            if len(left):
                nearest = self._nearest(points[left], fit.breadth)
                labels[tile.start + left], strengths[tile.start + left] = self._judge(*nearest)
        return labels, strengths

    def _nearest(self, points: np.ndarray, breadth: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Search about so many of the fitted rows around each point, or all."""
        index, count = self._index, self._members.min_samples
        if breadth is None:
            return index.exactly(points, None, count)[::-1]
        n_probes = -(-(breadth + count - 1) // CELL_ROWS)
        neighbours, distances = index.nearby(points, None, count, n_probes=n_probes)
        short = np.flatnonzero(neighbours[:, -1] < 0)  # their cells were too small
        neighbours[short], distances[short] = index.exactly(points, short, count)
        return distances, neighbours

    def _judge(self, distances: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, ...]:
        fit = self._members
        # The row counts as one of its own neighbours.
        row_cores = distances[:, -2] if fit.min_samples > 1 else 0.0
        mutual = np.maximum(distances, fit.core_distances[neighbours])
        fitted = distances[:, 0] == 0
        rows, best = np.arange(len(distances)), np.where(fitted, 0, mutual.argmin(axis=1))
        anchor, distance = neighbours[rows, best], np.maximum(mutual[rows, best], row_cores)
        joins = fitted | (distance < np.append(fit.reaches, 0)[fit.labels[anchor]])
        fading = np.ones(len(rows))
        np.divide(fit.core_distances[anchor], distance, out=fading, where=~fitted)
        strengths = np.where(joins, fit.probabilities[anchor] * fading, 0)
        return np.where(joins, fit.labels[anchor], NOISE), strengths

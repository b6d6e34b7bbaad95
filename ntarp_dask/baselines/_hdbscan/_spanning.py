"""The spanning tree of wide or many points, which scikit-learn takes minutes to find."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ntarp_dask.nearest import CellIndex, Limits, NeighborIndex

_LISTED = 16  # neighbours, at least, that spare most points a search in the first rounds


class Spanning(NamedTuple):
    """A least spanning tree of mutual reachability distances."""

    cores: np.ndarray  # each point's core distance
    ends: np.ndarray  # of its edges, of shape (2, n_points - 1)
    lengths: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, min_samples: int) -> "Spanning":
        """Join each component to its nearest other, until one is left (Boruvka's method)."""
        n_points, count = len(points), min(max(min_samples, _LISTED), len(points))
        neighbors, distances = NeighborIndex(points, 1, np.inf).exactly(points, count)
        cores, index = distances[:, min_samples - 1].copy(), CellIndex(points)
        # No edge from a point to one that it does not list is shorter than its floor.
        floors, rows = distances[:, -1].copy(), np.arange(n_points)
        mutual = np.maximum(distances, np.maximum(cores[:, None], cores[neighbors]))
        components, ends, lengths = rows, np.zeros((2, 0), np.int64), np.zeros(0)
        while components.any():
            outward = np.where(components[neighbors] == components[:, None], np.inf, mutual)
            places = outward.argmin(axis=1)
            others, best = neighbors[rows, places], outward[rows, places]
            for asked in _worth_asking(components, floors, best):
                bars = _least_by(components, best)[components[asked]]
                asked, bars = asked[floors[asked] < bars], bars[floors[asked] < bars]
                own = np.column_stack([components[asked], components[asked] + 1])
                found = index.exactly(index.points, asked, 1, Limits(bars, components, own, cores))
                reached = np.maximum(found.distances[:, 0], cores[asked])
                floors[asked] = np.minimum(reached, bars)
                is_better = reached < best[asked]
                others[asked[is_better]] = found.indices[is_better, 0]
                best[asked[is_better]] = reached[is_better]
            exits = _first_by(components, best)
            joined, components = _joined(components, exits, others[exits])
            ends = np.hstack([ends, [exits[joined], others[exits[joined]]]])
            lengths = np.append(lengths, best[exits[joined]])
        return cls(cores, ends, lengths)

    def distances(self) -> sparse.csr_array:
        """Give the edges as distances whose single linkage is HDBSCAN's hierarchy."""
        n = len(self.cores)
        lengths = np.maximum(self.lengths, np.finfo(float).tiny)  # a zero would be no edge
        one_way = sparse.csr_array((lengths, tuple(self.ends.astype(np.int32))), (n, n))
        return one_way + one_way.T

    def from_the_root(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Give the `distances` with each point after its parent, and each point's place there.

        scikit-learn then numbers the clusters as it does when it grows the tree itself.
        """
        distances = self.distances()
        order = breadth_first_order(distances, 0, return_predecessors=False)
        return distances[order][:, order].sorted_indices(), np.argsort(order)

    def reaches(self, labels: np.ndarray) -> np.ndarray:
        """Do as `measure_clusters` does: a cluster's shortest way out is an edge of the tree."""
        least = np.full(labels.max() + 2, np.inf)  # the last is for noise
        leaving = labels[self.ends[0]] != labels[self.ends[1]]
        for ends in self.ends:
            np.minimum.at(least, labels[ends[leaving]], self.lengths[leaving])
        return np.where(np.isfinite(least), least, self.cores.max())[:-1]


def _least_by(components: np.ndarray, values: np.ndarray) -> np.ndarray:
    least = np.full(components.max() + 1, np.inf)
    np.minimum.at(least, components, values)
    return least


def _first_by(components: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Give each component's first point of the least value."""
    points = np.flatnonzero(values == _least_by(components, values)[components])
    return points[np.unique(components[points], return_index=True)[1]]


def _worth_asking(components: np.ndarray, floors: np.ndarray, best: np.ndarray) -> list[np.ndarray]:
    """List the points to search from: first one of each component that has no way out yet.

    What that one finds limits the searches of all the others.
    """
    firsts = _first_by(components, floors)
    return [firsts[np.isinf(_least_by(components, best))], np.arange(len(components))]


def _joined(
    components: np.ndarray, starts: np.ndarray, stops: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the edges, one from each component, that close no circle; and the new components."""
    count = len(starts)
    # A circle of such edges has one length all round, so any of them may go.
    pairs = components[starts].astype(np.int32), components[stops].astype(np.int32)
    forest = minimum_spanning_tree(
        sparse.csr_matrix((np.arange(1.0, count + 1), pairs), (count, count))
    )
    return forest.data.astype(np.int64) - 1, connected_components(forest, directed=False)[1][
        components
    ]

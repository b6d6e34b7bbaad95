"""Step two: groupings from fine to coarse, and the one *ladder* on which they best agree.

A *part* is a small community of nodes, which no level divides. Two parts are near if many of the
groupings put them together, and the ladder joins the nearest first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from ntarp_dask.graph import Cut, average_linkage, communities, contracted
from ntarp_dask.numerics import CellTotals, Matrix, membership, rows_of_cells
from ntarp_dask.trees import Sketch, joined

# From a few hundred communities to the whole, even on a long curve; each 1.4 times the next.
RESOLUTIONS = np.geomspace(25.6, 0.0002, 35)
TINY_CUT = 0.001  # of the links: clusters with fewer between them count as unlinked
_MEANS_WEIGHT = 0.25  # of the parts' own distances, which rank the pairs that no link joins


class Groupings(NamedTuple):
    """Several groupings of the same nodes."""

    parts: np.ndarray  # each node's
    of_parts: list[np.ndarray]  # each grouping's labels for those

    @property
    def distinct(self) -> list[np.ndarray]:
        return list({labels.tobytes(): labels for labels in self.of_parts}.values())

    def up_to_coarsest(self) -> "Groupings":
        """Drop the repeats of the last grouping, whose number only tells where the search ended."""
        is_last = [np.array_equal(labels, self.of_parts[-1]) for labels in self.of_parts]
        return self._replace(of_parts=self.of_parts[: is_last.index(True) + 1])

    def of_nodes(self, count: int | None = None) -> list[np.ndarray]:
        """Give each grouping's labels for all nodes, or for the first so many."""
        return [labels[self.parts[:count]] for labels in self.of_parts]


def nested_communities(weights: sparse.csr_array, borders: np.ndarray | None = None) -> Groupings:
    """Search the nodes' graph at the finest resolution, and its parts' graph at all others.

    No part lies across the ``borders`` of some labels.
    """
    (parts,) = communities(weights, RESOLUTIONS[:1])
    if borders is not None:
        parts = pd.factorize(parts * (borders.max() + 1) + borders)[0]
    links = contracted(weights, parts)
    between = links - sparse.diags_array(links.diagonal())
    return Groupings(parts, communities(between.tocsr(), RESOLUTIONS, links.sum(axis=1)))


def tree_cuts(tree: Sketch, points: Matrix) -> Groupings:
    """Give the cuts of an n-TARP tree, into two clusters and more."""
    joins = tree.joins()
    cuts = [joined(joins, count) for count in range(2, len(joins) + 2)]
    return Groupings(tree.locate(points), cuts)


@dataclass(frozen=True, eq=False)
class Ladder:
    """Parts, and how far apart they are."""

    parts: np.ndarray  # each node's
    distances: np.ndarray  # of shape (n_parts, n_parts)
    means: np.ndarray  # of shape (n_parts, n_components)
    links: sparse.csr_array  # of shape (n_parts, n_parts)

    @classmethod
    def of(
        cls, points: np.ndarray, weights: sparse.csr_array, found: Groupings, cuts: Groupings
    ) -> "Ladder":
        """Measure the share of the communities and of the tree's cuts that part each two parts."""
        parts, count = found.parts, found.parts.max() + 1
        together = np.zeros((count, count))
        for labels in found.of_parts:
            together += labels[:, None] == labels
        in_leaves = _shares(parts, cuts.parts)
        for labels in cuts.of_parts:
            in_clusters = membership(labels[: in_leaves.shape[1]], len(labels)) @ in_leaves.T
            together += in_clusters.T @ in_clusters
        means = CellTotals.of(points, parts, count).means
        squares = cdist(means, means, "sqeuclidean")
        apart = 1 - together / (len(found.of_parts) + len(cuts.of_parts) or 1)
        distances = apart + _MEANS_WEIGHT * squares / (squares.max() or 1)
        return cls(parts, distances, means, contracted(weights, parts))

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.parts)

    def majorities(self, labels: np.ndarray) -> np.ndarray:
        """Give each part the label that most of its nodes have. The sample's nodes are enough."""
        return majorities(self.parts[: len(labels)], labels)

    def nearest_to(self, labels: np.ndarray) -> np.ndarray:
        """Give the grouping of the parts that comes nearest to some labels of the nodes."""
        return pd.factorize(self.majorities(labels))[0]

    def joins_among(self, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the joins of some parts, by their places here, and each one's height."""
        return average_linkage(self.distances[np.ix_(parts, parts)], self.sizes[parts])

    def joins_above(self, clusters: np.ndarray, kept: np.ndarray | None = None) -> np.ndarray:
        """Join the parts' clusters, or those ``kept``, into ever fewer themes of like sizes."""
        above = self.merged(clusters)
        kept = np.arange(clusters.max() + 1) if kept is None else kept
        if Cut.of(self.links, clusters).share < TINY_CUT:  # no community ever joins them
            squares = cdist(above.means[kept], above.means[kept], "sqeuclidean")
        else:
            squares = above.distances[np.ix_(kept, kept)] ** 2
        return average_linkage(squares, above.sizes[kept], by_size=True)[0]

    def cut(self, clusters: np.ndarray, count: int) -> np.ndarray:
        """Give the parts' level of ``count`` clusters, on the ladder through these ``clusters``."""
        if count <= clusters.max() + 1:
            return joined(self.joins_above(clusters), count)[clusters]
        joins, heights = [], []
        for members in rows_of_cells(clusters, clusters.max() + 1):
            own, own_heights = self.joins_among(members)
            joins.append(members[own])
            heights.append(own_heights)
        below = np.concatenate(joins)[np.argsort(np.concatenate(heights), kind="stable")]
        padding = np.zeros((clusters.max(), 2), np.int64)  # for the joins above, which are not made
        return joined(np.concatenate([below, padding]), count)

    def merged(self, groups: np.ndarray) -> "Ladder":
        """Make one part of each group of parts."""
        sizes = self.sizes
        shares = membership(groups, groups.max() + 1, sizes / np.bincount(groups, sizes)[groups])
        distances, links = shares @ (shares @ self.distances).T, contracted(self.links, groups)
        return Ladder(groups[self.parts], distances, shares @ self.means, links)

    def within_sample(self, n_sampled: int) -> "Ladder":
        """Merge each part that has none of the sample's nodes into the nearest that has."""
        kept = np.unique(self.parts[:n_sampled])
        groups = self.distances[:, kept].argmin(axis=1)
        groups[kept] = np.arange(len(kept))
        return self.merged(groups)


def majorities(groups: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give each group of nodes the label that most of them have."""
    return _shares(groups, labels).argmax(axis=1)


def _shares(parts: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give the share of each part's nodes that have each label."""
    counts = sparse.coo_array((np.ones(len(parts)), (parts, labels))).toarray()
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)

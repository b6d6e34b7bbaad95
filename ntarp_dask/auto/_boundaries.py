"""Step four: a *boundary* for the chosen clusters, which any row can be held against."""

from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._division import Division
from ntarp_dask.auto._hierarchy import splits_of_joins
from ntarp_dask.auto._neighbor_graph import SampleGraph
from ntarp_dask.auto._request import MANY_CLUSTERS
from ntarp_dask.auto._routing import VoronoiSplit
from ntarp_dask.auto._stability import TREE_LEAVES
from ntarp_dask.centers import Centers
from ntarp_dask.graph import cut_share, links_of, rand_indices
from ntarp_dask.numerics import CLEARLY_LESS, CellTotals, rows_of_cells
from ntarp_dask.trees import Sketch

_SAME = 0.995  # an adjusted Rand index at which only rows on a border differ
_ALIKE = 0.8  # and one at which two groupings tell the same story
NO_GAIN = "following the neighbour graph would gain little"


class Boundary(NamedTuple):
    """Splits of the sample, in its ``space``. Their leaves are the clusters."""

    name: str
    grown: Sketch
    centers: VoronoiSplit | None = None  # at the root
    why: str = "as asked"

    @property
    def n_clusters(self) -> int:
        return len(self.grown.leaves)

    def labels(self, graph: SampleGraph) -> np.ndarray:
        """Give those of the sample's nodes."""
        return self.grown.cells()[graph.rows]

    def since(self, reason: str) -> "Boundary":
        return self._replace(why=f"since {reason}")


def boundary_for(division: Division, labels: np.ndarray, agreement: float, name: str) -> Boundary:
    """Give the nodes' labels the boundary that was asked for, or else the simplest that will do.

    One will do if it comes as near to them as the halves do, which is their ``agreement``.
    """
    if name != "auto":
        make = _by_centers if name == "centers" else _by_neighbors
        return make(division, labels)

    def likeness(boundary: Boundary) -> float:
        if boundary.n_clusters != labels.max() + 1:
            return -1
        found = boundary.labels(division.graph)
        return rand_indices([found], [labels[: len(found)]])[0, 0]

    bar = min(agreement, _SAME)
    planes = _planes_towards(division, labels, bar)
    if likeness(planes) >= _SAME:
        return planes.since("they give the best grouping")
    centers = _by_centers(division, labels)
    if likeness(planes) >= bar and likeness(centers) < _SAME:
        return planes.since("they give nearly the best grouping")
    if likeness(centers) >= bar:
        return centers.since("that comes nearer to the best grouping than planes do")
    nearer = max(planes, centers, key=likeness)
    is_alike = agreement < _SAME and likeness(nearer) >= _ALIKE  # what always repeats is kept whole
    if is_alike and not cuts_clearly_less(division.graph, labels, agreement, nearer):
        return nearer.since(NO_GAIN)
    neighbors = _by_neighbors(division, labels)
    return neighbors.since("neither planes nor centres give the best grouping")


def cuts_clearly_less(
    graph: SampleGraph, labels: np.ndarray, agreement: float, simpler: Boundary
) -> bool:
    """Tell whether the nodes' labels beat a boundary that can be read, and run as SQL.

    The normalised cut gives no credit for splitting off a few outlying rows. Communities were
    fitted to these very links, so their gain counts only as far as they repeat.
    """
    weights, count = graph.pilot_weights, graph.n_pilot_nodes
    ours = cut_share(links_of(weights, labels[:count]))
    theirs = cut_share(links_of(weights, simpler.labels(graph)[:count]))
    return ours < agreement * CLEARLY_LESS * theirs


def by_planes(division: Division, count: int) -> Boundary:
    return Boundary("planes", division.tree(count))


def _planes_towards(division: Division, labels: np.ndarray, bar: float) -> Boundary:
    """Grow the tree to as many clusters, unless its first planes already divide those too much."""
    count = labels.max() + 1
    first = by_planes(division, min(count, TREE_LEAVES))
    leaves = first.labels(division.graph)
    labels = labels[: len(leaves)]
    if rand_indices([labels * TREE_LEAVES + leaves], [labels])[0, 0] < bar:
        return first
    return by_planes(division, min(count, MANY_CLUSTERS))  # among more, no plane misses them all


def _by_centers(division: Division, labels: np.ndarray) -> Boundary:
    graph, ladder = division.graph, division.ladder
    clusters = ladder.nearest_to(labels)
    means = CellTotals.of(
        graph.values, clusters[ladder.parts[graph.nodes]], clusters.max() + 1
    ).means
    used, cells = np.unique(Centers.plain(means).labels(graph.values), return_inverse=True)
    joins = ladder.joins_above(clusters, used)
    grown, paths = splits_of_joins(graph.space, rows_of_cells(cells, len(used)), joins)
    return Boundary("centers", grown, VoronoiSplit.to(Centers.plain(means[used]), paths))


def _by_neighbors(division: Division, labels: np.ndarray) -> Boundary:
    """Keep the clusters as they are. Landmarks follow once the leaves below them are known."""
    graph, ladder = division.graph, division.ladder
    clusters = ladder.nearest_to(labels)
    members = rows_of_cells(clusters[ladder.parts[graph.nodes]], clusters.max() + 1)
    grown, _ = splits_of_joins(graph.space, members, ladder.joins_above(clusters))
    return Boundary("neighbors", grown)

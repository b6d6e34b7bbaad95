"""Step four: a *boundary* for the chosen clusters, which any row can be held against."""

from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._division import Division
from ntarp_dask.auto._forks import Fork
from ntarp_dask.auto._hierarchy import splits_of_joins
from ntarp_dask.auto._neighbor_graph import SampleGraph
from ntarp_dask.auto._one_cloud import CLEARLY_LESS
from ntarp_dask.auto._request import MANY_CLUSTERS
from ntarp_dask.centers import AtHand, Centers, lloyd
from ntarp_dask.graph import Cut, rand_indices
from ntarp_dask.numerics import CellTotals, rows_of_cells
from ntarp_dask.trees import Sketch

_SAME = 0.995  # an adjusted Rand index at which only rows on a border differ
_ALIKE = 0.8  # and one at which two groupings tell the same story
_TRUSTED_NODES = 1200  # on fewer, a cut must be lower still: communities were fitted to those links
_LLOYD_STEPS = 2
LITTLE_GAIN = "since following the neighbour graph would gain little"


class Boundary(NamedTuple):
    """Splits of the sample, in its ``space``. Their leaves are the clusters."""

    name: str
    grown: Sketch
    centers: Fork | None = None  # at the root

    def labels(self, graph: SampleGraph) -> np.ndarray:
        """Give those of the sample's nodes."""
        return self.grown.cells()[graph.rows]


def by_planes(division: Division, count: int) -> Boundary:
    return Boundary("planes", division.tree(count))


def by_centers(division: Division, clusters: np.ndarray) -> Boundary:
    """Start from the means of these clusters of the ladder's parts."""
    graph, ladder = division.graph, division.ladder
    cells = clusters[ladder.parts[graph.nodes]]
    start = Centers.plain(CellTotals.of(graph.values, cells, clusters.max() + 1).means)
    (run,) = lloyd([start], AtHand(graph.values), _LLOYD_STEPS)
    used, cells = np.unique(run.centers.labels(graph.values), return_inverse=True)
    joins = ladder.joins_above(clusters, used)
    grown, paths = splits_of_joins(graph.space, rows_of_cells(cells, len(used)), joins)
    return Boundary("centers", grown, Fork.to(start.at(run.centers.centers[used]), paths))


def by_neighbors(division: Division, clusters: np.ndarray) -> Boundary:
    """Keep these clusters of the ladder's parts. Landmarks follow once the leaves are known."""
    graph, ladder = division.graph, division.ladder
    members = rows_of_cells(clusters[ladder.parts[graph.nodes]], clusters.max() + 1)
    grown, _ = splits_of_joins(graph.space, members, ladder.joins_above(clusters))
    return Boundary("neighbors", grown)


def cuts_clearly_less(graph: SampleGraph, labels: np.ndarray, simpler: Boundary) -> bool:
    """Tell whether the nodes' labels beat a boundary that can be read, and run as SQL."""
    count = graph.n_pilot_nodes
    ours, theirs = (Cut.of(graph.pilot_weights, x[:count]) for x in (labels, simpler.labels(graph)))
    return ours.share < CLEARLY_LESS * min(count / _TRUSTED_NODES, 1) * theirs.share


def simplest(division: Division, labels: np.ndarray, agreement: float) -> tuple[Boundary, str]:
    """Give the simplest boundary that is as near to the nodes' labels as a half is, and why."""
    graph, clusters = division.graph, division.ladder.nearest_to(labels)

    def likeness(boundary: Boundary) -> float:
        found = boundary.labels(graph)
        if found.max() != labels.max():
            return -1
        return rand_indices([found], [labels[: len(found)]])[0, 0]

    # Among many groups no plane misses them all, so a tree is not grown that far.
    planes = by_planes(division, min(labels.max() + 1, MANY_CLUSTERS))
    if likeness(planes) >= _SAME:
        return planes, "since they give the best grouping"
    centers, bar = by_centers(division, clusters), min(agreement, _SAME)
    if likeness(planes) >= bar and likeness(centers) < _SAME:
        return planes, "since they give nearly the best grouping"
    if likeness(centers) >= bar:
        return centers, "since that comes nearer to the best grouping than planes do"
    nearer = max(planes, centers, key=likeness)
    if likeness(nearer) >= _ALIKE and not cuts_clearly_less(graph, labels, nearer):
        return nearer, LITTLE_GAIN
    why = "since neither planes nor centres give the best grouping"
    return by_neighbors(division, clusters), why

"""The test for a gap, and the groups that pass it, however few their rows are.

A *core* is a set of nodes that all reach each other by steps to near neighbours. A node in a tail
steps inwards and is not stepped to, so lone outliers and heavy tails belong to no core.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components
from scipy.special import betainc, ndtri

from ntarp_dask.auto._copies import SMALLEST_GROUP
from ntarp_dask.auto._neighbor_graph import CORE_NODES, SampleGraph
from ntarp_dask.numerics import Matrix, Moments, rows_of_cells, squared_distances

_DEVIATIONS = 3  # between two means, for each group: 0.1% of Gaussian rows then cross over
_TYPICAL_ROWS = 48  # of a group, which give its deviation along any line to about a sixth
_MOST = 0.9  # of a group's rows; the rest may lie far out
_CHANCE = 1e-6  # of an empty stretch in an even tail. A fit may test thousands of clumps


class Group(NamedTuple):
    """Some rows of a sample, in brief."""

    weight: float
    mean: np.ndarray
    varies: np.ndarray  # for each feature, whether it has several values here
    squared_radius: float  # the median
    squared_extent: float  # holds most of its rows
    squared_error: float  # of the mean
    typical_rows: np.ndarray  # a few of the sample, drawn by weight
    typical: Matrix  # their values

    @classmethod
    def of(cls, values: Matrix, rows: np.ndarray, weights: np.ndarray) -> "Group":
        """Describe ``values[rows]``, which have these ``weights``."""
        weight, mean, squares = Moments.of(values, rows, weights)
        places = (np.arange(_TYPICAL_ROWS) + 0.5) * weight / _TYPICAL_ROWS
        chosen = rows[np.searchsorted(np.cumsum(weights), places)]
        distances = np.sort(squared_distances(values[chosen], mean, np.ones(len(mean))))
        radius, extent = distances[_TYPICAL_ROWS // 2], distances[int(_MOST * _TYPICAL_ROWS)]
        error = radius * (weights @ weights) / weight**2
        varies = (squares > 0) & (len(rows) > 1)
        return cls(weight, mean, varies, radius, extent, error, chosen, values[chosen])

    @property
    def is_one_row(self) -> bool:
        return not self.varies.any()

    def deviation(self, direction: np.ndarray) -> float:
        """Give the standard deviation along a unit vector, in a way that tails do not sway."""
        places, quarter = np.sort(self.typical @ direction), _TYPICAL_ROWS // 4
        return float(places[-1 - quarter] - places[quarter]) / (2 * ndtri(0.75))


def has_gap(a: Group, b: Group, blur: np.ndarray) -> bool:
    """Tell whether each mean lies outside the other group, and far out along the line between them.

    A feature in which the lighter group has one value does not count: a rare category, a code or a
    limit makes no group.
    """
    step, radius = b.mean - a.mean, max(a.squared_radius, b.squared_radius)
    if a.is_one_row or b.is_one_row:
        error = radius  # any row of the other group lies about so far from its mean
    else:
        step = step * (a if a.weight < b.weight else b).varies
        error = a.squared_error + b.squared_error
    length = float(np.linalg.norm(step))
    if length**2 - error <= radius:
        return False
    direction = step / length
    noise = np.sqrt(direction**2 @ blur)
    deviations = np.hypot(a.deviation(direction), noise) + np.hypot(b.deviation(direction), noise)
    return bool((length**2 - error) / length >= _DEVIATIONS * deviations)


def separate_groups(
    graph: SampleGraph, weights: np.ndarray, copies: np.ndarray, blur: np.ndarray, least: float
) -> list[Group]:
    """List the groups that have gaps to all others, and a weight of ``least``. The main one leads.

    Each of the sample's rows stands for so much weight, and has so many ``copies``.
    """
    weights = np.bincount(graph.nodes, weights)

    def group_of(nodes: np.ndarray) -> Group:
        return Group.of(graph.values, graph.rows[nodes], weights[nodes])

    cores = _cores(graph, np.bincount(graph.nodes, copies))
    described, unions = [group_of(nodes) for nodes in cores], DisjointSet(range(len(cores)))
    for a in range(sum(len(nodes) > 1 for nodes in cores)):  # two single nodes always have a gap
        for b in range(a + 1, len(cores)):
            if not unions.connected(a, b) and not has_gap(described[a], described[b], blur):
                unions.merge(a, b)
    found = [np.sort(np.concatenate([cores[i] for i in union])) for union in unions.subsets()]
    found.sort(key=lambda nodes: (len(nodes) == 1, -weights[nodes].sum()))
    kept, means = found[:1], [graph.points[nodes].mean(axis=0) for nodes in found[:1]]
    for nodes in found[1:]:
        mean = graph.points[nodes].mean(axis=0)
        toward = means[np.argmin(np.linalg.norm(np.array(means) - mean, axis=1))] - mean
        if weights[nodes].sum() < least:
            continue
        if len(nodes) == 1 or not _lies_in_tail(graph.points - mean, nodes, toward):
            kept.append(nodes)
            means.append(mean)
    return [group_of(nodes) for nodes in kept]


def _cores(graph: SampleGraph, copies: np.ndarray) -> list[np.ndarray]:
    """List each core's nodes, and last those with a group's worth of their neighbours' copies."""
    near = graph.searched.nearest(CORE_NODES)
    _, labels = connected_components(near.one_way(near.distances + 1), connection="strong")
    is_large = np.bincount(labels) >= CORE_NODES
    numbers = np.where(is_large, np.cumsum(is_large), 0)[labels]  # 0 outside the cores
    cores = rows_of_cells(numbers, is_large.sum() + 1)[1:]
    if graph.has_flags:  # a common combination of them is no discovery
        return cores
    recurring = np.flatnonzero(copies >= SMALLEST_GROUP * np.median(copies[near.neighbors], axis=1))
    return [*cores, *recurring[:, None]]


def _lies_in_tail(offsets: np.ndarray, nodes: np.ndarray, toward: np.ndarray) -> bool:
    """Tell whether a clump has about as many nodes beside it, on the way to the nearest group.

    ``offsets`` are from the clump's mean.
    """
    length = float(np.linalg.norm(toward))
    along = offsets @ toward / (length or 1)
    across = np.einsum("ij,ij->i", offsets, offsets) - along**2
    edge, reach = _DEVIATIONS * along[nodes].std(), np.quantile(across[nodes], _MOST)
    # Only nodes in a tube as wide as the clump are compared. On a line, its width is rounding.
    in_tube = across <= reach + 1e-9 * length**2
    n_inside = np.count_nonzero(in_tube & (np.abs(along) <= edge))
    ends = np.sort(np.append(along[in_tube & (along > edge) & (along < length)], length))
    # If the density were even, a node up to some end would lie in the clump with this chance.
    shares = np.minimum(2 * edge / np.maximum(ends + edge, 1e-300), 1)
    return not n_inside or betainc(n_inside, np.arange(len(ends)) + 1, shares).min() >= _CHANCE

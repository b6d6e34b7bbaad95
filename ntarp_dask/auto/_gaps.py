"""Groups that gaps part from all other rows of a sample, however few their own rows are.

A *core* is a set of rows that all reach each other by steps to near neighbours. A row in a tail
steps inwards and is not stepped to, so lone outliers and heavy tails belong to no core.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components
from scipy.special import betainc

from ntarp_dask.auto._constants import CHANCE, CORE_ROWS, GAP_DEVIATIONS
from ntarp_dask.graph import Graph
from ntarp_dask.numerics import Matrix, Moments, rows_of_cells, squared_distances

_TYPICAL_ROWS = 48  # of a part, which give its deviation along any line to about a sixth
_BODY = 2.5  # deviations on either side of a mean that hold a group's rows
_MOST = 0.9  # of a group's rows; the rest may lie far out
_GAUSSIAN_QUARTILES = 1.349  # deviations between them


class Part(NamedTuple):
    """Some rows of a sample, in brief."""

    weight: float
    mean: np.ndarray
    varies: np.ndarray  # for each feature, whether it has several values here
    squared_radius: float  # the median
    squared_extent: float  # holds most of its rows
    squared_error: float  # of the mean
    typical: Matrix  # a few rows, drawn by weight

    @classmethod
    def of(cls, values: Matrix, rows: np.ndarray, weights: np.ndarray) -> "Part":
        own = weights[rows]
        weight, mean, squares = Moments.of(values, rows, own)
        places = (np.arange(_TYPICAL_ROWS) + 0.5) * weight / _TYPICAL_ROWS
        typical = values[rows[np.searchsorted(np.cumsum(own), places)]]
        distances = np.sort(squared_distances(typical, mean, np.ones(len(mean))))
        radius, extent = distances[_TYPICAL_ROWS // 2], distances[int(_MOST * _TYPICAL_ROWS)]
        error = radius * (own @ own) / weight**2
        return cls(weight, mean, squares > 0, radius, extent, error, typical)

    def deviation(self, direction: np.ndarray) -> float:
        """Give the standard deviation along a unit vector, in a way that tails do not sway."""
        places, quarter = np.sort(self.typical @ direction), _TYPICAL_ROWS // 4
        return float(places[-1 - quarter] - places[quarter]) / _GAUSSIAN_QUARTILES


def are_parted(a: Part, b: Part, blur: np.ndarray) -> bool:
    """Tell whether each mean lies outside the other part, and far out along the line between them.

    A feature in which the lighter part has one value does not count: a rare category, a code or a
    limit makes no group.
    """
    step = (b.mean - a.mean) * (a if a.weight < b.weight else b).varies
    length = float(np.linalg.norm(step))
    squared = length**2 - a.squared_error - b.squared_error
    if squared <= max(a.squared_radius, b.squared_radius):
        return False
    direction = step / length
    noise = np.sqrt(direction**2 @ blur)
    deviations = np.hypot(a.deviation(direction), noise) + np.hypot(b.deviation(direction), noise)
    return bool(squared / length >= GAP_DEVIATIONS * deviations)


def parted_groups(
    graph: Graph, values: Matrix, weights: np.ndarray, blur: np.ndarray, least: float
) -> list[np.ndarray]:
    """List the core rows of each group that gaps part from all others, the heaviest first.

    A group of under ``least`` weight is left out.
    """
    cores = _cores(graph)
    parts = [Part.of(values, rows, weights) for rows in cores]
    groups = DisjointSet(range(len(cores)))
    for a, b in combinations(range(len(cores)), 2):
        if not groups.connected(a, b) and not are_parted(parts[a], parts[b], blur):
            groups.merge(a, b)
    found = [np.sort(np.concatenate([cores[i] for i in group])) for group in groups.subsets()]
    found.sort(key=lambda rows: -weights[rows].sum())
    kept, means = found[:1], [graph.points[rows].mean(axis=0) for rows in found[:1]]
    for rows in found[1:]:
        mean = graph.points[rows].mean(axis=0)
        nearest = means[np.argmin(np.linalg.norm(np.array(means) - mean, axis=1))]
        if weights[rows].sum() >= least and _has_moat(graph.points - mean, rows, nearest - mean):
            kept.append(rows)
            means.append(mean)
    return kept


def _cores(graph: Graph) -> list[np.ndarray]:
    steps = graph.one_way(np.ones(graph.neighbors.shape))
    _, labels = connected_components(steps, connection="strong")
    large = np.bincount(labels) >= CORE_ROWS
    numbers = np.where(large, np.cumsum(large), 0)  # 0 for all rows outside the cores
    return rows_of_cells(numbers[labels], large.sum() + 1)[1:]


def _has_moat(offsets: np.ndarray, rows: np.ndarray, toward: np.ndarray) -> bool:
    """Tell whether a stretch beside a group holds fewer rows than chance explains.

    ``offsets`` are from the group's mean. A clump in a tail has as many rows on its inner side.
    """
    length = float(np.linalg.norm(toward))
    along = offsets @ toward / (length or 1)
    across = np.einsum("ij,ij->i", offsets, offsets) - along**2
    edge, reach = _BODY * along[rows].std(), np.quantile(across[rows], _MOST)
    # Only rows in a *tube* as wide as the group are compared. On a line, its width is rounding.
    in_tube = across <= reach + 1e-9 * length**2
    n_inside = np.count_nonzero(in_tube & (np.abs(along) <= edge))
    ends = np.sort(np.append(along[in_tube & (along > edge) & (along < length)], length))
    # If the density were even, a row up to some end would lie in the group with this chance.
    shares = np.minimum(2 * edge / np.maximum(ends + edge, 1e-300), 1)
    return bool(n_inside and betainc(n_inside, np.arange(len(ends)) + 1, shares).min() < CHANCE)

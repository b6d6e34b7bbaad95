"""Measuring the cuts of the final tree on the first sample: strength, support and levels."""

from functools import cached_property
from os.path import commonprefix

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial.distance import cdist

from ntarp_dask.auto._division import Division
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.auto._ladder import TINY_CUT
from ntarp_dask.auto._neighbor_graph import PILOT_NODES
from ntarp_dask.auto._request import FEWEST_LEAVES, FEWEST_ROWS
from ntarp_dask.auto._stability import REPEATS, agreements_of
from ntarp_dask.graph import Cut, Graph, contracted
from ntarp_dask.numerics import CellTotals, rows_at

SEPARATE, DISTINCT = 0.75, 0.4  # strengths of groups with gaps, and of groups that touch
_GAUSSIAN_WITHINSS = 1 - 2 / np.pi
_STEP = 1.4  # between levels, at least; so it is under 2 wherever all numbers will do


class Appraisal:
    """The cuts of a hierarchy, as they divide the nodes of a division's sample."""

    def __init__(self, hierarchy: Hierarchy, division: Division) -> None:
        graph = division.graph
        self._hierarchy, self._division = hierarchy, division
        self._paths, self._nodes = hierarchy.paths, {n.path: n for n in hierarchy.tree.nodes}
        rows = graph.rows[: len(self._linked.points) if self._has_links else PILOT_NODES]
        self._all_leaves = hierarchy.leaves_of(rows_at(graph.values, rows))
        self._leaves = self._all_leaves[:PILOT_NODES]

    @property
    def _has_links(self) -> bool:
        return not self._division.is_too_small and not self._division.graph.has_flags

    @cached_property
    def _linked(self) -> Graph:
        """The pilot would cut through groups that it has few nodes of. But it spares a search."""
        graph = self._division.graph
        return graph.whole if graph.is_searched else graph.pilot

    @cached_property
    def _links(self) -> sparse.csr_array:
        graph, count = self._division.graph, len(self._all_leaves)
        weights = graph.pilot_weights if self._linked is graph.pilot else graph.whole_weights
        return contracted(weights[:count, :count], self._all_leaves)

    def labels(self, count: int) -> np.ndarray:
        """Give those of the pilot nodes."""
        return self._hierarchy.clusters(count)[self._leaves]

    def cut(self, count: int) -> Cut:
        return Cut.of(self._links, self._hierarchy.clusters(count)[: self._links.shape[0]])

    def strength(self, count: int) -> float:
        """Give 0 for pieces of one cloud, 1 for gaps all round, or NaN if rows are too few."""
        if count == 1:
            return 0.0
        if self._division.is_too_small:
            return np.nan
        if self._division.graph.has_flags:
            return self._strength_of_splits(count)
        return self._division.strength(self.cut(count), self._linked)

    def _strength_of_splits(self, count: int) -> float:
        """Give how far the splits' W is under a Gaussian's, as a mean by rows.

        It serves among flags, where the noise that hides their steps would decide on the links.
        """
        paths, nodes = self._paths, self._nodes
        joins = self._hierarchy.joins[len(paths) - count :]
        splits = [nodes[commonprefix([paths[a], paths[b]])] for a, b in joins.tolist()]  # noqa: RUF071
        gains = [max(1 - split.withinss / _GAUSSIAN_WITHINSS, 0) for split in splits]
        return float(np.average(gains, weights=[max(split.size, 1) for split in splits]))

    def support(self, most: int) -> np.ndarray:
        """Give that of 1, 2, ... clusters."""
        if self._division.is_one_cloud:
            return np.eye(1, most)[0]
        cuts = [self.labels(count) for count in range(1, most + 1)]
        return np.append(0, self._division.candidates.support(cuts)[1:])

    def levels(self, n_top: int, count: int, finest: int) -> list[int]:
        """Choose levels around the ``count`` clusters, of which ``n_top`` were the sample's own.

        The numbers that repeat best on the halves go first, and keep near ones out.
        """
        if self._division.is_one_cloud:
            return [count]
        graph = self._division.graph
        finest = min(finest, graph.values.shape[0] // FEWEST_ROWS)
        spaced = np.geomspace(1, max(finest, n_top), FEWEST_LEAVES).round().astype(int)
        numbers = np.union1d(np.arange(2, min(n_top, FEWEST_LEAVES)), spaced[spaced > 1])
        numbers = numbers[(numbers < n_top) | (numbers > count)]
        if self._has_links and self.cut(n_top).share < TINY_CUT:
            numbers = numbers[(numbers > count) | np.isin(numbers, self._families(n_top))]
        agreements = np.zeros(0)
        if len(numbers):
            agreements = agreements_of([self.labels(n) for n in numbers], self._division.halves)
        if self._has_links and graph.is_thin:
            repeats = agreements >= REPEATS  # among thin rows, any cut repeats fairly well
            numbers, agreements = numbers[repeats], agreements[repeats]
        levels = [count]
        for number in [n_top, *numbers[np.argsort(-agreements, kind="stable")].tolist()]:
            if all(max(number / level, level / number) >= _STEP for level in levels):
                levels.append(number)
        return sorted(levels)

    def _families(self, count: int) -> list[int]:
        """List the numbers at which unlinked clusters are clearly nearer inside than between."""
        labels, leaves = self._hierarchy.clusters(count), self._all_leaves
        means = CellTotals.of(self._linked.points[: len(leaves)], labels[leaves], count).means
        distances = cdist(means, means)  # NaN for a cluster without nodes
        joins = labels[self._hierarchy.joins[len(self._hierarchy.joins) + 1 - count :]]
        families, steps = DisjointSet(range(count)), []
        for a, b in joins.tolist():
            across = np.ix_([*families.subset(a)], [*families.subset(b)])
            steps.append(np.fmin.reduce(distances[across], axis=None))
            families.merge(a, b)
        inside, between = np.fmax.accumulate(steps), np.fmin.accumulate(steps[::-1])[::-1]
        return (count - 1 - np.flatnonzero(between[1:] > _STEP * inside[:-1])).tolist()

"""The tree of `AutoNTARP`: grown past the clusters, with the order in which to join its leaves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ntarp_dask.auto._noise import NoiseRule
from ntarp_dask.auto._routing import Routes, VoronoiSplit, voronoi_above
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.model import RowFunction
from ntarp_dask.numerics import CellTotals, Matrix, Moments
from ntarp_dask.trees import (
    ROOT,
    Node,
    PlaneTree,
    Proposal,
    Sketch,
    Stop,
    child_paths,
    holder,
    joined,
    weightiest,
)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """All that it takes to give any number of clusters, up to that of the leaves.

    While it grows, its sizes and means are those of samples, in the prepared features. Once
    `counted`, they are those of all rows, in the user's columns.
    """

    tree: PlaneTree
    totals: CellTotals  # of its leaves
    joins: np.ndarray  # of shape (n_leaves - 1, 2); each merges the clusters of two leaves
    heights: np.ndarray  # of the joins, rising. They rank those of a new branch among the others
    voronoi: Mapping[str, VoronoiSplit]  # by path
    noise: NoiseRule | None = None
    strengths: tuple[float, ...] = ()  # for 1, 2, ... clusters, as far as they are known

    @classmethod
    def of(
        cls,
        grown: Sketch,
        sample: PreparedSample,
        voronoi: Mapping[str, VoronoiSplit] | None = None,
        heights: Mapping[str, float] | None = None,
    ) -> "Hierarchy":
        """Describe splits that were made on the ``sample``. Those without a height are the top."""
        leaves = grown.leaves
        moments = {path: Moments.of(sample.features, grown.rows[path]) for path in leaves}
        sizes = np.array([len(grown.rows[path]) for path in leaves])
        counts = np.repeat(sizes[:, None], sample.features.shape[1], axis=1)
        totals = CellTotals(
            sizes, np.array([one.mean for one in moments.values()]) * counts, counts
        )
        tree = _described(grown, moments, sample)
        rising = np.array([(heights or {}).get(path, np.inf) for path in reversed(grown.splits)])
        order = np.argsort(rising, kind="stable")
        return cls(tree, totals, grown.joins()[order], rising[order], voronoi or {})

    @property
    def paths(self) -> list[str]:
        """Those of the leaves."""
        return [leaf.path for leaf in self.tree.leaves]

    def locator(self) -> RowFunction:
        locate = Routes(self.tree.planes, self.voronoi).locator()
        return self.noise.applied_to(locate) if self.noise else locate

    def leaves_of(self, values: Matrix) -> np.ndarray:
        """Give each row's leaf, even if it is noise."""
        return Routes(self.tree.planes, self.voronoi).locator()(values)

    @property
    def most_clusters(self) -> int:
        """Count the leaves, but for empty ones that are joined first."""
        return len(self.joins) + 1 - int(np.cumprod(self.empty_joins).sum())

    def clusters(self, count: int) -> np.ndarray:
        """Give each leaf's cluster, among so many."""
        return joined(self.joins, count)

    def strength(self, n_clusters: int) -> float:
        return self.strengths[n_clusters - 1] if n_clusters <= len(self.strengths) else np.nan

    def with_branches(self, branches: Mapping[str, "Hierarchy"]) -> "Hierarchy":
        """Put other trees in place of all that lies below some nodes."""
        nodes = {node.path: node for node in self.tree.nodes if not holder(node.path, branches)}
        planes = {path: plane for path, plane in self.tree.planes.items() if path in nodes}
        drops = {path: self.tree.drops[path] for path in planes}
        voronoi = voronoi_above(self.voronoi, branches)
        old_paths = [holder(path, branches) or path for path in self.paths]
        kept = np.flatnonzero([path in nodes for path in old_paths])
        paths, totals = [old_paths[leaf] for leaf in kept], [self.totals.take(kept)]
        for top, branch in branches.items():
            moved = (replace(node, path=below(top, node.path)) for node in branch.tree.nodes)
            nodes |= {node.path: node for node in moved}
            planes |= {below(top, path): plane for path, plane in branch.tree.planes.items()}
            drops |= {below(top, path): drop for path, drop in branch.tree.drops.items()}
            voronoi |= {below(top, path): split for path, split in branch.voronoi.items()}
            paths += [below(top, path) for path in branch.paths]
            totals.append(branch.totals)
        # A node sorts just before the first leaf under it, which stands for it in joins.
        leaves = np.sort(paths)
        joins = [branch.joins + np.searchsorted(leaves, top) for top, branch in branches.items()]
        old_joins = np.searchsorted(leaves, old_paths)[self.joins]
        outside = old_joins[:, 0] != old_joins[:, 1]
        heights = np.concatenate(
            [*(one.heights for one in branches.values()), self.heights[outside]]
        )
        order = np.argsort(heights, kind="stable")
        return Hierarchy(
            PlaneTree(tuple(nodes[path] for path in sorted(nodes)), planes, {}, drops),
            CellTotals.stacked(totals).take(np.argsort(paths)),
            np.concatenate([*joins, old_joins[outside]])[order],
            heights[order],
            voronoi,
            self.noise,
        )

    def counted(self, totals: CellTotals) -> "Hierarchy":
        """Put the sizes and means of all rows in place of the samples', given the leaves'."""
        sampled = {node.path: node.size for node in self.tree.nodes}
        sizes = dict(zip(self.paths, totals.sizes.tolist(), strict=True))
        centers = dict(zip(self.paths, totals.means, strict=True))
        pending = dict(zip(self.paths, zip(totals.sums, totals.counts, strict=True), strict=True))
        nodes, drops = [], {}
        with np.errstate(invalid="ignore"):  # without a value there is no mean
            for node in reversed(self.tree.nodes):
                if (path := node.path) in self.tree.planes:
                    lower, upper = child_paths(path)
                    sums, counts = map(np.add, pending.pop(lower), pending.pop(upper))
                    pending[path], sizes[path] = (sums, counts), sizes[lower] + sizes[upper]
                    centers[path] = np.where(counts > 0, sums, 0) / counts
                    before = _pairs(sampled[lower], sampled[upper])
                    growth = _pairs(sizes[lower], sizes[upper]) / before
                    drops[path] = self.tree.drops[path] * growth
                size, center = sizes[path], centers[path]
                estimated = path in drops and node.size < size
                nodes.append(replace(node, size=size, center=center, estimated=estimated))
        tree = PlaneTree(tuple(reversed(nodes)), self.tree.planes, {}, drops)
        return replace(self, tree=tree, totals=totals)

    def finished(self, strengths: np.ndarray) -> "Hierarchy":
        """Note the strengths. It grows no further, so only the order of the joins still matters."""
        return replace(self, strengths=tuple(strengths.tolist()), heights=np.zeros(len(self.joins)))

    @cached_property
    def empty_joins(self) -> np.ndarray:
        """Tell for each join whether one of its clusters has no rows."""
        empty = np.zeros(len(self.joins), bool)
        if self.totals.sizes.all():
            return empty
        clusters, filled = DisjointSet(range(len(self.joins) + 1)), list(self.totals.sizes > 0)
        for number, (a, b) in enumerate(self.joins.tolist()):
            sides = filled[clusters[a]], filled[clusters[b]]
            clusters.merge(a, b)
            empty[number], filled[clusters[a]] = not all(sides), any(sides)
        return empty


def _described(grown: Sketch, leaves: dict[str, Moments], sample: PreparedSample) -> PlaneTree:
    nodes, drops, moments, named = {}, {}, dict(leaves), dict(leaves)
    for path, own in leaves.items():
        stop = Stop.COUNT if own.squares.any() else Stop.IDENTICAL
        nodes[path] = Node(path, len(grown.rows[path]), own.mean, stop_reason=str(stop))
        if sample.readable is not sample.features:
            named[path] = Moments.of(sample.readable, grown.rows[path])
    for path in sorted(grown.splits, reverse=True):
        split, (lower, upper) = grown.splits[path], child_paths(path)
        step = moments[upper].mean - moments[lower].mean
        drops[path] = float(step @ step) * _pairs(nodes[lower].size, nodes[upper].size)
        moments[path] = moments.pop(lower).merge(moments.pop(upper))
        is_same = sample.readable is sample.features
        named[path] = moments[path] if is_same else named[lower].merge(named[upper])
        shifts = (named.pop(upper).mean - named.pop(lower).mean) / named[path].scale
        nodes[path] = Node(
            path,
            len(grown.rows[path]),
            moments[path].mean,
            withinss=split.withinss,
            top_features=weightiest(shifts, sample.names),
            all_withinss=split.tried,
            all_withinss_estimated=np.ones(len(split.tried), bool),
        )
    planes = {path: split.plane for path, split in grown.splits.items()}
    return PlaneTree(tuple(nodes[path] for path in sorted(nodes)), planes, {}, drops)


def _pairs(n_lower: Any, n_upper: Any) -> float:
    """Give what turns the squared step between two means into a drop in the sum of squares."""
    return float(n_lower) * float(n_upper) / max(n_lower + n_upper, 1)


def below(top: str, path: str) -> str:
    """Give the path of a branch's node, once the branch stands at ``top``."""
    return top + path.removeprefix(ROOT)


def splits_of_joins(
    values: Matrix, members: Sequence[np.ndarray], joins: np.ndarray, top: str = ROOT
) -> tuple[Sketch, list[str]]:
    """Undo the joins of clusters, which have these rows. Also give each cluster's path.

    In each join, the first cluster goes on to stand for both. It gets the lower side.
    """
    # From the last, each takes its second cluster out of its first one's node.
    paths, order = [top] * len(members), []
    for first, second in joins[::-1]:
        order.append(paths[first])
        paths[first], paths[second] = child_paths(paths[first])
    rows = dict(zip(paths, members, strict=True))
    means, splits = {path: Moments.of(values, own).mean for path, own in rows.items()}, {}
    for path in reversed(order):
        lower, upper = child_paths(path)
        rows[path] = np.sort(np.append(rows[lower], rows[upper]))
        share = len(rows[upper]) / len(rows[path])
        means[path] = means[lower] + share * (means[upper] - means[lower])
        splits[path] = Proposal.between(values, rows[path], means[lower], means[upper])
    return Sketch(rows, {path: splits[path] for path in order}), paths


def joins_through(groups: np.ndarray, old: np.ndarray, then: Any = ()) -> np.ndarray:
    """Order joins so that they pass through ``groups``, make these, and go on as before."""
    firsts = np.unique(groups, return_index=True)[1]
    inside = groups[old[:, 0]] == groups[old[:, 1]]
    within = np.column_stack([firsts[groups], np.arange(len(groups))])
    parts = DisjointSet(range(len(groups)))
    pairs = [*old[inside].tolist(), *within.tolist(), *then, *old[~inside].tolist()]
    return np.array([pair for pair in pairs if parts.merge(*pair)], np.int64).reshape(-1, 2)

"""The partition of `AutoNTARP`: a tree grown too far, and the order in which to join its leaves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ntarp_dask.auto._forks import Fork, Routes, forks_above, forks_from, forks_record
from ntarp_dask.clusterer import Seen
from ntarp_dask.model import Attributes, Record, RowFunction
from ntarp_dask.numerics import CellTotals, Matrix, Moments
from ntarp_dask.sql import Features
from ntarp_dask.trees import (
    ROOT,
    Branch,
    Node,
    PlaneTree,
    Sketch,
    Stop,
    child_paths,
    graft,
    holder,
    joined,
    weightiest,
)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """All that it takes to give any number of clusters, up to that of the leaves."""

    tree: PlaneTree
    totals: CellTotals  # of its leaves
    joins: np.ndarray  # of shape (n_leaves - 1, 2); each merges the clusters of two leaves
    forks: Mapping[str, Fork]  # by path
    strengths: tuple[float, ...] = ()  # for 1, 2, ... clusters, as far as they are known

    def cut(self, n_clusters: int) -> "tuple[CutTree, np.ndarray]":
        """Give the tree without the splits inside a cluster, and its label map."""
        return self.grouped(joined(self.joins, n_clusters))

    def strength(self, n_clusters: int) -> float:
        return self.strengths[n_clusters - 1] if n_clusters <= len(self.strengths) else np.nan

    def grouped(self, groups: np.ndarray) -> "tuple[CutTree, np.ndarray]":
        """Do as `cut` does, for any cluster of each leaf."""
        # For each node whose leaves are all in one cluster, that cluster.
        pure = dict(zip((leaf.path for leaf in self.tree.leaves), groups.tolist(), strict=True))
        for node in reversed(self.tree.nodes):
            lower, upper = (pure.get(child) for child in child_paths(node.path))
            if lower is not None and lower == upper:
                pure[node.path] = lower
        nodes = tuple(
            _as_leaf(node) if node.path in pure and node.path in self.tree.planes else node
            for node in self.tree.nodes
            if node.path[:-1] not in pure
        )
        planes = {path: plane for path, plane in self.tree.planes.items() if path not in pure}
        tree = CutTree(nodes, planes, {}, {path: self.tree.drops[path] for path in planes}, self)
        return tree, np.array([pure[leaf.path] for leaf in tree.leaves])

    def with_branch(
        self,
        labels: Mapping[str, int],
        cluster: int,
        branch: Branch,
        found: Mapping[str, CellTotals],
    ) -> "tuple[CutTree, np.ndarray]":
        """Split a cluster of the cut whose leaves have these ``labels``. See `graft`."""
        grafted = graft(self.tree, branch, found)
        groups = grafted.label_map(labels, cluster)
        old, new = ([leaf.path for leaf in tree.leaves] for tree in (self.tree, grafted.tree))
        totals = {path: self.totals.take(i) for i, path in enumerate(old)} | grafted.totals
        stumps = [stump for stump in found if stump not in grafted.sides]
        forks = forks_above(self.forks, stumps)
        if isinstance(branch.tree, CutTree) and (fork := branch.tree.hierarchy.forks.get(ROOT)):
            forks |= dict.fromkeys(stumps, fork)
        # An old leaf that is gone is stood for by the first leaf under its stump.
        moved = np.searchsorted(new, [holder(path, stumps) or path for path in old])
        joins = _joins_through(groups, cluster, moved[self.joins])
        stacked = CellTotals.stacked(totals[path] for path in new)
        return Hierarchy(grafted.tree, stacked, joins, forks).grouped(groups)


@dataclass(frozen=True, eq=False)
class CutTree(PlaneTree):
    """The top of a hierarchy's tree."""

    hierarchy: Hierarchy
    totals_are_raw = True

    @property
    def leaf_above(self) -> np.ndarray:
        """For each leaf of the full tree, the number of the leaf here that holds it."""
        here, full = ([leaf.path for leaf in tree.leaves] for tree in (self, self.hierarchy.tree))
        return np.searchsorted(here, full, "right") - 1

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self.planes, self.hierarchy.forks)

    def locator(self) -> RowFunction:
        return self._routes.locator()

    def margins(self, path: str, values: Matrix) -> np.ndarray:
        embedding = self._routes.embedding_at(path)
        return super().margins(path, values if embedding is None else embedding.apply(values))

    def as_sql(self, features: Features, label: Callable[[int], str]) -> str:
        return self._routes.as_sql(features, label)

    def cluster_figures(self, label_map: np.ndarray) -> Attributes:
        totals = self.hierarchy.totals.grouped(label_map[self.leaf_above])
        return {
            "n_clusters_": len(totals.sizes),
            "cluster_sizes_": totals.sizes,
            "cluster_centers_": totals.means,
        }

    def record(self) -> Record:
        full = self.hierarchy
        return super().record() | {
            "kind": "cut_tree",
            "grown": full.tree.record()["nodes"],
            "sizes": full.totals.sizes,
            "sums": full.totals.sums,
            "counts": full.totals.counts,
            "joins": full.joins,
            "forks": forks_record(full.forks),
            "strengths": np.array(full.strengths),
        }

    @classmethod
    def from_record(cls, record: Record) -> "CutTree":
        totals = CellTotals(record["sizes"], record["sums"], record["counts"])
        grown = PlaneTree.from_record({"nodes": record["grown"]})
        full = Hierarchy(
            grown,
            totals,
            record["joins"],
            forks_from(record["forks"]),
            tuple(record["strengths"].tolist()),
        )
        top = PlaneTree.from_record(record)
        return cls(top.nodes, top.planes, top.candidates, top.drops, full)


def _joins_through(groups: np.ndarray, divided: int, old: np.ndarray) -> np.ndarray:
    """Order joins so that they pass through ``groups``, undo the split, and go on as before."""
    firsts = np.unique(groups, return_index=True)[1]
    inside = groups[old[:, 0]] == groups[old[:, 1]]
    within = np.column_stack([firsts[groups], np.arange(len(groups))])
    parts = DisjointSet(range(len(groups)))
    pairs = np.vstack([old[inside], within, [[firsts[divided], firsts[-1]]], old[~inside]])
    return np.array([pair for pair in pairs.tolist() if parts.merge(*pair)], np.int64)


def counted_tree(grown: Sketch, totals: CellTotals, sample: Seen) -> PlaneTree:
    """Give a sketch the sizes and means of all rows. It was grown on the ``sample``."""
    space, readable, names = sample.features, sample.readable, sample.names
    counted = {path: totals.take(i) for i, path in enumerate(grown.leaves)}
    seen = {}
    for path in grown.leaves:
        placed = Moments.of(space, grown.rows[path])
        seen[path] = placed, placed if readable is space else Moments.of(readable, grown.rows[path])
    nodes, drops = [], {}
    for path in sorted(grown.rows, reverse=True):
        if (split := grown.splits.get(path)) is None:
            stop = Stop.COUNT if seen[path][0].squares.any() else Stop.IDENTICAL
            nodes.append(
                Node(
                    path, int(counted[path].sizes[0]), counted[path].means[0], stop_reason=str(stop)
                )
            )
            continue
        lower, upper = child_paths(path)
        a, b = counted.pop(lower), counted.pop(upper)
        counted[path] = a.merge(b)
        (placed_a, named_a), (placed_b, named_b) = seen.pop(lower), seen.pop(upper)
        placed = placed_a.merge(placed_b)
        seen[path] = placed, placed if readable is space else named_a.merge(named_b)
        sizes, step = (a.sizes[0], b.sizes[0]), placed_b.mean - placed_a.mean
        drops[path] = float(step @ step * sizes[0] * sizes[1] / max(sum(sizes), 1))
        nodes.append(
            Node(
                path,
                int(sum(sizes)),
                counted[path].means[0],
                withinss=split.withinss,
                top_features=weightiest((named_b.mean - named_a.mean) / seen[path][1].scale, names),
                estimated=bool(len(grown.rows[path]) < sum(sizes)),
                all_withinss=split.tried,
                all_withinss_estimated=np.ones(len(split.tried), bool),
            )
        )
    planes = {path: split.plane for path, split in grown.splits.items()}
    return PlaneTree(tuple(reversed(nodes)), planes, {}, drops)


def _as_leaf(node: Node) -> Node:
    return replace(node, stop_reason=str(Stop.COUNT), top_features={})

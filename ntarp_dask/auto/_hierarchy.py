"""The partition of `AutoNTARP`: a tree grown too far, and the order in which to join its leaves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ntarp_dask.auto._forks import Fork, Routes, forks_above, forks_from, forks_record
from ntarp_dask.model import Attributes, Model, Record, RowFunction
from ntarp_dask.numerics import CellTotals, Matrix
from ntarp_dask.sql import Features
from ntarp_dask.trees import ROOT, Branch, Node, PlaneTree, Stop, child_paths, graft, holder, joined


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
        undoing = [int(np.argmax(groups == side)) for side in (cluster, groups.max())]
        joins = joins_through(groups, moved[self.joins], [undoing])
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

    @property
    def takes_any_order(self) -> bool:
        return super().takes_any_order and not self.hierarchy.forks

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


def clusters_of_leaves(model: Model) -> np.ndarray:
    """Give the cluster of each leaf of the full tree, which all cuts share."""
    assert model.label_map is not None
    return model.label_map[model.partition_as(CutTree).leaf_above]


def joins_through(groups: np.ndarray, old: np.ndarray, then: Any = ()) -> np.ndarray:
    """Order joins so that they pass through ``groups``, make these, and go on as before."""
    firsts = np.unique(groups, return_index=True)[1]
    inside = groups[old[:, 0]] == groups[old[:, 1]]
    within = np.column_stack([firsts[groups], np.arange(len(groups))])
    parts = DisjointSet(range(len(groups)))
    pairs = [*old[inside].tolist(), *within.tolist(), *then, *old[~inside].tolist()]
    return np.array([pair for pair in pairs if parts.merge(*pair)], np.int64).reshape(-1, 2)


def _as_leaf(node: Node) -> Node:
    return replace(node, stop_reason=str(Stop.COUNT), top_features={})

"""The partition of `AutoNTARP`: a hierarchy, shown and routed down to one of its cuts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ntarp_dask.auto._hierarchy import Hierarchy, joins_through
from ntarp_dask.auto._noise import NOISE_IN_SQL, NoiseRule
from ntarp_dask.auto._routing import Routes, voronoi_above, voronoi_from, voronoi_record
from ntarp_dask.model import Attributes, Model, Record, RowFunction
from ntarp_dask.numerics import CellTotals, Matrix
from ntarp_dask.sql import Features
from ntarp_dask.trees import ROOT, Branch, Node, PlaneTree, Stop, child_paths, graft, holder


@dataclass(frozen=True, eq=False)
class CutTree(PlaneTree):
    """The top of a hierarchy's tree."""

    hierarchy: Hierarchy
    totals_are_raw = True

    @classmethod
    def of(cls, hierarchy: Hierarchy, clusters: np.ndarray) -> "tuple[CutTree, np.ndarray]":
        """Leave out the splits inside the ``clusters`` of the leaves. Also give the label map."""
        full = hierarchy.tree
        # For each node whose leaves are all in one cluster, that cluster.
        pure = dict(zip(hierarchy.paths, clusters.tolist(), strict=True))
        for node in reversed(full.nodes):
            lower, upper = (pure.get(child) for child in child_paths(node.path))
            if lower is not None and lower == upper:
                pure[node.path] = lower
        nodes = tuple(
            _as_leaf(node) if node.path in pure and node.path in full.planes else node
            for node in full.nodes
            if node.path[:-1] not in pure
        )
        planes = {path: plane for path, plane in full.planes.items() if path not in pure}
        tree = cls(nodes, planes, {}, {path: full.drops[path] for path in planes}, hierarchy)
        return tree, np.array([pure[leaf.path] for leaf in tree.leaves])

    def with_split(
        self,
        labels: Mapping[str, int],
        cluster: int,
        branch: Branch,
        found: Mapping[str, CellTotals],
    ) -> "tuple[CutTree, np.ndarray]":
        """Split a cluster, where the leaves here have these ``labels``. See `graft`."""
        full = self.hierarchy
        grafted = graft(full.tree, branch, found)
        groups = grafted.label_map(labels, cluster)
        old, new = full.paths, [leaf.path for leaf in grafted.tree.leaves]
        totals = {path: full.totals.take(i) for i, path in enumerate(old)} | grafted.totals
        stumps = [stump for stump in found if stump not in grafted.sides]
        voronoi = voronoi_above(full.voronoi, stumps)
        if isinstance(branch.tree, CutTree) and (split := branch.tree.hierarchy.voronoi.get(ROOT)):
            voronoi |= dict.fromkeys(stumps, split)
        # An old leaf that is gone is stood for by the first leaf under its stump.
        moved = np.searchsorted(new, [holder(path, stumps) or path for path in old])
        undoing = [int(np.argmax(groups == side)) for side in (cluster, groups.max())]
        joins = joins_through(groups, moved[full.joins], [undoing])
        stacked = CellTotals.stacked(totals[path] for path in new)
        divided = Hierarchy(grafted.tree, stacked, joins, np.zeros(len(joins)), voronoi, full.noise)
        return CutTree.of(divided, groups)

    @property
    def leaf_above(self) -> np.ndarray:
        """For each leaf of the full tree, the number of the leaf here that holds it."""
        here = [leaf.path for leaf in self.leaves]
        return np.searchsorted(here, self.hierarchy.paths, "right") - 1

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self.planes, self.hierarchy.voronoi)

    def locator(self) -> RowFunction:
        locate, noise = self._routes.locator(), self.hierarchy.noise
        return noise.applied_to(locate) if noise else locate

    def margins(self, path: str, values: Matrix) -> np.ndarray:
        embedding = self._routes.embedding_at(path)
        return super().margins(path, values if embedding is None else embedding.apply(values))

    def as_sql(self, features: Features, label: Callable[[int], str]) -> str:
        if self.hierarchy.noise:
            raise ValueError(NOISE_IN_SQL)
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
            "voronoi": voronoi_record(full.voronoi),
            "noise": full.noise and full.noise.record(),
            "strengths": np.array(full.strengths),
        }

    @classmethod
    def from_record(cls, record: Record) -> "CutTree":
        full = Hierarchy(
            PlaneTree.from_record({"nodes": record["grown"]}),
            CellTotals(record["sizes"], record["sums"], record["counts"]),
            record["joins"],
            np.zeros(len(record["joins"])),  # it no longer grows
            voronoi_from(record["voronoi"]),
            record["noise"] and NoiseRule.from_record(record["noise"]),
            tuple(record["strengths"].tolist()),
        )
        top = PlaneTree.from_record(record)
        return cls(top.nodes, top.planes, top.candidates, top.drops, full)


def clusters_of_leaves(model: Model) -> np.ndarray:
    """Give the cluster of each leaf of the full tree, which all cuts share."""
    assert model.label_map is not None
    return model.label_map[model.partition_as(CutTree).leaf_above]


def _as_leaf(node: Node) -> Node:
    return replace(node, stop_reason=str(Stop.COUNT), top_features={})

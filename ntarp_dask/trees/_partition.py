"""The partition that a tree of planes makes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ntarp_dask.data import NOISE
from ntarp_dask.model import Model, Partition, Record, RowFunction
from ntarp_dask.numerics import CellTotals
from ntarp_dask.sql import Features
from ntarp_dask.trees._candidates import Candidates
from ntarp_dask.trees._node import Node, Stop
from ntarp_dask.trees._router import Plane, child_paths, leaf_codes, tree_as_sql
from ntarp_dask.trees._tree import Tree

Sides = Mapping[str, tuple[CellTotals, CellTotals]]  # by path, of the rows below and above a plane


class NewSplit(NamedTuple):
    """A plane to add to a fitted tree."""

    plane: Plane
    withinss: float
    top_features: dict[str, float]
    scale: np.ndarray  # of the features, for the sum of squares


@dataclass(frozen=True, eq=False)
class PlaneTree(Partition):
    """Its cells are the leaves, in path order. The mappings are by path."""

    nodes: tuple[Node, ...]  # their figures only: `labelled` adds clusters and directions
    planes: Mapping[str, Plane]
    candidates: Mapping[str, Candidates]  # of the nodes that were searched
    drops: Mapping[str, float]  # how much each split lowers the sum of squares

    totals_are_raw: ClassVar[bool] = False  # whether centres are in the columns, not the features

    @property
    def leaves(self) -> list[Node]:
        return [node for node in self.nodes if node.path not in self.planes]

    @property
    def cell_paths(self) -> list[str]:
        return [leaf.path[1:] for leaf in self.leaves]

    def locator(self) -> RowFunction:
        codes = {leaf.path: code for code, leaf in enumerate(self.leaves)}
        return partial(leaf_codes, self.planes, codes)

    def as_sql(self, features: Features, label: Callable[[int], str]) -> str:
        labels = {leaf.path: label(code) for code, leaf in enumerate(self.leaves)}
        return tree_as_sql(self.planes, features, labels.__getitem__)

    def leaf_clusters(self) -> np.ndarray:
        """Give the first label map: a cluster for each leaf but those of outliers."""
        kept = np.array([leaf.stop_reason != Stop.OUTLIERS for leaf in self.leaves])
        return np.where(kept, np.cumsum(kept) - 1, NOISE)

    def cluster_figures(self, label_map: np.ndarray) -> dict[str, Any]:
        """Give the public attributes that depend on how the leaves are grouped."""
        kept, leaves = label_map != NOISE, self.leaves
        labels, sizes = label_map[kept], np.array([leaf.size for leaf in leaves])[kept]
        means = np.array([leaf.center for leaf in leaves])[kept]
        totals = np.bincount(labels, sizes).astype(np.int64)
        centers = np.zeros((len(totals), means.shape[1]))
        np.add.at(centers, labels, means * (sizes / totals[labels])[:, None])
        return {
            "n_clusters_": len(totals),
            "n_outliers_": self.nodes[0].size - int(sizes.sum()),
            "cluster_sizes_": totals,
            "cluster_centers_": centers,
        }

    def stumps(self, chosen: np.ndarray) -> tuple[list[str], RowFunction]:
        """List the nodes that make up the chosen leaves, and locate rows among them, or at -1."""
        paths = [leaf.path for leaf, own in zip(self.leaves, chosen, strict=True) if own]
        codes = {leaf.path: -1 for leaf in self.leaves} | {path: i for i, path in enumerate(paths)}
        return paths, partial(leaf_codes, self.planes, codes)

    def with_split(
        self, label_map: np.ndarray, split: NewSplit, sides: Sides, squared_step: float
    ) -> "tuple[PlaneTree, np.ndarray]":
        """Put a plane under some nodes. Its upper side is a new cluster; give the label map too.

        ``squared_step`` is the squared distance between the means of its sides.
        """
        tree = self.grafted(split, sides, squared_step)
        labels = {leaf.path: label for leaf, label in zip(self.leaves, label_map, strict=True)}
        return tree, labels_after(tree, labels, sides)

    def grafted(self, split: NewSplit, sides: Sides, squared_step: float) -> "PlaneTree":
        """Replace all below some nodes by a plane. Their sizes are shared as ``sides`` are."""
        nodes, planes, drops = [], dict(self.planes), dict(self.drops)
        for node in self.nodes:
            if any(node.path[:end] in sides for end in range(1, len(node.path))):
                planes.pop(node.path, None)
            elif node.path not in sides:
                nodes.append(node)
            else:
                lower, upper = sides[node.path]
                n_upper = round(
                    node.size * upper.sizes[0] / max(lower.sizes[0] + upper.sizes[0], 1)
                )
                sizes, planes[node.path] = (node.size - n_upper, n_upper), split.plane
                drops[node.path] = squared_step * sizes[0] * sizes[1] / max(node.size, 1)
                figures = {"withinss": split.withinss, "top_features": split.top_features}
                nodes.append(Node(node.path, node.size, node.center, **figures))  # type: ignore[arg-type]
                for path, size, own in zip(
                    child_paths(node.path), sizes, (lower, upper), strict=True
                ):
                    center = own.means[0] if own.sizes[0] else node.center
                    nodes.append(Node(path, size, center, stop_reason=str(Stop.COUNT)))
        kept = {node.path for node in nodes} - sides.keys()
        candidates = {path: own for path, own in self.candidates.items() if path in kept}
        return PlaneTree(tuple(nodes), planes, candidates, {path: drops[path] for path in planes})

    def labelled(self, label_map: np.ndarray) -> Tree:
        """Give the tree that users see."""
        clusters = iter(label_map.tolist())

        def shown(node: Node) -> Node:
            if (plane := self.planes.get(node.path)) is None:
                return replace(node, cluster=next(clusters))
            return replace(node, projection=plane.direction, threshold=plane.threshold)

        return Tree(map(shown, self.nodes), self.drops)

    def record(self) -> Record:
        return {"kind": "tree", "nodes": [self._node_record(node) for node in self.nodes]}

    def _node_record(self, node: Node) -> Record:
        plane, candidates = self.planes.get(node.path), self.candidates.get(node.path)
        return {
            "path": node.path,
            "size": node.size,
            "center": node.center,
            "stop_reason": node.stop_reason,
            "withinss": node.withinss,
            "gain": node.gain,
            "p_value": node.p_value,
            "top_features": [list(pair) for pair in node.top_features.items()],
            "estimated": node.estimated,
            "all_withinss": node.all_withinss,
            "all_withinss_estimated": node.all_withinss_estimated,
            "all_gains": node.all_gains,
            "plane": plane and plane.record(),
            "candidates": candidates and candidates.record(),
            "drop": self.drops.get(node.path, 0.0),
        }

    @classmethod
    def from_record(cls, record: Record) -> "PlaneTree":
        own = {node["path"]: node for node in record["nodes"]}
        return cls(
            tuple(map(_node, own.values())),
            {path: Plane.from_record(node["plane"]) for path, node in own.items() if node["plane"]},
            {p: Candidates.from_record(n["candidates"]) for p, n in own.items() if n["candidates"]},
            {path: node["drop"] for path, node in own.items() if node["plane"]},
        )


def labels_after(tree: PlaneTree, labels: Mapping[str, int], sides: Sides) -> np.ndarray:
    """Label a grafted tree's leaves, from the ``labels`` that its other leaves and stumps had."""
    new = max(labels.values()) + 1
    return np.array(
        [
            labels[path]
            if path[:-1] not in sides
            else new
            if path[-1] == "2"
            else labels[path[:-1]]
            for path in (leaf.path for leaf in tree.leaves)
        ]
    )


def tree_of(model: Model) -> Tree | None:
    """Give a model's tree as users see it, if it has one."""
    if not isinstance(model.partition, PlaneTree):
        return None
    assert model.label_map is not None
    return model.partition.labelled(model.label_map)


def _node(record: Record) -> Node:
    return Node(
        path=record["path"],
        size=record["size"],
        center=record["center"],
        stop_reason=record["stop_reason"],
        withinss=record["withinss"],
        gain=record["gain"],
        p_value=record["p_value"],
        top_features=dict(record["top_features"]),
        estimated=record["estimated"],
        all_withinss=record["all_withinss"],
        all_withinss_estimated=record["all_withinss_estimated"],
        all_gains=record["all_gains"],
    )

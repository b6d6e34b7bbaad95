"""The partition that a tree of planes makes."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from ntarp_dask.data import NOISE
from ntarp_dask.model import Attributes, Model, Partition, Record, RowFunction
from ntarp_dask.numerics import Matrix
from ntarp_dask.sql import Features
from ntarp_dask.trees._candidates import Candidates
from ntarp_dask.trees._node import Node, Stop
from ntarp_dask.trees._router import Plane, leaf_codes, tree_as_sql
from ntarp_dask.trees._tree import Tree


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

    def margins(self, path: str, values: Matrix) -> np.ndarray:
        """Give rows' signed distances from a node's plane."""
        return self.planes[path].margins(values)

    def leaf_clusters(self) -> np.ndarray:
        """Give the first label map: a cluster for each leaf but those of outliers."""
        kept = np.array([leaf.stop_reason != Stop.OUTLIERS for leaf in self.leaves])
        return np.where(kept, np.cumsum(kept) - 1, NOISE)

    def cluster_figures(self, label_map: np.ndarray) -> Attributes:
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

    def labelled(self, label_map: np.ndarray) -> Tree:
        """Give the tree that users see."""
        return Tree(_ShownNodes(self, label_map), self.drops)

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
        nodes = {node["path"]: node for node in record["nodes"]}
        return cls(
            tuple(map(_node, nodes.values())),
            {
                path: Plane.from_record(node["plane"])
                for path, node in nodes.items()
                if node["plane"]
            },
            {
                p: Candidates.from_record(n["candidates"])
                for p, n in nodes.items()
                if n["candidates"]
            },
            {path: node["drop"] for path, node in nodes.items() if node["plane"]},
        )


@dataclass(frozen=True)
class _ShownNodes:
    """Copies of a tree's nodes for the user, made when asked for: thousands take a second."""

    tree: PlaneTree
    label_map: np.ndarray

    def __iter__(self) -> Iterator[Node]:
        clusters = iter(self.label_map.tolist())
        for node in self.tree.nodes:
            if (plane := self.tree.planes.get(node.path)) is None:
                yield _copied(node, cluster=next(clusters))
            else:
                yield _copied(node, projection=plane.direction, threshold=plane.threshold)

    def __deepcopy__(self, _: Any) -> Self:
        return self


def _copied(node: Node, **changes: Any) -> Node:
    return Node(**{name: copy(value) for name, value in (vars(node) | changes).items()})


def tree_of(model: Model) -> Tree | None:
    """Give a model's tree as users see it, if it has one."""
    if not isinstance(model.partition, PlaneTree):
        return None
    assert model.label_map is not None
    return model.partition.labelled(model.label_map)


def leaf_labels(model: Model) -> dict[str, int]:
    """Give the cluster of each leaf of a model's tree, by path."""
    assert model.label_map is not None
    paths = [leaf.path for leaf in model.partition_as(PlaneTree).leaves]
    return dict(zip(paths, model.label_map.tolist(), strict=True))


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

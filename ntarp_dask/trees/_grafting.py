"""Splitting a cluster of a fitted tree.

A *branch* is the tree that a fit of two clusters gave on that cluster's rows. The cluster may have
several leaves, its *stumps*, and the branch is grafted on each.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ntarp_dask.data import NOISE
from ntarp_dask.numerics import CellTotals
from ntarp_dask.trees._partition import PlaneTree
from ntarp_dask.trees._router import closed_up, holder


class Branch(NamedTuple):
    tree: PlaneTree
    sides: np.ndarray  # each leaf's: 0 keeps the cluster's label, 1 gets a new one, NOISE is noise


class Grafted(NamedTuple):
    """A tree after grafting. The mappings are by path."""

    tree: PlaneTree
    sides: dict[str, int]  # of the new leaves, and of the stumps that went whole to one side
    totals: dict[str, CellTotals]  # of the new leaves

    def label_map(self, labels: Mapping[str, int], cluster: int) -> np.ndarray:
        """Label the leaves, given the ``labels`` of those that made up the clusters before."""
        by_side = {0: cluster, 1: max(labels.values()) + 1, NOISE: NOISE}
        known = {**labels, **{path: by_side[side] for path, side in self.sides.items()}}
        return np.array([known[holder(leaf.path, known)] for leaf in self.tree.leaves])


def graft(tree: PlaneTree, branch: Branch, found: Mapping[str, CellTotals]) -> Grafted:
    """Replace all below each stump by the branch, but for leaves that would have no rows.

    ``found`` has, for each stump, the totals of some of its rows in each of the branch's leaves.
    The stump's size is shared out in their proportions.
    """
    nodes = {node.path: node for node in tree.nodes}
    planes, candidates, drops = dict(tree.planes), dict(tree.candidates), dict(tree.drops)
    sides, leaf_totals = {}, {}
    for stump, counted in found.items():
        totals = _resized(counted, nodes[stump].size)
        filled = np.flatnonzero(totals.sizes)
        if len(filled) < 2:
            sides[stump] = int(branch.sides[np.argmax(totals.sizes)]) if len(filled) else 0
            continue
        for by_path in (nodes, planes, candidates, drops):
            for path in [path for path in by_path if path.startswith(stump)]:
                del by_path[path]
        numbers = {branch.tree.leaves[number].path: int(number) for number in filled}
        places = closed_up(numbers, stump)
        for node in branch.tree.nodes:
            if node.path not in places:
                continue
            path = places[node.path]
            below = np.array([leaf.path.startswith(node.path) for leaf in branch.tree.leaves])
            total = totals.total(below)
            size = int(total.sizes[0])
            nodes[path] = replace(node, path=path, size=size, center=total.means[0])
            if node.path in branch.tree.candidates:
                candidates[path] = branch.tree.candidates[node.path]
            if node.path in numbers:
                sides[path], leaf_totals[path] = int(branch.sides[numbers[node.path]]), total
            else:
                planes[path] = branch.tree.planes[node.path]
                drops[path] = branch.tree.drops[node.path] * size / node.size
    ordered = tuple(nodes[path] for path in sorted(nodes))
    return Grafted(PlaneTree(ordered, planes, candidates, drops), sides, leaf_totals)


def _resized(totals: CellTotals, size: int) -> CellTotals:
    """Scale totals so that the cells' sizes add up to ``size``, unless all are empty."""
    ends = np.round(np.cumsum(totals.sizes) * (size / max(totals.sizes.sum(), 1)))
    sizes = np.diff(ends, prepend=0).astype(np.int64)
    factors = (sizes / np.maximum(totals.sizes, 1))[:, None]
    return CellTotals(sizes, totals.sums * factors, totals.counts * factors)

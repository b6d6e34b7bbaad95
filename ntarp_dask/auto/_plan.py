"""A *plan*: the tree while it grows, with all that samples can tell of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._forks import Fork, Routes, forks_above
from ntarp_dask.clusterer import Seen
from ntarp_dask.model import RowFunction
from ntarp_dask.numerics import CellTotals, Moments
from ntarp_dask.trees import (
    FEW_PLANES,
    ROOT,
    Node,
    Plane,
    PlaneTree,
    Proposal,
    Sketch,
    Stop,
    child_paths,
    holder,
    weightiest,
)


class Split(NamedTuple):
    proposal: Proposal
    top_features: dict[str, float]
    squared_step: float  # between the means of its sides
    n_sampled: int


class Leaf(NamedTuple):
    mean: np.ndarray  # of its sampled rows' features
    identical: bool  # whether those are all the same


@dataclass(frozen=True, eq=False)
class Plan:
    """The mappings are by path."""

    splits: dict[str, Split]  # in the order in which they were made
    leaves: Mapping[str, Leaf]  # in path order
    forks: Mapping[str, Fork]

    @classmethod
    def of(cls, grown: Sketch, fork: Fork | None, sample: Seen) -> "Plan":
        """Describe a sketch that was grown on the ``sample``, with any fork at its root."""
        space, readable = sample.features, sample.readable
        named, means, leaves, splits = {}, {}, {}, {}
        for path in grown.leaves:
            placed = Moments.of(space, grown.rows[path])
            named[path] = placed if readable is space else Moments.of(readable, grown.rows[path])
            means[path], leaves[path] = placed.mean, Leaf(placed.mean, not placed.squares.any())
        for path in sorted(grown.splits, reverse=True):
            lower, upper = child_paths(path)
            named[path] = named[lower].merge(named[upper])
            step = means[upper] - means[lower]
            means[path] = means.pop(lower) + step * named[upper].size / max(named[path].size, 1)
            shifts = (named.pop(upper).mean - named.pop(lower).mean) / named[path].scale
            top_features, n_sampled = weightiest(shifts, sample.names), len(grown.rows[path])
            splits[path] = Split(grown.splits[path], top_features, float(step @ step), n_sampled)
        forks = {ROOT: fork} if fork else {}
        return cls({path: splits[path] for path in grown.splits}, leaves, forks)

    @property
    def planes(self) -> dict[str, Plane]:
        return {path: split.proposal.plane for path, split in self.splits.items()}

    def locator(self) -> RowFunction:
        return Routes(self.planes, self.forks).locator()

    @property
    def takes_any_order(self) -> bool:
        """As in `Partition`."""
        return len(self.splits) <= FEW_PLANES and not self.forks

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {path.rstrip("1"): number for number, path in enumerate(self.leaves)}

    def first_leaf(self, path: str) -> int:
        """Give the number of the leaf that stands for a node in joins."""
        return self._numbers[path.rstrip("1")]

    def join_at(self, path: str) -> tuple[int, int]:
        """Give the join that undoes a split."""
        lower, upper = child_paths(path)
        return self.first_leaf(lower), self.first_leaf(upper)

    def with_branches(self, branches: Mapping[str, "Plan"]) -> "Plan":
        """Put other plans in place of all that lies below some nodes."""
        splits = {path: s for path, s in self.splits.items() if not holder(path, branches)}
        leaves = {path: leaf for path, leaf in self.leaves.items() if not holder(path, branches)}
        forks = forks_above(self.forks, branches)
        for top, branch in branches.items():
            splits |= {below(top, path): split for path, split in branch.splits.items()}
            leaves |= {below(top, path): leaf for path, leaf in branch.leaves.items()}
            forks |= {below(top, path): fork for path, fork in branch.forks.items()}
        return Plan(splits, dict(sorted(leaves.items())), forks)

    def counted(self, totals: CellTotals) -> PlaneTree:
        """Give the tree with the sizes and means of all rows, from the totals of its leaves."""
        counted = {path: totals.take(i) for i, path in enumerate(self.leaves)}
        nodes, drops = [], {}
        for path in sorted([*self.leaves, *self.splits], reverse=True):
            if path in self.leaves:
                stop = Stop.IDENTICAL if self.leaves[path].identical else Stop.COUNT
                nodes.append(replace(_node(path, counted[path]), stop_reason=str(stop)))
                continue
            lower, upper = (counted.pop(child) for child in child_paths(path))
            counted[path], split = lower.merge(upper), self.splits[path]
            node, tried = _node(path, counted[path]), split.proposal.tried
            pairs = float(lower.sizes[0]) * float(upper.sizes[0])
            drops[path] = split.squared_step * pairs / max(node.size, 1)
            described = replace(
                node,
                withinss=split.proposal.withinss,
                top_features=split.top_features,
                estimated=split.n_sampled < node.size,
                all_withinss=tried,
                all_withinss_estimated=np.ones(len(tried), bool),
            )
            nodes.append(described)
        return PlaneTree(tuple(reversed(nodes)), self.planes, {}, drops)


def below(top: str, path: str) -> str:
    """Give the path of a branch's node, once the branch stands at ``top``."""
    return top + path.removeprefix(ROOT)


def _node(path: str, totals: CellTotals) -> Node:
    return Node(path, int(totals.sizes[0]), totals.means[0])

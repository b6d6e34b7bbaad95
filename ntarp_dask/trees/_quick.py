"""A cheap n-TARP tree, whose leaves start many centres at less than the cost of one Lloyd step.

Each node has a *quota* of leaves, which its sides share by their sums of squares. So a whole level
is split at once, and no leaf is searched in vain, as each is when a tree grows best first. A
direction is sought among mixes of a few rows, which needs no principal axes. That is why this
stands beside `_search` and `_sketch`, which take several times as long for the same sum of squares.

The constants were chosen on the benchmarks for many clusters.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.numerics import Matrix, Moments, dense, first_copies, project
from ntarp_dask.tasks import local_map, local_threads
from ntarp_dask.trees._router import ROOT, Plane, child_paths
from ntarp_dask.trees._sketch import Proposal
from ntarp_dask.trees._two_means import NO_CUT, sorted_cuts

SEEKING_ROWS = 64  # of a node, to choose its direction on
_DIRECTIONS = 4
_TASK_VALUES = 2**18  # fewer numbers do not repay a thread
_DIGITS = 5  # shares of the squares that agree this far are tied


class QuickSplits(NamedTuple):
    """The splits of some nodes. In the last three, the second axis is the side."""

    origins: np.ndarray
    directions: np.ndarray
    cuts: np.ndarray
    withinss: np.ndarray  # 1 if the node's rows are all equal
    tried: np.ndarray
    sides: list[list[np.ndarray]]  # their rows
    means: np.ndarray
    weights: np.ndarray
    squares: np.ndarray

    @property
    def made(self) -> np.ndarray:
        """The numbers of the nodes that could be split."""
        return np.flatnonzero(self.withinss < NO_CUT)

    @property
    def gains(self) -> np.ndarray:
        """By how much each split lowers the sum of squares."""
        steps = self.means[:, 1] - self.means[:, 0]
        pairs = self.weights.prod(axis=1) / np.maximum(self.weights.sum(axis=1), 1e-300)
        return np.einsum("ij,ij->i", steps, steps) * pairs

    def proposal(self, node: int) -> Proposal:
        plane = Plane(self.directions[node], self.origins[node], float(self.cuts[node]))
        return Proposal(plane, float(self.withinss[node]), 0.0, self.tried[node])


def quick_splits(
    values: Matrix, weights: np.ndarray, nodes: list[np.ndarray], origins: np.ndarray, seed: int
) -> QuickSplits:
    """Split each of the nodes, which have these rows, and their means as ``origins``."""
    from ntarp_dask.trees._quick_kernels import split_nodes

    count, width = origins.shape
    rows, edges = np.concatenate(nodes), np.append(0, np.cumsum([len(own) for own in nodes]))
    planes = np.zeros((count, width)), np.zeros(count), np.ones(count)
    tried, upper = np.ones((count, _DIRECTIONS)), np.zeros(len(rows), bool)
    totals = np.zeros((count, 2, width)), np.zeros((count, 2)), np.zeros((count, 2))
    # All nodes take the same mixes, each of its own rows.
    mixes = np.random.default_rng(seed).standard_normal((_DIRECTIONS, SEEKING_ROWS), np.float32)
    split = _split_sparse_nodes if sparse.issparse(values) else split_nodes
    given, found = (values, weights, rows, edges, origins, mixes), (*planes, tried, upper, *totals)
    n_tasks = min(local_threads(), count, len(rows) * width // _TASK_VALUES + 1)
    shares = [np.arange(first, count, n_tasks) for first in range(n_tasks)]
    local_map(lambda chosen: split(chosen, *given, *found), shares)
    sides = [
        [own[~is_upper], own[is_upper]]
        for own, is_upper in zip(nodes, np.split(upper, edges[1:-1]), strict=True)
    ]
    return QuickSplits(origins, *planes, tried, sides, *totals)


def _split_sparse_nodes(chosen: np.ndarray, values: Matrix, *arguments: np.ndarray) -> None:
    """Do as `split_nodes` does."""
    weights, all_rows, edges, origins, mixes, *found = arguments
    directions, cuts, withinss, tried, upper, means, side_weights, squares = found
    for node in chosen.tolist():
        stretch = slice(edges[node], edges[node + 1])
        rows = all_rows[stretch]
        own = values[rows]
        some = own[:: -(-len(rows) // SEEKING_ROWS)].astype(np.float64)
        direction, tried[node] = _seek_sparse(some, mixes)
        if len(first_copies(some)) == 1:
            if len(distinct := first_copies(own)) == 1:
                continue
            direction = np.diff(dense(own[distinct[:2]]).astype(np.float64), axis=0)[0]
        directions[node] = direction / (np.linalg.norm(direction) or 1)
        line = project(own, origins[node], directions[node][None])
        (withinss[node],), (cuts[node],), _ = sorted_cuts(line)
        upper[stretch] = line[0] > cuts[node]
        for side in (0, 1):
            members = np.flatnonzero(upper[stretch] == side)
            moments = Moments.of(own, members, weights[rows[members]])
            means[node, side], side_weights[node, side] = moments.mean, moments.size
            squares[node, side] = moments.squares.sum()


def _seek_sparse(some: Matrix, mixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from ntarp_dask.trees._quick_kernels import best_mix

    gram = (some @ some.T).toarray()
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    gram = (gram / (gram.trace() or 1)).astype(np.float32, order="C")
    mix, tried = best_mix(gram, mixes[:, : len(gram)].copy())
    return (mix - mix.mean(dtype=np.float64)) @ some, tried


def quick_tree(
    values: Matrix, n_leaves: int, seed: int
) -> tuple[dict[str, Proposal], dict[str, np.ndarray]]:
    """Grow up to so many leaves. Give the splits and the leaves' means, by path."""
    splits, means = {}, {ROOT: Moments.of(values).mean}
    weights = np.ones(values.shape[0])
    level = {ROOT: (np.arange(len(weights)), n_leaves)}
    while paths := [path for path, (rows, quota) in level.items() if min(quota, len(rows)) > 1]:
        nodes, origins = [level[path][0] for path in paths], np.array([means[p] for p in paths])
        found, below = quick_splits(values, weights, nodes, origins, seed), {}
        totals = found.squares.sum(axis=1)
        shares = (found.squares[:, 0] / np.where(totals > 0, totals, 1)).round(_DIGITS).tolist()
        for node in found.made.tolist():
            path, (lower, upper) = paths[node], found.sides[node]
            quota, (first, second) = level[path][1], child_paths(path)
            own = max(
                min(round(quota * shares[node]), quota - 1, len(lower)), 1, quota - len(upper)
            )
            below[first], below[second] = (lower, own), (upper, quota - own)
            splits[path] = found.proposal(node)
            means[first], means[second] = found.means[node]
            del means[path]
        level = below
    return splits, means

"""A cheap n-TARP tree, whose leaves start many centres at about the cost of one Lloyd step.

Each node has a *quota* of leaves, which its sides share by their sums of squares. So no subtree
waits for another, and no leaf is searched in vain, as each is when a tree grows best first. A
direction is sought among mixes of a few rows, which needs no principal axes. That is why this
stands beside `_search` and `_sketch`: with their search at its cheapest, placing 100 to 1,024
centres took 1.2 to 1.45 times as long, for the same sum of squares.

The constants were chosen on the benchmarks for many clusters.
"""

from functools import partial

import numpy as np
from scipy import sparse

from ntarp_dask.numerics import Matrix, Moments, coarse, dense, first_copies, project
from ntarp_dask.trees._router import ROOT, Plane, child_paths
from ntarp_dask.trees._seeds import Stream, node_seed
from ntarp_dask.trees._sketch import Proposal
from ntarp_dask.trees._subtrees import MANY_LEAVES, map_subtrees, worth_tasks
from ntarp_dask.trees._two_means import NO_CUT, sorted_cuts

_ROWS = 256  # of a node, to choose its direction on
_DIRECTIONS = 4
_STRETCHES = 2  # times that they are multiplied by the covariance
_STEPS = 2  # of turning them to the difference of their sides' means
_SUBTREES = 8  # a subtree goes to a task once it has at most one in so many of the leaves
_ROUNDING = 1e-6  # of the rows' squared lengths: a smaller spread may be none
_BITS = 16  # drops that agree this far are tied


def quick_split(
    values: Matrix, rows: np.ndarray, mean: np.ndarray, seed: int
) -> tuple[Proposal, np.ndarray] | None:
    """Split ``values[rows]``, and tell which lie on the upper side. None if they are all equal."""
    some = values[rows[:: -(-len(rows) // _ROWS)]]
    if sparse.issparse(some):
        some = some.astype(np.float64)
    else:
        some = some - some[0]  # exactly 0 for equal rows, however far from the origin
        some = (some / (np.abs(some).max() or 1)).astype(np.float32, copy=False)
    # A direction is a mix of these rows, so their products are all that it takes, however wide.
    gram = (some @ some.T).toarray() if sparse.issparse(some) else some @ some.T
    length = gram.trace()
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    if not (trace := gram.trace()) > _ROUNDING * length:
        if len(distinct := rows[first_copies(values[rows])]) == 1:
            return None
        return _cut(values, rows, mean, np.diff(dense(values[distinct[:2]]), axis=0)[0], np.ones(1))
    gram /= trace
    mixes = np.random.default_rng(seed).standard_normal((_DIRECTIONS, len(gram)), np.float32)
    for _ in range(_STRETCHES + 1):
        mixes = mixes @ gram
    tried = []
    for _ in range(_STEPS):
        cuts = sorted_cuts(mixes)
        upper = mixes > cuts.cut[:, None]
        mixes = upper.astype(gram.dtype) @ gram
        tried.append(cuts.withinss)
    n_upper = upper.sum(axis=1)
    drops = (mixes * upper).sum(axis=1) / np.maximum(n_upper * (len(gram) - n_upper), 1)
    best = upper[np.argmax(coarse(drops, _BITS))]
    return _cut(values, rows, mean, (best - best.mean()) @ some, tried[0])


def _cut(
    values: Matrix, rows: np.ndarray, mean: np.ndarray, direction: np.ndarray, tried: np.ndarray
) -> tuple[Proposal, np.ndarray] | None:
    direction = direction.astype(np.float64)
    direction /= np.linalg.norm(direction) or 1
    projected = project(values, mean, direction[None], rows)
    (withinss,), (cut,), _ = sorted_cuts(projected)
    if withinss >= NO_CUT:
        return None
    worth = float(projected.var() * (1 - withinss))
    split = Proposal(Plane(direction, mean, float(cut)), float(withinss), worth, tried)
    return split, projected[0] > cut


def quick_tree(
    values: Matrix, n_leaves: int, seed: int
) -> tuple[dict[str, Proposal], dict[str, np.ndarray]]:
    """Grow up to so many leaves. Give the splits and the leaves' means, by path."""
    apart = n_leaves // _SUBTREES if n_leaves >= MANY_LEAVES and worth_tasks(values.size) else 0
    splits, means, left = _grow(seed, apart, ROOT, values, n_leaves)
    jobs = [(path, values[rows], quota) for path, rows, quota in left]
    quotas = [quota for _, _, quota in left]
    for more_splits, more_means, _ in map_subtrees(partial(_grow, seed, 0), jobs, quotas, True):
        splits |= more_splits
        means |= more_means
    return splits, means


def _grow(
    seed: int, apart: int, top: str, values: Matrix, n_leaves: int
) -> tuple[dict[str, Proposal], dict[str, np.ndarray], list[tuple[str, np.ndarray, int]]]:
    """Also list the nodes that were left, since their quota is at most ``apart``."""
    splits, means, left = {}, {}, []
    pending = [(top, np.arange(values.shape[0]), Moments.of(values).mean, n_leaves)]
    while pending:
        path, rows, mean, quota = pending.pop()
        if 1 < quota <= apart:
            left.append((path, rows, quota))
            continue
        split_seed = node_seed(seed, path, Stream.DIRECTIONS)
        if quota == 1 or (found := quick_split(values, rows, mean, split_seed)) is None:
            means[path] = mean
            continue
        splits[path], upper = found
        sides = rows[~upper], rows[upper]
        a, b = (Moments.of(values, side) for side in sides)
        share = coarse(a.squares.sum() / (a.squares.sum() + b.squares.sum() or 1), _BITS)
        first = int(max(min(round(quota * share), quota - 1, a.size), 1, quota - b.size))
        quotas = first, quota - first
        pending += zip(child_paths(path), sides, (a.mean, b.mean), quotas, strict=True)
    return splits, means, left

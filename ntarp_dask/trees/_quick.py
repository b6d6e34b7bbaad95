"""A cheap n-TARP tree, whose leaves start many centres at about the cost of one Lloyd step.

Each node has a *quota* of leaves, which its sides share by their sums of squares. So no subtree
waits for another, and no leaf is searched in vain, as each is when a tree grows best first. A
direction is sought among mixes of a few rows, which needs no principal axes. That is why this
stands beside `_search` and `_sketch`, which take several times as long for the same sum of squares.

The constants were chosen on the benchmarks for many clusters.
"""

from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from ntarp_dask.numerics import Matrix, Moments, dense, first_copies, project
from ntarp_dask.trees._router import ROOT, Plane, child_paths
from ntarp_dask.trees._sketch import Proposal
from ntarp_dask.trees._subtrees import MANY_LEAVES, map_subtrees, worth_tasks
from ntarp_dask.trees._two_means import NO_CUT, sorted_cuts

_ROWS = 128  # of a node, to choose its direction on
_DIRECTIONS = 4
_SUBTREES = 8  # a subtree goes to a task once it has at most one in so many of the leaves
_DIGITS = 5  # shares of the squares that agree this far are tied


@lru_cache(1)
def _mixes(seed: int) -> np.ndarray:
    """All nodes of a tree take the same mixes, each of its own rows."""
    return np.random.default_rng(seed).standard_normal((_DIRECTIONS, _ROWS), np.float32)


def quick_split(
    values: Matrix, rows: np.ndarray, mean: np.ndarray, seed: int
) -> tuple[Proposal, np.ndarray] | None:
    """Split ``values[rows]``, and tell which lie on the upper side. None if they are all equal."""
    from ntarp_dask.trees._quick_kernels import seek_direction

    if len(rows) < 2:
        return None
    some = rows[:: -(-len(rows) // _ROWS)].copy()
    seek = _seek_sparse if sparse.issparse(values) else seek_direction
    direction, tried = seek(values, some, _mixes(seed)[:, : len(some)].copy())
    if found := _cut(values, rows, mean, direction, tried):
        return found
    if len(distinct := rows[first_copies(values[rows])]) == 1:
        return None
    step = np.diff(dense(values[distinct[:2]]).astype(np.float64), axis=0)[0]
    return _cut(values, rows, mean, step, np.ones(1))


def _seek_sparse(
    values: Matrix, rows: np.ndarray, mixes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    from ntarp_dask.trees._quick_kernels import best_mix

    some = values[rows].astype(np.float64)
    gram = (some @ some.T).toarray()
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    mix, tried = best_mix((gram / (gram.trace() or 1)).astype(np.float32, order="C"), mixes)
    return (mix - mix.mean(dtype=np.float64)) @ some, tried


def _cut(
    values: Matrix, rows: np.ndarray, mean: np.ndarray, direction: np.ndarray, tried: np.ndarray
) -> tuple[Proposal, np.ndarray] | None:
    from ntarp_dask.trees._quick_kernels import cut_rows

    direction = direction / ((direction @ direction) ** 0.5 or 1)
    if sparse.issparse(values):
        projected = project(values, mean, direction[None], rows)
        (withinss,), (cut,), _ = sorted_cuts(projected)
        between, upper = projected.var() * len(rows) * (1 - withinss), projected[0] > cut
    else:
        withinss, cut, between, upper = cut_rows(values, rows, mean, direction)
    if withinss >= NO_CUT:
        return None
    plane = Plane(direction, mean, float(cut))
    return Proposal(plane, float(withinss), float(between / len(rows)), tried), upper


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
        if quota == 1 or (found := quick_split(values, rows, mean, seed)) is None:
            means[path] = mean
            continue
        splits[path], upper = found
        sides = rows[~upper], rows[upper]
        a, b = (Moments.of(values, side) for side in sides)
        lower_squares = a.squares.sum()
        share = round(lower_squares / (lower_squares + b.squares.sum() or 1), _DIGITS)
        first = int(max(min(round(quota * share), quota - 1, a.size), 1, quota - b.size))
        quotas = first, quota - first
        pending += zip(child_paths(path), sides, (a.mean, b.mean), quotas, strict=True)
    return splits, means, left

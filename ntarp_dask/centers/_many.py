"""Many centres on a sample: a cheap tree's leaves, improved by swaps and Lloyd steps."""

import logging
from typing import NamedTuple

import numpy as np

from ntarp_dask.centers._held import Held
from ntarp_dask.centers._nearest import Assignment, Centers
from ntarp_dask.centers._swapping import Swaps, are_clear, swaps
from ntarp_dask.numerics import Moments
from ntarp_dask.trees import Proposal, child_paths, closed_up, quick_tree

logger = logging.getLogger(__name__)
ROWS_PER_CENTER = 256  # in the sample, memory allowing: its mean is then good to 1/16 of the spread
_TREE_ROWS_PER_LEAF, _FEWEST_TREE_ROWS = 12, 8192  # the tree is only a start
# A sample's means err by about (centres / rows) of the sum of squares. A round that gains less than
# so many times that is the last, unless it gains this share.
_LEAST_GAIN, _ALWAYS_WORTH = 3, 0.03
_STILL = 1e-5  # a step to the means that would gain less shows that no round is needed
_MOST_ROUNDS = 16  # the benchmarks take five


class CenterTree(NamedTuple):
    """Centres, each at a leaf of the tree that it started from."""

    centers: Centers
    paths: list[str]  # of their leaves, in order
    splits: dict[str, Proposal]  # by path. They are as first made, before the centres moved


def many_centers(held: Held, count: int, seed: int) -> tuple[CenterTree, Assignment]:
    """Place so many centres, or fewer if the rows repeat. All weights must be positive."""
    values, weights = held.values, held.weights
    size = min(max(_TREE_ROWS_PER_LEAF * count, _FEWEST_TREE_ROWS), len(weights))
    some = values[np.arange(size) * len(weights) // size]
    like = Centers(np.zeros(0), Moments.of(some).mean, np.ones(values.shape[1]))
    tree, before, swapping = _tree_of(like, *quick_tree(some, count, seed)), np.inf, True
    least_gain = min(_LEAST_GAIN * count / len(weights), _ALWAYS_WORTH)
    for number in range(_MOST_ROUNDS):
        (found,) = held.assign([tree.centers])
        totals, squares = found.totals, found.totals.squares.sum()
        logger.debug("Round %d of %d centres: sum of squares %.6g", number, count, squares)
        step_gain = (totals.sums**2).sum(axis=1) @ (1 / np.maximum(totals.counts, 1e-300))
        is_settled = before - squares <= least_gain * squares or step_gain <= _STILL * squares
        is_complete = np.count_nonzero(totals.sizes) == count
        if is_settled and is_complete and not swapping:
            return tree, found
        moved, before = held.further(tree.centers, found), squares
        if (swapping and number) or not is_complete:
            changes = swaps(values, weights, moved.centers, found, count, seed)
            swapping = are_clear(changes.divided, found, values)
            if changes.divided or changes.dropped:
                tree = _after(tree, changes)
                continue
            if is_settled:
                return tree, found
        tree = tree._replace(centers=moved)
    used = np.flatnonzero(held.assign([tree.centers])[0].totals.sizes)
    tree = _tree_of(like, tree.splits, {tree.paths[i]: tree.centers.centers[i] for i in used})
    return tree, held.assign([tree.centers])[0]


def _tree_of(
    like: Centers, splits: dict[str, Proposal], means: dict[str, np.ndarray]
) -> CenterTree:
    """Close up the tree where a branch has no leaf among ``means``."""
    places = closed_up(means)
    leaves = sorted(means)
    kept = {new: splits[old] for old, new in places.items() if old not in means}
    centers = like.at(np.array([means[path] for path in leaves]))
    return CenterTree(centers, [places[path] for path in leaves], kept)


def _after(tree: CenterTree, changes: Swaps) -> CenterTree:
    splits, means = dict(tree.splits), dict(zip(tree.paths, changes.means, strict=True))
    for center in [*changes.dropped, *changes.divided]:
        del means[tree.paths[center]]
    for center, division in changes.divided.items():
        splits[tree.paths[center]] = division.split
        means.update(zip(child_paths(tree.paths[center]), division.means, strict=True))
    return _tree_of(tree.centers, splits, means)

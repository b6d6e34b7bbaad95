"""Many centres on a sample: a cheap tree's leaves, improved by swaps and Lloyd steps."""

import logging
from typing import NamedTuple

import numpy as np

from ntarp_dask.centers._held import Held
from ntarp_dask.centers._nearest import Assignment, Centers
from ntarp_dask.centers._swapping import Swaps, swaps
from ntarp_dask.numerics import Moments
from ntarp_dask.trees import Proposal, child_paths, closed_up, quick_tree

logger = logging.getLogger(__name__)
ROWS_PER_CENTER = 256  # in the sample, memory allowing: its mean is then good to 1/16 of the spread
_TREE_ROWS_PER_LEAF, _FEWEST_TREE_ROWS = 32, 8192  # the tree is only a start
_LEAST_GAIN = 0.006  # of the sum of squares: a round, or its swaps, that gains less is the last
_CLEAR_GAIN = 0.3  # of a usual cluster's: a swap that gains so much parts real groups; seek more
_STILL = 1e-5  # a step to the means that would gain less shows that no round is needed
_MOST_ROUNDS = 16  # the benchmarks take five


class CenterTree(NamedTuple):
    """Centres, each at a leaf of the tree that it started from."""

    centers: Centers
    paths: list[str]  # of their leaves, in order
    splits: dict[str, Proposal]  # by path. They are as first made, before the centres moved


def many_centers(
    held: Held, count: int, seed: int, least_gain: float = _LEAST_GAIN
) -> tuple[CenterTree, Assignment]:
    """Place so many centres, or fewer if the rows repeat. All weights must be positive."""
    values, weights = held.values, held.weights
    step = max(len(weights) // max(_TREE_ROWS_PER_LEAF * count, _FEWEST_TREE_ROWS), 1)
    some = values[np.arange(0, len(weights), step)]
    like = Centers(np.zeros(0), Moments.of(some).mean, np.ones(values.shape[1]))
    tree, before, swapping = _tree_of(like, *quick_tree(some, count, seed)), np.inf, True
    for number in range(_MOST_ROUNDS):
        (found,) = held.assign([tree.centers])
        totals, squares = found.totals, found.totals.squares.sum()
        logger.debug("Round %d of %d centres: sum of squares %.6g", number, count, squares)
        if (swapping and number) or np.count_nonzero(totals.sizes) < count:
            changes = swaps(values, weights, tree.centers, found, count, seed)
            gains = [division.gain / squares for division in changes.divided.values()]
            swapping = sum(gains) > least_gain or max(gains, default=0) * count > _CLEAR_GAIN
            if changes.divided or changes.dropped:
                tree, before = _after(tree, changes), np.inf if swapping else before
                continue
        step_gain = (totals.sums**2).sum(axis=1) @ (1 / totals.counts)
        if number and (before - squares <= least_gain * squares or step_gain <= _STILL * squares):
            return tree, found
        tree, before = tree._replace(centers=held.further(tree.centers, found)), squares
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

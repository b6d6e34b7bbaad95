"""Many centres on a sample: a cheap tree's leaves, improved by moves and swaps."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np

from ntarp_dask.centers._nearest import Centers
from ntarp_dask.centers._settling import Settled, means_or, settled
from ntarp_dask.centers._short_lists import ShortLists
from ntarp_dask.centers._swapping import Swaps, swaps
from ntarp_dask.data import Block
from ntarp_dask.numerics import Matrix, rows_at, sums_of_cells
from ntarp_dask.passes import Rows, row_weights
from ntarp_dask.trees import Proposal, child_paths, closed_up, quick_tree

logger = logging.getLogger(__name__)
ROWS_PER_CENTER = 256  # in the sample, memory allowing: its mean is then good to 1/16 of the spread
_TREE_ROWS_PER_LEAF, _FEWEST_TREE_ROWS = 12, 8192  # the tree is only a start
_MOST_ROUNDS = 16  # 10,000 well-parted groups take five
_CHEAP_ROUND = 2**30  # multiplications, or a hundredth of a second: such rounds go on to the end
_SETTLED = 1e-3  # of the sum of squares: a cheap round that gains less is the last
# Of the centres. With fewer clear swaps, the rows are not in well-parted groups, and a second round
# would gain about 1% at most.
_MANY_CLEAR = 0.002


class CenterTree(NamedTuple):
    """Centres, each at a leaf of the tree that it started from."""

    centers: np.ndarray
    paths: list[str]  # of their leaves, in order
    splits: dict[str, Proposal]  # by path. They are as first made, before the centres moved
    labels: np.ndarray  # of the sample, as the last moves left them


def many_centers(values: Matrix, weights: np.ndarray, count: int, seed: int) -> CenterTree:
    """Place so many centres, or fewer if the rows repeat. All weights must be positive."""
    size = min(max(_TREE_ROWS_PER_LEAF * count, _FEWEST_TREE_ROWS), len(weights))
    some = (
        values if size == len(weights) else rows_at(values, np.arange(size) * len(weights) // size)
    )
    splits, means = quick_tree(some, count, seed)
    tree = CenterTree(np.array(list(means.values())), list(means), splits, np.zeros(0))
    among, before = ShortLists.suited_to(tree.centers, values), np.inf
    for number in range(_MOST_ROUNDS):
        found = settled(values, weights, tree.centers, among)
        squares, changes = found.squares.sum(), swaps(values, weights, found, count, seed + number)
        logger.debug("Round %d of %d centres: sum of squares %.6g", number, count, squares)
        tree = _after(tree, found, changes)
        is_filling = len(changes.divided) > len(changes.merged)
        is_parting = changes.n_clear > (0 if number else _MANY_CLEAR * count)
        is_gaining = changes.divided or before - squares > _SETTLED * squares
        if not (is_filling or is_parting or (is_gaining and values.size * count <= _CHEAP_ROUND)):
            break
        among, before = ShortLists(tree.centers, probes=False), squares
    return _closed_up(tree)


def _after(tree: CenterTree, found: Settled, changes: Swaps) -> CenterTree:
    """Make the swaps, and drop empty clusters. A lower side keeps its cluster's number."""
    means, counts, numbers = found.means, found.counts.copy(), np.arange(len(found.means))
    for small, large in changes.merged.items():
        means[large] += (
            counts[small] / (counts[small] + counts[large]) * (means[small] - means[large])
        )
        counts[small], numbers[small] = 0, large
    paths, splits, labels, uppers = list(tree.paths), dict(tree.splits), numbers[found.labels], []
    for center, division in changes.divided.items():
        splits[paths[center]], labels[division.upper_rows] = division.split, len(paths)
        paths[center], upper_path = child_paths(paths[center])
        means[center] = division.means[0]
        paths.append(upper_path)
        uppers.append(division.means[1])
    kept = [*np.flatnonzero(counts > 0).tolist(), *range(len(means), len(paths))]
    kept.sort(key=paths.__getitem__)
    places = np.zeros(len(paths), np.int64)
    places[kept] = np.arange(len(kept))
    centers = np.vstack([means, *uppers])[kept]
    return CenterTree(centers, [paths[center] for center in kept], splits, places[labels])


def _closed_up(tree: CenterTree) -> CenterTree:
    """Drop the splits of which one side has no centre left."""
    places = closed_up(tree.paths)
    splits = {new: tree.splits[old] for old, new in places.items() if old in tree.splits}
    return tree._replace(paths=[places[path] for path in tree.paths], splits=splits)


def step_on_all_rows(rows: Rows, centers: Centers, sample: Matrix) -> Centers:
    """Take a Lloyd step in one pass, with each row at the first centre on its short list."""
    block = partial(_totals, ShortLists.suited_to(centers.centers, sample), len(centers.centers))
    sums, counts = rows.reduce_one(block, _added, name="k-means")
    return centers.at(means_or(centers.centers, sums.copy(), counts))


def _totals(lists: ShortLists, count: int, block: Block) -> tuple[np.ndarray, np.ndarray]:
    labels, weights = lists.of(block.values, 1)[:, 0], row_weights(block)
    return sums_of_cells(block.values, labels, count, weights), np.bincount(labels, weights, count)


def _added(a: tuple[np.ndarray, ...], b: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    return a[0] + b[0], a[1] + b[1]

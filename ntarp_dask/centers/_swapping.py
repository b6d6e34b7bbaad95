"""*Swaps*: two centres that share one group are merged, and one that spans two is split.

Lloyd's steps cannot carry a centre from one group to another. A swap is made if its split lowers
the sum of squares by more than its merge raises it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.centers._settling import Settled
from ntarp_dask.centers._short_lists import ShortLists
from ntarp_dask.numerics import Matrix, coarse, rows_of_cells, squared_distances_to_own
from ntarp_dask.trees import Proposal, quick_splits

# This share of the clusters is tried for a split by their sums of squares, and as many by their
# variance, which shows two small groups in one.
_TRIED_SHARE = 0.12
_FEWEST_TRIED = 8
_CLEAR_GAIN = 0.2  # of a cluster's squares: a split that gains so much parts real groups
_SPARSE_GAIN = 0.02  # the same for sparse rows, which are mostly noise
_CLEAR_ROWS = 16  # fewer fall into two heaps by chance
_BITS = 16  # gains and costs that agree this far are tied


class Division(NamedTuple):
    """A cluster's split."""

    split: Proposal
    means: np.ndarray  # of its two sides
    upper_rows: np.ndarray
    gain: float


class Swaps(NamedTuple):
    """The changes, by the clusters' numbers."""

    merged: dict[int, int]  # each one that goes, and the one that takes it in
    divided: dict[int, Division]
    n_clear: int  # splits that part real groups, and so hint at more


def swaps(values: Matrix, weights: np.ndarray, found: Settled, wanted: int, seed: int) -> Swaps:
    """Find the swaps that pay. Splits also make up for any lack of ``wanted`` clusters."""
    lacking = wanted - np.count_nonzero(found.counts > 0)
    count = max(int(_TRIED_SHARE * len(found.means)), _FEWEST_TRIED, lacking)
    spreads = np.array([found.squares, found.squares / np.maximum(found.counts, 1e-300)])
    tried = np.unique(np.argsort(-coarse(spreads, _BITS), kind="stable")[:, :count])
    merges, used, merged = _merges(found.means, found.counts), set(), {}
    divided: dict[int, Division] = {}
    for center, division in _divisions(values, weights, found, tried, seed).items():
        if center in used:
            continue
        used.add(center)
        if len(divided) >= lacking:
            while merges and not used.isdisjoint(merges[-1][1:]):
                merges.pop()
            if not merges or merges[-1][0] >= division.gain:
                break
            _, small, large = merges.pop()
            merged[small] = large
            used.update((small, large))
        divided[center] = division
    share = _SPARSE_GAIN if sparse.issparse(values) else _CLEAR_GAIN
    bars = share * np.maximum(found.squares, found.squares.mean())
    bars[np.bincount(found.labels, minlength=len(bars)) < _CLEAR_ROWS] = np.inf
    return Swaps(merged, divided, sum(one.gain > bars[center] for center, one in divided.items()))


def _merges(means: np.ndarray, counts: np.ndarray) -> list[tuple[float, int, int]]:
    """List each centre's merge with its nearest as (cost, smaller, larger), the cheapest last."""
    if len(filled := np.flatnonzero(counts > 0)) < 2:
        return []
    points = means[filled]
    lists = ShortLists(points).of(points, 2)
    nearest = np.where(lists[:, 0] == np.arange(len(points)), lists[:, 1], lists[:, 0])
    squares = squared_distances_to_own(points, points, np.maximum(nearest, 0))
    other = filled[nearest]
    costs = coarse(squares / (1 / counts[filled] + 1 / counts[other]), _BITS)
    smaller = np.where(counts[filled] <= counts[other], filled, other)
    listed = nearest >= 0
    parts = (part[listed].tolist() for part in (costs, smaller, filled + other - smaller))
    return sorted(zip(*parts, strict=True), reverse=True)


def _divisions(
    values: Matrix, weights: np.ndarray, found: Settled, tried: np.ndarray, seed: int
) -> dict[int, Division]:
    """Split some clusters. The best comes first."""
    members = rows_of_cells(found.labels, len(found.means))
    if not (centers := [center for center in tried.tolist() if len(members[center]) > 1]):
        return {}
    nodes = [members[center] for center in centers]
    splits = quick_splits(values, weights, nodes, found.means[centers], seed)
    gains, made = splits.gains, splits.made
    ranked = made[np.argsort(-coarse(gains[made], _BITS), kind="stable")].tolist()
    return {
        centers[i]: Division(splits.proposal(i), splits.means[i], splits.sides[i][1], gains[i])
        for i in ranked
    }

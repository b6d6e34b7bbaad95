"""*Swaps*: two centres that share one group are merged, and one that spans two is split.

Lloyd's steps cannot carry a centre from one group to another. A swap is made if its split lowers
the sum of squares by more than its merge raises it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.centers._nearest import Assignment, Centers
from ntarp_dask.numerics import Matrix, Moments, coarse, rows_of_cells
from ntarp_dask.trees import MANY_LEAVES, Proposal, map_subtrees, quick_split, worth_tasks

# This share of the clusters is tried for a split by their sums of squares, and as many by their
# variance, which shows two small groups in one.
_TRIED_SHARE = 0.12
_FEWEST_TRIED = 8
_CLEAR_GAIN = 0.3  # of a usual cluster's squares: a split that gains so much parts real groups
_SPARSE_GAIN = 0.03  # the same for sparse rows, which are mostly noise and make no moves
_BITS = 16  # gains and costs that agree this far are tied


class Division(NamedTuple):
    """A cluster's split."""

    split: Proposal
    means: np.ndarray  # of its two sides
    gain: float


class Swaps(NamedTuple):
    """The changes, by the centres' numbers."""

    means: np.ndarray  # of each cluster, after its merge if it takes another in
    dropped: list[int]
    divided: dict[int, Division]


def swaps(
    values: Matrix,
    weights: np.ndarray,
    means: np.ndarray,
    found: Assignment,
    wanted: int,
    seed: int,
) -> Swaps:
    """Find the swaps that pay. Empty clusters go, and splits make up for any lack of ``wanted``."""
    totals, means = found.totals, means.copy()
    dropped = np.flatnonzero(totals.counts <= 0).tolist()
    lacking = wanted - len(means) + len(dropped)
    count = max(int(_TRIED_SHARE * len(means)), _FEWEST_TRIED, lacking)
    spreads = np.array([totals.squares, totals.squares / np.maximum(totals.counts, 1e-300)])
    ranks = np.argsort(-coarse(spreads, _BITS), kind="stable")
    divide = partial(_divisions, values, weights, rows_of_cells(found.labels, len(means)), seed)
    # If the likeliest show no clear gain, the groups have no gaps, and moves do better than swaps.
    likeliest = np.unique(ranks[:, :_FEWEST_TRIED])
    divisions = divide(likeliest)
    if lacking or are_clear(divisions, found, values):
        divisions |= divide(np.setdiff1d(ranks[:, :count], likeliest))
    merges, used = _merges(means, totals.counts), set(dropped)
    divided: dict[int, Division] = {}
    for center in sorted(divisions, key=lambda number: -coarse(divisions[number].gain, _BITS)):
        if center in used:
            continue
        if len(divided) >= lacking:
            while merges and (used | {center}) & set(merges[-1][1:]):
                merges.pop()
            if not merges or merges[-1][0] >= divisions[center].gain:
                break
            _, small, large = merges.pop()
            pair = [small, large]
            means[large] = np.average(means[pair], axis=0, weights=totals.counts[pair])
            dropped.append(small)
            used.update(pair)
        divided[center] = divisions[center]
        used.add(center)
    return Swaps(means, dropped, divided)


def are_clear(divisions: dict[int, Division], found: Assignment, values: Matrix) -> bool:
    """Tell whether any of these splits parts real groups, so that there may be more."""
    best = max((division.gain for division in divisions.values()), default=0)
    bar = _SPARSE_GAIN if sparse.issparse(values) else _CLEAR_GAIN
    return bool(best > bar * found.totals.squares.mean())


def _merges(means: np.ndarray, counts: np.ndarray) -> list[tuple[float, int, int]]:
    """List each centre's merge with its nearest as (cost, smaller, larger), the cheapest last."""
    if len(filled := np.flatnonzero(counts > 0)) < 2:
        return []
    points = means[filled]
    found = Centers(points, points.mean(axis=0), np.ones(means.shape[1])).assign(
        points, np.ones(len(points))
    )
    other = filled[np.where(found.labels == np.arange(len(points)), found.runners_up, found.labels)]
    squares = ((points - means[other]) ** 2).sum(axis=1)
    costs = coarse(squares / (1 / counts[filled] + 1 / counts[other]), _BITS)
    smaller = np.where(counts[filled] <= counts[other], filled, other)
    merges = zip(costs.tolist(), smaller.tolist(), (filled + other - smaller).tolist(), strict=True)
    return sorted(merges, reverse=True)


def _divisions(
    values: Matrix, weights: np.ndarray, members: list[np.ndarray], seed: int, chosen: np.ndarray
) -> dict[int, Division]:
    chosen = chosen[[len(members[center]) > 1 for center in chosen]]
    jobs = [(values[members[center]], weights[members[center]], seed) for center in chosen]
    if len(jobs) >= MANY_LEAVES and worth_tasks(values.size):
        found = map_subtrees(_division, jobs, [len(members[center]) for center in chosen], True)
    else:
        found = [_division(*job) for job in jobs]
    return {center: split for center, split in zip(chosen.tolist(), found, strict=True) if split}


def _division(values: Matrix, weights: np.ndarray, seed: int) -> Division | None:
    rows = np.arange(len(weights))
    if (found := quick_split(values, rows, Moments.of(values).mean, seed)) is None:
        return None
    split, upper = found
    a, b = (Moments.of(values, side, weights[side]) for side in (rows[~upper], rows[upper]))
    gain = float(((a.mean - b.mean) ** 2).sum() / (1 / a.size + 1 / b.size))
    return Division(split, np.array([a.mean, b.mean]), gain)

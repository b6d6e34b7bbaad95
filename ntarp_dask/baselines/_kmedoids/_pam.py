"""Partitioning around medoids on a matrix of distances, and the scoring of medoids on all rows.

A *medoid* is a row that serves as a cluster's centre. The *cost* of a set of them is the weighted
sum of each row's distance to the nearest. A *swap* puts another row in one medoid's place.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ntarp_dask.data import Block
from ntarp_dask.metrics import Distance
from ntarp_dask.passes import Rows

_ROUNDING = 1e-11  # costs that differ by a smaller share are equal


class Medoids(NamedTuple):
    """Chosen rows, the swaps that it took, and whether no further swap would help."""

    rows: np.ndarray
    n_swaps: int
    converged: bool


class MedoidCosts(NamedTuple):
    """For each set of medoids, the sum of the distances and the rows nearest to each medoid."""

    costs: np.ndarray
    sizes: list[np.ndarray]

    def merge(self, other: "MedoidCosts") -> "MedoidCosts":
        sizes = [a + b for a, b in zip(self.sizes, other.sizes, strict=True)]
        return MedoidCosts(self.costs + other.costs, sizes)


def pam(distances: np.ndarray, weights: np.ndarray, n_medoids: int, max_swaps: int) -> Medoids:
    """Add medoids greedily, then make the best swap until none helps.

    ``distances`` has shape (n_rows, n_rows). There are fewer than ``n_medoids`` if fewer leave no
    cost. Ties go as in R's ``pam``.
    """
    from ntarp_dask.baselines._kmedoids._kernels import costs_with, swap_changes

    chosen: list[int] = []
    first = np.full(len(distances), np.inf)  # each row's distance to its nearest medoid
    while len(chosen) < n_medoids and first.any():
        costs = costs_with(distances, weights, first)
        costs[chosen] = np.inf
        chosen.append(int(np.flatnonzero(costs <= costs.min() * (1 + _ROUNDING))[-1]))
        first = np.minimum(first, distances[chosen[-1]])
    medoids, everyone, n_swaps = np.sort(chosen), np.arange(len(distances)), 0
    while True:
        to_medoids = distances[medoids]
        owner = to_medoids.argmin(axis=0)
        first = to_medoids[owner, everyone]
        to_medoids[owner, everyone] = np.inf  # which leaves the second nearest as the minimum
        changes = swap_changes(
            distances, weights, owner, first, to_medoids.min(axis=0), len(medoids)
        )
        changes[medoids] = np.inf
        best, slack = changes.min(), _ROUNDING * (weights @ first)
        if best >= -slack or n_swaps == max_swaps:
            # In the order of the clusters' first rows.
            order = dict.fromkeys([*owner.tolist(), *range(len(medoids))])
            return Medoids(medoids[list(order)], n_swaps, bool(best >= -slack))
        entering, leaving = np.argwhere(changes <= best + slack)[0]
        medoids[leaving] = entering
        medoids.sort()
        n_swaps += 1


def score(rows: Rows, distance: Distance, candidates: list[np.ndarray]) -> MedoidCosts:
    """Score several sets of medoids, each (n_medoids, n_features), on all rows in one pass."""
    block = partial(_score_block, distance, candidates)
    return rows.reduce_one(block, MedoidCosts.merge, name="score-medoids")


def _score_block(distance: Distance, candidates: list[np.ndarray], block: Block) -> MedoidCosts:
    costs = np.zeros(len(candidates))
    sizes = [np.zeros(len(candidate), np.int64) for candidate in candidates]
    set_starts = np.cumsum([len(candidate) for candidate in candidates])[:-1]
    for strip, tile in distance.tiles(block.values, np.concatenate(candidates)):
        for index, part in enumerate(np.split(tile, set_starts, axis=1)):
            labels = distance.closest(part, block.values[strip], candidates[index])
            costs[index] += part[np.arange(len(part)), labels].sum()
            sizes[index] += np.bincount(labels, minlength=part.shape[1])
    return MedoidCosts(costs, sizes)

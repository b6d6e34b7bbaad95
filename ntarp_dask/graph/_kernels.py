"""Compiled loops on a neighbour graph: its peaks, and the joining of clusters."""

import numpy as np

from ntarp_dask.kernels import kernel, root_of


@kernel
def climb(
    starts: np.ndarray, ends: np.ndarray, heights: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lower a level through a CSR graph's rows, which ``order`` lists from the highest.

    Give each row's peak, and for each peak the one that takes it in and its mass above the level
    at that time. A peak that none takes in gives itself, and an infinite mass.
    """
    n = len(heights)
    peak_of, parents, taker = np.full(n, -1), np.arange(n), np.arange(n)
    masses, sizes, sums = np.full(n, np.inf), np.zeros(n), np.zeros(n)
    for row in order:
        highest = row
        for other in ends[starts[row] : starts[row + 1]]:
            if peak_of[other] >= 0 and (highest == row or heights[other] > heights[highest]):
                highest = other
        peak_of[row] = row if highest == row else peak_of[highest]
        for other in ends[starts[row] : starts[row + 1]]:
            if peak_of[other] < 0:
                continue
            large, small = root_of(parents, peak_of[row]), root_of(parents, peak_of[other])
            if large == small:
                continue
            level = heights[row]
            if sums[large] - sizes[large] * level < sums[small] - sizes[small] * level:
                large, small = small, large
            parents[small] = taker[small] = large
            masses[small] = sums[small] - sizes[small] * level
            sizes[large] += sizes[small]
            sums[large] += sums[small]
        top = root_of(parents, peak_of[row])
        sizes[top] += 1
        sums[top] += heights[row]
    return peak_of, taker, masses


@kernel
def join_pairs(links: np.ndarray, costs: np.ndarray, by_gain: bool) -> np.ndarray:
    """List the pairs of clusters to join, until one is left. It overwrites its arguments.

    ``links`` add up to 1. ``costs`` are Ward's, and rank the pairs that have no link.
    """
    count, volumes = len(links), links.sum(axis=1) + 1e-12
    joins, left = np.empty((count - 1, 2), np.int64), np.arange(count)
    for step in range(count - 1):
        first, second, most = 0, 1, -np.inf
        for i in range(count - step):
            for j in range(i + 1, count - step):
                a, b = left[i], left[j]
                if by_gain:
                    urge = links[a, b] - volumes[a] * volumes[b]
                elif links[a, b] > 0:
                    urge = links[a, b] / (volumes[a] * volumes[b])
                else:
                    urge = -costs[a, b]
                if urge > most:
                    first, second, most = i, j, urge
        a, b = left[first], left[second]
        joins[step, 0], joins[step, 1] = a, b
        left[second:-1] = left[second + 1 :].copy()
        between = costs[a, b]
        for c in left[: count - step - 1]:
            links[a, c] = links[c, a] = links[a, c] + links[b, c]
            both = (volumes[a] + volumes[c]) * costs[a, c] + (volumes[b] + volumes[c]) * costs[b, c]
            total = volumes[a] + volumes[b] + volumes[c]
            costs[a, c] = costs[c, a] = (both - volumes[c] * between) / total
        volumes[a] += volumes[b]
    return joins


@kernel
def shared_pairs(labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Count, for each line of ``others``, the pairs of rows that both it and ``labels`` join."""
    ends = np.cumsum(np.bincount(labels))
    order, free = np.empty(len(labels), np.int64), ends.copy()
    for row in range(len(labels)):
        free[labels[row]] -= 1
        order[free[labels[row]]] = row
    pairs, seen = np.zeros(len(others), np.int64), np.zeros(others.max() + 1, np.int64)
    for line in range(len(others)):
        for cluster in range(len(ends)):
            members = order[free[cluster] : ends[cluster]]
            for row in members:
                pairs[line] += seen[others[line, row]]
                seen[others[line, row]] += 1
            for row in members:
                seen[others[line, row]] = 0
    return pairs

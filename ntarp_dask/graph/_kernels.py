"""Compiled loops on a neighbour graph and its groupings."""

import numpy as np

from ntarp_dask.kernels import kernel


@kernel
def chosen_neighbors(
    neighbors: np.ndarray, distances: np.ndarray, chosen: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's first neighbours among the ``chosen`` rows, by their numbers among those."""
    numbers = np.maximum(np.cumsum(chosen) - 1, 0)
    kept, lengths = np.empty((len(chosen), count), np.int64), np.empty((len(chosen), count))
    for row in range(len(chosen)):
        n_kept, nearest = 0, 0
        for place in range(neighbors.shape[1]):
            if n_kept < count and chosen[neighbors[row, place]]:
                if n_kept == 0:
                    nearest = place
                kept[row, n_kept] = numbers[neighbors[row, place]]
                lengths[row, n_kept] = distances[row, place]
                n_kept += 1
        for place in range(n_kept, count):
            kept[row, place] = numbers[neighbors[row, nearest]]
            lengths[row, place] = distances[row, nearest]
    return kept, lengths


@kernel
def join_nearest(
    distances: np.ndarray, sizes: np.ndarray, by_size: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Do the work of `average_linkage`, and overwrite the arguments. No size may be 0."""
    count = len(sizes)
    joins, heights = np.empty((count - 1, 2), np.int64), np.empty(count - 1)
    # Each cluster's best partner. Only those of a joined pair need a new one, since no join
    # brings a third cluster nearer, and the joined one looks at all.
    partners, costs = np.full(count, -1), np.empty(count)
    for step in range(count - 1):
        for a in range(count):
            if sizes[a] == 0 or partners[a] >= 0:
                continue
            costs[a] = np.inf
            for b in range(count):
                if b == a or sizes[b] == 0:
                    continue
                cost = distances[a, b]
                if by_size:
                    cost *= sizes[a] * sizes[b] / (sizes[a] + sizes[b])
                if partners[a] < 0 or cost < costs[a]:
                    partners[a], costs[a] = b, cost
        best = -1
        for a in range(count):
            if sizes[a] > 0 and (best < 0 or costs[a] < costs[best]):
                best = a
        a, b = min(best, partners[best]), max(best, partners[best])
        joins[step, 0], joins[step, 1], heights[step] = a, b, costs[best]
        share = sizes[b] / (sizes[a] + sizes[b])
        for c in range(count):
            distances[a, c] += share * (distances[b, c] - distances[a, c])
            distances[c, a] = distances[a, c]
            if c == a or partners[c] == a or partners[c] == b:
                partners[c] = -1
        sizes[a], sizes[b] = sizes[a] + sizes[b], 0
    return joins, heights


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

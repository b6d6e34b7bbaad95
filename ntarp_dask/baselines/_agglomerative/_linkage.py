"""Linkage of groups of rows, and cuts of a linkage matrix.

``merges`` is SciPy's linkage matrix, of shape (n_leaves - 1, 4). Row i holds the two nodes that
form node ``n_leaves + i``, their distance or *height*, and the number of leaves under them.
"""

import numpy as np

from ntarp_dask.baselines._by_distance import by_first_row

LINKAGES = ("ward", "complete", "average", "single", "centroid")


def weighted_linkage(distances: np.ndarray, weights: np.ndarray, method: str) -> np.ndarray:
    """Merge leaves that each stand for ``weights`` rows, overwriting their square ``distances``.

    The result is SciPy's for rows repeated that often, without the merges of the repeats. Its
    last column counts leaves, as SciPy requires.
    """
    n_leaves, weights = len(weights), weights.astype(np.float64)
    squared = method in ("ward", "centroid")
    if squared:
        distances **= 2
    if method == "ward":  # Ward's distance grows with the sizes of the two groups
        for row, weight in zip(distances, weights, strict=True):
            row *= 2 * weight * weights / (weight + weights)
    np.fill_diagonal(distances, np.inf)
    everyone = np.arange(n_leaves)
    # Each cluster has a slot, a row and column of `distances`. A union takes over slot a, and b
    # dies. For each slot: its node, its leaves, its nearest neighbour, and the gap to that.
    nodes, counts, alive = everyone.copy(), np.ones(n_leaves), np.ones(n_leaves, bool)
    neighbour = distances.argmin(axis=1)
    gap = distances[everyone, neighbour]
    merges = np.empty((n_leaves - 1, 4))
    for step in range(n_leaves - 1):
        a = int(gap.argmin())
        b = int(neighbour[a])
        counts[a] += counts[b]
        merges[step] = *sorted(nodes[[a, b]]), gap[a], counts[a]
        merged = _merged(distances, weights, a, b, method)
        alive[b], nodes[a] = False, n_leaves + step
        weights[a] += weights[b]
        merged[~alive] = merged[a] = np.inf
        distances[a] = distances[:, a] = merged
        distances[:, b] = gap[b] = np.inf
        # Only rows whose neighbour has moved away need a new search.
        closer = alive & (merged <= gap)
        stale = alive & ~closer & ((neighbour == a) | (neighbour == b))
        neighbour[closer], gap[closer] = a, merged[closer]
        neighbour[stale] = distances[stale].argmin(axis=1)
        gap[stale] = distances[stale, neighbour[stale]]
    if squared:
        merges[:, 2] = np.sqrt(merges[:, 2])
    return merges


def _merged(distances: np.ndarray, weights: np.ndarray, a: int, b: int, method: str) -> np.ndarray:
    """Give all distances to the union of a and b, by the formulas of Lance and Williams."""
    to_a, to_b, between = distances[a], distances[b], distances[a, b]
    if method == "single":
        return np.minimum(to_a, to_b)
    if method == "complete":
        return np.maximum(to_a, to_b)
    both = weights[a] + weights[b]
    if method == "ward":
        total = (weights[a] + weights) * to_a + (weights[b] + weights) * to_b - weights * between
        return np.maximum(total / (both + weights), between)
    mean = (weights[a] * to_a + weights[b] * to_b) / both
    if method == "average":
        return np.maximum(mean, between)  # rounding must not make the heights fall
    return np.maximum(mean - weights[a] * weights[b] / both**2 * between, 0)


def cut_linkage(merges: np.ndarray, n_clusters: int | None, height: float | None) -> np.ndarray:
    """Label the leaves, having merged down to a count or up to the first merge at a height.

    Leaves at distance 0 always stay together.
    """
    n_leaves = len(merges) + 1
    reached = np.maximum.accumulate(merges[:, 2])  # centroid linkage can fall back
    if n_clusters is None:
        assert height is not None
        n_merges = int(np.searchsorted(reached, height))
    else:
        n_merges = n_leaves - n_clusters
    n_merges = max(n_merges, int(np.searchsorted(reached, 0, "right")))
    top = np.arange(n_leaves + n_merges)  # each node's highest ancestor below the cut
    children = merges[:, :2].astype(np.intp)
    for step in reversed(range(n_merges)):
        top[children[step]] = top[n_leaves + step]
    return by_first_row(top[:n_leaves])

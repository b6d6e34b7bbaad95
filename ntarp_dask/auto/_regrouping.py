"""Better groups of leaves for one number of clusters than joining two at a time gives.

An early join cannot be undone. So other groupings are tried, and each is improved by moving single
leaves. The best has the highest *modularity*: the share of the edges that stay inside a cluster,
less the share that would by chance.
"""

import numpy as np

from ntarp_dask.centers import AtHand, lloyd, plus_plus_starts
from ntarp_dask.graph import cut_share

_TRIES = 8  # of k-means on the leaves
_STEPS = 20  # of each, which so few points hardly need
# Modularity favours equal sizes, and would give up a small group that stands quite apart to halve
# a large one. So a grouping may cut at most this many times the share that the joins' one does.
_MOST_CUT = 2


def regrouped(
    links: np.ndarray, places: np.ndarray, sizes: np.ndarray, groups: np.ndarray, seed: int
) -> np.ndarray:
    """Improve on ``groups``, given the leaves' links, mean embeddings and sizes."""
    count, rng = int(groups.max()) + 1, np.random.default_rng(seed)
    points = AtHand(places, sizes)
    starts = plus_plus_starts(points, count, _TRIES, rng, np.ones(places.shape[1]))
    tried = [groups, *(run.centers.labels(places) for run in lloyd(starts, points, _STEPS))]
    moved = [_moved(links, other) for other in tried if len(np.unique(other)) == count]
    most = _MOST_CUT * cut_share(_between(links, groups))
    allowed = [other for other in moved if cut_share(_between(links, other)) <= most]
    return max(
        [groups, *allowed], key=lambda other: round(modularity(_between(links, other), 1), 9)
    )


def modularity(links: np.ndarray, resolution: float) -> float:
    """Give it for clusters with these links. A lower resolution favours fewer clusters."""
    shares = links / max(links.sum(), 1e-300)
    return float(np.trace(shares) - resolution * (shares.sum(axis=1) ** 2).sum())


def _between(links: np.ndarray, groups: np.ndarray) -> np.ndarray:
    members = np.eye(groups.max() + 1)[groups]
    return members.T @ links @ members


def _moved(links: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Make the move of a leaf to a group that it touches which gains most, until none gains."""
    groups, leaves, count = groups.copy(), np.arange(len(groups)), groups.max() + 1
    volumes = links.sum(axis=1, keepdims=True) / links.sum()
    others = (links - np.diag(np.diag(links))) / links.sum()
    while True:
        members = np.eye(count)[groups]
        touching = others @ members
        pull = touching - volumes * (volumes.T @ members - volumes * members)
        gains = (pull - pull[leaves, groups, None]) * (touching > 0)
        gains[np.bincount(groups)[groups] == 1] = 0  # no group may vanish
        leaf, group = np.unravel_index(np.argmax(gains), gains.shape)
        if gains[leaf, group] < 1e-9:
            return groups
        groups[leaf] = group

"""Ways to group a graph's rows, and to measure a grouping. Labels count from 0, with no holes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.numerics import membership


def communities(
    weights: sparse.csr_array, resolutions: Iterable[float], volumes: np.ndarray | None = None
) -> list[np.ndarray]:
    """Give the grouping of the highest modularity that is found at each resolution.

    Each search starts from the last one's result, so the resolutions should fall. The graph has no
    loops: nodes that stand for many rows bring their ``volumes``, with the links inside them.
    """
    from ntarp_dask.graph._leiden import leiden

    if volumes is None:
        volumes = weights.sum(axis=1)
    found: list[np.ndarray] = []
    graph = weights.indptr.astype(np.int64), weights.indices.astype(np.int64), weights.data, volumes
    labels = np.arange(len(volumes))
    for resolution in resolutions:
        if not found:  # from lone rows, one round falls short
            labels = leiden(*graph, resolution / volumes.sum(), labels)
        labels = leiden(*graph, resolution / volumes.sum(), labels)
        found.append(labels)
    return found


def contracted(weights: sparse.csr_array, labels: np.ndarray) -> sparse.csr_array:
    """Give the graph with a node for each cluster, whose inner links become its loop."""
    members = membership(labels, labels.max() + 1).tocsr()
    return sparse.csr_array(members @ weights @ members.T)


def average_linkage(
    distances: np.ndarray, sizes: np.ndarray, by_size: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Join clusters two at a time. Give the pairs, whose first stands for both, and their heights.

    A height is the mean distance between the pair's rows. With ``by_size`` it is weighed as in
    Ward's method, so that small clusters join first and the top is balanced.
    """
    from ntarp_dask.graph._kernels import join_nearest

    return join_nearest(np.array(distances, np.float64), np.array(sizes, np.float64), by_size)


class Cut(NamedTuple):
    """What a grouping does to a graph's links, as shares of their weight."""

    share: float  # that runs between clusters
    by_chance: float  # that would, if links were laid at random. It tells how fine the grouping is

    @classmethod
    def of(cls, weights: sparse.csr_array, labels: np.ndarray) -> "Cut":
        total, between = weights.data.sum(), np.repeat(labels, np.diff(weights.indptr))
        if not total:
            return cls(0.0, 0.0)
        share = weights.data[between != labels[weights.indices]].sum() / total
        volumes = np.bincount(between, weights.data) / total
        return cls(float(share), float(1 - volumes @ volumes))

    @property
    def modularity(self) -> float:
        return self.by_chance - self.share


def rand_indices(these: Sequence[np.ndarray], those: Sequence[np.ndarray]) -> np.ndarray:
    """Give the adjusted Rand index of each of these groupings with each of those."""
    from ntarp_dask.graph._kernels import shared_pairs

    others, n_rows = np.array(those, np.int32), len(those[0])
    shared = np.array([shared_pairs(labels.astype(np.int32), others) for labels in these], float)
    a, b = ([_pairs(np.bincount(labels)) for labels in side] for side in (these, those))
    chance = np.outer(a, b) / _pairs(np.array([n_rows]))
    room = np.add.outer(a, b) / 2 - chance
    return np.divide(shared - chance, room, out=np.ones_like(room), where=room > 0)


def _pairs(sizes: np.ndarray) -> float:
    return float(sizes @ (sizes - 1)) / 2

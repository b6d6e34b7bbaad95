"""Ways to group a graph's rows, and to measure a grouping. Labels count from 0, with no holes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial.distance import cdist

from ntarp_dask.graph._graph import Graph
from ntarp_dask.numerics import CellTotals

_SMOOTHINGS = 2  # of the heights along the links, which rids a slope of most small peaks


def communities(weights: sparse.csr_array, resolutions: Iterable[float]) -> list[np.ndarray]:
    """Give the grouping of the highest modularity that is found at each resolution.

    Each search starts from the last one's result, so the resolutions should fall.
    """
    from ntarp_dask.graph._leiden import leiden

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


def basins(graph: Graph, weights: sparse.csr_array, masses: Iterable[float]) -> list[np.ndarray]:
    """Group rows by the *peak* of density that they climb to, for each least mass of a peak.

    A row's height is minus the logarithm of its distance to its neighbours. A peak's *mass* is the
    height of its rows above the pass to a greater peak, as a mean over all rows.
    """
    from ntarp_dask.graph._kernels import climb

    heights, volumes = (
        -np.log(np.maximum(graph.distances.mean(axis=1), 1e-300)),
        weights.sum(axis=1),
    )
    for _ in range(_SMOOTHINGS):
        heights = (heights + weights @ heights / volumes) / 2
    edges = weights.indptr.astype(np.int64), weights.indices.astype(np.int64)
    peak_of, taker, mass = climb(*edges, heights, np.argsort(-heights, kind="stable"))
    found = []
    for least in masses:
        top = np.where(mass > least * len(mass), np.arange(len(mass)), taker)
        while not np.array_equal(top[top], top):
            top = top[top]
        found.append(pd.factorize(top[peak_of])[0])
    return found


def islands(graph: Graph, ratio: float, fewest: int) -> list[np.ndarray]:
    """Give the groupings whose clusters lie ``ratio`` times farther apart than any step inside one.

    The steps are those of the shortest tree through all rows. No cluster has under ``fewest`` rows.
    """
    n_rows = len(graph.neighbors)
    lengths = np.maximum(graph.distances, 1e-300)  # SciPy takes zero for no link
    tree = minimum_spanning_tree(graph.one_way(lengths)).tocoo()
    steps, found = np.append(np.inf, np.sort(tree.data)[::-1][: n_rows // fewest]), []
    for longest in steps[1:][steps[:-1] > ratio * steps[1:]]:
        kept = tree.data <= longest
        links = sparse.coo_array((tree.data[kept], (tree.row[kept], tree.col[kept])), tree.shape)
        n_found, labels = connected_components(links, directed=False)
        if n_found > 1 and np.bincount(labels).min() >= fewest:
            found.append(labels.astype(np.int64))
    return found


def joins_of(graph: Graph, links: np.ndarray, labels: np.ndarray, by_gain: bool) -> np.ndarray:
    """Join clusters two at a time, and list the pairs.

    First goes the pair with the most links for its size or, of those without links, the nearest.
    With ``by_gain``, it is the pair that adds most modularity.
    """
    from ntarp_dask.graph._kernels import join_pairs

    means, shares = CellTotals.of(graph.points, labels, len(links)).means, links / links.sum()
    means, sizes = np.nan_to_num(means), shares.sum(axis=1) + 1e-12
    costs = cdist(means, means, "sqeuclidean") / np.add.outer(1 / sizes, 1 / sizes)
    return join_pairs(shares, costs, by_gain)


class Cut(NamedTuple):
    """What a grouping does to a graph's links, as shares of their weight."""

    share: float  # that runs between clusters
    by_chance: float  # that would, if links were laid at random. It tells how fine the grouping is

    @classmethod
    def of(cls, weights: sparse.csr_array, labels: np.ndarray) -> "Cut":
        total, between = weights.data.sum(), np.repeat(labels, np.diff(weights.indptr))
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


def by_vote(votes: np.ndarray) -> np.ndarray:
    """Give the most common label in each line; of tied ones, the first."""
    support = (votes[:, :, None] == votes[:, None, :]).sum(axis=2)
    return votes[np.arange(len(votes)), support.argmax(axis=1)]

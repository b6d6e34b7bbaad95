"""*Islands*: groups with empty space between them that the graph's links run across."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from ntarp_dask.auto._copies import SMALLEST_GROUP
from ntarp_dask.auto._ladder import Groupings
from ntarp_dask.auto._neighbor_graph import SampleGraph
from ntarp_dask.graph import Graph
from ntarp_dask.numerics import valleys

_ISLAND_RATIO = 1.5  # a cloud's widest steps are closer in size
_EMPTY = 0.2  # of the density on both sides, in a column's nearly empty valley


def islands_of(graph: SampleGraph) -> Groupings:
    """Look between thin rows, or else in single columns. On a line, wide steps come by chance."""
    if graph.has_flags or graph.points.shape[1] == 1:
        found = []
    elif graph.is_thin:
        found = _by_longest_steps(graph.searched)
    else:
        found = [] if graph.projection else _by_columns(graph.points[:, graph.blur == 0])
    parts = found[-1] if found else np.zeros(1, np.int64)
    firsts = np.unique(parts, return_index=True)[1]
    return Groupings(parts, [labels[firsts] for labels in found])


def _by_longest_steps(graph: Graph) -> list[np.ndarray]:
    """Give the groupings whose clusters lie clearly farther apart than any step inside one.

    The steps are those of the shortest tree through all nodes. This sees a sparse curve whole,
    which neither communities nor halves do.
    """
    lengths = graph.one_way(np.maximum(graph.distances, 1e-300))  # SciPy takes zero for no link
    tree = minimum_spanning_tree(lengths).tocoo()
    steps = np.append(np.inf, np.sort(tree.data)[::-1][: len(graph.neighbors) // SMALLEST_GROUP])
    found = []
    for longest in steps[1:][steps[:-1] > _ISLAND_RATIO * steps[1:]]:
        kept = tree.data <= longest
        links = sparse.coo_array((tree.data[kept], (tree.row[kept], tree.col[kept])), tree.shape)
        count, labels = connected_components(links, directed=False)
        if count > 1 and np.bincount(labels).min() >= SMALLEST_GROUP:
            found.append(labels.astype(np.int64))
    return found


def _by_columns(columns: np.ndarray) -> list[np.ndarray]:
    """Group the nodes by the nearly empty stretches of each column.

    Among columns of noise, neither neighbours nor a turned plane see those clearly.
    """
    labels = np.zeros(len(columns), np.int64)
    for column in columns.T:
        places = valleys(column, columns.shape[1], _EMPTY)
        labels = pd.factorize(labels * (len(places) + 1) + np.searchsorted(places, column))[0]
    return [labels] if labels.any() and np.bincount(labels).min() >= SMALLEST_GROUP else []

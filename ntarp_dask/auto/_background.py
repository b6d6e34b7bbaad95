"""Scattered rows between separate groups repeat as well as those do, but make no cluster."""

import numpy as np
import pandas as pd

from ntarp_dask.auto._ladder import Ladder
from ntarp_dask.graph import Graph

_SPARSER = 2  # times the usual distance to the neighbours
_LEAK = 0.05  # of a cluster's neighbours lie outside it, if no gap surrounds it


def without_background(labels: np.ndarray, graph: Graph, ladder: Ladder) -> np.ndarray:
    """Share out the sparse clusters that have no gap around them, if all others have one."""
    leaks = (labels[graph.neighbors] != labels[:, None]).mean(axis=1)
    nodes = pd.DataFrame({"radius": graph.distances.mean(axis=1), "leak": leaks})
    by_cluster = nodes.groupby(labels)
    is_sparse = (by_cluster.radius.median() > _SPARSER * nodes.radius.median()).to_numpy()
    is_open = (by_cluster.leak.mean() > _LEAK).to_numpy()
    if not is_open.any() or (is_open & ~is_sparse).any() or np.count_nonzero(~is_open) < 2:
        return labels
    clusters = ladder.majorities(labels)
    kept = np.flatnonzero(~is_open[clusters])
    nearest = kept[ladder.distances[:, kept].argmin(axis=1)]
    return pd.factorize(np.where(is_open[clusters], clusters[nearest], clusters))[0][ladder.parts]

"""The cut of a new fit that is as fine as an old model's, whatever groups have come or gone."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ntarp_dask.auto._cut_tree import CutTree
from ntarp_dask.model import Model
from ntarp_dask.monitoring import pairs_of_clusters
from ntarp_dask.numerics import coarse

_NEAR = 16  # numbers of clusters on either side of the old one, which are all tried
_FARTHER = 32  # that are tried from half of it to twice


def continuing_cut(old: Model, new: Model, X: Any) -> int:
    """Give the number whose clusters agree best with the old ones. Novel rows count as one more."""
    hierarchy, count = new.partition_as(CutTree).hierarchy, len(old.clusters)
    tree, leaves = CutTree.of(hierarchy, np.arange(len(hierarchy.paths)))
    pairs = pairs_of_clusters(old, replace(new, partition=tree, label_map=leaves), X)
    pairs = pairs[(pairs.old >= 0) & (pairs.new >= 0)]
    sizes = np.append(pairs["size"] - pairs.n_novel, pairs.n_novel).astype(float)
    before = np.append(pairs.old + 1, np.zeros(len(pairs), np.int64))
    near = count + np.arange(-_NEAR, _NEAR)
    farther = np.geomspace(count / 2, 2 * count, _FARTHER).astype(int)
    tried = np.unique(np.clip(np.append(near, farther), 1, hierarchy.most_clusters))
    scores = []
    for number in tried.tolist():
        after = np.tile(hierarchy.clusters(number)[pairs.new], 2)
        scores.append(_agreement(sparse.coo_array((sizes, (before, after))).tocsr()))
    return int(tried[np.argmax(coarse(np.array(scores), 24))])


def _agreement(table: sparse.csr_array) -> float:
    """Give the share of pairs that both groupings put together, of those that either does."""
    both = (table.data**2).sum()
    return both / ((table.sum(axis=0) ** 2).sum() + (table.sum(axis=1) ** 2).sum() - both)

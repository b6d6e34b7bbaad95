"""How well two labellings agree. All comes from one pass that counts pairs of labels."""

from collections import Counter
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from ntarp_dask._limits import limit
from ntarp_dask.data import OMITTED, Block
from ntarp_dask.metrics._clusters import in_order, numbered
from ntarp_dask.passes import paired_columns

_MOST_CELLS = 2**22  # each is a pair of labels in a dict, so more would strain a worker


class Contingency(NamedTuple):
    """The rows of each class (down) in each cluster (across)."""

    classes: list[Any]
    clusters: list[Any]
    counts: sparse.coo_array

    @classmethod
    def of(cls, labels_true: Any, labels_pred: Any) -> "Contingency":
        most = limit("table-cells", _MOST_CELLS)
        with paired_columns(labels_true=labels_true, labels_pred=labels_pred) as rows:
            cells = rows.reduce_one(partial(_cells, most), partial(_add, most), name="contingency")
        if not cells:
            raise ValueError("No row has both labels: they are empty, or all -2 or missing.")
        classes, clusters = (in_order(set(labels)) for labels in zip(*cells, strict=True))
        down, across = numbered(classes), numbered(clusters)
        places = [down[true] for true, _ in cells], [across[found] for _, found in cells]
        counts = sparse.coo_array((list(cells.values()), places), dtype=np.int64)
        return cls(classes, clusters, counts)

    def to_frame(self) -> pd.DataFrame:
        _check_cells(len(self.classes) * len(self.clusters), 16 * limit("table-cells", _MOST_CELLS))
        index = pd.Index(self.classes, name="class")
        columns = pd.Index(self.clusters, name="cluster")
        return pd.DataFrame(self.counts.toarray(), index, columns)

    def _pairs(self) -> list[int]:
        """Count pairs of rows: together in both, in a class, in a cluster, and all of them.

        In Python's integers, since their products pass 64 bits from about 100,000 rows.
        """
        counts = self.counts
        sizes = (counts.data, counts.sum(axis=1), counts.sum(axis=0), np.array([counts.sum()]))
        return [sum(n * (n - 1) // 2 for n in group.tolist()) for group in sizes]

    def rand(self) -> float:
        both, classes, clusters, total = self._pairs()
        return (total + 2 * both - classes - clusters) / total if total else 1.0

    def adjusted_rand(self) -> float:
        both, classes, clusters, total = self._pairs()
        room = total * (classes + clusters) - 2 * classes * clusters
        return 2 * (total * both - classes * clusters) / room if room else 1.0

    def mutual_information(self) -> float:
        apart = stats.entropy(self.counts.sum(axis=1)) + stats.entropy(self.counts.sum(axis=0))
        shared = max(apart - stats.entropy(self.counts.data), 0)
        return float(min(2 * shared / apart, 1)) if apart else 1.0

    def purity(self) -> float:
        return float(self.counts.max(axis=0).sum() / self.counts.sum())

    def gini_gain(self) -> float:
        shares = self.counts / self.counts.sum()
        inside = (shares.power(2).sum(axis=0) / shares.sum(axis=0)).sum()
        return float(max(inside - (shares.sum(axis=1) ** 2).sum(), 0))


def _check_cells(count: int, most: int) -> None:
    if count > most:
        raise ValueError(
            f"The table would have more than {most:,} cells. Pass labels rather than IDs or "
            "measurements, or raise ntarp.table-cells in Dask's configuration."
        )


def _cells(most: int, block: Block) -> Counter[tuple[Any, Any]]:
    down, classes = pd.factorize(block.columns["labels_true"])
    across, clusters = pd.factorize(block.columns["labels_pred"])
    present = (down >= 0) & (across >= 0)
    counts = pd.Series(down[present] * len(clusters) + across[present]).value_counts(sort=False)
    _check_cells(len(counts), most)
    down, across = np.divmod(counts.index.to_numpy(), max(len(clusters), 1))
    pairs = zip(classes.take(down).tolist(), clusters.take(across).tolist(), strict=True)
    return Counter({p: n for p, n in zip(pairs, counts.tolist(), strict=True) if OMITTED not in p})


def _add(most: int, a: Counter[Any], b: Counter[Any]) -> Counter[Any]:
    total = a + b
    _check_cells(len(total), most)
    return total


def contingency_table(labels_true: Any, labels_pred: Any) -> pd.DataFrame:
    """Count the rows of each class in each cluster.

    Parameters
    ----------
    labels_true, labels_pred : values of shape (n_samples,)
        Classes and clusters, of any type. Rows where either is -2 or missing are left out; -1
        counts as a cluster.

    Returns
    -------
    table : DataFrame of shape (n_classes, n_clusters)

    Examples
    --------
    >>> contingency_table(["a", "a", "b", "b"], [0, 0, 1, 2]).loc["b"].tolist()
    [0, 1, 1]
    """
    return Contingency.of(labels_true, labels_pred).to_frame()


def rand_score(labels_true: Any, labels_pred: Any) -> float:
    """Give the share of pairs of rows that both labellings join, or both part.

    Parameters
    ----------
    labels_true, labels_pred : values of shape (n_samples,)
        Classes and clusters, of any type. Rows where either is -2 or missing are left out; -1
        counts as a cluster.

    Returns
    -------
    score : float

    Examples
    --------
    >>> round(rand_score(["a", "a", "b", "b"], [0, 0, 1, 2]), 3)
    0.833
    """
    return Contingency.of(labels_true, labels_pred).rand()


def adjusted_rand_score(labels_true: Any, labels_pred: Any) -> float:
    """Give the Rand index adjusted for chance: 1 for the same partition, about 0 for a random one.

    Parameters
    ----------
    labels_true, labels_pred : values of shape (n_samples,)
        Classes and clusters, of any type. Rows where either is -2 or missing are left out; -1
        counts as a cluster.

    Returns
    -------
    score : float

    Examples
    --------
    >>> round(adjusted_rand_score(["a", "a", "b", "b"], [0, 0, 1, 2]), 3)
    0.571
    """
    return Contingency.of(labels_true, labels_pred).adjusted_rand()


def normalized_mutual_info_score(labels_true: Any, labels_pred: Any) -> float:
    """Give the mutual information over the mean of the two entropies, from 0 to 1.

    Parameters
    ----------
    labels_true, labels_pred : values of shape (n_samples,)
        Classes and clusters, of any type. Rows where either is -2 or missing are left out; -1
        counts as a cluster.

    Returns
    -------
    score : float

    Examples
    --------
    >>> round(normalized_mutual_info_score(["a", "a", "b", "b"], [0, 0, 1, 2]), 3)
    0.8
    """
    return Contingency.of(labels_true, labels_pred).mutual_information()


def purity(labels_true: Any, labels_pred: Any) -> float:
    """Give the share of rows that are in their cluster's most common class.

    Parameters
    ----------
    labels_true, labels_pred : values of shape (n_samples,)
        Classes and clusters, of any type. Rows where either is -2 or missing are left out; -1
        counts as a cluster.

    Returns
    -------
    score : float

    Examples
    --------
    >>> round(purity(["a", "a", "b", "b"], [0, 0, 1, 2]), 3)
    1.0
    """
    return Contingency.of(labels_true, labels_pred).purity()


def gini_gain(labels_true: Any, labels_pred: Any) -> float:
    """Give the classes' Gini impurity, less its mean within the clusters, weighted by size.

    Parameters
    ----------
    labels_true, labels_pred : values of shape (n_samples,)
        Classes and clusters, of any type. Rows where either is -2 or missing are left out; -1
        counts as a cluster.

    Returns
    -------
    gain : float

    Examples
    --------
    >>> round(gini_gain(["a", "a", "b", "b"], [0, 0, 1, 2]), 3)
    0.5
    """
    return Contingency.of(labels_true, labels_pred).gini_gain()

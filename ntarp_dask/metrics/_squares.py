"""Measures built on distances to the clusters' means."""

from functools import partial
from typing import Any

import numpy as np

from ntarp_dask._parameters import check_choice
from ntarp_dask.data import Block, Layout, as_table
from ntarp_dask.metrics._clusters import Clusters, clusters_of, members, numbered
from ntarp_dask.metrics._distances import Distance
from ntarp_dask.numerics import squared_distances
from ntarp_dask.passes import Rows, survey


def sse_total(X: Any, *, standardize: bool = False, nan_policy: str = "raise") -> float:
    """Sum the squared distances of all rows to their mean.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    standardize : bool, default=False
        Divide each column by its sample standard deviation first.
    nan_policy : {"raise", "omit"}, default="raise"

    Returns
    -------
    total : float

    Examples
    --------
    >>> sse_total([[0], [2], [10], [12]])
    104.0
    """
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    X = as_table(X)
    with Rows(X, Layout.of(X), nan_policy=nan_policy) as rows:
        moments = survey(rows).moments
    return moments.total(moments.scale if standardize else np.ones(len(moments.mean)))


def sse_within(X: Any, labels: Any, *, standardize: bool = False) -> float:
    """Sum the squared distances of the rows to their cluster's mean.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    labels : column name or values of shape (n_samples,)
        Rows labelled -1 or -2, or with no label, are left out.
    standardize : bool, default=False
        Divide each column by its sample standard deviation first.

    Returns
    -------
    within : float

    Examples
    --------
    >>> sse_within([[0], [2], [10], [12]], ["a", "a", "b", "b"])
    4.0
    """
    with clusters_of(X, labels, standardize) as clusters:
        return within(clusters)


def sse_ratio(X: Any, labels: Any, *, standardize: bool = False) -> float:
    """Divide the within-cluster sum of squares by the total of the same rows. Lower is tighter.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    labels : column name or values of shape (n_samples,)
        Rows labelled -1 or -2, or with no label, are left out.
    standardize : bool, default=False
        Divide each column by its sample standard deviation first.

    Returns
    -------
    ratio : float

    Examples
    --------
    >>> sse_ratio([[0], [2], [10], [12]], ["a", "a", "b", "b"])
    0.038461538461538464
    """
    with clusters_of(X, labels, standardize) as clusters:
        return ratio(clusters)


def calinski_harabasz_score(X: Any, labels: Any, *, standardize: bool = False) -> float:
    """Divide the variance between clusters by that within them. Higher is better.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    labels : column name or values of shape (n_samples,)
        Rows labelled -1 or -2, or with no label, are left out.
    standardize : bool, default=False
        Divide each column by its sample standard deviation first.

    Returns
    -------
    score : float

    Examples
    --------
    >>> calinski_harabasz_score([[0], [2], [10], [12]], ["a", "a", "b", "b"])
    50.0
    """
    with clusters_of(X, labels, standardize) as clusters:
        return calinski_harabasz(clusters)


def davies_bouldin_score(X: Any, labels: Any, *, standardize: bool = False) -> float:
    """Average each cluster's worst ratio of spread to separation. Lower is better.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    labels : column name or values of shape (n_samples,)
        Rows labelled -1 or -2, or with no label, are left out.
    standardize : bool, default=False
        Divide each column by its sample standard deviation first.

    Returns
    -------
    score : float

    Examples
    --------
    >>> davies_bouldin_score([[0], [2], [10], [12]], ["a", "a", "b", "b"])
    0.2
    """
    with clusters_of(X, labels, standardize) as clusters:
        return davies_bouldin(clusters)


def within(clusters: Clusters) -> float:
    return sum(moments.total(clusters.scale) for moments in clusters.moments)


def ratio(clusters: Clusters) -> float:
    total = clusters.overall.total(clusters.scale)
    return within(clusters) / total if total else 1.0


def calinski_harabasz(clusters: Clusters) -> float:
    clusters.need_two("The Calinski-Harabasz score")
    inside, k, n = within(clusters), len(clusters.labels), clusters.overall.size
    between = clusters.overall.total(clusters.scale) - inside
    return between * (n - k) / (inside * (k - 1)) if inside else 1.0


def davies_bouldin(clusters: Clusters) -> float:
    clusters.need_two("The Davies-Bouldin score")
    means = np.array([moments.mean for moments in clusters.moments])
    block = partial(_summed_distances, numbered(clusters.labels), means, clusters.scale)
    spreads = clusters.rows.reduce_one(block, np.add, name="cluster-spreads") / clusters.sizes
    worst = []
    for strip, gaps in Distance("euclidean", means[0], clusters.scale).tiles(means, means):
        ratios = (spreads[strip, None] + spreads) / np.where(gaps > 0, gaps, np.inf)
        worst.append(ratios.max(axis=1))
    return float(np.concatenate(worst).mean())


def _summed_distances(
    numbers: dict[Any, int], means: np.ndarray, scale: np.ndarray, block: Block
) -> np.ndarray:
    sums = np.zeros(len(means))
    for label, rows in members(block.columns["labels"]).items():
        squares = squared_distances(block.values, means[numbers[label]], scale, rows)
        sums[numbers[label]] = np.sqrt(squares).sum()
    return sums

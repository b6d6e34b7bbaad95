"""One *round* of many centres on a sample: list centres for each row, and move the rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.centers._short_lists import ShortLists
from ntarp_dask.numerics import Matrix, squared_distances_to_own, sums_of_cells


class Settled(NamedTuple):
    """The clusters after a round. One without rows keeps its centre as its mean."""

    labels: np.ndarray
    means: np.ndarray
    counts: np.ndarray  # their rows' weight
    squares: np.ndarray


def settled(values: Matrix, weights: np.ndarray, centers: np.ndarray, among: ShortLists) -> Settled:
    from ntarp_dask.centers._moving import move_rows, move_sparse_rows

    lists, count = among.of(values), len(centers)
    counts = np.bincount(lists[:, 0], weights, count)
    sums = sums_of_cells(values, lists[:, 0], count, weights)
    if sparse.issparse(values):
        move_sparse_rows(values.data, values.indices, values.indptr, weights, lists, sums, counts)
        labels, means = lists[:, 0], means_or(centers, sums, counts)
    else:
        means = means_or(centers, sums, counts)
        order = np.argsort(lists[:, 0], kind="stable")  # so that the means stay in the cache
        moved, labels = lists[order], np.empty(len(lists), np.int32)
        move_rows(values, order, weights, moved, means, counts, np.ones(values.shape[1]))
        labels[order] = moved[:, 0]
    squares = weights * squared_distances_to_own(values, means, labels)
    return Settled(labels, means, counts, np.bincount(labels, squares, count))


def means_or(centers: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Turn sums into means, in place. A centre without rows stays."""
    sums /= np.where(counts > 0, counts, 1)[:, None]
    sums[counts <= 0] = centers[counts <= 0]
    return sums

"""The compiled heart of k-means: one sweep finds each row's centre and adds the row to it."""

import numpy as np

from ntarp_dask.engine._jit import kernel
from ntarp_dask.engine._kernels import centre_into

_TILE = 256


@kernel
def _exactly_nearest(row: np.ndarray, centers: np.ndarray, weights: np.ndarray) -> int:
    best, lowest = 0, np.inf
    for k in range(len(centers)):
        total = 0.0
        for j in range(len(row)):
            total += (row[j] - centers[k, j]) ** 2 * weights[j]
        if total < lowest:
            best, lowest = k, total
    return best


@kernel
def _two_lowest(
    products: np.ndarray, norms: np.ndarray, first: np.ndarray, second: np.ndarray, at: np.ndarray
) -> None:
    first[:] = np.inf
    second[:] = np.inf
    for k in range(len(products)):
        line, norm, label = products[k], norms[k], np.int32(k)
        for i in range(len(line)):
            score, low = line[i] + norm, first[i]
            higher = low if score < low else score
            second[i] = higher if higher < second[i] else second[i]
            at[i] = label if score < low else at[i]
            first[i] = score if score < low else low


@kernel
def sweep(
    values: np.ndarray,
    centers: np.ndarray,
    column_weights: np.ndarray,
    origin: np.ndarray,
    factor: np.ndarray,
    doubled: np.ndarray,
    norms: np.ndarray,
    noise: float,
    row_weights: np.ndarray,
    totals: np.ndarray,
) -> np.ndarray:
    """Label the rows by a product in their own precision, settling close calls in float64.

    Unless ``totals`` is empty, add to each centre's line: the rows' offsets from it, then their
    weight, weighted squared distance and number.
    """
    n, width = values.shape
    labels = np.zeros(n + _TILE, np.int32)
    tile = np.zeros((_TILE, width), doubled.dtype)
    products = np.empty((len(centers), _TILE), doubled.dtype)
    first, second = np.empty(_TILE, doubled.dtype), np.empty(_TILE, doubled.dtype)
    for start in range(0, n, _TILE):
        stop = min(start + _TILE, n)
        centre_into(tile, values, np.arange(start, stop), origin, factor)
        np.dot(doubled, tile.T, products)
        _two_lowest(products, norms, first, second, labels[start : start + _TILE])
        for i in range(start, stop):
            row, k = np.uint64(i), np.uint64(labels[i])
            squared = 0.0
            for j in range(width):
                squared += (values[row, j] - centers[k, j]) ** 2 * column_weights[j]
            if not second[i - start] - first[i - start] > noise * (squared + norms[k]):
                labels[i] = _exactly_nearest(values[row], centers, column_weights)
                k = np.uint64(labels[i])
                squared = ((values[row] - centers[k]) ** 2 * column_weights).sum()
            if len(totals):
                weight = row_weights[row]
                for j in range(width):
                    totals[k, j] += weight * (values[row, j] - centers[k, j])
                totals[k, width] += weight
                totals[k, width + 1] += weight * squared
                totals[k, width + 2] += 1
    return labels[:n]

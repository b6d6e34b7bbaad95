"""The compiled heart of k-means: one sweep finds each row's centre and adds the row to it."""

import numpy as np

from ntarp_dask.engine._jit import kernel, prefetch
from ntarp_dask.engine._kernels import centre_into

_TILE = 128  # rows: few enough for BLAS to skip its packing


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
    row_bytes = min(values.strides[0], 1024)
    labels = np.empty(n, np.int32)
    tile = np.zeros((_TILE, width), doubled.dtype)
    products = np.empty((_TILE, len(centers)), doubled.dtype)
    keys, mask = np.empty(len(centers), np.uint32), np.uint32(1)
    while mask < len(centers) - 1:
        mask = np.uint32(2 * mask + 1)
    for start in range(0, n, _TILE):
        stop = min(start + _TILE, n)
        centre_into(tile, values, np.arange(start, stop), origin, factor)
        np.dot(tile, doubled, products)
        for i in range(stop - start):
            row, length = np.uint64(start + i), tile.dtype.type(0)
            for offset in range(0, row_bytes if stop + i < n else 0, 64):
                prefetch(values, (stop + i) * values.strides[0] + offset)  # the next tile
            for j in range(width):
                length += tile[i, j] * tile[i, j]
            # A squared distance's bits order as it does, and its last ones can carry the label.
            first = second = np.uint32(0xFFFFFFFF)
            for c in range(len(keys)):
                bits = np.float32(abs(products[i, c] + norms[c] + length)).view(np.uint32)
                keys[c] = np.uint32((bits & ~mask) | np.uint32(c))
                first = min(first, keys[c])
            for c in range(len(keys)):
                second = min(second, np.uint32(keys[c] - first - np.uint32(1)))
            best, other = first & mask, np.uint32(second + first + np.uint32(1)) & mask
            lead = products[i, other] + norms[other] - products[i, best] - norms[best]
            labels[row] = best
            if second <= 2 * mask or not lead > noise * (length + norms[best]):
                labels[row] = _exactly_nearest(values[row], centers, column_weights)
            if len(totals):
                k, weight, squared = np.uint64(labels[row]), row_weights[row], 0.0
                for j in range(width):
                    step = values[row, j] - centers[k, j]
                    totals[k, j] += weight * step
                    squared += step * step * column_weights[j]
                totals[k, width] += weight
                totals[k, width + 1] += weight * squared
                totals[k, width + 2] += 1
    return labels

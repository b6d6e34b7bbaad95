"""The compiled heart of k-means: one sweep finds each row's centre and adds the row to it."""

import numpy as np

from ntarp_dask.kernels import centre_into, kernel, prefetch

_TILE = 128  # rows: few enough for BLAS to skip its packing
_CACHE_LINE = 64  # bytes
_PREFETCH_BYTES = 1024  # the most of each row to ask for in advance; arbitrary


@kernel
def _exactly_nearest(
    row: np.ndarray, centers: np.ndarray, weights: np.ndarray, rough: np.ndarray, most: float
) -> int:
    """Give a row's nearest centre, from differences in float64. ``weights`` are the columns'.

    Centres whose ``rough`` distance is surely above ``most`` are passed over.
    """
    best, lowest = 0, np.inf
    for k in range(len(centers)):
        if rough[k] > most:
            continue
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
    leads: np.ndarray,
) -> np.ndarray:
    """Label the rows by a product in their own precision, settling close calls in float64.

    With x and c taken as ``(point - origin) * factor``, a squared distance is
    ``x @ (-2 c) + |c|^2 + |x|^2``, so one product serves a whole *tile* of rows.

    Parameters
    ----------
    values, centers : ndarray of shape (n_rows, n_features) and (n_centers, n_features)
    column_weights, origin, factor : ndarray of shape (n_features,)
        ``column_weights`` is ``factor**2``.
    doubled, norms : ndarray of shape (n_features, n_centers) and (n_centers,)
        Each centre's ``-2 c`` and ``|c|^2``, in the dtype of ``values``.
    noise : float
        The share of ``|c|^2 + |x|^2`` by which a centre must lead, or else the call is close.
    row_weights : ndarray of shape (n_rows,)
        Read only for ``totals``.
    totals : ndarray of shape (n_centers, n_features + 3), or empty
        Added to, for each centre: its rows' weighted offsets from it, then their weight, weighted
        squared distance and number.
    leads : ndarray of shape (n_rows,), or empty
        Filled with the rough lead of each row's centre over the next, in squared distance.
    """
    n, width = values.shape
    row_bytes = min(values.strides[0], _PREFETCH_BYTES)
    labels = np.empty(n, np.int32)
    tile = np.zeros((_TILE, width), doubled.dtype)
    products = np.empty((_TILE, len(centers)), doubled.dtype)
    rough = np.empty(len(centers))
    keys, label_mask = np.empty(len(centers), np.uint32), np.uint32(1)
    while label_mask < len(centers) - 1:
        label_mask = np.uint32(2 * label_mask + 1)
    for start in range(0, n, _TILE):
        stop = min(start + _TILE, n)
        centre_into(tile, values, np.arange(start, stop), origin, factor)
        np.dot(tile, doubled, products)
        for i in range(stop - start):
            row, row_norm = np.uint64(start + i), tile.dtype.type(0)
            for offset in range(0, row_bytes if stop + i < n else 0, _CACHE_LINE):
                prefetch(values, (stop + i) * values.strides[0] + offset)  # the next tile
            for j in range(width):
                row_norm += tile[i, j] * tile[i, j]
            # A squared distance's bits order as it does, and its last ones can carry the label.
            lowest = to_next = np.uint32(0xFFFFFFFF)
            for c in range(len(keys)):
                bits = np.float32(abs(products[i, c] + norms[c] + row_norm)).view(np.uint32)
                keys[c] = np.uint32((bits & ~label_mask) | np.uint32(c))
                lowest = min(lowest, keys[c])
            # Less one, the lowest key's own difference wraps round to the top and drops out.
            for c in range(len(keys)):
                to_next = min(to_next, np.uint32(keys[c] - lowest - np.uint32(1)))
            best, runner_up = (
                lowest & label_mask,
                np.uint32(to_next + lowest + np.uint32(1)) & label_mask,
            )
            lead = products[i, runner_up] + norms[runner_up] - products[i, best] - norms[best]
            labels[row] = best
            # The labels' bits, or the product's rounding, may have decided the order.
            if to_next <= 2 * label_mask or not lead > noise * (row_norm + norms[best]):
                for c in range(len(keys)):
                    rough[c] = products[i, c] + norms[c] * (1 - noise)
                most = products[i, best] + norms[best] + noise * (2 * row_norm + norms[best])
                most = most if np.isfinite(most) else np.inf
                labels[row] = _exactly_nearest(values[row], centers, column_weights, rough, most)
            if len(leads):
                leads[row] = lead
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

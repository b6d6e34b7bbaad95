"""Compiled loops over chosen rows of a dense block. All arithmetic is in float64.

These wait on memory, not on arithmetic. So they ask for rows ahead of time, and take four rows at
once; past the end, the last row stands in.
"""

import numpy as np

from ntarp_dask.kernels._jit import CACHE_LINE, kernel, prefetch

_AHEAD = 12
_PREFETCH_BYTES = 2048  # the processor fetches the rest of a row by itself


@kernel
def fetch_row(values: np.ndarray, row: int) -> None:
    """Start loading a row that will soon be needed."""
    for offset in range(0, min(values.strides[0], _PREFETCH_BYTES), CACHE_LINE):
        prefetch(values, row * values.strides[0] + offset)


@kernel
def _fetch_ahead(values: np.ndarray, rows: np.ndarray, first: int, count: int) -> None:
    row_bytes = values.strides[0]
    for i in range(first + _AHEAD, min(first + _AHEAD + count, len(rows))):
        for offset in range(0, min(row_bytes, 512), CACHE_LINE):
            prefetch(values, rows[i] * row_bytes + offset)


@kernel
def _four(rows: np.ndarray, first: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    last = len(rows) - 1
    return (
        np.uint64(rows[first]),
        np.uint64(rows[min(first + 1, last)]),
        np.uint64(rows[min(first + 2, last)]),
        np.uint64(rows[min(first + 3, last)]),
    )


@kernel
def shifted_sums(
    values: np.ndarray, rows: np.ndarray, origin: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sums = np.zeros(len(origin))
    squares = np.zeros(len(origin))
    for i in range(0, len(rows), 4):
        _fetch_ahead(values, rows, i, 4)
        a, b, c, d = _four(rows, i)
        wa = weights[i]
        wb = weights[i + 1] if i + 1 < len(rows) else 0.0
        wc = weights[i + 2] if i + 2 < len(rows) else 0.0
        wd = weights[i + 3] if i + 3 < len(rows) else 0.0
        for j in range(len(origin)):
            xa, xb = values[a, j] - origin[j], values[b, j] - origin[j]
            xc, xd = values[c, j] - origin[j], values[d, j] - origin[j]
            sums[j] += wa * xa + wb * xb + wc * xc + wd * xd
            squares[j] += wa * xa * xa + wb * xb * xb + wc * xc * xc + wd * xd * xd
    return sums, squares


@kernel
def count_finite(numbers: np.ndarray) -> int:
    count = 0
    for i in range(len(numbers)):
        count += abs(numbers[i]) < numbers.dtype.type(np.inf)
    return count


@kernel
def cell_sums(
    values: np.ndarray, cells: np.ndarray, n_cells: int, weights: np.ndarray
) -> np.ndarray:
    sums = np.zeros((n_cells, values.shape[1]))
    for i in range(len(cells)):
        cell, weight = np.uint64(cells[i]), weights[i]
        for j in range(values.shape[1]):
            sums[cell, j] += weight * values[i, j]
    return sums


@kernel
def squares_to_own(
    values: np.ndarray, points: np.ndarray, cells: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    out = np.empty(len(cells))
    for i in range(len(cells)):
        cell, total = np.uint64(cells[i]), 0.0
        for j in range(values.shape[1]):
            total += (values[i, j] - points[cell, j]) ** 2 * weights[j]
        out[i] = total
    return out


@kernel
def weighted_squares(
    values: np.ndarray, rows: np.ndarray, origin: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    out = np.empty(len(rows) + 3)
    for i in range(0, len(rows), 4):
        _fetch_ahead(values, rows, i, 4)
        a, b, c, d = _four(rows, i)
        ta = tb = tc = td = 0.0
        for j in range(len(origin)):
            ta += (values[a, j] - origin[j]) ** 2 * weights[j]
            tb += (values[b, j] - origin[j]) ** 2 * weights[j]
            tc += (values[c, j] - origin[j]) ** 2 * weights[j]
            td += (values[d, j] - origin[j]) ** 2 * weights[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = ta, tb, tc, td
    return out[: len(rows)]


@kernel
def project_few(
    values: np.ndarray, rows: np.ndarray, origin: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    out = np.empty((len(directions), len(rows)))
    last = len(rows) - 1
    for i in range(0, len(rows), 4):
        _fetch_ahead(values, rows, i, 4)
        a, b, c, d = _four(rows, i)
        for k in range(len(directions)):
            ta = tb = tc = td = 0.0
            for j in range(len(origin)):
                ta += (values[a, j] - origin[j]) * directions[k, j]
                tb += (values[b, j] - origin[j]) * directions[k, j]
                tc += (values[c, j] - origin[j]) * directions[k, j]
                td += (values[d, j] - origin[j]) * directions[k, j]
            out[k, min(i + 3, last)], out[k, min(i + 2, last)] = td, tc
            out[k, min(i + 1, last)], out[k, i] = tb, ta
    return out


@kernel
def centre_into(
    out: np.ndarray, values: np.ndarray, rows: np.ndarray, origin: np.ndarray, factor: np.ndarray
) -> None:
    for i in range(len(rows)):
        _fetch_ahead(values, rows, i, 1)
        row = np.uint64(rows[i])
        for j in range(len(origin)):
            out[i, j] = (values[row, j] - origin[j]) * factor[j]


@kernel
def hash_rows(values: np.ndarray, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Do as `numerics.row_hashes` does."""
    out = np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        _fetch_ahead(values, rows, i, 1)
        row, total = np.uint64(rows[i]), np.uint64(0)
        for j in range(len(factors)):
            total += folded(values[row, j]) * factors[j]
        out[i] = total
    return out


@kernel
def folded(value: float) -> np.uint64:
    bits = np.float64(value).view(np.uint64)
    bits = bits if bits << np.uint64(1) else np.uint64(0)
    bits ^= bits >> np.uint64(32)
    return bits ^ (bits >> np.uint64(16))

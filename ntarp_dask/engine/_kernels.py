"""Compiled loops over chosen rows of a dense block. All arithmetic is in float64."""

import numpy as np

from ntarp_dask.engine._jit import kernel


@kernel
def shifted_sums(
    values: np.ndarray, rows: np.ndarray, origin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sums = np.zeros(values.shape[1])
    squares = np.zeros(values.shape[1])
    for i in range(len(rows)):
        row = values[rows[i]]
        for j in range(len(origin)):
            offset = row[j] - origin[j]
            sums[j] += offset
            squares[j] += offset * offset
    return sums, squares


@kernel
def squared_distances(
    values: np.ndarray, rows: np.ndarray, origin: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    out = np.empty(len(rows))
    for i in range(len(rows)):
        row = values[rows[i]]
        total = 0.0
        for j in range(len(origin)):
            offset = row[j] - origin[j]
            total += offset * offset * weights[j]
        out[i] = total
    return out


@kernel
def project_few(
    values: np.ndarray, rows: np.ndarray, origin: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    out = np.empty((len(directions), len(rows)))
    for i in range(len(rows)):
        row = values[rows[i]]
        for k in range(len(directions)):
            total = 0.0
            for j in range(len(origin)):
                total += (row[j] - origin[j]) * directions[k, j]
            out[k, i] = total
    return out


@kernel
def centre_into(
    out: np.ndarray, values: np.ndarray, rows: np.ndarray, origin: np.ndarray, factor: np.ndarray
) -> None:
    for i in range(len(rows)):
        row = values[rows[i]]
        for j in range(len(origin)):
            out[i, j] = (row[j] - origin[j]) * factor[j]

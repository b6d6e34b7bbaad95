"""Compiled distances that no matrix product gives."""

import numpy as np

from ntarp_dask.kernels import kernel


@kernel
def manhattan(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.empty((len(a), len(b)))
    for first in range(0, len(b), 128):  # these rows of b stay in cache
        for i in range(len(a)):
            for j in range(first, min(first + 128, len(b))):
                total = 0.0
                for k in range(a.shape[1]):
                    total += abs(a[i, k] - b[j, k])
                out[i, j] = total
    return out


@kernel
def gower(a: np.ndarray, b: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Average the gaps that both rows have, each times its column's factor and at most 1."""
    out = np.empty((len(a), len(b)))
    for i in range(len(a)):
        for j in range(len(b)):
            total, count = 0.0, 0.0
            for k in range(a.shape[1]):
                gap = abs(a[i, k] - b[j, k]) * factors[k]
                present = gap == gap
                total += min(gap, 1.0) if present else 0.0
                count += 1.0 if present else 0.0
            out[i, j] = total / count
    return out

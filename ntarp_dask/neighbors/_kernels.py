"""The compiled distances between chosen pairs of sparse rows."""

import numpy as np

from ntarp_dask.kernels import kernel


@kernel
def sparse_distances(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    other_starts: np.ndarray,
    other_columns: np.ndarray,
    other_values: np.ndarray,
    others: np.ndarray,
) -> np.ndarray:
    """Measure from each row of one sorted CSR matrix to its ``others`` in a second; -1 is none."""
    distances = np.full(others.shape, np.inf)
    for row in range(len(others)):
        for place in range(others.shape[1]):
            other = others[row, place]
            if other < 0:
                continue
            i, j, total = starts[row], other_starts[other], 0.0
            end, other_end = starts[row + 1], other_starts[other + 1]
            while i < end or j < other_end:
                takes_own = j == other_end or (i < end and columns[i] <= other_columns[j])
                takes_other = i == end or (j < other_end and other_columns[j] <= columns[i])
                own = values[i] if takes_own else 0.0
                total += (own - (other_values[j] if takes_other else 0.0)) ** 2
                i, j = i + takes_own, j + takes_other
            distances[row, place] = np.sqrt(total)
    return distances

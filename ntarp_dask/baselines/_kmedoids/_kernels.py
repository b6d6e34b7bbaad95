"""The two quadratic steps of PAM. Row c of ``distances`` holds all rows' distances to c."""

import numpy as np

from ntarp_dask.engine._jit import kernel


@kernel
def costs_with(distances: np.ndarray, weights: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Give the total cost after adding each row as a medoid."""
    out = np.empty(len(distances))
    for candidate in range(len(distances)):
        total = 0.0
        for row in range(len(distances)):
            total += weights[row] * min(distances[candidate, row], first[row])
        out[candidate] = total
    return out


@kernel
def swap_changes(
    distances: np.ndarray,
    weights: np.ndarray,
    owner: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    n_medoids: int,
) -> np.ndarray:
    """Give the change in cost of each swap, of shape (n_rows, n_medoids).

    ``first`` and ``second`` are the distances to the two nearest medoids. A row that moves to
    the candidate does so whichever medoid leaves, so one sweep prices all of its swaps.
    """
    out = np.zeros((len(distances), n_medoids))
    for candidate in range(len(distances)):
        shared = 0.0
        for row in range(len(distances)):
            distance = distances[candidate, row]
            if distance < first[row]:
                shared += weights[row] * (distance - first[row])
            else:
                loss = min(distance, second[row]) - first[row]
                out[candidate, owner[row]] += weights[row] * loss
        out[candidate] += shared
    return out

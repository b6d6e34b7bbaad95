"""The two quadratic steps of PAM. Row c of ``distances`` holds all rows' distances to c.

The other arrays have an entry for each row: ``first`` and ``second`` are its distances to its two
nearest medoids, and ``owner`` is the number of the nearest.
"""

import numpy as np

from ntarp_dask.kernels import kernel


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

    A row that is nearer to the candidate than to its owner moves whichever medoid leaves, and
    any other only if its owner does. So one sweep prices all of a candidate's swaps.
    """
    out = np.zeros((len(distances), n_medoids))
    for candidate in range(len(distances)):
        in_every_swap = 0.0
        for row in range(len(distances)):
            distance = distances[candidate, row]
            if distance < first[row]:
                in_every_swap += weights[row] * (distance - first[row])
            else:
                loss = min(distance, second[row]) - first[row]
                out[candidate, owner[row]] += weights[row] * loss
        out[candidate] += in_every_swap
    return out

"""Hartigan's moves: a row goes to its runner-up if that lowers the sum of squares.

Both means follow at once. So this gains far more than Lloyd's step from the same sweep, above all
in many dimensions, where a row holds on to its centre by its own pull on it.
"""

import numpy as np

from ntarp_dask.kernels import fetch_row, kernel

_MOST_TURNS = 12
_FEW_MOVES = 0.05  # of the first turn's: a new sweep then has more to offer
_ROUNDING = 1e-9  # of a cost or a weight
_AHEAD = 4  # rows that are asked for in advance


@kernel
def move_rows(
    values: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    pairs: np.ndarray,
    means: np.ndarray,
    counts: np.ndarray,
    column_weights: np.ndarray,
) -> None:
    """Move some ``rows`` between their ``pairs`` of centres, the own one first. All in place.

    After the first turn, a row is skipped while its centres have not moved far enough to matter:
    in many dimensions, few steps point its way.
    """
    width, first_moves = values.shape[1], 0
    travelled, due = np.zeros(len(means)), np.full(len(rows), -1.0)
    for _ in range(_MOST_TURNS):
        n_moves = 0
        waiting = np.flatnonzero(travelled[pairs[:, 0]] + travelled[pairs[:, 1]] > due)
        for place in range(len(waiting)):
            fetch_row(values, rows[waiting[min(place + _AHEAD, len(waiting) - 1)]])
            i = waiting[place]
            row, a, b = np.uint64(rows[i]), np.uint64(pairs[i, 0]), np.uint64(pairs[i, 1])
            weight = weights[row]
            if a == b or weight <= 0 or counts[a] - weight <= _ROUNDING * counts[a]:
                continue
            own = other = 0.0
            for j in range(width):
                own += (values[row, j] - means[a, j]) ** 2 * column_weights[j]
                other += (values[row, j] - means[b, j]) ** 2 * column_weights[j]
            leaving, joining = weight / (counts[a] - weight), weight / (counts[b] + weight)
            saved, cost = own * (1 + leaving), other * (1 - joining)
            if cost < saved * (1 - _ROUNDING):
                for j in range(width):
                    means[a, j] -= leaving * (values[row, j] - means[a, j])
                    means[b, j] += joining * (values[row, j] - means[b, j])
                counts[a], counts[b] = counts[a] - weight, counts[b] + weight
                travelled[a] += leaving**2 * own
                travelled[b] += joining**2 * other
                pairs[i, 0], pairs[i, 1] = b, a
                n_moves += 1
            due[i] = travelled[a] + travelled[b] + (np.sqrt(cost) - np.sqrt(saved)) ** 2
        first_moves = first_moves or n_moves
        if n_moves <= _FEW_MOVES * first_moves:
            break

"""Hartigan's moves: a row goes to another centre on its list if that lowers the sum of squares.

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
    lists: np.ndarray,
    means: np.ndarray,
    counts: np.ndarray,
    column_weights: np.ndarray,
) -> None:
    """Move some ``rows`` among their ``lists`` of centres, the own one first. All in place.

    After the first turn, a row is skipped while its centre and its best *rival* have not moved far
    enough to matter: in many dimensions, few steps point its way.
    """
    width, first_moves = values.shape[1], 0
    travelled, due = np.zeros(len(means)), np.full(len(rows), -1.0)
    rivals = lists[:, 0].copy()
    for _ in range(_MOST_TURNS):
        n_moves = 0
        waiting = np.flatnonzero(travelled[lists[:, 0]] + travelled[rivals] > due)
        for turn in range(len(waiting)):
            fetch_row(values, rows[waiting[min(turn + _AHEAD, len(waiting) - 1)]])
            i = waiting[turn]
            row, a = np.uint64(rows[i]), np.uint64(lists[i, 0])
            weight = weights[row]
            if weight <= 0 or counts[a] - weight <= _ROUNDING * counts[a]:
                continue
            own, other, cost, best = 0.0, 0.0, np.inf, 0
            for place in range(lists.shape[1]):
                if lists[i, place] < 0 or (place and lists[i, place] == lists[i, 0]):
                    continue
                c, square = np.uint64(lists[i, place]), 0.0
                for j in range(width):
                    square += (values[row, j] - means[c, j]) ** 2 * column_weights[j]
                if not place:
                    own = square
                elif square * counts[c] / (counts[c] + weight) < cost * (1 - _ROUNDING):
                    other, cost, best = square, square * counts[c] / (counts[c] + weight), place
            b = np.uint64(lists[i, best])
            leaving, joining = weight / (counts[a] - weight), weight / (counts[b] + weight)
            saved, rivals[i] = own * (1 + leaving), b
            if cost < saved * (1 - _ROUNDING):
                for j in range(width):
                    means[a, j] -= leaving * (values[row, j] - means[a, j])
                    means[b, j] += joining * (values[row, j] - means[b, j])
                counts[a], counts[b] = counts[a] - weight, counts[b] + weight
                travelled[a] += leaving**2 * own
                travelled[b] += joining**2 * other
                lists[i, 0], lists[i, best], rivals[i] = b, a, a
                n_moves += 1
            due[i] = travelled[a] + travelled[b] + (np.sqrt(cost) - np.sqrt(saved)) ** 2
        first_moves = first_moves or n_moves
        if n_moves <= _FEW_MOVES * first_moves:
            break


@kernel
def move_sparse_rows(
    numbers: np.ndarray,
    columns: np.ndarray,
    edges: np.ndarray,
    weights: np.ndarray,
    lists: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Do the same for all rows of a CSR matrix. A move changes few numbers of the ``sums``."""
    lengths, first_moves = (sums * sums).sum(axis=1), 0
    for _ in range(_MOST_TURNS):
        n_moves = 0
        for i in range(len(lists)):
            a, weight, stored = lists[i, 0], weights[i], range(edges[i], edges[i + 1])
            if counts[a] - weight <= _ROUNDING * counts[a]:
                continue
            length, own, other, cost, best = 0.0, 0.0, 0.0, np.inf, 0
            for j in stored:
                length += np.float64(numbers[j]) ** 2
            for place in range(lists.shape[1]):
                c, product = lists[i, place], 0.0
                for j in stored:
                    product += numbers[j] * sums[c, columns[j]]
                size = max(counts[c], _ROUNDING * weight)
                square = max(length - 2 * product / size + lengths[c] / size**2, 0.0)
                change = square * size / (size + weight if place else size - weight)
                if not place:
                    own, cost = product, change - _ROUNDING * length
                elif change < cost * (1 - _ROUNDING):
                    other, cost, best = product, change, place
            if best:
                b = lists[i, best]
                for j in stored:
                    sums[a, columns[j]] -= weight * numbers[j]
                    sums[b, columns[j]] += weight * numbers[j]
                lengths[a] += weight * (weight * length - 2 * own)
                lengths[b] += weight * (weight * length + 2 * other)
                counts[a], counts[b] = counts[a] - weight, counts[b] + weight
                lists[i, 0], lists[i, best] = b, a
                n_moves += 1
        first_moves = first_moves or n_moves
        if n_moves <= _FEW_MOVES * first_moves:
            break

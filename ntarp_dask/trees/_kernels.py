"""Compiled loops: sending rows down a tree, and the best cut of sorted values."""

import numpy as np

from ntarp_dask.kernels import kernel

_TILE = 64  # rows that go down a level together: they stay in cache, and none waits for another


@kernel
def descend(
    values: np.ndarray,
    directions: np.ndarray,
    origins: np.ndarray,
    cuts: np.ndarray,
    children: np.ndarray,
) -> np.ndarray:
    """Give each row's leaf, starting from the first plane.

    ``children`` has each plane's lower and upper child: a plane's number, or -1 less a leaf's.
    ``origins`` is empty if they are folded into the cuts.
    """
    at = np.zeros(len(values), np.int32)
    going = np.empty(_TILE, np.uint64)
    for start in range(0, len(values), _TILE):
        count = min(_TILE, len(values) - start)
        for i in range(count):
            going[i] = start + i
        while count:
            left = 0
            for i in range(count):
                row = going[i]
                plane, total = np.uint64(at[row]), 0.0
                if len(origins):
                    for j in range(values.shape[1]):
                        total += (values[row, j] - origins[plane, j]) * directions[plane, j]
                else:
                    for j in range(values.shape[1]):
                        total += values[row, j] * directions[plane, j]
                at[row] = children[plane, np.uint64(total > cuts[plane])]
                going[left] = row
                left += at[row] >= 0  # an `if` here would be mispredicted half the time
            count = left
    return -1 - at


@kernel
def best_sorted(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each sorted line's most between, its total, and the last value below that cut."""
    count, n = ordered.shape
    between, total, last_lower = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
    factors = np.empty(n - 1)
    for i in range(n - 1):
        factors[i] = n / ((i + 1) * (n - 1.0 - i))
    for j in range(count):
        line, mean, squares = ordered[j], 0.0, 0.0
        for i in range(n):
            mean += line[i]
        mean /= n
        for i in range(n):
            squares += (line[i] - mean) ** 2
        below, most, best = 0.0, 0.0, 0
        for i in range(n - 1):
            below += line[i] - mean
            if below * below * factors[i] > most:
                most, best = below * below * factors[i], i
        between[j], last_lower[j] = most, best
        total[j] = squares if line[n - 1] > line[0] else 0.0
    return between, total, last_lower

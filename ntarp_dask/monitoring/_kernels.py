"""Compiled loops of a diagnosis."""

import numpy as np

from ntarp_dask.kernels import centre_into, kernel

_TILE = 64  # rows that stay in the cache


@kernel
def squares_to(
    landmarks: np.ndarray, values: np.ndarray, rows: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """Give squared distances, of shape (n_landmarks, n_rows).

    Measured from the first landmark, which is near, float32 is precise enough wherever rows lie.
    """
    count, width = landmarks.shape
    origin, out = landmarks[0].astype(np.float64), np.empty((count, len(rows)), np.float32)
    offsets, norms = np.empty((count, width), np.float32), np.empty(count, np.float32)
    centre_into(offsets, landmarks, np.arange(count), origin, factor)
    _lengths_into(norms, offsets)
    tile, lengths = np.zeros((_TILE, width), np.float32), np.empty(_TILE, np.float32)
    products = np.empty((count, _TILE), np.float32)
    for start in range(0, len(rows), _TILE):
        some = rows[start : start + _TILE]
        centre_into(tile, values, some, origin, factor)
        _lengths_into(lengths, tile)
        np.dot(offsets, tile.T, products)
        for k in range(count):
            line = out[k, start:]
            for i in range(len(some)):
                line[i] = norms[k] + lengths[i] - np.float32(2) * products[k, i]
    return out


@kernel
def _lengths_into(out: np.ndarray, points: np.ndarray) -> None:
    for i in range(len(points)):
        total = np.float32(0)
        for j in range(points.shape[1]):
            total += points[i, j] * points[i, j]
        out[i] = total


@kernel
def nearest_of_both(
    squares: np.ndarray, weights: np.ndarray, constants: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Reduce lines of squares: first one for each of ``weights``, then for each of ``constants``.

    Give the least and the weighted sum of the first, and the least of the others and its place.
    """
    n_rows = squares.shape[1]
    own, whole = np.full(n_rows, np.inf, np.float32), np.zeros(n_rows, np.float32)
    rival, places = np.full(n_rows, np.inf, np.float32), np.zeros(n_rows, np.int32)
    for k in range(len(weights)):
        line, weight = squares[k], np.float32(weights[k])
        for i in range(n_rows):
            own[i] = line[i] if line[i] < own[i] else own[i]
            whole[i] += weight * line[i]
    for k in range(len(constants)):
        line, constant = squares[len(weights) + k], np.float32(constants[k])
        for i in range(n_rows):
            found = line[i] + constant
            places[i] = np.int32(k) if found < rival[i] else places[i]
            rival[i] = found if found < rival[i] else rival[i]
    return own, whole, rival, places


@kernel
def ranks_among(ordered: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Do as `np.searchsorted` does, a step at a time for all, so that no branch waits."""
    ranks, left = np.zeros(len(numbers), np.uint64), len(ordered)
    while left > 1:
        half = np.uint64(left // 2)
        for i in range(len(numbers)):
            ranks[i] += half * np.uint64(ordered[ranks[i] + half] < numbers[i])
        left -= left // 2
    out = np.empty(len(numbers))
    for i in range(len(numbers)):
        out[i] = ranks[i] + np.uint64(ordered[ranks[i]] < numbers[i])
    return out

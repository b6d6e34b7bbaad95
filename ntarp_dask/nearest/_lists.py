"""Compiled upkeep of each query's *list*: its nearest points so far, in order."""

from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.kernels import fetch_row, kernel
from ntarp_dask.nearest._cells import squared_distance

_AHEAD = 3  # points that are asked for in advance


class Lists(NamedTuple):
    """Both of shape (n_queries, count). A free place has the slot -1, and the largest distance."""

    slots: np.ndarray
    squares: np.ndarray  # squared distances


def empty_lists(n_queries: int, count: int) -> Lists:
    return Lists(np.full((n_queries, count), -1, np.int32), np.full((n_queries, count), np.inf))


@kernel
def offer(names: np.ndarray, squares: np.ndarray, query: int, name: int, square: float) -> None:
    """Put a point into a list, if it belongs there.

    Of equally near points the lower name comes first, so the order of the offers plays no part.
    It has no branch: with one, numba counts references to the arrays, at twice the cost.
    """
    row, one, place = np.uint64(query), np.uint64(1), np.uint64(names.shape[1] - 1)
    while place and _is_ahead(square, name, squares[row, place - one], names[row, place - one]):
        names[row, place], squares[row, place] = names[row, place - one], squares[row, place - one]
        place -= one
    stays = place + one == names.shape[1]
    stays &= not _is_ahead(square, name, squares[row, place], names[row, place])
    names[row, place] = names[row, place] if stays else name
    squares[row, place] = squares[row, place] if stays else square


@kernel
def _is_ahead(square: float, name: int, other_square: float, other: int) -> Any:
    return (square < other_square) | (
        (square == other_square) & (np.uint32(name) < np.uint32(other))
    )


@kernel
def measure(
    points: np.ndarray, queries: np.ndarray, rows: np.ndarray, listed: np.ndarray, nearest: Lists
) -> None:
    """Offer ``queries[rows]`` the points that are ``listed`` for them, at exact distances."""
    names, squares, count = nearest.slots, nearest.squares, listed.shape[1]
    for i in range(len(rows)):
        for place in range(count):
            line, ahead = divmod(min(i * count + place + _AHEAD, listed.size - 1), count)
            fetch_row(points, max(listed[line, ahead], 0))
            point = listed[i, place]
            square = squared_distance(queries, rows[i], points, max(point, 0))
            offer(names, squares, i, point, square if point >= 0 else np.inf)


@kernel
def insert_copies(
    indices: np.ndarray, distances: np.ndarray, copies: np.ndarray, edges: np.ndarray
) -> None:
    """Replace each listed point by as many as fit of its ``copies``, between its ``edges``."""
    count = indices.shape[1]
    points, lengths = np.empty(count, indices.dtype), np.empty(count)
    for i in range(len(indices)):
        for place in range(count):
            points[place], lengths[place] = indices[i, place], distances[i, place]
        filled = 0
        for place in range(count):
            if points[place] < 0:
                break
            first = edges[points[place]]
            for copy in range(first, min(edges[points[place] + 1], first + count - filled)):
                indices[i, filled], distances[i, filled] = copies[copy], lengths[place]
                filled += 1


@kernel
def drop_selves(
    indices: np.ndarray,
    distances: np.ndarray,
    selves: np.ndarray,
    lines: np.ndarray,
    other_indices: np.ndarray,
    other_distances: np.ndarray,
) -> None:
    for i in range(len(selves)):
        line, is_past = lines[i], False
        for place in range(other_indices.shape[1]):
            is_past |= indices[line, place] == selves[i]
            other_indices[i, place] = indices[line, place + is_past]
            other_distances[i, place] = distances[line, place + is_past]

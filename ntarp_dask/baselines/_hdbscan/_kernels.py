"""Compiled searches among wide rows. They rank in float32, and measure in float64."""

import numpy as np

from ntarp_dask.kernels import centre_into, kernel

_TILE = 96  # rows whose scores are held at once
_LANES = 32  # scores are dealt out to so many, whose minima vectorise


@kernel
def _insert(keys: np.ndarray, items: np.ndarray, place: int, key: float, item: int) -> None:
    """Put an entry at ``place`` of sorted arrays, and move it down to where it belongs."""
    while place and (keys[place - 1], items[place - 1]) > (key, item):
        keys[place], items[place] = keys[place - 1], items[place - 1]
        place -= 1
    keys[place], items[place] = key, item


@kernel
def _lowest(
    halves: np.ndarray,
    products: np.ndarray,
    lanes: np.ndarray,
    scores: np.ndarray,
    places: np.ndarray,
) -> None:
    """Find the lowest of ``halves - products``, and their places, in order."""
    count, size, rounds = len(scores), len(halves), len(halves) // _LANES
    for lane in range(_LANES):
        lanes[lane] = np.inf
    for turn in range(rounds):
        for lane in range(len(lanes)):
            m = np.uint64(turn * _LANES + lane)
            score = halves[m] - products[m]
            lanes[lane] = score if score < lanes[lane] else lanes[lane]
    # Enough scores lie at or below this bar, so only the lanes under it need a second look.
    bar = np.float32(np.inf)
    for lane in range(_LANES):
        rank = np.uint32(0)
        for other in range(len(lanes)):
            rank += np.uint32(lanes[other] <= lanes[lane])  # no branch, so that it vectorises
        bar = min(bar, lanes[lane] if rank >= count else np.float32(np.inf))
    for place in range(len(scores)):
        scores[place], places[place] = np.inf, place
    for lane in range(_LANES):
        first = lane if lanes[lane] <= bar else rounds * _LANES + lane
        for place in range(first, size, _LANES):
            score = halves[place] - products[place]
            if score <= bar and score < scores[-1]:
                _insert(scores, places, len(scores) - 1, score, place)


@kernel
def find_neighbours(
    rows: np.ndarray,
    asked: np.ndarray,
    points: np.ndarray,
    among: np.ndarray,
    origin: np.ndarray,
    factor: np.ndarray,
    distances: np.ndarray,
    neighbours: np.ndarray,
) -> None:
    """Fill in, for ``rows[asked]``, their nearest of ``points[among]``, nearest first.

    ``(point - origin) * factor`` must suit float32. ``distances`` and ``neighbours`` have a line
    for each of all the rows.
    """
    count, width = neighbours.shape[1], points.shape[1]
    others, tile = np.empty((len(among), width), np.float32), np.empty((_TILE, width), np.float32)
    centre_into(others, points, among, origin, factor)
    half_norms = np.zeros(len(among), np.float32)
    for m in range(len(among)):
        total = np.float32(0)
        for j in range(width):
            total += others[m, j] * others[m, j]
        half_norms[m] = total / 2
    scores, nearest = np.empty(count, np.float32), np.empty(count, np.int64)
    lanes = np.empty(_LANES, np.float32)
    for start in range(0, len(asked), _TILE):
        tiled = asked[start : start + _TILE]
        centre_into(tile, rows, tiled, origin, factor)
        products = np.dot(tile[: len(tiled)], others.T)
        for i, row in enumerate(tiled):
            _lowest(half_norms, products[i], lanes, scores, nearest)
            for place in range(count):
                point, squared = among[nearest[place]], 0.0
                for j in range(width):
                    squared += (rows[row, j] - points[point, j]) ** 2
                _insert(distances[row], neighbours[row], place, np.sqrt(squared), point)


@kernel
def spanning_tree(points: np.ndarray, squared_cores: np.ndarray) -> np.ndarray:
    """Give each point's parent in a least spanning tree of mutual reachability, by Prim's method.

    The first is the root. Both arguments are overwritten: the points still outside stay in front.
    """
    n = len(points)
    parents, names = np.zeros(n, np.int64), np.arange(n)
    lowest, newest = np.full(n, np.inf, points.dtype), 0
    for left in range(n - 1, 0, -1):
        point, core, name = points[newest].copy(), squared_cores[newest], names[newest]
        points[newest], squared_cores[newest] = points[left], squared_cores[left]
        names[newest], lowest[newest] = names[left], lowest[left]
        newest = 0
        for i in range(left):
            if lowest[i] > max(core, squared_cores[i]):
                squared = np.float32(0)
                for j in range(len(point)):
                    squared += (points[i, j] - point[j]) ** 2
                if squared < lowest[i]:
                    lowest[i], parents[names[i]] = max(squared, core, squared_cores[i]), name
            if lowest[i] < lowest[newest]:
                newest = i
    return parents

"""The split of `_quick`, compiled for many nodes at a time."""

import numpy as np

from ntarp_dask.kernels import centre_into, fetch_row, kernel, project_few, shifted_sums
from ntarp_dask.trees._kernels import best_sorted

_STRETCHES = 2  # times that a random direction is multiplied by the covariance
_STEPS = 2  # of turning it to the difference of its sides' means
_AHEAD = 4  # rows that are asked for in advance
_TIE = 2.0**-16  # drops that agree this far are tied, and the first wins


@kernel
def _best_cut(line: np.ndarray) -> tuple[float, float, float]:
    """Give a line's W, its best cut, and the sum of squares between the sides."""
    ordered = np.sort(line)
    between, total, last = best_sorted(ordered.reshape(1, -1))
    low, high = ordered[last[0]], ordered[last[0] + 1]
    if not (total[0] > 0 and between[0] > 0):
        return 1.0, high, 0.0
    middle = low + (high - low) / 2
    withinss = max(1 - between[0] / total[0], 0) * (len(line) - 1) / len(line)
    return withinss, middle if middle < high else low, between[0]


@kernel
def best_mix(gram: np.ndarray, mixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mix of some rows that parts them best, and the W that each of ``mixes`` began with.

    ``gram`` has the products of the centred rows, with a trace of 1. A direction is a mix of the
    rows, so these are all that it takes, however wide the rows are.
    """
    count, tried = len(gram), np.ones(len(mixes))
    for _ in range(_STRETCHES + 1):
        mixes = np.dot(mixes, gram)
    upper = np.zeros(mixes.shape, np.float32)
    for step in range(_STEPS):
        for d in range(len(mixes)):
            withinss, cut, _ = _best_cut(mixes[d].astype(np.float64))
            if not step:
                tried[d] = withinss
            for i in range(count):
                upper[d, i] = mixes[d, i] > cut
        mixes = np.dot(upper, gram)
    most, best, best_share = 0.0, 0, 0.0
    for d in range(len(mixes)):
        n_upper = length = 0.0
        for i in range(count):
            n_upper, length = n_upper + upper[d, i], length + upper[d, i] * mixes[d, i]
        drop = length / max(n_upper * (count - n_upper), 1)
        if not d or drop > most * (1 + _TIE):
            most, best, best_share = drop, d, n_upper / count
    for i in range(count):
        upper[best, i] -= best_share
    return upper[best], tried


@kernel
def _seek_direction(
    values: np.ndarray, rows: np.ndarray, mixes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the direction of the `best_mix` of some dense rows, or zeros if they are all equal."""
    count, width = len(rows), values.shape[1]
    mean = values[rows[0]].astype(np.float64)
    sums, squares = shifted_sums(values, rows, mean, np.ones(count))
    total = 0.0
    for j in range(width):
        mean[j] += sums[j] / count
        total += squares[j] - sums[j] * (sums[j] / count)
    some = np.empty((count, width), np.float32)
    centre_into(some, values, rows, mean, np.full(width, total**-0.5 if total > 0 else 0.0))
    mix, tried = best_mix(np.dot(some, some.T), mixes)
    return np.dot(mix, some).astype(np.float64), tried


@kernel
def _step_to_another(values: np.ndarray, rows: np.ndarray, direction: np.ndarray) -> float:
    """Point from the first row to the first that differs. Give the squared length."""
    total = 0.0
    for row in rows:
        for j in range(len(direction)):
            direction[j] = np.float64(values[row, j]) - np.float64(values[rows[0], j])
            total += direction[j] ** 2
        if total > 0:
            break
    return total


@kernel
def split_nodes(
    chosen: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    all_rows: np.ndarray,
    edges: np.ndarray,
    origins: np.ndarray,
    mixes: np.ndarray,
    directions: np.ndarray,
    cuts: np.ndarray,
    withinss: np.ndarray,
    tried: np.ndarray,
    upper: np.ndarray,
    means: np.ndarray,
    side_weights: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Split some nodes, whose rows lie between ``edges``. Fill in all from ``directions`` on."""
    width = values.shape[1]
    for node in chosen:
        first, rows = edges[node], all_rows[edges[node] : edges[node + 1]]
        some = rows[:: -(-len(rows) // mixes.shape[1])].copy()
        direction, began = _seek_direction(values, some, mixes[:, : len(some)].copy())
        length = np.dot(direction, direction) or _step_to_another(values, rows, direction)
        if not length > 0:
            continue
        for j in range(width):
            directions[node, j] = direction[j] / np.sqrt(length)
        for d in range(len(began)):
            tried[node, d] = began[d]
        line = project_few(values, rows, origins[node], directions[node : node + 1])[0]
        withinss[node], cuts[node], _ = _best_cut(line)
        for i in range(len(rows)):
            fetch_row(values, rows[min(i + _AHEAD, len(rows) - 1)])
            row, side, total = np.uint64(rows[i]), np.uint64(line[i] > cuts[node]), 0.0
            weight = weights[row]
            for j in range(width):
                offset = values[row, j] - origins[node, j]
                means[node, side, j] += weight * offset
                total += offset * offset
            upper[first + i] = side
            side_weights[node, side] += weight
            squares[node, side] += weight * total
        for half in range(2):
            weight, total = max(side_weights[node, half], 1e-300), 0.0
            for j in range(width):
                total += means[node, half, j] ** 2 / weight
                means[node, half, j] = origins[node, j] + means[node, half, j] / weight
            squares[node, half] = max(squares[node, half] - total, 0.0)

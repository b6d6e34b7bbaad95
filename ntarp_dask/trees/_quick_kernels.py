"""The split of `_quick`, compiled so that subtrees grow in parallel."""

import numpy as np

from ntarp_dask.kernels import centre_into, kernel, project_few, shifted_sums
from ntarp_dask.trees._kernels import best_sorted

_STRETCHES = 2  # times that a random direction is multiplied by the covariance
_STEPS = 2  # of turning it to the difference of its sides' means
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
def seek_direction(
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
def cut_rows(
    values: np.ndarray, rows: np.ndarray, mean: np.ndarray, direction: np.ndarray
) -> tuple[float, float, float, np.ndarray]:
    """Give the W, cut and between of rows along a direction, and which lie above the cut."""
    line = project_few(values, rows, mean, direction.reshape(1, -1))[0]
    withinss, cut, between = _best_cut(line)
    return withinss, cut, between, line > cut

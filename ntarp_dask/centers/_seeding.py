"""Starting centres from a weighted sample. There are fewer than k if it has fewer distinct rows."""

import numpy as np
from scipy import sparse

from ntarp_dask.centers._nearest import Centers
from ntarp_dask.centers._points import AtHand
from ntarp_dask.numerics import Matrix, dense, squared_distances

# Shares that are put down to rounding. Their exact values are arbitrary.
_SAME_ROW = 1e-12  # of a row's squared length: a smaller squared distance from it is 0
_TIE = 1e-10  # of a cost: within it the first trial wins


def dense_rows(values: Matrix, rows: np.ndarray | list[int]) -> np.ndarray:
    return np.asarray(dense(values[rows]), np.float64)


def _distances_from(values: Matrix, row: int, scale: np.ndarray) -> np.ndarray:
    """Give all rows' squared distances to one of them, with columns divided by ``scale``."""
    center = dense_rows(values, [row])[0]
    found = squared_distances(values, center, scale)
    if sparse.issparse(values):  # expanded squares leave rounding where rows are equal
        found[found < _SAME_ROW * (center**2 @ scale**-2.0)] = 0
    return found


def _pick(chances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw ``count`` positions, with replacement, in proportion to ``chances``."""
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, rng.random(count) * cumulative[-1], "right")


def plus_plus(
    values: Matrix, weights: np.ndarray, k: int, rng: np.random.Generator, scale: np.ndarray
) -> np.ndarray:
    """Greedy k-means++: of a few rows drawn by squared distance, take the one that helps most."""
    chosen = [int(_pick(weights, 1, rng)[0])]
    nearest = _distances_from(values, chosen[0], scale)
    while len(chosen) < k and weights @ nearest > 0:
        trials = _pick(weights * nearest, 2 + int(np.log(k)), rng)  # as many as in scikit-learn
        outcomes = [np.minimum(nearest, _distances_from(values, row, scale)) for row in trials]
        costs = np.array([weights @ outcome for outcome in outcomes])
        best = int(np.argmax(costs <= costs.min() * (1 + _TIE)))
        chosen.append(int(trials[best]))
        nearest = outcomes[best]
    return dense_rows(values, chosen)


def plus_plus_starts(
    points: AtHand, k: int, n_starts: int, rng: np.random.Generator, scale: np.ndarray
) -> list[Centers]:
    """Make so many starts, for points that lie around 0, as an embedding's do."""
    seeds = (plus_plus(points.values, points.weights, k, rng, scale) for _ in range(n_starts))
    return [Centers(centers, np.zeros(len(scale)), scale) for centers in seeds]


def at_random(
    values: Matrix, weights: np.ndarray, k: int, rng: np.random.Generator, scale: np.ndarray
) -> np.ndarray:
    """Draw distinct rows, each as likely as its weight."""
    chosen: list[int] = []
    while len(chosen) < k and weights.any():
        chosen.append(int(_pick(weights, 1, rng)[0]))
        weights = np.where(_distances_from(values, chosen[-1], scale) > 0, weights, 0)
    return dense_rows(values, chosen)

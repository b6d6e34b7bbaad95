"""The principal axes of rows at hand, quickly and in float32."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.numerics._linear import centred
from ntarp_dask.numerics._matrix import Matrix, dense
from ntarp_dask.numerics._moments import Moments

_RIDGE = 0.3  # times a typical variance: keeps narrow axes, which are mostly noise, from winning
FULL_RANK_UP_TO = 256  # features; past that, the covariance costs more than the search
_RANK = 96  # leading axes that stand in for it then
_FLOAT32_VARIANCE = 1e-6  # an axis with less of the largest variance is rounding
_SQUARINGS = 2  # a bound is then at most the 8th root of the rank too high
_FLOAT32_MARGIN = 1.001


class Axes(NamedTuple):
    """Rows in the coordinates of their principal axes, after dividing by ``scale``."""

    coordinates: np.ndarray  # (n_rows, rank)
    vectors: np.ndarray  # (n_features, rank)
    variances: np.ndarray
    ridge: float
    scale: np.ndarray
    total_variance: float  # of the scaled rows. Coordinates are divided by its root

    def to_features(self, directions: np.ndarray) -> np.ndarray:
        """Turn directions back into the data's units, with length 1 in scaled units."""
        scaled = directions @ self.vectors.T
        return scaled / np.linalg.norm(scaled, axis=1, keepdims=True) / self.scale

    def separating(self, differences: np.ndarray) -> np.ndarray:
        """Give the ridge discriminant for each difference of means."""
        return differences / (self.variances + self.ridge)


def principal_axes(values: Matrix, scale: np.ndarray, seed: int) -> Axes | None:
    """Find all the axes, or for many features the leading ones. None if the rows are all equal."""
    n, p = values.shape
    moments = Moments.of(values)
    trace = moments.total(scale) / n
    if not trace > 0:
        return None
    # With unit total variance, float32 neither overflows nor underflows.
    factor, shift = 1 / (scale * np.sqrt(trace)), np.zeros(p, np.float32)
    if sparse.issparse(values) and p > FULL_RANK_UP_TO:
        rows, shift = values @ sparse.diags_array(factor), moments.mean * factor
    else:
        rows = centred(dense(values), moments.mean, factor, np.float32)
    if p <= FULL_RANK_UP_TO:
        variances, vectors = np.linalg.eigh((rows.T @ rows).astype(np.float64) / n)
    else:
        variances, vectors = _leading_axes(rows, shift, seed)
    real = variances > _FLOAT32_VARIANCE * variances.max()
    variances, vectors = variances[real], vectors[:, real]
    coordinates = rows @ vectors.astype(rows.dtype)
    if shift.any():
        coordinates -= shift @ vectors
    ridge = ridge_of(variances @ variances, n, p)
    return Axes(coordinates.astype(np.float32, copy=False), vectors, variances, ridge, scale, trace)


def ridge_of(squared_variances: float, n_rows: int, n_features: int) -> float:
    """Give what to add to each variance, from the sum of their squares if they add up to 1."""
    return _RIDGE * squared_variances * min(1.0, np.sqrt(n_features / n_rows))


def widest_variance(
    values: Matrix, weights: np.ndarray | None, moments: Moments, scale: np.ndarray
) -> float:
    """Bound the rows' variance along any direction, closely. Infinite for sparse or wide rows."""
    if sparse.issparse(values) or min(values.shape) > 2 * FULL_RANK_UP_TO:
        return np.inf
    if not (total := moments.total(scale)) > 0:
        return np.inf
    rows = centred(values, moments.mean, 1 / (scale * np.sqrt(total)), np.float32)
    if weights is not None:
        rows *= np.sqrt(weights * (moments.size / weights.sum())).astype(np.float32)[:, None]
    # The norm of a high power of the covariance is little more than that of its first eigenvalue.
    power, bound = rows.T @ rows if len(rows) > rows.shape[1] else rows @ rows.T, _FLOAT32_MARGIN
    for squarings in range(_SQUARINGS + 1):
        power = power @ power if squarings else power
        norm = float(np.linalg.norm(power))
        power, bound = power / norm, bound * norm ** (0.5**squarings)
    return bound * total / moments.size


def _leading_axes(rows: Matrix, shift: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Run subspace iteration on ``rows - shift``, without forming it."""
    n, p = rows.shape
    across = np.random.default_rng(seed).standard_normal((p, min(_RANK, n))).astype(rows.dtype)
    for _ in range(2):
        down = _orthonormal(rows @ across - shift @ across)[1].astype(rows.dtype)
        across = (down.T @ rows).T - np.outer(shift, down.sum(axis=0))
    squares, vectors = _orthonormal(across)
    return squares / n, vectors


def _orthonormal(tall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the squared singular values and left vectors, by products alone: faster than QR."""
    tall = tall.astype(np.float64)
    squares, turn = np.linalg.eigh(tall.T @ tall)
    real = squares > 1e-12 * squares.max()
    return squares[real], tall @ (turn[:, real] / np.sqrt(squares[real]))

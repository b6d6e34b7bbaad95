"""The principal axes of rows at hand, quickly and in float32."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ntarp_dask.engine._blocks import Matrix, dense
from ntarp_dask.engine._linear import centred
from ntarp_dask.engine._moments import Moments

_RIDGE = 0.3  # times a typical variance: keeps narrow axes, which are mostly noise, from winning
_FULL_RANK_UP_TO = 256  # features; past that, the covariance costs more than the search
_RANK = 96  # leading axes that stand in for it then
_FLOAT32_VARIANCE = 1e-6  # an axis with less of the largest variance is rounding


class Axes(NamedTuple):
    """Rows in the coordinates of their principal axes, after dividing by ``scale``."""

    coordinates: np.ndarray  # (n_rows, rank)
    vectors: np.ndarray  # (n_features, rank)
    variances: np.ndarray
    ridge: float
    scale: np.ndarray
    total_variance: float  # of the scaled rows. Coordinates are divided by its root

    def from_features(self, directions: np.ndarray) -> np.ndarray:
        """Turn directions of shape (n, n_features), in the data's units, into (n, rank)."""
        return (directions * self.scale) @ self.vectors

    def to_features(self, directions: np.ndarray) -> np.ndarray:
        """Turn directions back into the data's units, with length 1 in scaled units."""
        own = directions @ self.vectors.T
        return own / np.linalg.norm(own, axis=1, keepdims=True) / self.scale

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
    if sparse.issparse(values) and p > _FULL_RANK_UP_TO:
        rows, shift = values @ sparse.diags_array(factor), moments.mean * factor
    else:
        rows = centred(dense(values), moments.mean, factor, np.float32)
    if p <= _FULL_RANK_UP_TO:
        variances, vectors = linalg.eigh((rows.T @ rows).astype(np.float64) / n)
    else:
        variances, vectors = _leading_axes(rows, shift, seed)
    real = variances > _FLOAT32_VARIANCE * variances.max()
    variances, vectors = variances[real], vectors[:, real]
    coordinates = rows @ vectors.astype(rows.dtype) - shift @ vectors
    ridge = _RIDGE * (variances @ variances) * min(1.0, np.sqrt(p / n))
    return Axes(coordinates.astype(np.float32), vectors, variances, ridge, scale, trace)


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
    squares, turn = linalg.eigh(tall.T @ tall)
    real = squares > 1e-12 * squares.max()
    return squares[real], tall @ (turn[:, real] / np.sqrt(squares[real]))

"""Column means and sums of squares that merge without losing precision."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.numerics._linear import strips, worth_compiling
from ntarp_dask.numerics._matrix import Matrix


class Moments(NamedTuple):
    """The size of a set of rows, and each column's mean and sum of squares about that mean."""

    size: float
    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(
        cls, values: Matrix, rows: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> "Moments":
        """Summarise ``values[rows]``, with one weight for each chosen row."""
        if rows is None:
            rows = np.arange(values.shape[0])
        if not len(rows):
            return cls(0, np.zeros(values.shape[1]), np.zeros(values.shape[1]))
        size = len(rows) if weights is None else float(weights.sum())
        if sparse.issparse(values):
            with np.errstate(over="ignore", invalid="ignore"):
                return cls(size, *_sparse_moments(values[rows], weights, size))
        weights = np.ones(len(rows)) if weights is None else weights
        # Measured from one of the rows, a constant column is exactly 0 and a distant one is small.
        origin = values[rows[0]].astype(np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            if worth_compiling(values):
                from ntarp_dask.kernels import shifted_sums

                sums, squares = shifted_sums(values, rows, origin, weights)
            else:
                sums, squares = np.zeros((2, len(origin)))
                for strip in strips(len(rows), len(origin)):
                    offsets = values[rows[strip]] - origin
                    sums += weights[strip] @ offsets
                    squares += weights[strip] @ np.square(offsets, out=offsets)
            return cls(size, origin + sums / size, np.maximum(squares - sums * (sums / size), 0))

    def merge(self, other: "Moments") -> "Moments":
        if not (self.size and other.size):
            return self if self.size else other
        size = self.size + other.size
        with np.errstate(over="ignore", invalid="ignore"):  # the survey names the column
            step = other.mean - self.mean
            between = step**2 * (self.size * other.size / size)
            mean = self.mean + step * (other.size / size)
            return Moments(size, mean, self.squares + other.squares + between)

    @property
    def std(self) -> np.ndarray:
        """Each column's sample standard deviation."""
        return np.sqrt(self.squares / max(self.size - 1, 1))

    @property
    def scale(self) -> np.ndarray:
        """What standardising divides by: ``std``, or 1 for a constant column."""
        return np.where(self.squares > 0, self.std, 1.0)

    def total(self, scale: np.ndarray) -> float:
        """Sum the squared distances to the mean, with each column divided by ``scale``."""
        return float(self.squares @ scale**-2.0)


def _sparse_moments(
    values: Matrix, weights: np.ndarray | None, size: float
) -> tuple[np.ndarray, np.ndarray]:
    def by_column(terms: np.ndarray | None) -> np.ndarray:
        return np.bincount(values.indices, terms, values.shape[1])

    each = 1.0 if weights is None else np.repeat(weights, np.diff(values.indptr))
    data = values.data.astype(np.float64)
    # As for dense rows, but only a column without zeros can be far from the origin.
    full = by_column(None) == values.shape[0]
    origin = np.where(full, values[:1].toarray()[0], 0.0)
    data -= origin[values.indices]
    sums = by_column(each * data)
    return origin + sums / size, np.maximum(by_column(each * data**2) - sums**2 / size, 0)


class Ranges(NamedTuple):
    """Each column's least and greatest value; NaN if it has none."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Ranges":
        return cls(np.fmin.reduce(values).astype(float), np.fmax.reduce(values).astype(float))

    def merge(self, other: "Ranges") -> "Ranges":
        return Ranges(np.fmin(self.low, other.low), np.fmax(self.high, other.high))

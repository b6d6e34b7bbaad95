"""Kernels of PCA: a block's share of the covariance, whole or times a basis, and its axes.

The *scatter* is the covariance before its division by n - 1. A *basis* is a few directions, of
shape (n_features, n_directions), and its *image* is the covariance times it.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ntarp_dask.numerics import Matrix, above_rounding, centred, strips

# The exact values of these are arbitrary.
_STRIP_VALUES = 2**20  # centred values held at once
_FEWEST_STRIP_ROWS = 1024  # each strip costs a square matrix, so wide data gets larger ones
_TIE = 1e-7  # entries of an axis that differ by a smaller share are equally large


class Scatter(NamedTuple):
    """The size and mean of some rows, and their sums of products about that mean."""

    size: int
    mean: np.ndarray
    products: np.ndarray

    @classmethod
    def of(cls, values: Matrix) -> "Scatter":
        size, width = values.shape
        # Measured from one of the rows, a constant column is exactly 0 and a distant one is small.
        with np.errstate(over="ignore", invalid="ignore"):  # the survey names the column
            if sparse.issparse(values):
                # Only columns without implicit zeros can be shifted and stay sparse.
                full = np.bincount(values.indices, minlength=width) == size
                origin = np.where(full, values[:1].toarray()[0], 0).astype(np.float64)
                shifted = values.astype(np.float64)
                shifted.data -= origin[shifted.indices]
                sums, products = shifted.sum(axis=0), (shifted.T @ shifted).toarray()
            else:
                origin, ones = values[0].astype(np.float64), np.ones(width)
                sums, products = np.zeros(width), np.zeros((width, width))
                for strip in strips(size, width, max(_STRIP_VALUES, _FEWEST_STRIP_ROWS * width)):
                    shifted = centred(values[strip], origin, ones, np.float64)
                    sums += np.ones(len(shifted)) @ shifted
                    products += shifted.T @ shifted
            products -= np.outer(sums, sums / size)
            return cls(size, origin + sums / size, products)

    def merge(self, other: "Scatter") -> "Scatter":
        size = self.size + other.size
        with np.errstate(over="ignore", invalid="ignore"):
            step = other.mean - self.mean
            products = np.outer(step, step * (self.size * other.size / size))
            products += self.products
            products += other.products
            return Scatter(size, self.mean + step * (other.size / size), products)


def scatter_times(values: Matrix, mean: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Compute ``Z.T @ Z @ basis`` for ``Z = values - mean``, without forming a sparse Z."""
    total, ones = np.zeros_like(basis), np.ones(len(mean))
    if sparse.issparse(values):
        shift = mean @ basis
        for strip in strips(values.shape[0], basis.shape[1], max(_STRIP_VALUES, basis.size)):
            part = values[strip]
            scores = part @ basis - shift
            total += part.T @ scores
            total -= np.outer(mean, scores.sum(axis=0))
        return total
    for strip in strips(len(values), len(mean), max(_STRIP_VALUES, basis.size)):
        part = centred(values[strip], mean, ones, np.float64)
        total += part.T @ (part @ basis)
    return total


def exact_axes(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the variances in falling order, and their axes, one a row."""
    variances, axes = linalg.eigh(covariance, driver="evd")
    return np.maximum(variances[::-1], 0), axes.T[::-1]


def sketched_axes(basis: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do as ``exact_axes`` does, knowing only ``image = covariance @ basis``.

    This is Nystrom's approximation, which is closer than the covariance within the basis is.
    """
    # The approximation is F @ F.T for F = image @ (basis.T @ image)^(-1/2), so take F's SVD.
    variances, rotation = linalg.eigh(basis.T @ image)
    nonzero = above_rounding(variances)
    inverse_roots = np.where(nonzero, 1 / np.sqrt(np.where(nonzero, variances, 1)), 0)
    axes, deviations, _ = linalg.svd(image @ (rotation * inverse_roots), full_matrices=False)
    return deviations**2, axes.T


def with_fixed_signs(axes: np.ndarray) -> np.ndarray:
    """Make each row's largest entry positive; of entries equal up to rounding, the first."""
    sizes = np.abs(axes)
    largest = np.argmax(sizes >= sizes.max(axis=1, keepdims=True) * (1 - _TIE), axis=1)
    return np.ascontiguousarray(axes * np.sign(axes[np.arange(len(axes)), largest])[:, None])

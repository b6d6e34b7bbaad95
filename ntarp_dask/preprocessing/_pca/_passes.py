"""The passes of PCA: one for the whole scatter, or several for the images of a thin basis."""

from functools import partial

import numpy as np
from scipy import linalg

from ntarp_dask.data import Block
from ntarp_dask.numerics import Moments
from ntarp_dask.passes import Reduction, Rows
from ntarp_dask.preprocessing._pca._covariance import Scatter, scatter_times, sketched_axes


def _scatter(block: Block) -> Scatter:
    return Scatter.of(block.values)


SCATTER = Reduction(_scatter, Scatter.merge)


def _image(mean: np.ndarray, basis: np.ndarray, block: Block) -> np.ndarray:
    return scatter_times(block.values, mean, basis)


def randomized_axes(
    rows: Rows, moments: Moments, scale: np.ndarray, width: int, n_passes: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find ``width`` leading variances and axes by subspace iteration from a random start.

    Each pass multiplies a basis by the covariance of the columns divided by ``scale``, which turns
    it towards the leading axes. The axes have shape (width, n_features).
    """
    image = np.random.default_rng(seed).standard_normal((len(scale), width))
    for number in range(1, n_passes + 1):
        basis = linalg.qr(image, mode="economic")[0]
        block = partial(_image, moments.mean, np.ascontiguousarray(basis / scale[:, None]))
        label = f"components {number}/{n_passes}"
        image = rows.reduce_one(block, np.add, name="pca-iteration", label=label)
        image = image / (scale[:, None] * max(moments.size - 1, 1))
    return sketched_axes(basis, image)

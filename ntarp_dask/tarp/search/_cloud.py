"""A *cloud*: the rows that refining works on, centred and in float32, with their covariance."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ntarp_dask.numerics import (
    FULL_RANK_UP_TO,
    Matrix,
    Moments,
    centred,
    dense,
    principal_axes,
    ridge_of,
)

_POWER_STEPS = 24  # towards the first principal axis, which is only a start


class Cloud(NamedTuple):
    """The rows have a total variance of 1. Wide ones are given in their leading ``axes``."""

    rows: np.ndarray
    covariance: np.ndarray
    factor: np.ndarray  # the Cholesky factor of that, with its ridge
    axes: np.ndarray | None  # of shape (n_features, rank)
    scale: np.ndarray

    @classmethod
    def of(cls, values: Matrix, scale: np.ndarray, seed: int) -> "Cloud | None":
        """Give None if the rows are all equal."""
        n, p = values.shape
        if p > FULL_RANK_UP_TO:
            if (found := principal_axes(values, scale, seed)) is None:
                return None
            rows, covariance, axes = found.coordinates, np.diag(found.variances), found.vectors
        else:
            moments = Moments.of(values)
            if not (trace := moments.total(scale) / n) > 0:
                return None
            rows = centred(dense(values), moments.mean, 1 / (scale * np.sqrt(trace)), np.float32)
            covariance, axes = (rows.T @ rows).astype(np.float64) / n, None
        ridged = covariance + ridge_of(np.vdot(covariance, covariance), n, p) * np.eye(
            len(covariance)
        )
        factor = np.asfortranarray(np.linalg.cholesky(ridged))
        return cls(np.ascontiguousarray(rows), covariance, factor, axes, scale)

    def from_features(self, directions: np.ndarray) -> np.ndarray:
        """Turn directions of shape (n, n_features), in the data's units, into the cloud's."""
        if self.axes is None:
            return np.where(self.covariance.diagonal() > 0, directions * self.scale, 0)
        return (directions * self.scale) @ self.axes

    def to_features(self, directions: np.ndarray) -> np.ndarray:
        """Turn directions back into the data's units, with length 1 in scaled units."""
        scaled = directions if self.axes is None else directions @ self.axes.T
        return scaled / np.linalg.norm(scaled, axis=1, keepdims=True) / self.scale

    def separating(self, differences: np.ndarray) -> np.ndarray:
        """Give the ridge discriminant for each difference of means."""
        return linalg.cho_solve((self.factor, True), differences.T, check_finite=False).T

    def widest(self) -> np.ndarray:
        """Give roughly the first principal axis."""
        direction = self.covariance[np.argmax(self.covariance.diagonal())]
        for _ in range(_POWER_STEPS):
            direction = self.covariance @ direction
            direction /= np.linalg.norm(direction)
        return direction

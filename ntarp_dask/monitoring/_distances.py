"""Distances from some rows to a few landmarks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ntarp_dask.numerics import Matrix, dense, project, squared_distances, worth_compiling


class Ruler(NamedTuple):
    """Euclidean distance with features over ``scale``, unless there is another ``metric``."""

    scale: np.ndarray
    metric: Callable[[np.ndarray, np.ndarray], np.ndarray] | None

    def squares(self, landmarks: np.ndarray, values: Matrix, rows: np.ndarray) -> np.ndarray:
        """Give squared distances, of shape (n_landmarks, n_rows). The first landmark is near."""
        if self.metric is not None:
            return self.metric(landmarks, dense(values[rows])) ** 2
        if worth_compiling(values):
            from ntarp_dask.monitoring._kernels import squares_to

            return squares_to(landmarks, values, rows, 1 / self.scale)
        origin = landmarks[0].astype(np.float64)
        offsets = (landmarks - origin) / self.scale
        with np.errstate(all="ignore"):
            squares = project(values, origin, -2 * offsets / self.scale, rows)
            squares += squared_distances(values, origin, self.scale, rows)
        return squares + np.einsum("ij,ij->i", offsets, offsets)[:, None]


def lengths(squares: np.ndarray) -> np.ndarray:
    """Take roots. Rounding may have left a square under 0, and overflow NaN."""
    return np.sqrt(np.maximum(np.fmin(squares, np.finfo(np.float32).max), 0), dtype=np.float64)

"""Distances from some rows to a few landmarks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.numerics import Matrix, centred, dense, project, squared_distances


class Ruler(NamedTuple):
    """Euclidean distance with features over ``scale``, unless there is another ``metric``."""

    scale: np.ndarray
    metric: Callable[[np.ndarray, np.ndarray], np.ndarray] | None

    def squares(self, landmarks: np.ndarray, values: Matrix, rows: np.ndarray) -> np.ndarray:
        """Give squared distances, of shape (n_landmarks, n_rows). The first landmark is near."""
        if self.metric is not None:
            return self.metric(landmarks, dense(values[rows])) ** 2
        # Measured from a near point, float32 is precise enough wherever the rows lie.
        origin = landmarks[0].astype(np.float64)
        offsets = (landmarks - origin) / self.scale
        if sparse.issparse(values):
            squares = project(values, origin, -2 * offsets / self.scale, rows)
            squares += squared_distances(values, origin, self.scale, rows)
        else:
            with np.errstate(all="ignore"):
                tile = centred(values, origin, 1 / self.scale, np.float32, rows)
                squares = (-2 * offsets).astype(np.float32) @ tile.T
                squares += np.einsum("ij,ij->i", tile, tile)
        squares += np.einsum("ij,ij->i", offsets, offsets).astype(squares.dtype)[:, None]
        return squares


def lengths(squares: np.ndarray) -> np.ndarray:
    """Take roots. Rounding may have left a square under 0, and overflow NaN."""
    return np.sqrt(np.maximum(np.fmin(squares, np.finfo(np.float32).max), 0), dtype=np.float64)

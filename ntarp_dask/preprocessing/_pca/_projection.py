"""The step that PCA fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ntarp_dask.engine import Matrix, Record, Step, project
from ntarp_dask.preprocessing._pca._covariance import above_rounding


@dataclass(frozen=True, eq=False)
class Projection(Step):
    """The scores of ``(row - origin) / scale`` on unit axes, of shape (n_axes, n_features)."""

    origin: np.ndarray
    scale: np.ndarray
    axes: np.ndarray
    variances: np.ndarray
    whiten: bool  # divide each score by its standard deviation, unless it has none

    @cached_property
    def _divisors(self) -> np.ndarray:
        divided = above_rounding(self.variances) & self.whiten
        return np.sqrt(np.where(divided, self.variances, 1))[:, None]

    def apply(self, values: Matrix) -> np.ndarray:
        return project(values, self.origin, self.axes / self.scale / self._divisors).T

    def invert(self, scores: Matrix) -> np.ndarray:
        rows = scores @ (self.axes * self.scale * self._divisors)
        rows += self.origin
        return rows

    def record(self) -> Record:
        return {
            "kind": "projection",
            "origin": self.origin,
            "scale": self.scale,
            "axes": self.axes,
            "variances": self.variances,
            "whiten": self.whiten,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Projection":
        return cls(*(record[name] for name in ("origin", "scale", "axes", "variances", "whiten")))

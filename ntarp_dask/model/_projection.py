"""The step that PCA fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ntarp_dask.data import Step
from ntarp_dask.model._model import Record
from ntarp_dask.numerics import Matrix, above_rounding, project
from ntarp_dask.sql import Features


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

    def width(self, n_features_in: int) -> int:
        return len(self.axes)

    def names(self, names_in: list[str]) -> list[str]:
        return [f"pca{index}" for index in range(len(self.axes))]

    @property
    def mixes_features(self) -> bool:
        return True

    def trace_back(self, direction: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The spreads are those within the kept axes, as if the scores were uncorrelated.
        spreads = np.sqrt((std * self._divisors[:, 0]) ** 2 @ self.axes**2) * self.scale
        return direction @ (self.axes / self.scale / self._divisors), spreads

    def apply(self, values: Matrix) -> np.ndarray:
        scores = project(values, self.origin, self.axes / self.scale / self._divisors)
        return np.ascontiguousarray(scores.T)

    def as_sql(self, features: Features) -> Features:
        return features.mapped(self.axes / self.scale / self._divisors, self.origin)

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

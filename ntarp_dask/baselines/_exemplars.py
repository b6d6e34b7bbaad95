"""Partitions by the nearest *exemplar*: a row of the data that stands for a cell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ntarp_dask.metrics import Distance, first_least
from ntarp_dask.model import Partition, Record, RowFunction
from ntarp_dask.sql import Features


@dataclass(frozen=True, eq=False)
class Exemplars(Partition):
    """Medoids, or a hierarchy's leaves, under any metric."""

    rows: np.ndarray
    distance: Distance

    def locator(self) -> RowFunction:
        return partial(self.distance.nearest, self.rows)

    @property
    def other_metric(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray] | None:
        return (
            None if self.distance.metric in ("euclidean", "sqeuclidean") else self.distance.between
        )

    def as_sql(self, features: Features, label: Callable[[int], str]) -> str:
        if self.distance.metric not in ("euclidean", "sqeuclidean"):
            return super().as_sql(features, label)
        scale = np.ones(self.rows.shape[1]) if self.distance.scale is None else self.distance.scale
        return features.nearest(
            self.rows.astype(float), scale, [*map(label, range(len(self.rows)))]
        )

    def record(self) -> Record:
        return {"kind": "exemplars", "rows": self.rows, "distance": self.distance.record()}

    @classmethod
    def from_record(cls, record: Record) -> "Exemplars":
        return cls(record["rows"], Distance.from_record(record["distance"]))


@dataclass(frozen=True, eq=False)
class DistanceColumns(Partition):
    """For input that holds distances to the training rows: the columns of the exemplars."""

    columns: np.ndarray

    def locator(self) -> RowFunction:
        return self.nearest

    def nearest(self, distances: np.ndarray) -> np.ndarray:
        chosen = distances[:, self.columns].astype(np.float64)
        if (chosen < 0).any():
            raise ValueError(
                "Precomputed distances cannot be negative. Convert similarities first."
            )
        return first_least(chosen)

    def record(self) -> Record:
        return {"kind": "distance_columns", "columns": self.columns}

    @classmethod
    def from_record(cls, record: Record) -> "DistanceColumns":
        return cls(record["columns"])

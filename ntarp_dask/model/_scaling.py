"""The step that shifts and scales each feature."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ntarp_dask.data import Step
from ntarp_dask.model._model import Record
from ntarp_dask.numerics import Matrix, centred, dense
from ntarp_dask.sql import Features


@dataclass(frozen=True, eq=False)
class Scaling(Step):
    """``(row - origin) / scale``."""

    origin: np.ndarray
    scale: np.ndarray

    @property
    def keeps_sparse(self) -> bool:
        return not self.origin.any()

    def trace_back(self, direction: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return direction / self.scale, std * self.scale

    def apply(self, values: Matrix) -> Matrix:
        if sparse.issparse(values) and self.keeps_sparse:
            return times_columns(1 / self.scale, values)
        return centred(dense(values), self.origin, 1 / self.scale, values.dtype)

    def as_sql(self, features: Features) -> Features:
        return features.mapped(sparse.diags_array(1 / self.scale, format="csr"), self.origin)

    def invert(self, values: Matrix) -> np.ndarray:
        return dense(values) * self.scale + self.origin

    def record(self) -> Record:
        return {"kind": "scaling", "origin": self.origin, "scale": self.scale}

    @classmethod
    def from_record(cls, record: Record) -> "Scaling":
        return cls(record["origin"], record["scale"])


def times_columns(factor: np.ndarray, values: Matrix) -> Matrix:
    data = (values.data * factor[values.indices]).astype(values.dtype)
    return sparse.csr_array((data, values.indices, values.indptr), shape=values.shape)

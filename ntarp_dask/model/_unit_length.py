"""The step that scales each row to length 1."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ntarp_dask.data import Step
from ntarp_dask.model._model import Record
from ntarp_dask.numerics import Matrix
from ntarp_dask.sql import Features, added


@dataclass(frozen=True, eq=False)
class UnitLength(Step):
    """Each row over its norm. A row of zeros stays."""

    norm: str

    @property
    def keeps_sparse(self) -> bool:
        return True

    def apply(self, values: Matrix) -> Matrix:
        if not sparse.issparse(values):
            return values / self._lengths(np.abs(values))[:, None].astype(values.dtype)
        data = values.data / np.repeat(self._lengths(abs(values)), np.diff(values.indptr))
        parts = data.astype(values.dtype), values.indices, values.indptr
        return sparse.csr_array(parts, shape=values.shape)

    def as_sql(self, features: Features) -> Features:
        each = features.each()
        if self.norm == "l2":
            length = f"SQRT({added([features.dialect.square.format(x=x) for x in each])})"
        elif self.norm == "l1":
            length = added([f"ABS({feature})" for feature in each])
        else:
            parts = [f"ABS({feature})" for feature in each]
            while len(parts) > 1:  # in pairs, since SQLite limits a function's arguments
                pairs = (parts[i : i + 2] for i in range(0, len(parts), 2))
                parts = [
                    f"{features.dialect.greatest}({p[0]}, {p[1]})" if p[1:] else p[0] for p in pairs
                ]
            (length,) = parts
        return features.over(*features.bound([f"COALESCE(NULLIF({length}, 0e0), 1e0)"]))

    def _lengths(self, sizes: Matrix) -> np.ndarray:
        if self.norm == "max":
            lengths = sizes.max(axis=1)
            lengths = lengths.toarray().ravel() if sparse.issparse(lengths) else lengths
        elif self.norm == "l1":
            lengths = sizes.sum(axis=1, dtype=np.float64)
        elif sparse.issparse(sizes):
            lengths = np.sqrt(sizes.astype(np.float64).power(2).sum(axis=1))
        else:
            lengths = np.sqrt(np.einsum("ij,ij->i", sizes, sizes, dtype=np.float64))
        return np.where(lengths > 0, lengths, 1)

    def record(self) -> Record:
        return {"kind": "unit_length", "norm": self.norm}

    @classmethod
    def from_record(cls, record: Record) -> "UnitLength":
        return cls(record["norm"])

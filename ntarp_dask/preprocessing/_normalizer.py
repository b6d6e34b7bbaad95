"""Rows scaled to unit length."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from ntarp_dask.engine import Matrix, Record, Step, Transformer, check_choice, survey
from ntarp_dask.sql._features import Features, added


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
            length = f"SQRT({added([f'{own} * {own}' for own in each])})"
        elif self.norm == "l1":
            length = added([f"ABS({own})" for own in each])
        else:
            parts = [f"ABS({own})" for own in each]
            while len(parts) > 1:  # in pairs, since SQLite limits a function's arguments
                pairs = (parts[i : i + 2] for i in range(0, len(parts), 2))
                parts = [
                    f"{features.dialect.greatest}({p[0]}, {p[1]})" if p[1:] else p[0] for p in pairs
                ]
            (length,) = parts
        return features.over(f"COALESCE(NULLIF({length}, 0e0), 1e0)")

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


class Normalizer(Transformer):
    """Scale each row to unit length. Fitting reads no Dask input.

    Euclidean distance then orders pairs of rows as the cosine does, so with
    ``preprocess=Normalizer()`` any method clusters by cosine. A row of zeros stays as it is.

    Parameters
    ----------
    norm : {"l2", "l1", "max"}, default="l2"
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a dense row with a NaN or an infinity is transformed to all NaN.

    Examples
    --------
    >>> from ntarp_dask.preprocessing import Normalizer
    >>> Normalizer().fit_transform([[3, 4], [0, 0]]).tolist()
    [[0.6, 0.8], [0.0, 0.0]]
    """

    _accepts_sparse = True
    verbose = False  # there is no pass to show

    def __init__(self, norm: str = "l2", *, nan_policy: str = "raise") -> None:
        self.norm = norm
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        """
        check_choice("norm", self.norm, ("l2", "l1", "max"))
        with self._reading(X) as (table, rows):
            if table is not None and not rows.lazy:
                survey(rows)  # only to refuse bad rows early, where that costs little
            self._conclude_on(rows.layout, {}, steps=(UnitLength(self.norm),))
        return self

    def transform(self, X: Any) -> Any:
        """Scale rows.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        scaled : array or frame of shape (n_samples, n_features)
            In X's kind of container, and lazy for Dask. Sparse rows stay sparse.
        """
        return self._stepped(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the output's columns, which are the input's: an array of shape (n_features,)."""
        return self._input_names(input_features)

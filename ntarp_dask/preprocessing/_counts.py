"""Counts as proportions of a common total, on a logarithmic scale."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_number
from ntarp_dask.data import Step
from ntarp_dask.model import Attributes, Record, Transformer
from ntarp_dask.numerics import Matrix
from ntarp_dask.passes import first_sample
from ntarp_dask.sql import Features, added, number


@dataclass(frozen=True, eq=False)
class CountScaling(Step):
    """Each row to the same total, and then ``log1p``."""

    total: float

    @property
    def keeps_sparse(self) -> bool:
        return True

    def apply(self, values: Matrix) -> Matrix:
        totals = _totals(values)
        factors = (self.total / np.where(totals > 0, totals, 1)).astype(values.dtype)
        if not sparse.issparse(values):
            scaled = values * factors[:, None]
            return np.log1p(scaled, out=scaled)
        data = np.log1p(values.data * np.repeat(factors, np.diff(values.indptr)))
        return sparse.csr_array((data, values.indices, values.indptr), shape=values.shape)

    def as_sql(self, features: Features) -> Features:
        counts = features.each()
        (factor,) = features.bound(
            [f"COALESCE({number(self.total)} / NULLIF({added(counts)}, 0e0), 0e0)"]
        )
        logs = features.bound([f"LN(1e0 + {count} * {factor})" for count in counts])
        return Features.of(features.dialect, features.budget, logs)

    def record(self) -> Record:
        return {"kind": "count_scaling", "total": self.total}

    @classmethod
    def from_record(cls, record: Record) -> "CountScaling":
        return cls(record["total"])


def _totals(values: Matrix) -> np.ndarray:
    if ((values.data if sparse.issparse(values) else values) < 0).any():
        raise ValueError(
            "Negative values in data passed to CountScaler. Give it the counts themselves, before "
            "any scaling."
        )
    return np.asarray(values.sum(axis=1, dtype=np.float64)).ravel()


class CountScaler(Transformer):
    """Scale each row of counts to a common total, and take ``log1p``. Sparse rows stay sparse.

    Cells with more reads, or longer documents, then lie among their like. A row of zeros stays.

    Parameters
    ----------
    total : float, optional
        By default the median total, of a sample of 16,384 rows that one pass draws.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a dense row with a NaN or an infinity is transformed to all NaN.
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

    Attributes
    ----------
    total_ : float
    approximation_ : str or None
        What was sampled; None if all rows were seen, or the total was given.

    Examples
    --------
    >>> from ntarp_dask.preprocessing import CountScaler
    >>> CountScaler(total=4).fit_transform([[1, 3], [10, 30]]).round(2).tolist()
    [[0.69, 1.39], [0.69, 1.39]]
    """

    _accepts_sparse = True

    def __init__(
        self, total: float | None = None, *, nan_policy: str = "raise", verbose: bool | None = None
    ) -> None:
        self.total = total
        self.nan_policy = nan_policy
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns, and measure the total unless it was given.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask. No value may be negative.
        y : ignored
        """
        check_number("total", self.total, 1e-30, 1e30, optional=True)
        with self._reading(X) as (_, rows):
            total, approximation = self.total, None
            if total is None:
                seen = first_sample(rows, limit("sample-rows"))
                totals = _totals(seen.rows)
                total = np.median(totals[totals > 0]) if totals.any() else 1
                if not seen.whole:
                    counted = f"{len(totals):,} of {seen.census.n_rows:,} rows"
                    approximation = f"The total is the median of {counted}."
            attributes: Attributes = {"total_": float(total), "approximation_": approximation}
            self._conclude_on(rows.layout, attributes, steps=(CountScaling(float(total)),))
        return self

    def transform(self, X: Any) -> Any:
        """Scale rows.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        scaled : array or frame of shape (n_samples, n_features)
            In X's kind of container, and lazy for Dask.
        """
        return self._stepped(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the output's columns, which are the input's: an array of shape (n_features,)."""
        return self._input_names(input_features)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

"""Each row centred and scaled by itself."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ntarp_dask.data import Step
from ntarp_dask.model import Record, Transformer
from ntarp_dask.numerics import Matrix, dense
from ntarp_dask.passes import survey
from ntarp_dask.sql import Features, added, number

_FLAT = 1e-12  # of a row's mean: a smaller deviation is the rounding of that mean


@dataclass(frozen=True, eq=False)
class RowScaling(Step):
    """Each row less its mean, over its standard deviation. A flat row becomes zeros."""

    def apply(self, values: Matrix) -> Matrix:
        means = dense(values).mean(axis=1, dtype=np.float64, keepdims=True)
        offsets = dense(values) - means
        deviations = np.sqrt(np.einsum("ij,ij->i", offsets, offsets) / values.shape[1])[:, None]
        offsets /= np.where(deviations > _FLAT * np.abs(means), deviations, np.inf)
        return offsets.astype(values.dtype, copy=False)

    def as_sql(self, features: Features) -> Features:
        values, dialect = features.bound(features.each()), features.dialect
        (mean,) = features.bound([f"({added(values)}) / {number(len(values))}"])
        offsets = features.bound([f"{value} - {mean}" for value in values])
        squares = added([dialect.square.format(x=offset) for offset in offsets])
        (deviation,) = features.bound([f"SQRT(({squares}) / {number(len(values))})"])
        varies = f"{deviation} > {number(_FLAT)} * ABS({mean})"
        scaled = [f"CASE WHEN {varies} THEN {x} / {deviation} ELSE 0e0 END" for x in offsets]
        return Features.of(dialect, features.budget, features.bound(scaled))

    def record(self) -> Record:
        return {"kind": "row_scaling"}

    @classmethod
    def from_record(cls, record: Record) -> "RowScaling":
        return cls()


class RowScaler(Transformer):
    """Give each row a mean of 0 and a standard deviation of 1. Fitting reads no Dask input.

    Curves and spectra then lie near each other if they have one shape, whatever their level and
    size: the distance orders pairs of rows as their correlation does. A flat row becomes zeros.

    Parameters
    ----------
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row with a NaN or an infinity is transformed to all NaN.

    Examples
    --------
    >>> from ntarp_dask.preprocessing import RowScaler
    >>> RowScaler().fit_transform([[1, 3], [50, 10], [7, 7]]).tolist()
    [[-1.0, 1.0], [1.0, -1.0], [0.0, 0.0]]
    """

    _accepts_sparse = True
    verbose = False  # there is no pass to show

    def __init__(self, *, nan_policy: str = "raise") -> None:
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask, with two features or more.
        y : ignored
        """
        with self._reading(X) as (table, rows):
            if rows.layout.n_features < 2:
                raise ValueError(
                    "RowScaler would make 0 of every row, as X has n_features=1. Give a column "
                    "for each point of the curves."
                )
            if table is not None and not rows.lazy:
                survey(rows)  # only to refuse bad rows early, where that costs little
            self._conclude_on(rows.layout, {}, steps=(RowScaling(),))
        return self

    def transform(self, X: Any) -> Any:
        """Centre and scale rows.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        scaled : array or frame of shape (n_samples, n_features)
            In X's kind of container, and lazy for Dask. Sparse rows become dense.
        """
        return self._stepped(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the output's columns, which are the input's: an array of shape (n_features,)."""
        return self._input_names(input_features)

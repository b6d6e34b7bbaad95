"""Rows scaled to unit length."""

from typing import Any, Self

import numpy as np

from ntarp_dask._parameters import check_choice
from ntarp_dask.model import Transformer, UnitLength
from ntarp_dask.passes import survey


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

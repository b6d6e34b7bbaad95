"""Centring and scaling of columns."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from ntarp_dask.engine import (
    Matrix,
    Transformer,
    as_table,
    centred,
    check_choice,
    column_labels,
    layout_of_labels,
)


class StandardScaler(Transformer):
    """Give each column mean 0 and standard deviation 1. Fitting takes one pass.

    The divisor is the *sample* standard deviation (``ddof=1``), as in R's ``scale`` and every
    ``standardize=True`` of this library. scikit-learn's scaler uses ``ddof=0``, so its results are
    larger by a factor of ``sqrt(n / (n - 1))``.

    Parameters
    ----------
    with_mean : bool, default=True
        Subtract the mean. Must be False for sparse input, which then stays sparse.
    with_std : bool, default=True
        Divide by the standard deviation. A constant column is divided by 1.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row with a NaN or an infinity is left out of the fit, and is transformed to
        all NaN. A sparse row just keeps its missing entries.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    mean_, var_ : ndarray of shape (n_features,)
        Each column's mean and sample variance.
    scale_ : ndarray of shape (n_features,) or None
        The divisors; None with ``with_std=False``.
    n_samples_seen_, n_omitted_ : int
        Rows used, and rows left out for missing values.

    Examples
    --------
    >>> import dask.array as da
    >>> from ntarp_dask.preprocessing import StandardScaler
    >>> X = da.from_array([[1.0, 10.0], [2.0, 30.0], [3.0, 50.0]], chunks=2)
    >>> StandardScaler().fit_transform(X).compute()
    array([[-1., -1.],
           [ 0.,  0.],
           [ 1.,  1.]])
    """

    def __init__(
        self,
        *,
        with_mean: bool = True,
        with_std: bool = True,
        nan_policy: str = "raise",
        verbose: bool = False,
    ) -> None:
        self.with_mean = with_mean
        self.with_std = with_std
        self.nan_policy = nan_policy
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Measure each column.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, SciPy sparse, pandas or Dask.
        y : ignored
        """
        check_choice("with_mean", self.with_mean, (True, False))
        check_choice("with_std", self.with_std, (True, False))
        with self._fitting(X) as (_, _, found):
            self.mean_ = found.moments.mean
            self.var_ = found.moments.std**2
            self.scale_ = found.moments.scale if self.with_std else None
            self.n_samples_seen_ = found.n_rows
        return self

    def transform(self, X: Any) -> Any:
        """Centre and scale rows.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            A frame's columns are matched by name, and others are dropped.

        Returns
        -------
        scaled : array or frame of shape (n_samples, n_features)
            In X's kind of container, and lazy for Dask. float32 stays float32.
        """
        X, layout = self._match(X)
        origin, scale = self._origin_and_scale()
        if layout.sparse:
            return self._rescaled_sparse(X, layout, 1 / scale)
        function = partial(_standardised, origin, 1 / scale)
        return self._transformed(X, layout, function, column_labels(self._layout))

    def inverse_transform(self, X: Any) -> Any:
        """Bring scaled rows back to the original units.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)

        Returns
        -------
        original : array or frame of shape (n_samples, n_features)
            In X's kind of container, and lazy for Dask.
        """
        check_is_fitted(self)
        X, own = as_table(X), self._layout
        own = own if own.columns is None else layout_of_labels(column_labels(own))
        layout = own.match(X, type(self).__name__)
        self._check_sparse(layout.sparse)
        origin, scale = self._origin_and_scale()
        if layout.sparse:
            return self._rescaled_sparse(X, layout, scale)
        function = partial(_restored, origin, scale)
        return self._transformed(X, layout, function, column_labels(self._layout))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the output's columns, which are the input's: an array of shape (n_features,)."""
        return self._input_names(input_features)

    def _origin_and_scale(self) -> tuple[np.ndarray, np.ndarray]:
        origin = self.mean_.copy() if self.with_mean else np.zeros_like(self.mean_)
        return origin, np.ones_like(origin) if self.scale_ is None else self.scale_.copy()

    def _check_sparse(self, is_sparse: bool) -> None:
        if is_sparse and self.with_mean:
            raise TypeError(
                "Centring would make sparse input dense. Pass with_mean=False, or use "
                "PCA(standardize=True), which centres without doing so."
            )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = not self.with_mean
        return tags


def _dense(values: Matrix) -> np.ndarray:
    # A Dask array may hold sparse blocks while it claims dense ones; the output follows the claim.
    return values.toarray() if sparse.issparse(values) else values


def _standardised(origin: np.ndarray, factor: np.ndarray, values: Matrix) -> np.ndarray:
    return centred(_dense(values), origin, factor, values.dtype)


def _restored(origin: np.ndarray, scale: np.ndarray, values: Matrix) -> np.ndarray:
    return _dense(values) * scale + origin

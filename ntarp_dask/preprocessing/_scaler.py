"""Centring and scaling of columns."""

from functools import partial
from typing import Any, Self

import numpy as np

from ntarp_dask._parameters import check_choice
from ntarp_dask.data import Layout
from ntarp_dask.model import (
    Attributes,
    Scaling,
    Transformer,
    column_labels,
    layout_of_labels,
    model_of,
    times_columns,
)
from ntarp_dask.passes import Rows, Survey, weighted_survey

_WOULD_BE_DENSE = (
    "Centring would make sparse input dense. Pass with_mean=False, or use PCA(standardize=True), "
    "which centres without doing so."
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
    verbose : bool, optional
        Show a progress bar for each pass. By default a long fit shows one line.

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
        verbose: bool | None = None,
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
        with self._fitting(X) as training:
            found = training.survey
            moments = found.moments if found.extra is None else found.extra.as_rows
            origin = moments.mean if self.with_mean else np.zeros_like(moments.mean)
            scale = moments.scale if self.with_std else np.ones_like(origin)
            attributes: Attributes = {
                "mean_": moments.mean,
                "var_": moments.std**2,
                "scale_": scale if self.with_std else None,
                "n_samples_seen_": training.survey.n_rows,
            }
            self._conclude(training, attributes, steps=(Scaling(origin, scale),))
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
        return self._stepped(self._checked(X, model_of(self).columns)[0])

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
        fitted = model_of(self).columns
        labels = column_labels(fitted)
        X, layout, scaling = self._checked(
            X, layout_of_labels(labels) if fitted.columns else fitted
        )
        if layout.sparse:
            return self._mapped_sparse(X, layout, partial(times_columns, scaling.scale))
        return self._transformed(X, layout, scaling.invert, labels)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the output's columns, which are the input's: an array of shape (n_features,)."""
        return self._input_names(input_features)

    def _checked(self, X: Any, expected: Layout) -> tuple[Any, Layout, Scaling]:
        model = model_of(self)
        X = model.ordered(X)
        layout = expected.match(X, model.estimator)
        if layout.sparse and not model.takes_sparse:
            raise TypeError(_WOULD_BE_DENSE)
        (scaling,) = model.steps
        assert isinstance(scaling, Scaling)
        return X, layout, scaling

    def _survey(self, rows: Rows) -> Survey:
        return weighted_survey(rows)  # as a step of a clusterer that was given weights

    def _check_sparse(self, is_sparse: bool) -> None:
        if is_sparse and self.with_mean:
            raise TypeError(_WOULD_BE_DENSE)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = not self.with_mean
        return tags

"""What all estimators share: reading input, checking parameters, and answering for each row."""

import inspect
import os
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ntarp_dask.engine._blocks import Matrix
from ntarp_dask.engine._describe import MOST_CATEGORIES, describe
from ntarp_dask.engine._layout import Layout
from ntarp_dask.engine._output import Output, map_rows
from ntarp_dask.engine._rows import Rows, names_a_column
from ntarp_dask.engine._scheduler import serial_blas
from ntarp_dask.engine._source import as_table, is_lazy
from ntarp_dask.engine._survey import Survey, survey
from ntarp_dask.exceptions import ClusteringWarning


def check_number(
    name: str,
    value: Any,
    low: float,
    high: float = np.inf,
    *,
    whole: bool = False,
    optional: bool = False,
) -> None:
    """Refuse a parameter that is not a number from ``low`` to ``high``."""
    if value is None and optional:
        return
    kind = Integral if whole else Real
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
        bounds = f"of at least {low:,}" if high == np.inf else f"from {low:,} to {high:,}"
        noun = "a whole number" if whole else "a number"
        raise ValueError(f"{name} must be {noun} {bounds}{' or None' * optional}, not {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a parameter that is not among ``choices``."""
    if not (np.isscalar(value) or value is None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def seed_of(random_state: Any) -> int:
    """Turn a ``random_state`` into the one number that all of a fit's randomness comes from."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**62))
    if isinstance(random_state, Integral):
        check_number("random_state", random_state, 0, whole=True)
        return int(random_state)
    return int(check_random_state(random_state).randint(2**62, dtype=np.int64))


class Estimator(BaseEstimator):
    """Base of all estimators. Subclasses take ``nan_policy`` and ``verbose``."""

    _accepts_sparse: ClassVar[bool] = False
    nan_policy: str
    verbose: bool

    @contextmanager
    def _fitting(self, X: Any, **companions: Any) -> Iterator[tuple[Any, Rows, Survey]]:
        """Check and survey X, and give it back as a table, as rows and in summary.

        If the block fails or is interrupted, the estimator keeps its earlier fit.
        """
        check_choice("nan_policy", self.nan_policy, ("raise", "omit"))
        X = as_table(X)
        layout = self._layout_of(X, [c for c in companions.values() if names_a_column(c)])
        self._check_sparse(layout.sparse)
        before = dict(vars(self))
        try:
            options: dict[str, Any] = {"nan_policy": self.nan_policy, "verbose": bool(self.verbose)}
            with serial_blas(), Rows(X, layout, companions, **options) as rows:
                found = self._survey(rows)
                self._check_sparse(found.sparse)
                self._remember(layout, found.n_omitted)
                yield X, rows, found
        except BaseException:
            self.__dict__ = before
            raise

    def _layout_of(self, X: Any, exclude: list[Any]) -> Layout:
        return Layout.of(X, exclude)

    def _survey(self, rows: Rows) -> Survey:
        """Make the first pass. A subclass may refuse the layout here, or add to the pass."""
        return survey(rows)

    def _remember(self, layout: Layout, n_omitted: int) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._layout = layout
        self._warnings: list[str] = []
        self.n_features_in_ = layout.n_features
        self.n_omitted_ = n_omitted
        if layout.columns is not None and all(isinstance(c, str) for c in layout.columns):
            self.feature_names_in_ = np.array(layout.feature_names, dtype=object)

    def _warn(self, message: str) -> None:
        """Warn about the fit, and keep the message for reports."""
        self._warnings = [*self._warnings, message]  # not in place: a copy may share the list
        level, frame = 1, inspect.currentframe()
        while frame is not None and frame.f_globals["__name__"].startswith("ntarp_dask."):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, ClusteringWarning, stacklevel=level)

    def _check_sparse(self, is_sparse: bool) -> None:
        if is_sparse and not self._accepts_sparse:
            raise TypeError(
                f"{type(self).__name__} does not take sparse input. Make it dense, or reduce it "
                "with PCA first."
            )

    def _match(self, X: Any) -> tuple[Any, Layout]:
        """Check new rows against the features of the fit."""
        check_is_fitted(self)
        X = as_table(X)
        layout = self._layout.match(X, type(self).__name__)
        self._check_sparse(layout.sparse)
        return X, layout

    def _map(self, X: Any, function: Callable[[Matrix], np.ndarray], out: Output) -> Any:
        return map_rows(*self._match(X), function, out, self.nan_policy)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one file, which `ntarp_dask.load` reads.

        The file holds JSON and plain arrays, without the training rows' ``labels_``.

        Parameters
        ----------
        path : str or path-like
            A local path or an fsspec URL. An existing file is replaced once the new one is whole.
        """
        from ntarp_dask.io._model import save  # io stands above the engine

        save(self, path)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._accepts_sparse
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # A lazy result holds the graph of the training data, which must not travel with a model.
        return {name: v for name, v in super().__getstate__().items() if not is_lazy(v)}


class Clusterer(ClusterMixin, Estimator):
    """Base of the clusterers. Subclasses also take ``standardize``, and supply ``_labeller``."""

    standardize: bool

    def _labeller(self) -> Callable[[Matrix], np.ndarray]:
        """Give a function from a block to its labels, holding a snapshot of the fit."""
        raise NotImplementedError

    def _scale(self, found: Survey) -> np.ndarray:
        check_choice("standardize", self.standardize, (True, False))
        return found.moments.scale if self.standardize else np.ones(len(found.moments.mean))

    def _label_training_rows(self, X: Any, rows: Rows) -> None:
        policy = rows.reader.nan_policy
        self.labels_ = map_rows(X, rows.layout, self._labeller(), Output("cluster"), policy)

    def predict(self, X: Any) -> Any:
        """Give each row its cluster.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
            NumPy, pandas or Dask. A frame's columns are matched by name, and others are ignored.

        Returns
        -------
        labels : array or Series of shape (n_samples,)
            In X's kind of container, and lazy for Dask. Clusters count from 0; -1 is noise or
            an outlier, and -2 a row left out for missing values.
        """
        check_is_fitted(self)
        return self._map(X, self._labeller(), Output("cluster"))

    def describe(self, X: Any, columns: Any = None) -> pd.DataFrame:
        """Summarise each cluster of X, in one pass.

        Parameters
        ----------
        X : array or frame of shape (n_samples, n_features)
        columns : list of column names, or values or frame with n_samples rows, optional
            Other columns to compare between the clusters. By default, those of X that are not
            features.

        Returns
        -------
        summary : DataFrame of shape (n_clusters, n_columns)
            ``size``, each feature's mean, the mean of each other number column, and the count of
            each category in columns such as ``species=Adelie``. A column with more than 50
            categories is left out, with a warning if you named it.
        """
        X, layout = self._match(X)
        named: Any = [columns] if isinstance(columns, str) else columns
        if columns is None:
            features = set(layout.columns or ())
            named = [
                c for c in getattr(X, "columns", ()) if c not in features and names_a_column(c)
            ]
        names = {f"columns[{i}]": c for i, c in enumerate(named)} if isinstance(named, list) else {}
        beside = names if isinstance(named, list) else {"columns": columns}
        with Rows(X, layout, beside, nan_policy=self.nan_policy, verbose=self.verbose) as rows:
            found = describe(rows, self._labeller(), names)
        if found is None:
            raise ValueError("X has no complete rows to describe.")
        many = [name for name, table in found.categories.items() if table is None]
        if many and columns is not None:
            message = f"Left out {many}: each has more than {MOST_CATEGORIES} categories."
            warnings.warn(message, stacklevel=2)
        return found.to_frame(self._layout.feature_names)

"""What all estimators share: reading input, checking parameters, and answering for each row."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ntarp_dask.engine._blocks import Matrix
from ntarp_dask.engine._layout import Layout
from ntarp_dask.engine._output import Output, map_rows
from ntarp_dask.engine._parameters import check_choice
from ntarp_dask.engine._rows import Rows, names_a_column
from ntarp_dask.engine._source import as_table, is_lazy
from ntarp_dask.engine._survey import Survey, survey
from ntarp_dask.engine._threads import serial_blas
from ntarp_dask.exceptions import ClusteringWarning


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
                yield X, rows if found.n_omitted else rows.trusting(), found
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
        from ntarp_dask.model_files._load import save  # io stands above the engine

        save(self, path)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._accepts_sparse
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # A lazy result holds the graph of the training data, which must not travel with a model.
        return {name: v for name, v in super().__getstate__().items() if not is_lazy(v)}

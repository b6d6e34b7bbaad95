"""What all clusterers share: labelling rows, and describing the clusters."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClusterMixin
from sklearn.utils.validation import check_is_fitted

from ntarp_dask.engine._blocks import Matrix
from ntarp_dask.engine._describe import MOST_CATEGORIES, describe
from ntarp_dask.engine._estimator import Estimator
from ntarp_dask.engine._output import Output, map_rows
from ntarp_dask.engine._parameters import check_choice
from ntarp_dask.engine._rows import Rows, names_a_column
from ntarp_dask.engine._survey import Survey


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

"""What all clusterers share: labelling rows, and describing the clusters."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClusterMixin

from ntarp_dask._parameters import check_choice
from ntarp_dask.model import CLUSTER, Estimator, Model, Training, describe, model_of
from ntarp_dask.passes import Survey


class Clusterer(ClusterMixin, Estimator):
    """Base of the clusterers. Subclasses also take ``standardize``."""

    standardize: bool

    def _scale(self, found: Survey) -> np.ndarray:
        check_choice("standardize", self.standardize, (True, False))
        return found.moments.scale if self.standardize else np.ones(len(found.moments.mean))

    def _label_training_rows(self, training: Training, model: Model) -> None:
        self.labels_ = training.map(model.labeller(), CLUSTER)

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
        return model_of(self).predict(X)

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
        return describe(model_of(self), X, columns)

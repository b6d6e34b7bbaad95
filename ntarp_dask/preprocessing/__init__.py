"""Scaling and dimension reduction, on the same inputs as the clusterers."""

from ntarp_dask.preprocessing._pca._estimator import PCA
from ntarp_dask.preprocessing._scaler import StandardScaler

__all__ = ["PCA", "StandardScaler"]

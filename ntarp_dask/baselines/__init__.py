"""The classic clustering methods, on the same chunked engine as n-TARP."""

from ntarp_dask.baselines._kmeans import KMeans
from ntarp_dask.baselines._mixture import GaussianMixture

__all__ = [
    "GaussianMixture",
    "KMeans",
]

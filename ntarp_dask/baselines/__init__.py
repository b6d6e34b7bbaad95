"""The classic clustering methods, on the same chunked engine as n-TARP."""

from ntarp_dask.baselines._agglomerative import AgglomerativeClustering
from ntarp_dask.baselines._dbscan import DBSCAN
from ntarp_dask.baselines._hdbscan import HDBSCAN
from ntarp_dask.baselines._kmeans import KMeans
from ntarp_dask.baselines._kmedoids import KMedoids
from ntarp_dask.baselines._mixture import GaussianMixture

__all__ = [
    "DBSCAN",
    "HDBSCAN",
    "AgglomerativeClustering",
    "GaussianMixture",
    "KMeans",
    "KMedoids",
]

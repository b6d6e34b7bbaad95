"""The classic clustering methods, on the same chunked engine as n-TARP."""

from ntarp_dask.baselines._agglomerative._estimator import AgglomerativeClustering
from ntarp_dask.baselines._dbscan._cores import CorePoints
from ntarp_dask.baselines._dbscan._estimator import DBSCAN
from ntarp_dask.baselines._exemplars import DistanceColumns, Exemplars
from ntarp_dask.baselines._hdbscan._estimator import HDBSCAN
from ntarp_dask.baselines._hdbscan._members import Members
from ntarp_dask.baselines._kmeans._estimator import KMeans
from ntarp_dask.baselines._kmedoids._estimator import KMedoids
from ntarp_dask.baselines._mixture._estimator import GaussianMixture
from ntarp_dask.baselines._mixture._gaussians import Gaussians
from ntarp_dask.baselines._spectral import SpectralClustering
from ntarp_dask.baselines._sphere import OnGlobe

__all__ = [
    "DBSCAN",
    "HDBSCAN",
    "AgglomerativeClustering",
    "GaussianMixture",
    "KMeans",
    "KMedoids",
    "SpectralClustering",
]

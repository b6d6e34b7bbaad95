"""Transformers, on the same inputs as the clusterers, and for their ``preprocess``."""

from ntarp_dask.preprocessing._counts import CountScaler, CountScaling
from ntarp_dask.preprocessing._encoder._encoding import Encoding
from ntarp_dask.preprocessing._encoder._estimator import TableEncoder
from ntarp_dask.preprocessing._map import NeighborMap
from ntarp_dask.preprocessing._neighbors import NeighborEmbedding
from ntarp_dask.preprocessing._normalizer import Normalizer
from ntarp_dask.preprocessing._pca._estimator import PCA
from ntarp_dask.preprocessing._row_scaler import RowScaler, RowScaling
from ntarp_dask.preprocessing._scaler import StandardScaler

__all__ = [
    "PCA",
    "CountScaler",
    "NeighborEmbedding",
    "NeighborMap",
    "Normalizer",
    "RowScaler",
    "StandardScaler",
    "TableEncoder",
]

"""Distances between rows, and measures of a clustering.

The measures take any mix of containers and chunkings, and labels of any type. A row whose label is
-2 or missing is always left out. The label -1 marks noise: measures of shape leave it out, and
measures of agreement count it as one more cluster.
"""

from ntarp_dask.metrics._agreement import (
    Contingency,
    adjusted_rand_score,
    contingency_table,
    gini_gain,
    normalized_mutual_info_score,
    purity,
    rand_score,
)
from ntarp_dask.metrics._clusters import Clusters, clusters_of, in_order, space_of
from ntarp_dask.metrics._distances import (
    METRICS,
    Distance,
    check_standardize,
    first_least,
    metric_name,
)
from ntarp_dask.metrics._overview import agreement_measures, shape_measures, silhouette_measures
from ntarp_dask.metrics._pairwise import pairwise_distances
from ntarp_dask.metrics._silhouette import (
    Silhouettes,
    silhouette_clusters,
    silhouette_samples,
    silhouette_score,
    silhouettes,
)
from ntarp_dask.metrics._squares import (
    calinski_harabasz,
    calinski_harabasz_score,
    davies_bouldin,
    davies_bouldin_score,
    ratio,
    sse_ratio,
    sse_total,
    sse_within,
    within,
)

__all__ = [
    "adjusted_rand_score",
    "calinski_harabasz_score",
    "contingency_table",
    "davies_bouldin_score",
    "gini_gain",
    "normalized_mutual_info_score",
    "pairwise_distances",
    "purity",
    "rand_score",
    "silhouette_clusters",
    "silhouette_samples",
    "silhouette_score",
    "sse_ratio",
    "sse_total",
    "sse_within",
]

"""All the measures of one clustering, in as few passes as they can share."""

from typing import Any

from ntarp_dask.metrics._agreement import Contingency
from ntarp_dask.metrics._clusters import Clusters
from ntarp_dask.metrics._silhouette import silhouettes
from ntarp_dask.metrics._squares import calinski_harabasz, davies_bouldin, ratio


def silhouette_measures(clusters: Clusters, metric: str = "euclidean") -> dict[str, float]:
    """Give the silhouette and its standard error, or nothing if it is not defined."""
    if not clusters.can_be_compared:
        return {}
    score = silhouettes(clusters, metric).score
    return {"silhouette": float(score), "silhouette_se": score.standard_error}


def shape_measures(clusters: Clusters) -> dict[str, float]:
    found = {"sse_ratio": ratio(clusters), **silhouette_measures(clusters)}
    if "silhouette" in found:
        found["calinski_harabasz"] = calinski_harabasz(clusters)
        found["davies_bouldin"] = davies_bouldin(clusters)
    return found


def agreement_measures(truth: Any, labels: Any) -> dict[str, float]:
    table = Contingency.of(truth, labels)
    return {
        "adjusted_rand": table.adjusted_rand(),
        "normalized_mutual_info": table.mutual_information(),
        "purity": table.purity(),
    }

"""The estimators that every hazard test runs over. Add an entry, and all of them apply to it."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

from ntarp_dask import NTARP, AutoNTARP, BisectingNTARP
from ntarp_dask.baselines import (
    DBSCAN,
    HDBSCAN,
    AgglomerativeClustering,
    GaussianMixture,
    KMeans,
    KMedoids,
    SpectralClustering,
)
from ntarp_dask.preprocessing import StandardScaler

# With samples this small, even a test's few rows are searched in passes over the blocks.
CHUNKED = {"ntarp.sample-rows": 16}


class Entry(NamedTuple):
    """``factory(**params)`` gives a seeded estimator that finds two well-separated groups."""

    factory: Callable[..., Any]
    config: Mapping[str, Any] = MappingProxyType({})


_single = partial(NTARP, n_projections=24, random_state=0)
_bisecting = partial(BisectingNTARP, n_clusters=2, n_projections=24, random_state=0)
_kmeans = partial(KMeans, n_clusters=2, random_state=0)
_mixture = partial(GaussianMixture, n_components=2, random_state=0)
_medoids = partial(KMedoids, n_clusters=2, random_state=0)
_hierarchy = partial(AgglomerativeClustering, n_clusters=2, random_state=0)
_hdbscan = partial(HDBSCAN, random_state=0)


def _dbscan(**params):
    # eps is a distance, and standardising shrinks the groups about fourfold.
    return DBSCAN(**{"eps": 1.0 if params.get("standardize") else 3.5, "min_samples": 3, **params})


def _auto(standardize=False, nan_policy="raise", **params):
    """AutoNTARP has neither option: it scales and fills by itself."""
    return AutoNTARP(**{"n_clusters": 2, "random_state": 0, **params})


CLUSTERERS = {
    "AutoNTARP": Entry(_auto),
    "AutoNTARP-sampled": Entry(_auto, {"ntarp.sample-rows": 16}),
    "AutoNTARP-neighbors": Entry(partial(_auto, boundary="neighbors")),
    "AutoNTARP-centers": Entry(partial(_auto, boundary="centers")),
    "NTARP": Entry(_single),
    "NTARP-chunked": Entry(partial(_single, search="exhaustive"), CHUNKED),
    "NTARP-raced": Entry(partial(_single, search="race"), CHUNKED),
    "BisectingNTARP": Entry(_bisecting),
    "BisectingNTARP-chunked": Entry(partial(_bisecting, search="exhaustive"), CHUNKED),
    "BisectingNTARP-raced": Entry(partial(_bisecting, search="race"), CHUNKED),
    "KMeans-prepared": Entry(partial(_kmeans, preprocess=[StandardScaler(with_mean=False)])),
    "KMeans": Entry(_kmeans),
    "KMeans-chunked": Entry(partial(_kmeans, init="tree"), CHUNKED),
    "GaussianMixture": Entry(_mixture),
    "GaussianMixture-chunked": Entry(_mixture, CHUNKED),
    "KMedoids": Entry(_medoids),
    "KMedoids-sampled": Entry(_medoids, {"ntarp.pam-rows": 24}),
    "AgglomerativeClustering": Entry(_hierarchy),
    "AgglomerativeClustering-micro": Entry(_hierarchy, {"ntarp.linkage-rows": 16}),
    "SpectralClustering": Entry(partial(SpectralClustering, n_clusters=2, random_state=0)),
    "DBSCAN": Entry(_dbscan),
    "DBSCAN-chunked": Entry(
        _dbscan, {"ntarp.dbscan-partition-rows": 16, "ntarp.dbscan-core-rows": 24}
    ),
    "HDBSCAN": Entry(_hdbscan),
    "HDBSCAN-chunked": Entry(_hdbscan, {"ntarp.hdbscan-rows": 40}),
}


def taking(parameter: str) -> list[str]:
    """Name the clusterers that have a constructor parameter."""
    return [name for name, entry in CLUSTERERS.items() if parameter in entry.factory().get_params()]


def offering(method: str) -> list[str]:
    """Name the clusterers that have a method."""
    return [name for name, entry in CLUSTERERS.items() if hasattr(entry.factory(), method)]

"""Several methods side by side."""

import time
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ntarp_dask import baselines
from ntarp_dask.auto import AutoNTARP
from ntarp_dask.data import Layout, Output, as_table, map_rows
from ntarp_dask.exceptions import ClusteringWarning
from ntarp_dask.metrics import agreement_measures, clusters_of, shape_measures, space_of
from ntarp_dask.numerics import dense
from ntarp_dask.passes import Rows, split_off_column, survey
from ntarp_dask.selection._k_distance import k_distance
from ntarp_dask.tarp import BisectingNTARP

_DBSCAN_FEATURES = 6  # with more, no one radius tells dense from sparse
_FULL_COVARIANCE_FEATURES = 100  # with more, full covariances take too many rows and too long
_SHAPE = ["sse_ratio", "silhouette", "silhouette_se", "calinski_harabasz", "davies_bouldin"]
_AGREEMENT = ["adjusted_rand", "normalized_mutual_info", "purity"]


def compare(
    X: Any,
    estimators: Any = None,
    truth: Any = None,
    *,
    n_clusters: int | None = None,
    preprocess: Any = None,
    standardize: bool = False,
    nan_policy: str = "raise",
    random_state: Any = 0,
    verbose: bool = False,
) -> pd.DataFrame:
    """Fit several clusterers on the same rows, and measure each result.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    estimators : list of clusterers, or dict of them by name, optional
        They are cloned, not changed. By default n-TARP, plain and refined, all baselines that
        suit X, and `AutoNTARP`; DBSCAN takes its ``eps`` from `k_distance`.
    truth : column name or values of shape (n_samples,), optional
        Known classes. The fits do not see them.
    n_clusters : int, optional
        For the default estimators. By default the number of classes or, without ``truth``, what
        ``BisectingNTARP("auto", refine=True)`` finds, and at least 2.
    preprocess : "auto", transformer or list of transformers, optional
        For the default estimators. A table with columns that are not numbers gets ``"auto"``, and
        so does `AutoNTARP` always, unless others are given.
    standardize : bool, default=False
        For the measures, and the default estimators.
    nan_policy, random_state, verbose
        For the default estimators.

    Returns
    -------
    table : DataFrame of shape (n_methods, n_columns)
        ``method``; ``seconds`` to fit, with any compiling; ``n_clusters``; ``n_noise``; the
        Euclidean measures of shape, without noise and in each method's prepared features;
        with ``truth``, those of agreement; and a
        ``note`` with any approximation, warning, or reason why the method could not run.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, species = load_iris(return_X_y=True)
    >>> table = compare(X, truth=species).set_index("method")
    >>> float(table.adjusted_rand["KMeans"].round(2))
    0.73
    """
    X, truth = split_off_column(as_table(X), truth, "truth")
    if estimators is None:
        if preprocess is None and not _has_numbers_only(X):
            preprocess = "auto"
        shared = {"preprocess": preprocess, "standardize": standardize}
        shared |= {"nan_policy": nan_policy, "verbose": verbose}
        named = list(_usual_methods(X, truth, n_clusters, shared, random_state))
    elif n_clusters is not None or preprocess is not None:
        name = "preprocess" if n_clusters is None else "n_clusters"
        raise ValueError(f"{name} is for the default estimators. Set it on your own instead.")
    elif isinstance(estimators, Mapping):
        named = list(estimators.items())
    else:
        named = [(" ".join(repr(model).split()), model) for model in estimators]
    lines = [{"method": name} | _trial(model, X, truth, standardize) for name, model in named]
    measures = _SHAPE if truth is None else _SHAPE + _AGREEMENT
    columns = ["method", "seconds", "n_clusters", "n_noise", *measures, "note"]
    table = pd.DataFrame(lines, columns=columns)
    return table.astype({"n_clusters": "Int64", "n_noise": "Int64"})


def _has_numbers_only(X: Any) -> bool:
    try:
        Layout.of(X)
    except ValueError:
        return False
    return True


def _usual_methods(
    X: Any, truth: Any, k: int | None, shared: dict[str, Any], seed: Any
) -> Iterator[tuple[str, Any]]:
    """Yield each default method's name, and its estimator or the reason to leave it out."""
    # One cheap fit settles the steps, and so the features that the choices below depend on.
    space = None
    if shared["preprocess"] is not None:
        space = space_of(BisectingNTARP(1, **shared).fit(X), X)
    with Rows(X, space or Layout.of(X), {"truth": truth}, nan_policy=shared["nan_policy"]) as rows:
        found, width = survey(rows, "truth"), rows.layout.n_features
    seeded = shared | {"random_state": seed}
    if k is None and truth is not None:
        k = max(len(found.class_counts.keys() - {None}), 2)
    elif k is None:
        with warnings.catch_warnings(action="ignore", category=ClusteringWarning):
            k = max(BisectingNTARP("auto", refine=True, **seeded).fit(X).n_clusters_, 2)
    covariance = "full" if width <= _FULL_COVARIANCE_FEATURES else "diag"
    yield "n-TARP", BisectingNTARP(k, **seeded)
    yield "n-TARP refined", BisectingNTARP(k, refine=True, **seeded)
    yield "KMeans", baselines.KMeans(k, **seeded)
    yield "KMedoids", baselines.KMedoids(k, **seeded)
    yield "AgglomerativeClustering", baselines.AgglomerativeClustering(k, **seeded)
    yield "GaussianMixture", baselines.GaussianMixture(k, covariance_type=covariance, **seeded)
    least = max(2 * width, 5)
    if width > _DBSCAN_FEATURES or found.sparse or found.n_rows < least:
        reason = f"Not run: it suits up to {_DBSCAN_FEATURES} dense features, and enough rows."
        yield "DBSCAN", reason
    else:
        options = {name: shared[name] for name in ("standardize", "nan_policy")}
        out = Output("features", np.float64, np.nan, range(width))
        points = map_rows(X, space, dense, out, shared["nan_policy"]) if space else X
        eps = k_distance(points, least, **options).attrs["eps"]
        yield "DBSCAN", baselines.DBSCAN(eps, min_samples=least, **shared)
    yield "HDBSCAN", baselines.HDBSCAN(max(found.n_rows // 50, 5), min_samples=5, **seeded)
    yield "SpectralClustering", baselines.SpectralClustering(k, **seeded)
    steps = "auto" if shared["preprocess"] is None else shared["preprocess"]
    yield "AutoNTARP", AutoNTARP(k, preprocess=steps, random_state=seed, verbose=shared["verbose"])


def _trial(estimator: Any, X: Any, truth: Any, standardize: bool) -> dict[str, Any]:
    if isinstance(estimator, str):
        return {"note": estimator}
    model, line = clone(estimator), dict[str, Any]()
    with warnings.catch_warnings(
        record=True, action="always", category=ClusteringWarning
    ) as caught:
        try:
            start = time.perf_counter()
            labels = model.fit_predict(X)
            line["seconds"] = time.perf_counter() - start
        except (ValueError, TypeError) as error:  # one method's refusal must not lose the others
            return {"note": f"Not run: {error}"}
    notes = [getattr(model, "approximation_", None), *(str(w.message) for w in caught or ())]
    if truth is not None:
        line |= agreement_measures(truth, labels)
    try:
        with clusters_of(X, labels, standardize, space=space_of(model, X)) as clusters:
            line |= {"n_clusters": len(clusters.labels), "n_noise": clusters.n_noise}
            line |= shape_measures(clusters)
    except ValueError as error:
        line.setdefault("n_clusters", getattr(model, "n_clusters_", None))
        line.setdefault("n_noise", getattr(model, "n_noise_", None))
        notes.append(str(error))
    return line | {"note": " ".join(filter(None, notes))}

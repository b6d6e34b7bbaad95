"""The measures of a method for each number of clusters."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.data import as_table
from ntarp_dask.metrics import Clusters, clusters_of, ratio, silhouette_measures, space_of, within
from ntarp_dask.numerics import Moments, row_uniforms
from ntarp_dask.passes import repeated_rows
from ntarp_dask.selection._knee import knee


def choose_k(
    estimator: Any, X: Any, ks: Iterable[int], cv: int | None = None, *, random_state: Any = 0
) -> pd.DataFrame:
    """Fit a clusterer for each number of clusters, and measure the results.

    Parameters
    ----------
    estimator : clusterer
        With ``n_clusters`` or ``n_components``. Its ``preprocess``, ``standardize`` and ``metric``
        also apply to the measures. It is cloned, not changed.
    X : array or frame of shape (n_samples, n_features)
    ks : iterable of int
    cv : int, optional
        Also fit on all but one of this many folds in turn, and measure on that one.
    random_state : int, Generator, RandomState or None, default=0
        For the folds.

    Returns
    -------
    table : DataFrame of shape (n_ks, n_columns)
        ``k``; ``n_clusters`` found; ``sse_within``, ``sse_total`` and ``sse_ratio`` (not for
        Gower's metric); ``silhouette``, with ``silhouette_se`` above 0 where it is estimated; and
        for a mixture ``bic``. With ``cv``, the folds' mean and standard error (``_se``) of
        ``cv_sse_ratio``, about the training centres, of ``cv_silhouette`` and, for a mixture, of
        ``cv_log_likelihood``. ``elbow`` marks the sharpest bend of ``log(sse_within)``, and
        ``best_silhouette`` the highest silhouette.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from ntarp_dask.baselines import KMeans
    >>> X, _ = make_blobs(500, 8, centers=4, random_state=0)
    >>> table = choose_k(KMeans(random_state=0), X, range(1, 9))
    >>> table.k[table.elbow].item(), table.k[table.best_silhouette].item()
    (4, 4)
    """
    parameters = estimator.get_params()
    name = next((name for name in ("n_clusters", "n_components") if name in parameters), None)
    if name is None:
        raise ValueError(
            f"{type(estimator).__name__} has no n_clusters or n_components to vary. For DBSCAN, "
            "see k_distance."
        )
    ks = list(ks)
    if not ks:
        raise ValueError("ks is empty. Pass numbers of clusters, such as range(1, 11).")
    for k in ks:
        check_number("Each of ks", k, 1, whole=True)
    check_number("cv", cv, 2, whole=True, optional=True)
    X, seed, metric = as_table(X), seed_of(random_state), parameters.get("metric", "euclidean")
    summarise = partial(
        clusters_of, standardize=parameters.get("standardize", False), mixed=metric == "gower"
    )
    folds = [
        [repeated_rows(X, partial(_in_fold, seed, cv, fold, held)) for held in (False, True)]
        for fold in range(cv or 0)
    ]
    lines = []
    for k in sorted(set(ks)):
        model = clone(estimator).set_params(**{name: k})
        with summarise(X, model.fit_predict(X), space=space_of(model, X)) as clusters:
            line = {"k": k, "n_clusters": len(clusters.labels)} | _squares(clusters)
            line |= {"silhouette": np.nan, "silhouette_se": np.nan}
            line |= silhouette_measures(clusters, metric)
        if hasattr(model, "bic"):
            line["bic"] = model.bic(X)
        scores = pd.DataFrame([_held_out(model, a, b, summarise, metric) for a, b in folds])
        for measure, values in scores.items():
            line |= {f"cv_{measure}": values.mean(), f"cv_{measure}_se": values.sem()}
        lines.append(line)
    return _marked(pd.DataFrame(lines))


def _in_fold(seed: int, cv: Any, fold: int, held: bool, positions: np.ndarray) -> np.ndarray:
    """Give 1 for each row that is in the fold, if ``held``, or else for each that is not."""
    in_fold = (row_uniforms(positions, seed) * cv).astype(int) == fold
    return (in_fold if held else ~in_fold).astype(int)


def _squares(clusters: Clusters) -> dict[str, float]:
    if clusters.ranges is not None:
        return {}
    inside, total = within(clusters), clusters.overall.total(clusters.scale)
    return {"sse_within": inside, "sse_total": total, "sse_ratio": ratio(clusters)}


def _held_out(model: Any, train: Any, test: Any, summarise: Any, metric: str) -> dict[str, float]:
    found = {}
    with (
        summarise(train, model.fit_predict(train), space=space_of(model, train)) as fitted,
        summarise(test, model.predict(test), space=space_of(model, test)) as new,
    ):
        if fitted.ranges is None:
            found["sse_ratio"] = _held_out_ratio(fitted, new)
        found["silhouette"] = silhouette_measures(new, metric).get("silhouette", np.nan)
    if hasattr(model, "bic"):
        found["log_likelihood"] = model.score(test)
    return found


def _held_out_ratio(fitted: Clusters, new: Clusters) -> float:
    """Divide new rows' squares about the fitted centres by those about the fitted mean."""

    def about(moments: Moments, center: Moments) -> float:
        step = (moments.mean - center.mean) / fitted.scale
        return moments.total(fitted.scale) + moments.size * float(step @ step)

    centers = dict(zip(fitted.labels, fitted.moments, strict=True))
    pairs = zip(new.labels, new.moments, strict=True)
    inside = sum(about(moments, centers.get(label, fitted.overall)) for label, moments in pairs)
    total = about(new.overall, fitted.overall)
    return inside / total if total else 1.0


def _marked(table: pd.DataFrame) -> pd.DataFrame:
    bend = None
    if "sse_within" in table and table.sse_within.max() > 0:
        floored = np.maximum(table.sse_within, 1e-12 * table.sse_within.max())
        bend = knee(table.k.to_numpy(), np.log(floored.to_numpy()))
    best = table.silhouette.idxmax() if table.silhouette.notna().any() else None
    return table.assign(elbow=table.index == bend, best_silhouette=table.index == best)

"""One page that shows a fitted clusterer."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import pandas as pd

from ntarp_dask._version import __version__
from ntarp_dask.engine import (
    Clusterer,
    MixedLayout,
    Model,
    model_of,
    readable,
    split_off_column,
    steps_of,
)
from ntarp_dask.metrics._clusters import Clusters, clusters_of, space_of
from ntarp_dask.metrics._distances import METRICS
from ntarp_dask.metrics._overview import agreement_measures
from ntarp_dask.metrics._silhouette import silhouettes
from ntarp_dask.metrics._squares import calinski_harabasz, davies_bouldin, ratio
from ntarp_dask.plot import _page
from ntarp_dask.plot._curves import evidence
from ntarp_dask.plot._grids import crosstab, draw_profiles
from ntarp_dask.plot._maps import pca_of
from ntarp_dask.plot._silhouettes import draw_bars
from ntarp_dask.plot._spaces import before_own_steps
from ntarp_dask.plot._splits import split, withinss
from ntarp_dask.plot._style import MOST_CLUSTERS, counted, largest, off_screen
from ntarp_dask.plot._trees import dendrogram, tree
from ntarp_dask.storage._atomic import replacing
from ntarp_dask.tarp.tree._partition import tree_of

_FEWEST_DIRECTIONS = 20  # fewer make no histogram
_MOST_COLUMNS = 60
_AGREEMENT = ["Adjusted Rand index", "Normalised mutual information", "Purity"]


def report(
    model: Any,
    X: Any,
    path: str | os.PathLike[str],
    *,
    labels: Any = None,
    truth: Any = None,
    title: str = "Clustering report",
    notes: Sequence[str] = (),
) -> None:
    """Write one self-contained HTML page on a fitted clusterer, in about ten passes over X.

    It shows what was run, the fit's warnings, any tree, the clusters' sizes and profiles, the
    measures, and the pictures.

    Parameters
    ----------
    model : fitted clusterer of this package
    X : array or frame of shape (n_samples, n_features)
        A frame's other columns are compared between the clusters.
    path : str or path-like
        A local path or an fsspec URL. An existing file is replaced once the new one is whole.
    labels : values of shape (n_samples,), optional
        By default, ``model.predict(X)``.
    truth : column name or values of shape (n_samples,), optional
        Known classes, to judge the clusters against.
    title : str, default="Clustering report"
    notes : list of str, optional
        Warnings of your own, to show with the model's.
    """
    if not isinstance(model, Clusterer):
        raise TypeError(f"The report needs a clusterer of ntarp_dask, not {type(model).__name__}.")
    fitted = model_of(model)
    X, layout = fitted.match(X)
    truth = split_off_column(X, truth, "truth")[1]
    features = X if layout.columns is None else X[list(layout.columns)]
    labels = fitted.predict(features) if labels is None else labels
    summary = model.describe(X)
    messages = [*notes, *fitted.warnings, fitted.attributes.get("approximation_")]
    with off_screen(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such names in full
        parts = [
            _what_was_run(repr(model), fitted, int(summary["size"].sum())),
            *(_page.paragraph(text, warning=True) for text in dict.fromkeys(messages) if text),
            *_choices(fitted),
            *_evidence(model),
            *_structure(model, features),
            *_clusters(summary),
        ]
        if (summary.index >= 0).any():
            mixed, space = isinstance(layout, MixedLayout), space_of(model, features)
            standardize = fitted.parameters.get("standardize", False)
            with clusters_of(features, labels, standardize, mixed, space) as clusters:
                parts += _judgement(fitted, clusters, labels, truth)
    with replacing(path) as handle:
        handle.write(_page.page(title, parts).encode(errors="replace"))


def _what_was_run(method: str, model: Model, n_rows: int) -> str:
    names, n_clusters = model.columns.feature_names, len(model.attributes["cluster_sizes_"])
    listed = ", ".join(names[:_MOST_COLUMNS]) + ", …" * (len(names) > _MOST_COLUMNS)
    facts = {"Method": " ".join(method.split()), "Rows": n_rows}
    facts |= {f"Features ({len(names):,})": listed, "Clusters": n_clusters}
    if n_omitted := model.attributes["n_omitted_"]:
        facts["Left out of the fit"] = f"{n_omitted:,} rows with missing values"
    return _page.facts(facts | {"Version": f"ntarp-dask {__version__}"})


def _choices(model: Model) -> Iterator[str]:
    if choices := model.choices:
        yield _page.heading("Choices")
        yield from map(_page.paragraph, choices)


def _evidence(model: Any) -> Iterator[str]:
    if model_of(model).attributes.get("evidence_") is not None:
        yield _page.picture(evidence(model), "The evidence for each number of clusters.")


def _structure(model: Any, features: Any) -> Iterator[str]:
    fitted = model_of(model)
    nodes, sizes = tree_of(fitted), fitted.attributes["cluster_sizes_"]
    if nodes or "search_" in fitted.attributes:
        yield _page.heading("Splits")
        if nodes is not None:
            yield _page.scrolling(nodes._repr_html_())
        if len(sizes) > 1 and sizes.all():
            if nodes is not None:
                yield _page.picture(tree(model), "Each split's W and weightiest feature.") + "<br>"
            yield _page.picture(split(model, features), "The rows along the first split.")
        tried = None if nodes is None else nodes["0"].all_withinss
        if nodes is None or (tried is not None and len(tried) >= _FEWEST_DIRECTIONS):
            yield _page.picture(withinss(model), "The directions tried for it. Lower is cleaner.")
    elif len(fitted.attributes.get("linkage_matrix_", ())):
        yield _page.heading("Hierarchy")
        yield _page.picture(dendrogram(model), "The last merges.")


def _clusters(summary: pd.DataFrame) -> Iterator[str]:
    shown = summary.iloc[largest(summary["size"].to_numpy())].rename(index={-1: "noise"})
    yield _page.heading("Clusters")
    text = f"Size, means and counts by {counted('cluster', len(shown), len(summary))}."
    if shown.shape[1] > _MOST_COLUMNS:
        text += f" These are the first {_MOST_COLUMNS} of {shown.shape[1]:,} columns."
    yield _page.paragraph(text)
    shown = shown.iloc[:, :_MOST_COLUMNS]
    # Turned on its side where that is narrower.
    upright = len(shown) > min(shown.shape[1], MOST_CLUSTERS // 3)
    yield _page.table(shown if upright else shown.astype(object).T.rename_axis("cluster"))


def _judgement(model: Model, clusters: Clusters, labels: Any, truth: Any) -> Iterator[str]:
    numeric, measures, pictures = clusters.ranges is None, dict[str, Any](), []
    if numeric:
        layout = clusters.rows.layout
        with (
            clusters_of(clusters.table, labels, False, space=readable(layout))
            if steps_of(readable(layout)) != steps_of(layout)
            else nullcontext(clusters)
        ) as named:
            drawn = draw_profiles(named, 25, None)
        yield _page.picture(drawn, "How each cluster's means stand out.")
        if clusters.overall.size > 2:
            space = before_own_steps(model, layout)
            drawn = pca_of(clusters, space, labels, truth)
            yield _page.picture(drawn, "The rows on their first principal components.")
        measures["Within over total sum of squares"] = ratio(clusters)
    if 2 <= len(clusters.labels) < clusters.overall.size:
        if numeric:
            measures["Calinski-Harabasz (higher is better)"] = calinski_harabasz(clusters)
            measures["Davies-Bouldin (lower is better)"] = davies_bouldin(clusters)
        metric = model.parameters.get("metric", "")
        metric = metric if metric in METRICS else "euclidean"
        try:
            found = silhouettes(clusters, metric)
        except ValueError as error:  # too many clusters
            measures["Silhouette"] = str(error)
        else:
            score = repr(found.score) if found.score.estimated else float(found.score)
            measures[f"Silhouette ({metric})"] = score
            caption = "Near 1, a row sits well inside its cluster; below 0, it is nearer another."
            pictures.append(_page.picture(draw_bars(found, None), caption))
    if truth is not None:
        measures |= dict(zip(_AGREEMENT, agreement_measures(truth, labels).values(), strict=True))
        pictures.append(_page.picture(crosstab(truth, labels), "The known classes by cluster."))
    yield _page.heading("Measures")
    yield _page.facts(measures)
    yield from pictures

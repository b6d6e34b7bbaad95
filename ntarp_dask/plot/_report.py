"""One page that shows a fitted clusterer."""

import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask._version import __version__
from ntarp_dask.clusterer import Clusterer
from ntarp_dask.data import NOISE, map_rows
from ntarp_dask.explaining import Card, Explanation, explain, percent
from ntarp_dask.metrics import (
    METRICS,
    Clusters,
    Contingency,
    calinski_harabasz,
    clusters_of,
    davies_bouldin,
    ratio,
    silhouettes,
    space_of,
)
from ntarp_dask.model import CLUSTER, Model, before_own_steps, model_of, outcomes
from ntarp_dask.passes import split_off_column
from ntarp_dask.plot import _page
from ntarp_dask.plot._curves import evidence
from ntarp_dask.plot._grids import draw_crosstab, draw_profiles
from ntarp_dask.plot._levels import Level, levels_of
from ntarp_dask.plot._outcomes import outcome_table
from ntarp_dask.plot._outline import outline
from ntarp_dask.plot._overview import map_of_clusters, map_of_rows
from ntarp_dask.plot._silhouettes import draw_bars
from ntarp_dask.plot._splits import split, withinss
from ntarp_dask.plot._style import MOST_CLUSTERS, counted, largest, off_screen
from ntarp_dask.plot._trees import dendrogram, tree
from ntarp_dask.storage import replacing
from ntarp_dask.trees import tree_of

_FEWEST_DIRECTIONS = 20  # fewer make no histogram
_NAMED_FEATURES = 12  # in the line that lists them
_OPEN_LINES, _MOST_LINES = 25, 400  # of the table of means: at first, and behind one more fold
_LONGEST_OPEN_TREE = 31  # nodes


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
    """Write one self-contained HTML page on a fitted clusterer, in about twelve passes over X.

    It opens with a card for each cluster, as from its ``explain`` and ``examples``, and a box that
    filters them. Other ``levels_`` are nested around and within them, for one more pass.
    Then come a map, what the model chose, and its warnings. Means, splits and measures are folded.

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
    write_report(model, X, path, labels, truth, title, notes)


def write_report(
    model: Clusterer,
    X: Any,
    path: str | os.PathLike[str],
    labels: Any,
    truth: Any,
    title: str,
    notes: Sequence[str] = (),
) -> list[Card]:
    """Do the work of `report`, and give the page's cards."""
    fitted = model_of(model)
    found, summary = explain(fitted, X, labels, with_examples=True), model.describe(X)
    compared = outcomes(fitted, X) if found.has_outcomes else None
    table, layout = fitted.match(X)
    truth = split_off_column(table, truth, "truth")[1]
    features = table if layout.columns is None else table[list(layout.columns)]
    if labels is None:
        labels = map_rows(features, layout, fitted.labeller(), CLUSTER, fitted.nan_policy)
    messages = [*notes, *fitted.warnings, fitted.attributes.get("approximation_")]
    mixed, has_clusters = layout.kind == "mixed", any(card.size for card in found.cards)
    levels = levels_of(model, X, found.cards)
    with off_screen(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such names in full
        parts, last = list(_found(found, fitted, levels, compared)), []
        if has_clusters:
            standardize = fitted.parameters.get("standardize", False)
            prepared = space_of(model, features)
            with clusters_of(features, labels, standardize, mixed, prepared) as clusters:
                last.append(_page.folded("Profiles", _profiles(fitted, clusters, labels)))
                last.append(_page.folded("Measures", _judgement(fitted, clusters, labels, truth)))
            if not mixed and len(clusters.labels) > MOST_CLUSTERS:
                parts.append(_page.picture(*map_of_clusters(clusters, levels)))
            elif not mixed and found.n_rows > 2:
                space = before_own_steps(fitted, layout.unwatched)
                parts.append(_page.picture(*map_of_rows(fitted, clusters, space, labels, truth)))
        parts += [
            _page.heading("What the model chose"),
            *map(_page.paragraph, fitted.choices),
            *(_page.paragraph(text, warning=True) for text in dict.fromkeys(messages) if text),
            _what_was_run(repr(model), fitted),
            _page.heading("Details"),
            _page.folded("The number of clusters", _evidence(model)),
            _page.folded("Means and counts", _means(summary, found, fitted)),
            _page.folded("How the rows were divided", _structure(model, features)),
            *last,
        ]
    with replacing(path) as handle:
        handle.write(_page.page(title, parts).encode(errors="replace"))
    return found.cards


def _found(
    found: Explanation, model: Model, levels: list[Level], compared: pd.DataFrame | None
) -> Iterator[str]:
    count, n_outside = len(found.cards), found.n_rows - sum(card.size for card in found.cards)
    text = f"{count:,} {'cluster' if count == 1 else 'clusters'} in {found.n_rows:,} rows."
    if n_outside:
        text += f" In no cluster: {n_outside:,} ({percent(n_outside / found.n_rows)})."
    yield _page.paragraph(text)
    if "strength_" in model.attributes and (said := model.choices[-1].partition(". ")[2]):
        yield _page.paragraph(said)  # what kind of clusters they are, after why so many
    if compared is not None:
        yield from outcome_table(compared, found)
    if len(levels) > 1:
        yield _page.aside(
            f"Levels: {' > '.join(f'{len(level.cards):,}' for level in levels)} clusters. "
            "The parts of cluster 3 are 3.1, 3.2 and so on, the largest first."
        )
    yield outline(levels)
    if count > 1:
        yield _page.aside(
            "A percentage in brackets is the share of the cluster. A rule's precision is the share "
            "of the rows it takes that are in the cluster; its recall, the share of the cluster "
            f"that it takes. {found.approximation or ''}"
        )


def _what_was_run(method: str, model: Model) -> str:
    names = model.columns.feature_names
    listed = ", ".join(names[:_NAMED_FEATURES])
    if len(names) > _NAMED_FEATURES:
        listed += ", …"
    facts = {"Method": " ".join(method.split()), f"Features ({len(names):,})": listed}
    if n_omitted := model.attributes["n_omitted_"]:
        facts["Left out of the fit"] = f"{n_omitted:,} rows with missing values"
    return _page.facts(facts | {"Version": f"ntarp-dask {__version__}"})


def _evidence(model: Any) -> Iterator[str]:
    if model_of(model).attributes.get("evidence_") is not None:
        yield _page.picture(evidence(model), "The evidence for each number of clusters.")


def _structure(model: Any, features: Any) -> Iterator[str]:
    fitted = model_of(model)
    nodes, sizes = tree_of(fitted), fitted.sizes[fitted.clusters]
    if nodes or "search_" in fitted.attributes:
        if nodes is not None:
            listed = _page.scrolling(nodes._repr_html_())
            is_short = len(nodes) <= _LONGEST_OPEN_TREE
            yield listed if is_short else _page.folded(f"All {len(nodes):,} nodes", [listed])
        if len(sizes) > 1 and sizes.all():
            if nodes is not None:
                yield _page.picture(tree(model), "Each split's W and weightiest feature.") + "<br>"
            yield _page.picture(split(model, features), "The rows along the first split.")
        tried = None if nodes is None else nodes["0"].all_withinss
        if nodes is None or (tried is not None and len(tried) >= _FEWEST_DIRECTIONS):
            yield _page.picture(withinss(model), "The directions tried for it. Lower is cleaner.")
    elif len(fitted.attributes.get("linkage_matrix_", ())):
        yield _page.picture(dendrogram(model), "The last merges.")


def _means(summary: pd.DataFrame, found: Explanation, model: Model) -> Iterator[str]:
    """Tabulate `describe`, with the columns that differ most between the clusters first."""

    def effect(name: str) -> float:
        heads = [name, *(name[:at] for at, char in enumerate(name) if char == "=")]
        return next((found.effects[head] for head in heads if head in found.effects), 0.0)

    shown = summary.iloc[largest(summary["size"].to_numpy())]
    shown = shown.rename(index={NOISE: "noise"} | model.names)
    effects = [np.inf, *(effect(str(name)) for name in shown.columns[1:])]
    lines = shown.astype(object).T.iloc[np.argsort(-np.array(effects), kind="stable")]
    lines, clusters = lines.rename_axis("cluster"), counted("cluster", len(shown), len(summary))
    yield _page.paragraph(f"By {clusters}. The columns that differ most come first.")
    yield _page.table(lines[:_OPEN_LINES])
    if len(rest := lines[_OPEN_LINES:_MOST_LINES]):
        title = f"The next {len(rest):,} of {len(lines):,} lines"
        yield _page.folded(title, [_page.table(rest)])


def _profiles(model: Model, clusters: Clusters, labels: Any) -> Iterator[str]:
    if clusters.ranges is not None:
        return
    layout = clusters.rows.layout
    if layout.readable.steps == layout.steps:
        drawn = draw_profiles(clusters, model.names, _OPEN_LINES, None)
    else:  # measure again, in the last features that have the names of the user's columns
        with clusters_of(clusters.table, labels, False, space=layout.readable) as named:
            drawn = draw_profiles(named, model.names, _OPEN_LINES, None)
    yield _page.picture(drawn, "How each cluster's means stand out.")


def _judgement(model: Model, clusters: Clusters, labels: Any, truth: Any) -> Iterator[str]:
    numeric, measures, pictures = clusters.ranges is None, dict[str, Any](), []
    if numeric:
        measures["Within over total sum of squares"] = ratio(clusters)
    if clusters.can_be_compared:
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
            pictures.append(_page.picture(draw_bars(found, model.names, None), caption))
    if truth is not None:
        table = Contingency.of(truth, labels)
        measures["Adjusted Rand index"] = table.adjusted_rand()
        measures["Normalised mutual information"] = table.mutual_information()
        measures["Purity"] = table.purity()
        drawn = draw_crosstab(table, model.names, None)
        pictures.append(_page.picture(drawn, "The known classes by cluster."))
    yield _page.facts(measures)
    yield from pictures

"""A sample of the rows in two dimensions."""

import warnings
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from sklearn import config_context
from sklearn.manifold import TSNE

from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.data import NOISE, OMITTED, Block, Layout, as_table
from ntarp_dask.metrics import in_order
from ntarp_dask.passes import Draw, Drawn, Rows, names_a_column, sample_capacity, survey
from ntarp_dask.plot._spaces import labels_and_space, names_of
from ntarp_dask.plot._style import (
    CENTRED,
    INK,
    MOST_CLUSTERS,
    Names,
    axes,
    cluster_name,
    cluster_title,
    colours,
    text,
)
from ntarp_dask.preprocessing import PCA, NeighborEmbedding, StandardScaler

SAMPLE_ROWS = 5000  # more points would hide each other
EMBEDDED_ROWS = 2000  # t-SNE is slow on more
_MANY_CLUSTERS = 24  # more have no room for all their labels, each of which takes...
_LABEL_ROOM = 0.05  # ...this share of an axis
_EMBEDDING_WIDTH = 32  # enough for the dozen or so groups that a picture can show
_PERPLEXITY, _LAYOUT_STEPS = 50, 400  # a smooth layout, in a few seconds
MOST_KEYED = 12  # clusters in the legend: as many as there are hues
_MARKERS = "o^sDvP*X<>ph"


class _Points(NamedTuple):
    values: Any
    labels: pd.Series
    classes: pd.Series | None
    n_rows: int
    names: Names

    def take(self, rows: np.ndarray) -> "_Points":
        classes = None if self.classes is None else self.classes.iloc[rows]
        return self._replace(
            values=self.values[rows], labels=self.labels.iloc[rows], classes=classes
        )


def sampled(
    X: Any,
    labels: Any,
    classes: Any,
    standardize: bool,
    size: int,
    seed: int,
    space: Layout | None = None,
    quotas: Mapping[int, int] | None = None,
) -> _Points:
    """Draw rows uniformly; with ``quotas`` also so many of those clusters, and in random order."""
    names = names_of(labels)
    if space is None:
        labels, space = labels_and_space(X, labels)
    check_number("sample_size", size, 3, whole=True)
    X, beside = as_table(X), {"labels": labels, "classes": classes}
    layout = space or Layout.of(X, [value for value in beside.values() if names_a_column(value)])
    with Rows(X, layout, beside, nan_policy="omit") as rows:
        found = survey(rows)
        size = sample_capacity(size, found.row_width)
        draw = Draw(size, seed, quotas=quotas) if quotas else Draw(size, seed, found.n_rows)
        sample = rows.reduce_one(
            partial(_labelled, draw), draw.merge, draw.finish, name="sample-rows"
        )
    if sample.size < 2:
        raise ValueError("Fewer than two rows have a label, so there is nothing to draw.")
    values = sample.values
    if standardize:
        values = transformed(StandardScaler(with_mean=not found.sparse), values)
    return _Points(
        values, sample.columns["labels"], sample.columns.get("classes"), found.n_rows, names
    )


def transformed(transformer: Any, values: Any) -> Any:
    """Fit and transform to a matrix, whatever output the user has set for scikit-learn."""
    with config_context(transform_output="default"):
        return transformer.fit_transform(values)


def _labelled(draw: Draw, block: Block) -> Drawn:
    labels = block.columns["labels"]
    kept = labels.notna() & (labels.astype(object) != OMITTED)
    groups = labels.fillna(OMITTED).to_numpy(np.int64) if draw.quotas else None
    return draw.block(block, np.flatnonzero(kept), groups=groups)


def _shown_classes(classes: pd.Series) -> np.ndarray:
    """Spell each row's class, pooling the rarest if the markers run out."""
    texts = np.array(["(missing)" if pd.isna(x) else str(x) for x in classes], object)
    common = [name for name, _ in Counter(texts).most_common(len(_MARKERS))]
    if len(set(texts)) > len(common):
        texts[~np.isin(texts, common[:-1])] = "(others)"
    return texts


def name_clusters(ax: Axes, places: np.ndarray, labels: np.ndarray, names: Names) -> None:
    """Write on the clusters themselves, which stays readable when colours run out."""
    outline = [patheffects.withStroke(linewidth=3, foreground="white")]
    marked, room = np.empty((0, 2)), np.ptp(places, axis=0) * _LABEL_ROOM
    is_crowded = len(set(labels)) > _MANY_CLUSTERS
    for label, _ in Counter(labels[labels != NOISE]).most_common(MOST_CLUSTERS):
        members = places[labels == label]
        x, y = members[np.abs(members - np.median(members, axis=0)).sum(axis=1).argmin()]
        if is_crowded and (np.abs(marked - [x, y]) < room).all(axis=1).any():
            continue
        marked = np.vstack([marked, [x, y]])
        if (np.ptp(members, axis=0) < room).all():  # the name would hide the cluster
            y = members[:, 1].max() + room[1] / 2
        name = cluster_name(label, names, 16)
        ax.text(x, y, name, weight="bold", path_effects=outline, **CENTRED)


def scatter(ax: Axes | None, places: np.ndarray, points: _Points, names: list[str]) -> Axes:
    ax, labels = axes(ax, 7.5, 5), points.labels.astype(object).to_numpy()
    clusters = in_order(set(labels.tolist()))
    shade_of = dict(zip(clusters, colours(clusters), strict=True))
    shades = np.array([shade_of[label] for label in labels])
    keyed = [label for label in clusters if len(clusters) <= MOST_KEYED or label == NOISE]
    handles = [Line2D([], [], color=shade_of[x], marker="o", linestyle="") for x in keyed]
    entries = [cluster_title(x, points.names, 20) for x in keyed]
    classes = np.full(len(labels), "") if points.classes is None else _shown_classes(points.classes)
    size = float(np.clip(9000 / len(labels), 5, 28))
    for name, marker in zip(sorted(set(classes)), _MARKERS, strict=False):
        rows = np.flatnonzero(classes == name)
        rows = rows[np.argsort(labels[rows] != NOISE, kind="stable")]  # noise lies below
        x, y = places[rows].T
        ax.scatter(x, y, s=size, c=shades[rows], marker=marker, alpha=0.75, linewidths=0)
        if points.classes is not None:
            handles.append(Line2D([], [], color=INK, marker=marker, linestyle=""))
            entries.append(f"class {text(name, 22)}")
    name_clusters(ax, places, labels, points.names)
    if handles:
        ax.legend(
            handles, entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8.5
        )
    if len(labels) < points.n_rows:
        ax.set_title(f"{len(labels):,} of {points.n_rows:,} rows", loc="right", size=9)
    ax.set(xlabel=names[0], ylabel=names[1])
    return ax


def pca(
    X: Any,
    labels: Any,
    *,
    classes: Any = None,
    standardize: bool = False,
    sample_size: int = SAMPLE_ROWS,
    random_state: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a uniform sample of the rows on its first two principal components.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    labels : column name, values of shape (n_samples,), or fitted clusterer
        The clusters, shown by colour.
    classes : column name or values of shape (n_samples,), optional
        Known classes, shown by marker shape; past twelve, the rarest share one.
    standardize : bool, default=False
        Divide each column by its standard deviation first.
    sample_size : int, default=5000
    random_state : int, Generator, RandomState or None, default=0
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    seed = seed_of(random_state)
    points = sampled(X, labels, classes, standardize, sample_size, seed)
    places, names = principal_places(points.values, seed)
    return scatter(ax, places, points, names)


def principal_places(values: Any, seed: int) -> tuple[np.ndarray, list[str]]:
    """Give rows' places on two principal components, and the names of those axes."""
    model = PCA(min(2, values.shape[1]), random_state=seed)
    places = transformed(model, values)
    shares = enumerate(model.explained_variance_ratio_, start=1)
    names = [f"principal component {number} ({share:.0%} of variance)" for number, share in shares]
    if len(names) == 1:
        places = np.column_stack([places, np.random.default_rng(seed).random(len(places))])
    return places, [*names, "random jitter"]


def neighbors(
    X: Any,
    labels: Any,
    *,
    classes: Any = None,
    standardize: bool = False,
    sample_size: int = EMBEDDED_ROWS,
    random_state: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a uniform sample of the rows on its neighbour embedding, where curved groups lie apart.

    The embedding has more than two coordinates, which t-SNE lays out in the plane.

    Parameters
    ----------
    X, labels, classes, standardize, random_state, ax
        As for `pca`.
    sample_size : int, default=2000

    Returns
    -------
    ax : Axes
    """
    seed = seed_of(random_state)
    points = sampled(X, labels, classes, standardize, sample_size, seed)
    embedded = transformed(NeighborEmbedding(_EMBEDDING_WIDTH), points.values)
    # Copies would lie on one spot, where t-SNE cannot start.
    embedded = np.random.default_rng(seed).normal(np.pad(embedded, ((0, 0), (0, 1))), 1e-3)
    perplexity = min(_PERPLEXITY, len(embedded) / 3)
    layout = TSNE(perplexity=perplexity, max_iter=_LAYOUT_STEPS, random_state=seed % 2**32)
    return scatter(ax, transformed(layout, embedded), points, ["neighbours 1", "neighbours 2"])


def umap(
    X: Any,
    labels: Any,
    *,
    classes: Any = None,
    standardize: bool = False,
    sample_size: int = SAMPLE_ROWS,
    random_state: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a uniform sample of the rows on a UMAP embedding. Needs the ``umap`` extra.

    Parameters
    ----------
    X, labels, classes, standardize, sample_size, random_state, ax
        As for `pca`.

    Returns
    -------
    ax : Axes
    """
    try:
        with warnings.catch_warnings(action="ignore", category=ImportWarning):
            from umap import UMAP
    except ImportError as error:
        raise ImportError(
            "This picture needs umap-learn: pip install 'ntarp-dask[umap]'."
        ) from error
    seed = seed_of(random_state)
    points = sampled(X, labels, classes, standardize, sample_size, seed)
    model = UMAP(n_neighbors=min(15, len(points.labels) - 1), random_state=seed % 2**32, n_jobs=1)
    return scatter(ax, transformed(model, points.values), points, ["UMAP 1", "UMAP 2"])

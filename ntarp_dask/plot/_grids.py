"""Clusters against classes or features: heat maps and stars."""

from collections.abc import Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ntarp_dask._parameters import check_choice, check_number
from ntarp_dask.data import Block
from ntarp_dask.explaining import GREY
from ntarp_dask.metrics import Clusters, Contingency, clusters_of
from ntarp_dask.numerics import dense
from ntarp_dask.passes import Draw, Drawn
from ntarp_dask.plot._spaces import named_features, names_of
from ntarp_dask.plot._style import (
    CENTRED,
    INK,
    MOST_CLUSTERS,
    Names,
    axes,
    cluster_name,
    cluster_title,
    colours,
    counted,
    largest,
    text,
)

_MOST_WRITTEN = 20  # columns of a heat map; more leave no room for figures
_MOST_PROFILES = 120  # clusters, whose names still fit a wide picture
_ROWS_EACH = 1000  # of a cluster: its shares are then good to 3%


def _heat_map(
    ax: Axes | None,
    shades: pd.DataFrame,
    given: Names,
    cells: Any,
    key: str,
    notes: Sequence[str] = (),
    **style: Any,
) -> Axes:
    """Draw a frame whose columns are clusters, with ``cells`` written in where there is room."""
    down, across = shades.shape
    ax = axes(ax, min(4.2 + 0.45 * across, max(14, 0.2 * across)), max(1.4 + 0.28 * down, 3))
    image = ax.imshow(shades, aspect="auto", **style)
    ax.figure.colorbar(image, ax=ax, label=key, fraction=0.05, aspect=30)
    names = [cluster_name(label, given, 16) for label in shades.columns]
    names = [name + note for name, note in zip_longest(names, notes, fillvalue="")]
    if sum(map(len, names)) > 3.5 * across + 12:  # the characters that fit side by side
        ax.set_xticks(range(across), names, rotation=45, ha="right")
    else:
        ax.set_xticks(range(across), names)
    ax.set_yticks(range(down), [text(name) for name in shades.index])
    if across <= _MOST_WRITTEN:
        for (i, j), shade in np.ndenumerate(shades.to_numpy()):
            ink = "white" if abs(shade) > 0.6 * style["vmax"] else INK
            ax.text(j, i, cells(i, j), size=8, color=ink, **CENTRED)
    return ax


def _short(count: int) -> str:
    if count >= 999_500:  # which would round to 1000k
        return f"{count / 1e6:.3g}M"
    if count >= 10_000:
        return f"{count / 1e3:.0f}k"
    return str(count) if count else ""


def crosstab(labels_true: Any, labels_pred: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the rows of each class in each cluster, shaded by their share of the cluster.

    Parameters
    ----------
    labels_true, labels_pred : values of shape (n_samples,)
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    return draw_crosstab(Contingency.of(labels_true, labels_pred), {}, ax)


def draw_crosstab(table: Contingency, given: Names, ax: Axes | None) -> Axes:
    totals = table.counts.sum(axis=0)
    down, across = largest(table.counts.sum(axis=1)), largest(totals)
    counts = table.counts.tocsr()[down][:, across].toarray()
    names = [table.classes[i] for i in down], [table.clusters[j] for j in across]
    shares = pd.DataFrame(counts / totals[across], *names)
    style: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1}
    ax = _heat_map(
        ax, shares, given, lambda i, j: _short(counts[i, j]), "share of the cluster", **style
    )
    ax.set_xlabel(counted("cluster", len(across), len(table.clusters)))
    ax.set_ylabel(counted("class", len(down), len(table.classes)))
    return ax


def _standard_means(
    clusters: Clusters, max_features: int, most: int = MOST_CLUSTERS
) -> pd.DataFrame:
    """Give the means in standard deviations, for the features that tell most."""
    check_number("max_features", max_features, 1, whole=True)
    shown, overall = largest(clusters.sizes, most), clusters.overall
    means = (np.array([clusters.moments[i].mean for i in shown]) - overall.mean) / overall.scale
    # Each cluster names its most telling feature, then its second: so a rare one has its marker.
    ranks = np.abs(means).argsort(axis=1, kind="stable")[:, ::-1].argsort(axis=1).min(axis=0)
    features = np.sort(np.lexsort([-np.abs(means).max(axis=0), ranks])[:max_features])
    names = clusters.rows.layout.feature_names
    frame = pd.DataFrame(
        means.T[features], [names[j] for j in features], [clusters.labels[i] for i in shown]
    )
    frame.attrs |= {"features": features, "sizes": clusters.sizes[shown]}
    return frame


def _reach(means: pd.DataFrame) -> float:
    """Give the end of the scale, so that neither noise looks large nor one mean hides the rest."""
    return float(np.clip(means.abs().max(axis=None), 1, 3))


def profiles(
    X: Any,
    labels: Any,
    *,
    max_features: int = 25,
    statistic: str = "mean",
    sizes: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw how each of up to 120 clusters stands out in each feature.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    labels : column name, values of shape (n_samples,), or fitted clusterer
    max_features : int, default=25
        Of more features, each cluster's most telling ones are shown, however rare it is.
    statistic : {"mean", "median", "positive"}, default="mean"
        Means and medians are in standard deviations from the overall mean. "positive" is the share
        of rows above 0, in X's own numbers. The last two take a second pass, for a sample of up to
        1,000 rows of each cluster.
    sizes : bool, default=False
        Write each cluster's rows beside its name.
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    check_choice("statistic", statistic, ("mean", "median", "positive"))
    names, (X, labels, space) = names_of(labels), named_features(X, labels)
    if statistic == "positive" and space is not None:
        if not space.raw.numeric.all():
            raise ValueError(
                'statistic="positive" needs numbers: pass those columns and the labels.'
            )
        space = space.raw
    with clusters_of(X, labels, standardize=False, space=space) as clusters:
        return draw_profiles(clusters, names, max_features, ax, statistic, sizes)


def draw_profiles(
    clusters: Clusters,
    names: Names,
    max_features: int,
    ax: Axes | None,
    statistic: str = "mean",
    with_sizes: bool = False,
) -> Axes:
    shades = _standard_means(clusters, max_features, _MOST_PROFILES)
    features, sizes, n_sampled = shades.attrs["features"], shades.attrs["sizes"], None
    if statistic != "mean":
        sample = _rows_of_each(clusters, shades.columns, features)
        by_cluster, n_sampled = sample.groupby(level=0), len(sample)
        if statistic == "median":
            overall = clusters.overall
            found = (by_cluster.median() - overall.mean[features]) / overall.scale[features]
        else:
            found = (sample > 0).groupby(level=0).mean()
        shades = pd.DataFrame(found.to_numpy().T, shades.index, shades.columns)
    style: dict[str, Any]
    if statistic == "positive":
        style, key, form = (
            {"cmap": "Blues", "vmin": 0, "vmax": 1},
            "share of rows above 0",
            "{:.0%}",
        )
    else:
        style, form = {"cmap": "PuOr_r", "vmin": -_reach(shades), "vmax": _reach(shades)}, "{:+.1f}"
        key = f"{'median, in ' * (statistic == 'median')}standard deviations from the mean"
    notes = [f" ({_short(int(size))})" * with_sizes for size in sizes]
    ax = _heat_map(
        ax, shades, names, lambda i, j: form.format(shades.iloc[i, j]), key, notes, **style
    )
    noun = "cluster (rows)" if with_sizes else "cluster"
    ax.set_xlabel(counted(noun, shades.shape[1], len(clusters.labels)))
    ax.set_ylabel(counted("feature", len(shades), len(clusters.scale), "most telling"))
    if n_sampled is not None and n_sampled < sizes.sum():
        ax.set_title(f"{n_sampled:,} of {int(sizes.sum()):,} rows", loc="right", size=9)
    return ax


def _rows_of_each(clusters: Clusters, shown: pd.Index, features: np.ndarray) -> pd.DataFrame:
    """Sample some features of these clusters. The index is each row's place among them."""
    draw = Draw(0, 0, quotas=dict.fromkeys(range(len(shown)), _ROWS_EACH))
    block = partial(_draw_features, draw, shown, features)
    sample = clusters.rows.reduce_one(block, draw.merge, draw.finish, name="sample-clusters")
    return pd.DataFrame(dense(sample.values), sample.groups)


def _draw_features(draw: Draw, shown: pd.Index, features: np.ndarray, block: Block) -> Drawn:
    groups = shown.get_indexer(block.columns["labels"].astype(object))
    narrow = block._replace(values=block.values[:, features], columns={})
    return draw.block(narrow, np.flatnonzero(groups >= 0), groups=groups)


def stars(X: Any, labels: Any, *, max_features: int = 10, ax: Axes | None = None) -> Axes:
    """Draw each cluster's feature means as a star. The ring is the overall mean.

    Parameters
    ----------
    X, labels, ax
        As for `profiles`.
    max_features : int, default=10

    Returns
    -------
    ax : Axes
    """
    names, (X, labels, space) = names_of(labels), named_features(X, labels)
    with clusters_of(X, labels, standardize=False, space=space) as clusters:
        means = _standard_means(clusters, max_features)
    n_features, count = means.shape
    across = int(np.ceil(np.sqrt(1.5 * count))) if count > 4 else count
    down = -(-count // across)
    ax = axes(ax, 2.8 + 1.6 * across, max(0.6 + 1.8 * down, 3))
    angles = 2 * np.pi * np.arange(n_features) / n_features
    spokes, ring = np.sin(angles) + 1j * np.cos(angles), np.exp(1j * np.linspace(0, 2 * np.pi, 60))
    reach = _reach(means)
    shades = dict(zip(clusters.labels, colours(clusters.labels), strict=True))
    for number, (label, column) in enumerate(means.items()):
        centre = 2.7 * (number % across) - 3.1j * (number // across)
        for order, tip in enumerate(spokes, start=1):
            line, end = centre + np.array([0, tip]), centre + 1.14 * tip
            ax.plot(line.real, line.imag, color=GREY, linewidth=0.5)
            ax.text(end.real, end.imag, str(order), size=6.5, color=INK, **CENTRED)
        ax.plot((centre + 0.55 * ring).real, (centre + 0.55 * ring).imag, color=INK, linewidth=0.6)
        star = centre + spokes * (0.55 + 0.45 * np.clip(column.to_numpy() / reach, -1, 1))
        ax.fill(star.real, star.imag, color=shades[label], alpha=0.65, linewidth=2, zorder=3)
        title = cluster_title(label, names, 18)
        ax.text(centre.real, centre.imag + 1.35, title, ha="center", size=9)
    key = [f"{order}  {text(name)}" for order, name in enumerate(means.index, start=1)]
    key += ["", "ring: overall mean", f"tips: +{reach:.1f} standard deviations"]
    ax.text(2.7 * across - 1.1, 1.5, "\n".join(key), va="top", size=8.5)
    ax.set(aspect="equal", xlim=(-1.35, 2.7 * across + 3), ylim=(1.7 - 3.1 * down, 1.7))
    ax.set_axis_off()
    return ax

"""Silhouettes by cluster, as bars and as boxes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ntarp_dask.metrics import Silhouettes, clusters_of, silhouettes
from ntarp_dask.plot._spaces import labels_and_space, names_of
from ntarp_dask.plot._style import (
    INK,
    Names,
    axes,
    cluster_name,
    colours,
    counted,
    largest,
    legend_above,
)

_SAMPLE_ROWS = 5000  # more than a picture has lines


def _measured(X: Any, labels: Any, metric: str, standardize: bool) -> Silhouettes:
    labels, space = labels_and_space(X, labels)
    with clusters_of(X, labels, standardize, metric == "gower", space) as clusters:
        return silhouettes(clusters, metric, _SAMPLE_ROWS)


def _finish(ax: Axes, found: Silhouettes, names: Names, shown: np.ndarray, ticks: Any) -> Axes:
    table, score = found.by_cluster, found.score
    texts = [f"{cluster_name(table.index[i], names)} ({table['size'].iloc[i]:,})" for i in shown]
    ax.set_yticks(ticks, texts)
    label = f"mean {score:.3f}"
    if score.estimated:
        label += f" ± {score.standard_error:.3f}, from {score.n_sampled:,} rows"
    legend_above(ax, handles=[ax.axvline(score, color=INK, linestyle="--", label=label)])
    ax.set(xlabel="silhouette", ylabel=counted("cluster (rows)", len(shown), len(table)))
    ax.set_xlim(min(found.widths.min(), 0) - 0.05, 1.02)
    ax.invert_yaxis()
    return ax


def silhouette(
    X: Any,
    labels: Any,
    *,
    metric: str = "euclidean",
    standardize: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw each cluster's silhouettes as sorted bars, from about 5,000 rows at most.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    labels : column name, values of shape (n_samples,), or fitted clusterer
    metric, standardize
        As for `ntarp_dask.metrics.silhouette_score`.
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    return draw_bars(_measured(X, labels, metric, standardize), names_of(labels), ax)


def draw_bars(found: Silhouettes, names: Names, ax: Axes | None) -> Axes:
    sizes = found.by_cluster["size"].to_numpy()
    shown, shades = largest(sizes), colours(found.by_cluster.index.tolist())
    ax = axes(ax, height=max(4, 1 + 0.26 * len(shown)))
    # Half the height follows the sizes, and half keeps small clusters' names apart.
    heights = sizes[shown] / sizes[shown].sum() * len(shown) * 0.5 + 0.8
    tops = np.cumsum(heights + 0.15) - heights
    for number, top, height in zip(shown, tops, heights, strict=True):
        widths = np.sort(found.widths[found.codes == number])[::-1]
        edges = np.linspace(top, top + height, len(widths) + 1)
        ax.stairs(widths, edges, orientation="horizontal", fill=True, color=shades[number])
    return _finish(ax, found, names, shown, tops + heights / 2)


def silhouette_box(
    X: Any,
    labels: Any,
    *,
    metric: str = "euclidean",
    standardize: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a box plot of each cluster's silhouettes, from about 5,000 rows at most.

    Parameters
    ----------
    X, labels, metric, standardize, ax
        As for `silhouette`.

    Returns
    -------
    ax : Axes
    """
    found = _measured(X, labels, metric, standardize)
    shown = largest(found.by_cluster["size"].to_numpy())
    shades = colours(found.by_cluster.index.tolist())
    ax = axes(ax, height=max(3, 1 + 0.26 * len(shown)))
    parts = ax.boxplot(
        [found.widths[found.codes == number] for number in shown],
        orientation="horizontal",
        patch_artist=True,
        widths=0.6,
        medianprops={"color": "white"},
        flierprops={"markersize": 2},
    )
    for box, number in zip(parts["boxes"], shown, strict=True):
        box.set_facecolor(shades[number])
    return _finish(ax, found, names_of(labels), shown, range(1, len(shown) + 1))

"""The n-TARP tree, and dendrograms."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.cluster import hierarchy

from ntarp_dask._parameters import check_number
from ntarp_dask.data import NOISE
from ntarp_dask.explaining import GREY, colour
from ntarp_dask.model import Estimator, model_of
from ntarp_dask.plot._style import (
    CENTRED,
    INK,
    MOST_CLUSTERS,
    axes,
    cluster_name,
    cluster_title,
    text,
)
from ntarp_dask.trees import tree_of, upper_part

_DEEPEST_LABELLED = 12  # a deeper tree has no room for text on its branches


def _shade(label: int | None) -> str:
    """Colour a branch by its cluster, or in ink if it has several."""
    return INK if label is None else colour(label)


def tree(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the tree of splits, with each one's W and weightiest feature, and each leaf's size.

    Past 40 leaves, the smallest branches are folded.

    Parameters
    ----------
    model : BisectingNTARP
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    nodes = tree_of(model_of(model)) if isinstance(model, Estimator) else None
    if nodes is None:
        raise TypeError(f"This picture needs a BisectingNTARP, not {type(model).__name__}.")
    splits, ends = upper_part(list(nodes), MOST_CLUSTERS)
    depth = max(node.depth for node in ends)
    ax = axes(ax, min(3 + 1.15 * depth, 14), 1 + 0.34 * len(ends))
    heights = {node.path: float(line) for line, node in enumerate(ends)}
    for node in reversed(splits):
        lines = [heights[node.path + side] for side in "12"]
        heights[node.path] = middle = sum(lines) / 2
        ax.plot([node.depth + 1] * 2, lines, color=GREY, zorder=1)
        ax.plot([node.depth, node.depth + 1], [middle] * 2, color=GREY, zorder=1)
        label = f"W {node.withinss:.2f}\n{text(next(iter(node.top_features), ''), 17)}"
        if depth <= _DEEPEST_LABELLED:
            ax.text(
                node.depth + 0.5, middle, label, size=7.5, color=INK, linespacing=1.5, **CENTRED
            )
    names = []
    for line, node in enumerate(ends):
        shade = _shade(node.cluster)
        ax.plot([node.depth, depth + 0.15], [line, line], color=shade, linewidth=2)
        ax.scatter(depth + 0.15, line, 30 + 250 * node.size / nodes["0"].size, shade, zorder=2)
        if node.cluster is None:
            name = "more clusters"
        elif node.cluster == NOISE:
            name = "outliers"
        else:
            name = cluster_title(node.cluster, model_of(model).names)
        names.append(f"{name}: {node.size:,} rows")
    ax.yaxis.tick_right()
    ax.set_yticks(range(len(ends)), names)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="depth", ylim=(len(ends) - 0.4, -0.6), xlim=(0, depth + 0.35))
    return ax


def dendrogram(model: Any, *, max_leaves: int = 30, ax: Axes | None = None) -> Axes:
    """Draw a hierarchy's last merges, with the rows under each branch and the clusters in colour.

    Parameters
    ----------
    model : AgglomerativeClustering or BisectingNTARP
    max_leaves : int, default=30
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    fitted = model_of(model) if isinstance(model, Estimator) else None
    check_number("max_leaves", max_leaves, 2, whole=True)
    if fitted and (nodes := tree_of(fitted)):
        leaves = [leaf for leaf in nodes.leaves if leaf.cluster != NOISE]
        linkage, height = nodes.to_linkage(), "root of the sum of squares between clusters"
        sizes, labels = [leaf.size for leaf in leaves], list[Any](leaf.cluster for leaf in leaves)
    elif fitted and "linkage_matrix_" in (figures := fitted.attributes):
        linkage = figures["linkage_matrix_"]
        height = f"{fitted.parameters['linkage']} linkage distance"
        sizes, labels = figures["leaf_sizes_"].tolist(), figures["leaf_labels_"].tolist()
    else:
        raise TypeError(f"{type(model).__name__} has no hierarchy to draw.")
    if not len(linkage):
        raise ValueError("The hierarchy has only one leaf, so there is no merge to draw.")
    for a, b in linkage[:, :2].astype(np.intp):
        sizes.append(sizes[a] + sizes[b])
        labels.append(labels[a] if labels[a] == labels[b] else None)
    assert fitted is not None
    names = ["several" if label is None else cluster_name(label, fitted.names) for label in labels]
    ax = axes(ax, 6.4, 1.2 + 0.22 * min(max_leaves, len(linkage) + 1))
    drawn = hierarchy.dendrogram(
        linkage,
        max_leaves,
        "lastp",
        orientation="right",
        ax=ax,
        leaf_font_size=9,
        leaf_label_func=lambda i: f"{names[i]} ({sizes[i]:,})",
        link_color_func=lambda i: _shade(labels[i]),
    )
    shades = [_shade(labels[i]) for i in drawn["leaves"]]
    ax.scatter(np.zeros(len(shades)), ax.get_yticks(), 30, shades, zorder=3, clip_on=False)
    ax.invert_yaxis()
    ax.set(xlabel=height, ylabel="cluster (rows)")
    return ax

"""One n-TARP split: all its candidates' scores, and the winner's cut."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ntarp_dask._limits import limit
from ntarp_dask.data import Block
from ntarp_dask.explaining import GREY, colour
from ntarp_dask.model import Estimator, Model, model_of
from ntarp_dask.passes import Draw, Drawn, Rows, sample_capacity
from ntarp_dask.plot._style import ACCENT, INK, axes, cluster_title, legend_above
from ntarp_dask.tarp import OneSplit
from ntarp_dask.trees import ACCEPTABLE, ROOT, Node, Plane, PlaneTree, Tree, tree_of

_NODE_GREYS = "#555555", "#999999"  # for the two sides, where they are not yet clusters
_TRIM_ABOVE = 2000  # rows; with more, the outer thousandths would squeeze the rest


def _as_tree(estimator: Any) -> tuple[Model, Tree, Mapping[str, Plane]]:
    """Give the model, its nodes and their planes. One split is a tree of three nodes."""
    model = model_of(estimator) if isinstance(estimator, Estimator) else None
    if model and (tree := tree_of(model)):
        return model, tree, model.partition_as(PlaneTree).planes
    if not (model and isinstance(model.partition, OneSplit)):
        raise TypeError(
            f"This picture needs NTARP or BisectingNTARP, not {type(estimator).__name__}."
        )
    plane, figures = model.partition.plane, model.attributes
    labels = [0, 1] if model.numbers is None else model.numbers.tolist()
    sizes = model.sizes[labels].tolist()
    root = Node(
        ROOT,
        sum(sizes),
        plane.origin,
        withinss=figures["withinss_"],
        all_withinss=figures["all_withinss_"],
        all_withinss_estimated=figures["all_withinss_estimated_"],
        threshold=plane.threshold,
    )
    sides = [Node(f"{ROOT}{side + 1}", sizes[side], plane.origin, labels[side]) for side in (0, 1)]
    return model, Tree([root, *sides], {}), {ROOT: plane} if all(sizes) else {}


def _node(model: Model, tree: Tree, path: str) -> Node:
    if isinstance(model.partition, OneSplit) and path != ROOT:
        raise ValueError(f"NTARP has only the node {ROOT!r}, not {path!r}.")
    return tree[path]


def withinss(model: Any, node: str = ROOT, *, ax: Axes | None = None) -> Axes:
    """Draw the histogram of all random candidates' W, with the threshold and the winner.

    Parameters
    ----------
    model : NTARP or BisectingNTARP
    node : str, default="0"
        The path of a node that was searched.
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    fitted, tree, _ = _as_tree(model)
    found = _node(fitted, tree, node)
    threshold = fitted.parameters.get("withinss_threshold", ACCEPTABLE)
    if (scores := found.all_withinss) is None:
        raise ValueError(f"Node {node} was not searched ({found.stop_reason}). Name one above it.")
    ax, good = axes(ax), scores < threshold
    # The threshold is an edge, so that no bar holds both kinds.
    step = max(np.ptp(scores) / 40, 1e-4)
    ends = (np.array([scores.min(), scores.max()]) - threshold) // step
    edges = threshold + step * np.arange(ends[0], ends[1] + 2)
    ax.hist(scores[good], edges.tolist(), color=colour(4), label=f"acceptable ({good.mean():.0%})")
    ax.hist(scores[~good], edges.tolist(), color=GREY, label="not acceptable")
    ax.axvline(threshold, color=INK, linestyle="--", label=f"threshold {threshold:g}")
    if np.isfinite(found.withinss):
        ax.axvline(found.withinss, color=ACCENT, label=f"winner {found.withinss:.3f}")
    sampled = ", mostly from a sample" if np.any(found.all_withinss_estimated) else ""
    ax.set(xlabel=f"W at node {node}{sampled}", ylabel="directions")
    legend_above(ax, ncols=2)
    return ax


def split(model: Any, X: Any, node: str = ROOT, *, ax: Axes | None = None) -> Axes:
    """Draw a node's rows along its split's direction, with the cut, from a uniform sample.

    Parameters
    ----------
    model : NTARP or BisectingNTARP
    X : array or frame of shape (n_samples, n_features)
    node : str, default="0"
        The path of a node that was split.
    ax : Axes, optional

    Returns
    -------
    ax : Axes
    """
    fitted, tree, planes = _as_tree(model)
    found = _node(fitted, tree, node)
    if node not in planes:
        raise ValueError(f"Node {node} was not split. Name a node that was.")
    size = sample_capacity(limit("sample-rows"), 1)
    with Rows(*fitted.match(X), nan_policy=fitted.nan_policy) as rows:
        rows.count()
        draw = Draw(size, seed=0)
        block = partial(_margins, fitted.partition, node, draw)
        sample = rows.reduce_one(block, draw.merge, draw.finish, name="sample-split")
    if sample is None or not sample.size:
        raise ValueError(f"No row of X reaches node {node}.")
    ax, margins = axes(ax), sample.values[:, 0]
    low, high = np.quantile(margins, [0.001, 0.999] if sample.size > _TRIM_ABOVE else [0, 1])
    step = (max(high, 0) - min(low, 0)) / np.clip(2 * sample.size**0.5, 12, 70) or 1.0
    edges = step * np.arange(min(low, 0) // step, max(high, 0) // step + 2) + found.threshold
    for side, chosen in enumerate([margins <= 0, margins > 0]):
        label = tree[f"{node}{side + 1}"].cluster
        if label is None:
            name, shade = f"node {node}{side + 1}", _NODE_GREYS[side]
        else:
            name = "outliers" if label < 0 else cluster_title(label, fitted.names)
            shade = colour(label)
        values = np.clip(margins[chosen] + found.threshold, edges[0], edges[-1])
        ax.hist(values, edges.tolist(), color=shade, label=f"{name} ({chosen.mean():.0%})")
    ax.axvline(
        found.threshold, color=ACCENT, linestyle="--", label=f"cut, W = {found.withinss:.3f}"
    )
    counted = "rows" if np.isinf(sample.cutoff) else f"rows, of {sample.size:,} sampled"
    ax.set(xlabel=f"projection at node {node}", ylabel=counted)
    legend_above(ax, ncols=3, columnspacing=1)
    return ax


def _margins(partition: Any, node: str, draw: Draw, block: Block) -> Drawn:
    margins, rows = np.zeros((block.size, 1)), np.arange(block.size)
    if isinstance(partition, OneSplit):
        margins[:, 0] = partition.plane.margins(block.values)
    else:
        below = np.array([leaf.path.startswith(node) for leaf in partition.leaves])
        leaves = partition.locator()(block.values)
        rows = rows[below[leaves] & (leaves >= 0)]
        if len(rows):
            margins[rows, 0] = partition.margins(node, block.values[rows])
    return draw.block(block._replace(values=margins), rows)

"""Tracing a model's `Footprint`, from rows that its fit has sampled anyway."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ntarp_dask.data import Block, Layout
from ntarp_dask.graph import Landmarks
from ntarp_dask.model import Footprint, Model, RowFunction, on_raw
from ntarp_dask.monitoring._columns import histograms_of
from ntarp_dask.monitoring._distances import Ruler, lengths
from ntarp_dask.numerics import (
    CellTotals,
    Matrix,
    Moments,
    coarse,
    dense,
    rows_of_cells,
    squared_distances_to_own,
    stack_rows,
)
from ntarp_dask.passes import Draw, Drawn, Rows, sample_capacity

_ROWS, _ROWS_PER_CLUSTER = 8192, 16  # that are sampled, whichever gives more
_THIN, _TOPPED_UP = 4, 32  # a cluster with fewer sampled rows gets so many, in a pass
_MOST_TOPPED_UP = 4096  # clusters: a density method may find millions
_HELD_OUT = 3  # one row in so many
_LANDMARKS, _LANDMARK_VALUES = 512, 2**18  # in all, unless that leaves a cluster none: 1 MB
_MOST_EACH, _ROWS_EACH = 24, 8  # landmarks of one cluster, and rows of one landmark
_FEWEST_EACH = 4  # fewer say little more than the mean
_LEAF_VALUES = 2**20  # in the landmarks of a tree's leaves: 4 MB
_STEPS = 3  # of k-means
_ROUNDING = 1e-10  # of a sum of squares
_SEED = 22  # unlike the fit's own samples


def footprint_rows(n_clusters: Any) -> int:
    """Give the rows to sample, for a parameter that need not be a number."""
    return max(_ROWS, _ROWS_PER_CLUSTER * n_clusters if isinstance(n_clusters, int) else 0)


def footprint_of(
    model: Model,
    rows: Rows,
    sample: Matrix,
    known: Any = None,
    spare: Matrix | None = None,
    positions: np.ndarray | None = None,
) -> Footprint | None:
    """Trace it on a uniform ``sample`` of the raw features, in random order.

    A cluster that this leaves thin gets its rows from ``spare``, or else from a pass. ``known``
    are the labels of all rows, which spare that pass its work if they are at hand. So they do
    for the sample and the spare rows, as far as these have ``positions``.
    """
    layout = rows.layout.raw.then(model.layout.steps)
    label = on_raw(layout, model.labeller())
    histograms = histograms_of(layout.raw, sample)
    told = np.zeros(0, np.int64)
    if known is not None and positions is not None:
        told = np.asarray(known)[positions]
    labels = _labels(sample, told, label)
    if len(thin := _thin(model, labels)) and spare is not None:
        more = _labels(spare, told[len(labels) :], label)
        wanted = np.flatnonzero(np.isin(more, thin))
        sample, labels = stack_rows([sample, spare[wanted]]), np.append(labels, more[wanted])
    if len(thin := _thin(model, labels)):
        each = min(
            sample_capacity(_TOPPED_UP * len(thin), layout.raw.row_width) // len(thin), _TOPPED_UP
        )
        draw = Draw(0, _SEED, quotas=dict.fromkeys(thin.tolist(), max(each, _THIN)))
        block = partial(_draw_thin, draw, label if known is None else np.asarray(known))
        drawn = rows.read_as(layout.raw).reduce_one(
            block, draw.merge, draw.finish, name="sample-rare"
        )
        others = np.flatnonzero(~np.isin(labels, thin))
        sample, labels = (
            stack_rows([sample[others], drawn.values]),
            np.append(labels[others], drawn.groups),
        )
    inside = np.flatnonzero(labels >= 0)
    if not len(inside):
        return None
    if len(inside) < len(labels):
        sample, labels = sample[inside], labels[inside]
    return _traced(model, layout, sample, labels)._replace(histograms=histograms)


def _labels(values: Matrix, first: np.ndarray, label: RowFunction) -> np.ndarray:
    """Label rows, of which the first may have their labels already."""
    if len(first) >= values.shape[0]:
        return first[: values.shape[0]]
    return np.append(first, label(values[len(first) :] if len(first) else values))


def with_leaves(model: Model, sample: Matrix, locate: RowFunction, sizes: np.ndarray) -> Model:
    """Add a footprint of a tree's leaves, of these ``sizes``, if they outnumber the clusters."""
    layout, footprint = model.layout.unwatched, model.footprint
    if (
        footprint is None
        or not len(model.clusters) < len(sizes) <= _LEAF_VALUES / layout.n_features
    ):
        return model
    values = layout.apply(sample)
    leaves = locate(values)
    inside, ruler = np.flatnonzero(leaves >= 0), Ruler(footprint.scale, None)
    finer = _footprint(layout, sample[inside], values[inside], leaves[inside], sizes, ruler)
    return replace(model, footprint=footprint._replace(of_leaves=finer))


def on_leaves(model: Model, clusters: np.ndarray) -> Model:
    """Give a cut the footprint of the leaves, which lie in these ``clusters``, if there is one."""
    if model.footprint is None or (finer := model.footprint.of_leaves) is None:
        return regrouped(model)
    histograms, owners = model.footprint.histograms, clusters[finer.owners]
    footprint = finer._replace(owners=owners, histograms=histograms, of_leaves=finer)
    return replace(model, footprint=footprint)


def _thin(model: Model, labels: np.ndarray) -> np.ndarray:
    sampled = np.bincount(labels[labels >= 0], minlength=len(model.sizes))
    thin = np.flatnonzero(sampled < np.minimum(model.sizes, _THIN))
    return thin[np.argsort(-model.sizes[thin], kind="stable")[:_MOST_TOPPED_UP]]


def _draw_thin(draw: Draw, label: RowFunction | np.ndarray, block: Block) -> Drawn:
    labels = label[block.positions] if isinstance(label, np.ndarray) else label(block.values)
    rows = np.flatnonzero(np.isin(labels, list(draw.quotas or ())))
    return draw.block(block._replace(columns={}), rows, groups=labels)


def _traced(model: Model, layout: Layout, raw: Matrix, labels: np.ndarray) -> Footprint:
    assert model.partition is not None
    # In a method's own embedding, any row at all lands on a cluster.
    embeds = bool(model.steps) and isinstance(model.steps[-1], Landmarks)
    space = layout.up_to(len(layout.steps) - embeds)
    values = space.apply(raw)
    ruler = Ruler(_scale(model, values), model.partition.other_metric)
    return _footprint(space, raw, values, labels, model.sizes, ruler)


def plain_footprint(values: Matrix, labels: np.ndarray) -> Footprint:
    """Trace one on labelled rows in random order, in the features that they have."""
    ruler = Ruler(_in_range(Moments.of(values), np.ones(values.shape[1])), None)
    return _footprint(Layout(values.shape[1]), values, values, labels, np.bincount(labels), ruler)


def _footprint(
    space: Layout,
    raw: Matrix,
    values: Matrix,
    labels: np.ndarray,
    cluster_sizes: np.ndarray,
    ruler: Ruler,
) -> Footprint:
    present, cells = np.unique(labels, return_inverse=True)
    members = rows_of_cells(cells, len(present))
    counts = _landmark_counts(np.bincount(cells), values.shape[1])
    is_held = np.zeros(len(labels), bool)
    is_held[np.concatenate([rows[1::_HELD_OUT] for rows in members])] = True
    # Most of many clusters have one landmark, their mean. Those are all done at once.
    centers = CellTotals.of(values, np.where(is_held, len(present), cells), len(present) + 1).means
    centers = centers[:-1].astype(values.dtype)
    squares = squared_distances_to_own(values, centers.astype(np.float64), cells, ruler.scale)
    nearest, placed = np.zeros(len(labels), np.int64), list(centers[:, None])
    for cell in np.flatnonzero((counts > 1) | (ruler.metric is not None)).tolist():
        rows = members[cell]
        placed[cell] = _placed(ruler, values, rows[~is_held[rows]], counts[cell])
        to_each = ruler.squares(placed[cell], values, rows)
        nearest[rows], squares[rows] = to_each.argmin(axis=0), to_each.min(axis=0)
    counts = np.array([len(own) for own in placed])
    nearest += (np.cumsum(counts) - counts)[cells]
    owners = present.repeat(counts).astype(np.int64)
    fitted, readable = np.flatnonzero(~is_held), space.readable
    named = values if len(readable.steps) == len(space.steps) else readable.apply(raw)
    sizes = np.bincount(nearest[fitted], minlength=len(owners))
    means = None
    if named is not values or ruler.metric is not None:
        means = CellTotals.of(named[fitted], nearest[fitted], len(owners)).means
    return Footprint(
        len(space.steps),
        ruler.scale,
        np.concatenate(placed),
        owners,
        sizes,
        sizes
        * cluster_sizes[owners]
        / np.bincount(owners, sizes)[owners]
        / max(cluster_sizes.sum(), 1),
        means,
        _spreads(named, cells),
        nearest[is_held].astype(np.int32),
        lengths(squares[is_held]).astype(np.float32),
    )


def _scale(model: Model, values: Matrix) -> np.ndarray:
    """Give the method's own scale, times what brings the distances into float32's range."""
    if model.partition and model.partition.other_metric:
        return np.ones(values.shape[1])
    moments = Moments.of(values)
    scale = (
        coarse(moments.scale) if model.parameters.get("standardize") else np.ones(values.shape[1])
    )
    return _in_range(moments, scale)


def _in_range(moments: Moments, scale: np.ndarray) -> np.ndarray:
    return scale * (float(coarse(np.sqrt(moments.total(scale) / moments.size))) or 1)


def _landmark_counts(sampled: np.ndarray, width: int) -> np.ndarray:
    shares = min(_LANDMARKS, _LANDMARK_VALUES // width) * sampled / sampled.sum()
    counts = np.minimum(np.minimum(shares, sampled / _ROWS_EACH), _MOST_EACH).astype(np.int64)
    return np.where(counts < _FEWEST_EACH, 1, counts)


def _placed(ruler: Ruler, values: Matrix, rows: np.ndarray, count: int) -> np.ndarray:
    """Place up to so many landmarks among one cluster's rows."""
    landmarks = dense(values[rows[:count]])
    if ruler.metric is not None:  # a mean need not lie among the rows, or exist
        return landmarks
    own, every = values[rows], np.arange(len(rows))
    for _ in range(_STEPS):
        used, nearest = np.unique(
            ruler.squares(landmarks, own, every).argmin(axis=0), return_inverse=True
        )
        landmarks = CellTotals.of(own, nearest, len(used)).means.astype(values.dtype)
    return landmarks


def _spreads(values: Matrix, cells: np.ndarray) -> np.ndarray:
    means = CellTotals.of(values, cells, cells.max() + 1).means
    whole = Moments.of(values).squares
    squares = whole - Moments.of(means, weights=np.bincount(cells) * 1.0).squares
    # With gaps, or clusters far apart, that difference will not do.
    for j in np.flatnonzero(~(squares >= _ROUNDING * whole)).tolist():
        squares[j] = np.nansum((dense(values[:, [j]])[:, 0] - means[cells, j]) ** 2)
    return np.sqrt(squares / max(len(cells) - len(means), 1))


def regrouped(model: Model) -> Model:
    """Give each landmark the cluster that it lies in now."""
    if (footprint := model.footprint) is None:
        return model
    values = footprint.landmarks
    for step in model.layout.steps[footprint.n_steps :]:
        values = step.apply(values)
    return replace(model, footprint=footprint._replace(owners=model.labeller()(values)))

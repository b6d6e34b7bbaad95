"""Splitting one cluster of a fitted tree.

A cluster may have several leaves, or centres. The one new plane goes under each: its *stumps*.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask._parameters import seed_of
from ntarp_dask.data import Block, Layout
from ntarp_dask.model import LabelledRows, Model, RowFunction
from ntarp_dask.numerics import CellTotals, Matrix
from ntarp_dask.passes import Rows
from ntarp_dask.tasks import serial_blas
from ntarp_dask.trees import NewSplit, Plane, PlaneTree


class Members(NamedTuple):
    """A sample of a cluster's rows, in random order."""

    features: Matrix
    readable: Matrix  # after the steps that keep the user's names
    layout: Layout
    seed: int


def divided(
    model: Model, cluster: int, X: Any, find: Callable[[Model, Members], NewSplit | None]
) -> Model:
    """Give the model with a cluster split by the plane that ``find`` gives."""
    tree, count = model.partition_as(PlaneTree), len(model.sizes)
    assert model.label_map is not None
    with serial_blas():
        with LabelledRows(model, X) as labelled:
            strata, layout = labelled.sample(np.array([cluster])), labelled.layout
        values, seed = strata.rows.values, seed_of(model.parameters["random_state"] or 0)
        if strata.size < 2:
            raise ValueError(f"X has {strata.size} row(s) of cluster {cluster}: too few to split.")
        seen = Members(layout.values(values), layout.readable.values(values), layout, seed)
        if (split := find(model, seen)) is None:
            raise ValueError(
                f"Cluster {cluster} cannot be split: the features tell none of its rows apart."
            )
        stumps, locate = tree.stumps(model.label_map == cluster)
        block = partial(_totals, layout, tree.totals_are_raw, locate, split.plane, len(stumps))
        with Rows(model.match(X)[0], layout.raw, nan_policy=model.nan_policy) as rows:
            totals = rows.reduce_one(block, CellTotals.merge, name="count-sides")
    if tree.totals_are_raw:
        totals = totals._replace(counts=totals.counts * layout.raw.numeric)
    if min(totals.sizes[:-1:2].sum(), totals.sizes[1::2].sum()) == 0:
        raise ValueError(f"Cluster {cluster} cannot be split: only rounding tells its rows apart.")
    upper = split.plane.sides(seen.features)
    step = (seen.features[upper].mean(axis=0) - seen.features[~upper].mean(axis=0)) / split.scale
    sides = {path: (totals.take(2 * i), totals.take(2 * i + 1)) for i, path in enumerate(stumps)}
    tree, label_map = tree.with_split(model.label_map, split, sides, float(step @ step))
    attributes = {**model.attributes, **tree.cluster_figures(label_map)}
    said = f"Cluster {cluster} was split into {cluster} and {count}"
    if "choices_" in attributes:
        attributes["choices_"] = [*attributes["choices_"][:-1], f"{count + 1} cluster(s). {said}."]
    if "approximation_" in attributes and strata.size < strata.counts[cluster]:
        sampled = f"{said} on a sample of {strata.size:,} rows."
        attributes["approximation_"] = f"{attributes['approximation_'] or ''} {sampled}".lstrip()
    name = model.names.get(cluster)
    names = model.names | ({cluster: f"{name} 1", count: f"{name} 2"} if name else {})
    return replace(model, partition=tree, label_map=label_map, attributes=attributes).with_names(
        names
    )


def _totals(
    layout: Layout, raw: bool, locate: RowFunction, plane: Plane, n_stumps: int, block: Block
) -> CellTotals:
    """Total each stump's lower and upper side, and last all other rows."""
    features = layout.apply(block.values)
    stumps = locate(features)
    cells = np.where(stumps < 0, 2 * n_stumps, 2 * stumps + plane.sides(features))
    return CellTotals.of(block.values if raw else features, cells, 2 * n_stumps + 1)

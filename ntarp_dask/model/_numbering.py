"""Giving clusters other numbers, with *holes*: numbers that were used once, and are no more.

An attribute with an entry for each cluster stays indexed by label, so it has one for each hole too.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ntarp_dask.model._model import Model, RowFunction, relabelled
from ntarp_dask.numerics import Matrix

# What a hole gets in each such attribute.
_BY_CLUSTER = {
    "cluster_sizes_": 0,
    "cluster_centers_": np.nan,
    "cluster_weights_": 0,
    "cluster_inertia_": 0,
    "medoid_indices_": -1,
    "weights_": 0,
    "means_": np.nan,
    "covariances_": np.nan,
    "precisions_": np.nan,
}


def numbered(model: Model, numbers: np.ndarray, n_used: int) -> Model:
    """Give the clusters of a model without holes these numbers, of ``n_used`` ever used."""
    return replace(_moved(model, numbers, n_used), numbers=numbers)


def closed_up(model: Model) -> Model:
    """Undo `numbered`."""
    if model.numbers is None:
        return model
    places = np.full(len(model.sizes), -1)
    places[model.numbers] = np.arange(len(model.numbers))
    return replace(_moved(model, places, len(model.numbers)), numbers=None)


def numbered_after(earlier: Model, model: Model, origins: np.ndarray) -> Model:
    """Give each cluster the number that it had in an earlier model, or for -1 one never used."""
    numbers, is_new = origins.copy(), origins < 0
    numbers[is_new] = len(earlier.sizes) + np.arange(is_new.sum())
    return numbered(model, numbers, len(earlier.sizes) + int(is_new.sum()))


def by_label(model: Model, by_cell: RowFunction, fill: float) -> RowFunction:
    """Where cells are clusters, turn a function with a column for each into one by label."""
    if model.numbers is None:
        return by_cell
    return partial(_spread, by_cell, model.numbers, len(model.sizes), fill)


def _spread(
    by_cell: RowFunction, numbers: np.ndarray, count: int, fill: float, values: Matrix
) -> np.ndarray:
    spread = np.full((values.shape[0], count), fill, np.float64)
    spread[:, numbers] = by_cell(values)
    return spread


def _moved(model: Model, labels: np.ndarray, count: int) -> Model:
    """``labels`` has each cluster's new one, or -1 for a hole."""
    attributes: Any = dict(model.attributes)
    kept = np.flatnonzero(labels >= 0)
    for name, fill in _BY_CLUSTER.items():
        is_shared = (
            name in ("covariances_", "precisions_")
            and model.parameters.get("covariance_type") == "tied"
        )
        if (old := attributes.get(name)) is not None and not is_shared:
            attributes[name] = np.full((count, *old.shape[1:]), fill, old.dtype)
            attributes[name][labels[kept]] = old[kept]
    label_map = labels if model.label_map is None else relabelled(labels, model.label_map)
    if "leaf_labels_" in attributes:
        attributes["leaf_labels_"] = label_map
    footprint = model.footprint and model.footprint._replace(
        owners=relabelled(labels, model.footprint.owners)
    )
    moved = replace(model, label_map=label_map, attributes=attributes, footprint=footprint)
    return (
        moved.with_names({int(labels[old]): name for old, name in model.names.items()})
        if model.names
        else moved
    )

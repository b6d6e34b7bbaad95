"""Each cluster's most typical rows: those of a sample that lie nearest its middle."""

import numpy as np
import pandas as pd

from ntarp_dask.data import Layout
from ntarp_dask.model import Model, Strata, before_own_steps
from ntarp_dask.numerics import Moments, coarse, first_copies, squared_distances

_BITS = 24  # distances that agree this far are tied, and go by the rows' order


def typical_rows(model: Model, layout: Layout, strata: Strata, count: int) -> np.ndarray:
    """List up to so many distinct rows of the sample for each cluster, the most typical first."""
    labels = strata.rows.labels
    if not len(inside := np.flatnonzero(labels >= 0)):
        return inside
    space = before_own_steps(model, layout)
    values, distances = space.values(strata.rows.take(inside).values), np.empty(len(inside))
    scale = np.ones(values.shape[1])
    if space.kind == "mixed":
        scale = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
    elif model.parameters.get("standardize"):
        weights = strata.counts / pd.Series(labels).value_counts()
        scale = Moments.of(values, weights=weights[labels[inside]].to_numpy()).scale
    for rows in pd.Series(inside).groupby(labels[inside]).indices.values():
        if space.kind == "mixed":
            distances[rows] = _mixed_distances(values[rows], scale, space.categorical)
        else:
            distances[rows] = squared_distances(values, Moments.of(values, rows).mean, scale, rows)
    order = inside[np.lexsort([strata.positions[inside], coarse(distances, _BITS), labels[inside]])]
    order = order[first_copies(values[np.searchsorted(inside, order)])]
    return order[pd.Series(order).groupby(labels[order]).cumcount() < count]


def _mixed_distances(values: np.ndarray, ranges: np.ndarray, categorical: np.ndarray) -> np.ndarray:
    """Give Gower's distances to the medians and the commonest categories. A gap counts fully."""
    frame = pd.DataFrame(values)
    offsets = ((frame - frame.median()).abs() / np.where(ranges > 0, ranges, 1)).fillna(1)
    for j in np.flatnonzero(categorical):
        offsets[j] = 1 - frame[j].map(frame[j].value_counts(normalize=True)).fillna(0)
    return offsets.sum(axis=1).to_numpy()

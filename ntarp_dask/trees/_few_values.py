"""Columns of few values, such as flags. Cutting one has a W near 0, whatever it means."""

import numpy as np

from ntarp_dask.numerics import dense
from ntarp_dask.passes import Sample
from ntarp_dask.trees._router import Plane

FEW_VALUES = 12  # a column with no more is a flag, a count or a rating, rather than a measurement
_ROWS = 1024  # enough to see all of a few values
_AGREEMENT = 0.95  # of the rows on each side, for the column to tell the sides by itself
_SUPPORT = 0.5  # another column that correlates this well with the sides shows a real group


def lone_column(sample: Sample, plane: Plane, std: np.ndarray) -> int | None:
    """Give the feature of few values that a split rests on, if it rests on one alone."""
    if len(std) < 2 or sample.size <= 2 * FEW_VALUES:
        return None
    feature = int(np.argmax(np.abs(plane.direction) * std))
    values = sample.values[:: -(-sample.size // _ROWS)]
    column = dense(values[:, [feature]])[:, 0] * np.sign(plane.direction[feature])
    levels = np.unique(column)
    if not 1 < len(levels) <= FEW_VALUES:
        return None
    upper = plane.sides(values)
    if upper.all() or not upper.any():
        return None
    above = column > levels[:-1, None]
    agreement = np.minimum(above[:, upper].mean(axis=1), 1 - above[:, ~upper].mean(axis=1))
    covariances = (upper - upper.mean()) @ values / (len(upper) * upper.std())
    supported = np.abs(np.delete(covariances, feature)) > _SUPPORT * np.delete(std, feature)
    supported &= np.delete(std, feature) > 0
    return feature if agreement.max() >= _AGREEMENT and not supported.any() else None


def lone_column_doubt(name: str, where: str) -> str:
    return (
        f"{where} rests on column {name} alone, which has few values, so any cut of it looks "
        "clean. AutoNTARP allows for such columns; or leave it out."
    )

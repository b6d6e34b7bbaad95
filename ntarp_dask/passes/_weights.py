"""Rows that count more or less than once, by the companion ``sample_weight``."""

from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.data import Block
from ntarp_dask.numerics import Moments


def row_weights(block: Any) -> np.ndarray:
    """Give the weight of each row of a block or a sample: 1, if there are none."""
    if "sample_weight" not in block.columns:
        return np.ones(block.size)
    weights = block.columns["sample_weight"].to_numpy(np.float64, na_value=np.nan, copy=True)
    if weights.ndim != 1 or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("sample_weight must be one finite number, 0 or more, for each row.")
    return weights


class Weighted(NamedTuple):
    """The moments of rows as if each were repeated by its weight, and the range of the weights."""

    moments: Moments
    n_rows: int  # that have any weight
    least: float
    most: float

    @classmethod
    def of(cls, block: Block) -> "Weighted":
        weights = row_weights(block)
        rows = np.flatnonzero(weights)
        moments = Moments.of(block.values, rows, weights[rows])
        return cls(moments, len(rows), weights.min(), weights.max())

    def merge(self, other: "Weighted") -> "Weighted":
        ends = min(self.least, other.least), max(self.most, other.most)
        return Weighted(self.moments.merge(other.moments), self.n_rows + other.n_rows, *ends)

    @property
    def as_rows(self) -> Moments:
        """Give the moments, with weights that are mere shares scaled up to a mean of 1."""
        size, mean, squares = self.moments
        factor = max(self.n_rows / size, 1.0)
        return Moments(size * factor, mean, squares * factor)

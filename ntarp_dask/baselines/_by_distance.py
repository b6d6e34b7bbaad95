"""What the clusterers that take any metric share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask.clusterer import Clusterer
from ntarp_dask.data import Block, Layout
from ntarp_dask.metrics import Distance
from ntarp_dask.numerics import Ranges
from ntarp_dask.passes import Draw, Reduction, Rows, Sample, Survey, together

_LENGTHS = ("euclidean", "sqeuclidean", "manhattan")


class DistanceClusterer(Clusterer):
    """Base of the clusterers with a ``metric``. Under Gower's, they read mixed frames."""

    metric: str

    def _layout_of(self, X: Any, exclude: list[Any]) -> Layout:
        if self.metric in ("gower", "precomputed") and self._transformers():
            raise ValueError(f"preprocess does not apply to metric={self.metric!r}. Leave one out.")
        if self.metric == "gower":
            return Layout.of(X, exclude, "mixed")
        return super()._layout_of(X, exclude)

    def _draw(
        self, rows: Rows, found: Survey, metric: str, size: int, seeds: Sequence[int]
    ) -> tuple[Distance, list[Sample]]:
        """In one pass, settle the distance and draw up to ``size`` rows for each seed."""
        scale = self._scale(found)
        if metric in _LENGTHS:
            draws = [Draw.by_distance(size, seed, found.moments, scale) for seed in seeds]
        else:
            draws = [Draw(size, seed, found.n_rows) for seed in seeds]
        reductions = [draw.reduction for draw in draws]
        if metric == "gower":
            reductions.append(Reduction(_ranges, Ranges.merge))
        samples = rows.reduce_one(*together(*reductions), name="sample-rows")
        ranges = samples.pop() if metric == "gower" else None
        moments = found.moments if self.standardize else None
        return Distance.of(metric, rows.layout, ranges, moments), samples

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan |= self.metric == "gower"
        tags.input_tags.pairwise = self.metric == "precomputed"
        return tags


def can_gather(found: Survey, most_rows: int) -> bool:
    """Tell whether all rows may come to the client: few rows can still be very wide."""
    return found.n_rows <= most_rows and found.stored <= limit("gathered-values", 2**27)


def by_first_row(groups: np.ndarray) -> np.ndarray:
    """Renumber groups from 0, in the order of their first rows."""
    return pd.factorize(groups)[0].astype(np.int64)


def _ranges(block: Block) -> Ranges:
    return Ranges.of(block.values)

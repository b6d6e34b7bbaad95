"""What the clusterers that take any metric share."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.engine import (
    Block,
    Clusterer,
    Draw,
    Layout,
    MixedLayout,
    Ranges,
    Rows,
    Sample,
    Survey,
    limit,
)
from ntarp_dask.metrics._distances import Distance

_Drawn = tuple[list[Sample], Ranges | None]
_LENGTHS = ("euclidean", "sqeuclidean", "manhattan")


class DistanceClusterer(Clusterer):
    """Base of the clusterers with a ``metric``. Under Gower's, they read mixed frames."""

    metric: str

    def _layout_of(self, X: Any, exclude: list[Any]) -> Layout:
        return (MixedLayout if self.metric == "gower" else Layout).of(X, exclude)

    def _check_standardize(self, metric: str) -> None:
        if self.standardize and metric in ("gower", "hamming", "jaccard", "precomputed"):
            raise ValueError(
                f"standardize does not apply to metric={self.metric!r}. Pass standardize=False."
            )

    def _draw(
        self, rows: Rows, found: Survey, metric: str, size: int, seeds: Sequence[int]
    ) -> tuple[Distance, list[Sample]]:
        """In one pass, settle the distance and draw up to ``size`` rows for each seed."""
        scale, layout = self._scale(found), rows.layout
        draws = [
            Draw.by_distance(size, found.moments, scale, seed)
            if metric in _LENGTHS
            else Draw.uniform(size, found.n_rows, seed)
            for seed in seeds
        ]
        block = partial(_draw_block, draws, metric == "gower")
        samples, ranges = rows.reduce_one(block, partial(_merge, draws), name="sample")
        if isinstance(layout, MixedLayout):
            distance = Distance.gower(ranges, layout.categorical, undefined=1.0)
        elif self.standardize:
            distance = Distance(metric, found.moments.mean, scale)
        else:
            distance = Distance(metric)
        return distance, [sample.thinned(size) for sample in samples]

    def _warn_if_fewer(self, found: int, wanted: int | None, sampled: bool) -> None:
        if wanted is not None and found < wanted:
            self._warn(
                f"Found only {found} of the {wanted} clusters asked for: each holds identical rows "
                f"under this metric{', as far as a sample shows' * sampled}."
            )

    def describe(self, X: Any, columns: Any = None) -> pd.DataFrame:
        X, layout = self._match(X)
        if not (isinstance(layout, MixedLayout) and layout.kinds and layout.columns):
            return super().describe(X, columns)
        # Means of encoded categories say nothing, so the features are described as columns are.
        features = list(layout.columns)
        columns = [columns] if isinstance(columns, str) else columns
        if isinstance(columns, list):
            requests = [list(dict.fromkeys([*features, *columns]))]
        else:
            requests = [list(X.columns)] if columns is None else [features, columns]
        with warnings.catch_warnings():
            if columns is None:  # the user named none of the columns that may be left out
                warnings.filterwarnings("ignore", "Left out")
            tables = [Clusterer.describe(self, X, request) for request in requests]
        described = [table.iloc[:, 1 + len(features) :] for table in tables]
        return pd.concat([tables[0].iloc[:, :1], *described], axis=1)

    describe.__doc__ = Clusterer.describe.__doc__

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


def _draw_block(draws: list[Draw], with_ranges: bool, block: Block) -> _Drawn:
    return [draw.block(block) for draw in draws], Ranges.of(block.values) if with_ranges else None


def _merge(draws: list[Draw], a: _Drawn, b: _Drawn) -> _Drawn:
    samples = [draw.merge(*pair) for draw, *pair in zip(draws, a[0], b[0], strict=True)]
    return samples, a[1].merge(b[1]) if a[1] and b[1] else None

"""What the clusterers that take any metric share."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask.clusterer import PreparedClusterer
from ntarp_dask.data import Block, Layout
from ntarp_dask.metrics import Distance
from ntarp_dask.numerics import Ranges
from ntarp_dask.passes import Draw, Rows, Sample, Survey

_Drawn = tuple[list[Sample], Ranges | None]
_LENGTHS = ("euclidean", "sqeuclidean", "manhattan")


class DistanceClusterer(PreparedClusterer):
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
        scale, layout = self._scale(found), rows.layout
        draws = [
            Draw.by_distance(size, found.moments, scale, seed)
            if metric in _LENGTHS
            else Draw.uniform(size, found.n_rows, seed)
            for seed in seeds
        ]
        block = partial(_draw_block, draws, metric == "gower")
        samples, ranges = rows.reduce_one(block, partial(_merge, draws), name="sample")
        distance = Distance.of(metric, layout, ranges, found.moments if self.standardize else None)
        return distance, [sample.thinned(size) for sample in samples]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan |= self.metric == "gower"
        tags.input_tags.pairwise = self.metric == "precomputed"
        return tags


def can_gather(found: Survey, most_rows: int) -> bool:
    """Tell whether all rows may come to the client: few rows can still be very wide."""
    return found.n_rows <= most_rows and found.stored <= limit("gathered-values", 2**27)


def too_few(found: int, wanted: int | None, sampled: bool) -> Iterator[str]:
    """Yield a warning if there are fewer clusters than were asked for."""
    if wanted is not None and found < wanted:
        yield (
            f"Found only {found} of the {wanted} clusters asked for: each holds identical rows "
            f"under this metric{', as far as a sample shows' * sampled}."
        )


def by_first_row(groups: np.ndarray) -> np.ndarray:
    """Renumber groups from 0, in the order of their first rows."""
    return pd.factorize(groups)[0].astype(np.int64)


def _draw_block(draws: list[Draw], with_ranges: bool, block: Block) -> _Drawn:
    return [draw.block(block) for draw in draws], Ranges.of(block.values) if with_ranges else None


def _merge(draws: list[Draw], a: _Drawn, b: _Drawn) -> _Drawn:
    samples = [draw.merge(*pair) for draw, *pair in zip(draws, a[0], b[0], strict=True)]
    return samples, a[1].merge(b[1]) if a[1] and b[1] else None

"""Lowering W further: cut, turn the direction to separate the two sides best, and repeat."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ntarp_dask.engine import (
    Axes,
    Matrix,
    Sample,
    class_codes,
    principal_axes,
)
from ntarp_dask.tarp.planes._directions import Directions
from ntarp_dask.tarp.search._cuts import sorted_cuts
from ntarp_dask.tarp.search._priority import priority

# These were chosen on the quality benchmark; none is critical.
_ROWS = 8192  # refining looks at no more
_STARTS = 4  # random directions that are refined, besides the first principal axis
_STEPS = 15  # most runs settle in fewer
_SETTLED = 1e-6  # a smaller change of W ends a run
_STRETCHED = 160  # random directions that are multiplied by the covariance, and then compete
_RANKING_ROWS = 2048  # enough to rank the starts
_WIDE = 0.5  # with more features than this for each row, any split can be made clean


def polish(axes: Axes, starts: np.ndarray) -> np.ndarray:
    """Refine directions given in the axes' coordinates, keeping the lowest W that each reaches."""
    rows = axes.coordinates
    best, lowest = starts.copy(), np.full(len(starts), np.inf)
    moving, directions, last = np.arange(len(starts)), starts, np.full(len(starts), np.inf)
    for _ in range(_STEPS + 1):
        projected = (directions.astype(np.float32) @ rows.T).astype(np.float64)
        cuts = sorted_cuts(projected)
        better = cuts.withinss < lowest[moving]
        best[moving[better]], lowest[moving[better]] = directions[better], cuts.withinss[better]
        going = (np.abs(cuts.withinss - last) > _SETTLED) & (cuts.n_lower < len(rows))
        if not going.any():
            break
        # The rows are centred, so the upper side's sum is along the difference of the means.
        upper = (projected[going] > cuts.cut[going, None]).astype(np.float32)
        moving, last = moving[going], cuts.withinss[going]
        directions = axes.separating(upper @ rows)
    return best


class Refiner(NamedTuple):
    """The rows that refining works on: a uniform sample, so that no outlier steers it."""

    values: Matrix
    axes: Axes
    codes: np.ndarray | None  # of the context

    @classmethod
    def on(
        cls, sample: Sample, scale: np.ndarray, classes: Sequence[Any], seed: int
    ) -> "Refiner | None":
        usual = sample.uniform(_ROWS)
        axes = principal_axes(usual.values, scale, seed) if usual.size > 2 else None
        codes = class_codes(usual.columns["context"], classes) if classes else None
        return None if axes is None else cls(usual.values, axes, codes)

    def directions(self, random: Directions, rank: np.ndarray) -> np.ndarray:
        """Refine the best random directions, plain or stretched by the covariance, and the widest.

        With a context, also start from the direction that tells its classes apart.
        """
        axes = self.axes
        leading = axes.from_features(
            random.take(np.argsort(np.round(rank, 5), kind="stable")[:_STARTS])
        )
        some = replace(random, count=min(-(-random.count // 2), _STRETCHED))
        stretched = [
            axes.from_features(some[run]) * axes.variances for run in some.runs(_STRETCHED)
        ]
        starts = np.concatenate([leading, *stretched])
        ranking = axes.coordinates[:: -(-len(axes.coordinates) // _RANKING_ROWS)]
        withinss = sorted_cuts((starts.astype(np.float32) @ ranking.T).astype(np.float64)).withinss
        widest = np.eye(len(axes.variances))[np.argmax(axes.variances)]
        found = polish(
            axes, np.vstack([starts[np.argsort(withinss, kind="stable")[:_STARTS]], widest])
        )
        if len(axes.vectors) > _WIDE * len(axes.coordinates):
            found = _most_telling(axes, found)
        if self.codes is not None:
            guide = _between_classes(axes, self.codes)
            found = np.vstack([found, guide, polish(axes, np.vstack([leading, guide]))])
        return axes.to_features(found[found.any(axis=1)])


def _most_telling(axes: Axes, directions: np.ndarray) -> np.ndarray:
    """Keep the direction whose split lowers the full sum of squares most, weighted by its W.

    With few rows for each feature, any split can be made clean, so W alone would pick noise.
    """
    rows = axes.coordinates
    projected = directions @ rows.T
    cuts = sorted_cuts(projected)
    sums = (projected > cuts.cut[:, None]) @ rows
    drops = (sums**2).sum(axis=1) / np.maximum(cuts.n_lower * (len(rows) - cuts.n_lower), 1)
    return directions[[np.argmax(priority(drops, cuts.withinss))]]


def _between_classes(axes: Axes, codes: np.ndarray) -> np.ndarray:
    members = sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))
    sums = members @ axes.coordinates / np.sqrt(np.maximum(members.sum(axis=1), 1))[:, None]
    whiten = (axes.variances + axes.ridge) ** -0.5
    return linalg.svd(sums * whiten, full_matrices=False)[2][:1] * whiten

"""Lowering W further: cut, turn the direction to separate the two sides best, and repeat.

This is ``refine=True`` of the published method, which judges by W alone, and must respect given
directions, a context and held-out rows. `trees.propose` judges by other things, and knows of none.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ntarp_dask.numerics import Matrix, membership
from ntarp_dask.passes import Sample, class_codes
from ntarp_dask.tarp.search._cloud import Cloud
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.trees import Directions, priority, quick_cuts, sorted_cuts

# These were chosen on the quality benchmark; none is critical.
_ROWS = 8192  # refining looks at no more
_STARTS = 4  # random directions that are refined, besides the first principal axis
_STEPS = 15  # most runs settle in fewer
_SETTLED = 1e-6  # a smaller change of W ends a run
_STRETCHED = 160  # random directions that are multiplied by the covariance, and then compete
_RANKING_ROWS = 2048  # enough to rank the starts
_WIDE = 0.5  # with more features than this for each row, any split can be made clean


def _routines(compiled: bool) -> tuple[Any, Any, Any]:
    """Give the functions that project, cut, and add up rows by their signs."""
    if not compiled:
        return np.inner, sorted_cuts, np.matmul
    from ntarp_dask.tarp.search._kernels import project_narrow, signed_sums

    return project_narrow, quick_cuts, signed_sums


def polish(cloud: Cloud, starts: np.ndarray, compiled: bool) -> np.ndarray:
    """Refine directions in the cloud's coordinates, keeping the lowest W that each reaches."""
    rows, (project, cut, add) = cloud.rows, _routines(compiled)
    best, lowest = starts.copy(), np.full(len(starts), np.inf)
    moving, directions, last = np.arange(len(starts)), starts, np.full(len(starts), np.inf)
    upper, sums = np.zeros((len(starts), len(rows)), np.int8), np.zeros(starts.shape)
    for _ in range(_STEPS + 1):
        projected = project(np.ascontiguousarray(directions, np.float32), rows)
        cuts = cut(projected)
        better = cuts.withinss < lowest[moving]
        best[moving[better]], lowest[moving[better]] = directions[better], cuts.withinss[better]
        going = (np.abs(cuts.withinss - last) > _SETTLED) & (cuts.n_lower < len(rows))
        if not going.any():
            break
        # The rows are centred, so the upper side's sum is along the difference of the means.
        before, upper = upper[going], (projected > cuts.cut[:, None])[going].view(np.int8)
        sums = sums[going] + add(upper - before, rows)
        moving, last, directions = moving[going], cuts.withinss[going], cloud.separating(sums)
    return best


class Refiner(NamedTuple):
    """The rows that refining works on: a uniform sample, so that no outlier steers it."""

    values: Matrix
    cloud: Cloud
    codes: np.ndarray | None  # of the context
    compiled: bool

    @classmethod
    def on(cls, sample: Sample, settings: Settings, seed: int) -> "Refiner | None":
        usual, classes = sample.uniform(_ROWS), settings.classes
        cloud = Cloud.of(usual.values, settings.scale, seed) if usual.size > 2 else None
        codes = class_codes(usual.columns["context"], classes) if classes else None
        return None if cloud is None else cls(usual.values, cloud, codes, not settings.small)

    def directions(self, random: Directions, rank: np.ndarray) -> np.ndarray:
        """Refine the best random directions, plain or stretched by the covariance, and the widest.

        With a context, also start from the direction that tells its classes apart.
        """
        cloud, cut = self.cloud, _routines(self.compiled)[1]
        leading = cloud.from_features(
            random.take(np.argsort(np.round(rank, 5), kind="stable")[:_STARTS])
        )
        some = replace(random, count=min(-(-random.count // 2), _STRETCHED))
        stretched = [
            cloud.from_features(some[run]) @ cloud.covariance for run in some.runs(_STRETCHED)
        ]
        starts = np.concatenate([leading, *stretched])
        ranking = cloud.rows[:: -(-len(cloud.rows) // _RANKING_ROWS)]
        withinss = cut(starts.astype(np.float32) @ ranking.T).withinss
        starts = np.vstack([starts[np.argsort(withinss, kind="stable")[:_STARTS]], cloud.widest()])
        found = polish(cloud, starts, self.compiled)
        if len(cloud.scale) > _WIDE * len(cloud.rows):
            found = _most_telling(cloud.rows, found)
        if self.codes is not None:
            guide = _between_classes(cloud, self.codes)
            guided = polish(cloud, np.vstack([leading, guide]), self.compiled)
            found = np.vstack([found, guide, guided])
        return cloud.to_features(found[found.any(axis=1)])


def _most_telling(rows: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Keep the direction whose split lowers the full sum of squares most, weighted by its W.

    With few rows for each feature, any split can be made clean, so W alone would pick noise.
    """
    projected = directions @ rows.T
    cuts = sorted_cuts(projected)
    sums = (projected > cuts.cut[:, None]) @ rows
    drops = (sums**2).sum(axis=1) / np.maximum(cuts.n_lower * (len(rows) - cuts.n_lower), 1)
    return directions[[np.argmax(priority(drops, cuts.withinss))]]


def _between_classes(cloud: Cloud, codes: np.ndarray) -> np.ndarray:
    members = membership(codes, codes.max() + 1)
    sums = members @ cloud.rows / np.sqrt(np.maximum(members.sum(axis=1), 1))[:, None]
    white = linalg.solve_triangular(cloud.factor, sums.T, lower=True)
    first = linalg.svd(white, full_matrices=False)[0][:, :1]
    return linalg.solve_triangular(cloud.factor, first, trans="T", lower=True).T

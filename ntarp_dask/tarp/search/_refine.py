"""Lowering W further: cut, turn the direction to separate the two sides best, and repeat."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ntarp_dask.engine import Matrix, Moments, Sample, centred, class_codes, dense
from ntarp_dask.tarp.planes._directions import Directions
from ntarp_dask.tarp.search._cuts import sorted_cuts
from ntarp_dask.tarp.search._priority import priority

# These were chosen on the quality benchmark; none is critical.
_ROWS = 8192  # refining looks at no more
_STARTS = 4  # random directions that are refined, besides the first principal axis
_STEPS = 15  # most runs settle in fewer
_SETTLED = 1e-6  # a smaller change of W ends a run
_RIDGE = 0.3  # times a typical variance: keeps narrow axes, which are mostly noise, from winning
_STRETCHED = 160  # random directions that are multiplied by the covariance, and then compete
_RANKING_ROWS = 2048  # enough to rank the starts
_WIDE = 0.5  # with more features than this for each row, any split can be made clean
_FULL_RANK_UP_TO = 256  # features; past that, the covariance costs more than the search
_RANK = 96  # leading axes that stand in for it then
_FLOAT32_VARIANCE = 1e-6  # an axis with less of the largest variance is rounding


class Axes(NamedTuple):
    """Rows in the coordinates of their principal axes, after dividing by ``scale``."""

    coordinates: np.ndarray  # (n_rows, rank)
    vectors: np.ndarray  # (n_features, rank)
    variances: np.ndarray
    ridge: float
    scale: np.ndarray
    total_variance: float  # of the scaled rows. Coordinates are divided by its root

    def from_features(self, directions: np.ndarray) -> np.ndarray:
        """Turn directions of shape (n, n_features), in the data's units, into (n, rank)."""
        return (directions * self.scale) @ self.vectors

    def to_features(self, directions: np.ndarray) -> np.ndarray:
        """Turn directions back into the data's units, with length 1 in scaled units."""
        own = directions @ self.vectors.T
        return own / np.linalg.norm(own, axis=1, keepdims=True) / self.scale

    def separating(self, differences: np.ndarray) -> np.ndarray:
        """Give the ridge discriminant for each difference of means."""
        return differences / (self.variances + self.ridge)


def principal_axes(values: Matrix, scale: np.ndarray, seed: int) -> Axes | None:
    """Find all the axes, or for many features the leading ones. None if the rows are all equal."""
    n, p = values.shape
    moments = Moments.of(values)
    trace = moments.total(scale) / n
    if not trace > 0:
        return None
    # With unit total variance, float32 neither overflows nor underflows.
    factor, shift = 1 / (scale * np.sqrt(trace)), np.zeros(p, np.float32)
    if sparse.issparse(values) and p > _FULL_RANK_UP_TO:
        rows, shift = values @ sparse.diags_array(factor), moments.mean * factor
    else:
        rows = centred(dense(values), moments.mean, factor, np.float32)
    if p <= _FULL_RANK_UP_TO:
        variances, vectors = linalg.eigh((rows.T @ rows).astype(np.float64) / n)
    else:
        variances, vectors = _leading_axes(rows, shift, seed)
    real = variances > _FLOAT32_VARIANCE * variances.max()
    variances, vectors = variances[real], vectors[:, real]
    coordinates = rows @ vectors.astype(rows.dtype) - shift @ vectors
    ridge = _RIDGE * (variances @ variances) * min(1.0, np.sqrt(p / n))
    return Axes(coordinates.astype(np.float32), vectors, variances, ridge, scale, trace)


def _leading_axes(rows: Matrix, shift: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Run subspace iteration on ``rows - shift``, without forming it."""
    n, p = rows.shape
    across = np.random.default_rng(seed).standard_normal((p, min(_RANK, n))).astype(rows.dtype)
    for _ in range(2):
        down = _orthonormal(rows @ across - shift @ across)[1].astype(rows.dtype)
        across = (down.T @ rows).T - np.outer(shift, down.sum(axis=0))
    squares, vectors = _orthonormal(across)
    return squares / n, vectors


def _orthonormal(tall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the squared singular values and left vectors, by products alone: faster than QR."""
    tall = tall.astype(np.float64)
    squares, turn = linalg.eigh(tall.T @ tall)
    real = squares > 1e-12 * squares.max()
    return squares[real], tall @ (turn[:, real] / np.sqrt(squares[real]))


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

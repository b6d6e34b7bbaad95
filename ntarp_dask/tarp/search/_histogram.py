"""Scoring many directions at once: a float32 product on tiles, straight into histograms.

A *tile* is a few rows' projections onto all the directions. A direction's *spread* is a rough
standard deviation of its projection; values are binned in spreads, so one set of bins suits all.
`_kernels` defines a bin's *code* and a value's *offset* within its bin.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.numerics import Matrix, project, strips
from ntarp_dask.tarp.search._cuts import best_edges

_CODES = 1024  # 16 doublings of 32 bins, on each side of the mean
_OFFSET_STEPS = 2**18  # in one bin; this and the next must match `_kernels`
_COUNT_SHIFT = 40
_ROWS_PER_WORD = 2**21  # more could carry from a packed word's sum into its count
# The bins' edges on one side of the mean, in spreads: 2**doubling * (1 + step / 32) - 1.
_EDGES = np.ldexp(1 + np.arange(_CODES // 2 + 1) % 32 / 32, np.arange(_CODES // 2 + 1) // 32) - 1

# These keep a tile and its centred rows small, for the cache. The exact sizes are arbitrary.
_TILE_ROWS, _FEWEST_TILE_ROWS, _TILE_VALUES = 512, 32, 2**21
_PADDING = 8  # unused codes, which keep the directions' busy bins out of the same cache sets
_NO_SPREAD = 1e-9  # a smaller share of the typical spread is taken for rounding; arbitrary
# Cuts lie on a grid, so that float32 rounding does not move them, and are nudged off round
# numbers, where rows lie. Both values are arbitrary.
_CUT_STEPS = 2**14  # in one spread
_CUT_NUDGE = 0.0137  # in steps


class Frame(NamedTuple):
    """Where a node's rows lie. Centred and divided by ``unit``, they are safe in float32."""

    origin: np.ndarray
    unit: np.ndarray


class Histograms(NamedTuple):
    """For each direction and bin code: the count, and the sum of offsets within the bin."""

    counts: np.ndarray
    offsets: np.ndarray
    squares: np.ndarray

    def merge(self, other: "Histograms") -> "Histograms":
        wide, narrow = sorted([self, other], key=lambda h: -h.counts.shape[1])
        counts, offsets = wide.counts.copy(), wide.offsets.copy()
        counts[:, : narrow.counts.shape[1]] += narrow.counts
        offsets[:, : narrow.counts.shape[1]] += narrow.offsets
        return Histograms(counts, offsets, self.squares + other.squares)


class Scores(NamedTuple):
    """Each direction's W at its best bin edge, its cut, and a floor that no cut gets under."""

    withinss: np.ndarray
    cut: np.ndarray
    floor: np.ndarray


def spreads_of(
    values: Matrix, weights: np.ndarray, frame: Frame, directions: np.ndarray
) -> np.ndarray:
    """Estimate each projection's standard deviation from a few weighted rows. Always positive."""
    spreads = np.sqrt(project(values, frame.origin, directions) ** 2 @ (weights / weights.sum()))
    # Where those rows do not vary, take the spread that independent columns would give.
    typical = np.sqrt(np.einsum("ij,ij,j->i", directions, directions, frame.unit**2))
    return np.where(spreads > _NO_SPREAD * typical, spreads, typical)


def histograms(
    values: Matrix,
    rows: np.ndarray,
    frame: Frame,
    directions: np.ndarray,
    spreads: np.ndarray,
    weights: np.ndarray | None = None,
) -> Histograms:
    """Bin ``values[rows]`` along each direction, in units of that direction's spread.

    ``directions`` has shape (n_directions, n_features). ``weights`` has an entry for each of
    ``rows``, not of ``values``.
    """
    from ntarp_dask.kernels import centre_into
    from ntarp_dask.tarp.search._kernels import add_tile, add_weighted_tile

    if len(rows) > _ROWS_PER_WORD and weights is None:
        halves = np.array_split(rows, 2)
        a, b = (histograms(values, half, frame, directions, spreads) for half in halves)
        return a.merge(b)
    count, width = directions.shape
    is_sparse = sparse.issparse(values)
    if is_sparse:
        scaled = np.divide(directions.T, spreads, order="C")
        shift = frame.origin @ scaled
    else:
        scaled = np.empty((count, width), np.float32)
        np.multiply(directions / spreads[:, None], frame.unit, out=scaled, casting="same_kind")
        factor = 1 / frame.unit
    tile_rows = min(
        len(rows),
        _TILE_ROWS if is_sparse else max(min(_TILE_VALUES // width, _TILE_ROWS), _FEWEST_TILE_ROWS),
    )
    centred = np.empty((0 if is_sparse else tile_rows, width), np.float32)
    buffer = np.empty(count * tile_rows, np.float32)
    squares = np.zeros(count)
    table: np.ndarray = (
        np.zeros((count, _CODES + _PADDING), np.uint64)
        if weights is None
        else np.zeros((count, _CODES + _PADDING, 2))
    )
    for strip in strips(len(rows), 1, tile_rows):
        size = strip.stop - strip.start
        tile = buffer[: count * size].reshape(count, size)
        if is_sparse:
            np.subtract((values[rows[strip]] @ scaled).T, shift[:, None], out=tile)
        else:
            centre_into(centred, values, rows[strip], frame.origin, factor)
            np.matmul(scaled, centred[:size].T, out=tile)
        if weights is None:
            add_tile(tile, table, squares)
        else:
            add_weighted_tile(tile, weights[strip], table, squares)
    # Drop the empty outer bins, but keep as many on one side as on the other.
    filled = np.flatnonzero(table.max(axis=0).reshape(_CODES + _PADDING, -1)[:, 0])
    table = table[:, : int(filled[-1]) // 2 * 2 + 2]
    if weights is None:
        counts, offsets = table >> np.uint64(_COUNT_SHIFT), table & np.uint64(2**_COUNT_SHIFT - 1)
        return Histograms(counts, offsets, squares)
    return Histograms(table[..., 0], table[..., 1], squares)


def in_value_order(by_code: np.ndarray) -> np.ndarray:
    """Reorder the bins of each projection from lowest to highest: odd codes falling, then even."""
    return np.concatenate([by_code[:, :0:-2], by_code[:, ::2]], axis=1)


def score(found: Histograms, spreads: np.ndarray) -> Scores:
    """Find each direction's best cut among the bin edges."""
    codes = np.arange(found.counts.shape[1])
    # A bin's inner edge is the one nearer to the mean.
    inner, outer, sign = _EDGES[codes // 2], _EDGES[codes // 2 + 1], 1 - 2 * (codes % 2)
    counts = found.counts.astype(np.float64)
    sums = counts * (sign * inner) + found.offsets * (sign * (outer - inner) / _OFFSET_STEPS)
    ends = in_value_order(np.array([sign * inner, sign * outer]))
    best = best_edges(
        in_value_order(counts),
        in_value_order(sums),
        found.squares,
        ends.min(axis=0),
        ends.max(axis=0),
    )
    floor = best.floor
    if len(codes) == _CODES:  # values beyond the last edge were clipped, so nothing is ruled out
        floor = np.where(counts[:, -2:].any(axis=1), 0, floor)
    cut = (np.round(best.between_means * _CUT_STEPS) + _CUT_NUDGE) / _CUT_STEPS
    return Scores(best.withinss, cut * spreads, floor)

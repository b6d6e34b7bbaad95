"""Scoring many directions at once: a float32 product on tiles, straight into histograms."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.engine import Matrix, project, strips
from ntarp_dask.tarp.search._cuts import Bins

_CODES = 1024  # 16 doublings of 32 bins, on each side of the mean
_TILE_ROWS = 512
_ROWS_PER_WORD = 2**21  # more could carry from a packed word's sum into its count
_EDGES = np.ldexp(1 + np.arange(_CODES // 2 + 1) % 32 / 32, np.arange(_CODES // 2 + 1) // 32) - 1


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
    typical = np.sqrt(np.einsum("ij,ij,j->i", directions, directions, frame.unit**2))
    return np.where(spreads > 1e-9 * typical, spreads, typical)


def histograms(
    values: Matrix,
    rows: np.ndarray,
    frame: Frame,
    directions: np.ndarray,
    spreads: np.ndarray,
    weights: np.ndarray | None = None,
) -> Histograms:
    """Bin ``values[rows]`` along each direction, in units of that direction's spread."""
    from ntarp_dask.engine._kernels import centre_into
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
        len(rows), _TILE_ROWS if is_sparse else max(min(2**21 // width, _TILE_ROWS), 32)
    )
    centred = np.empty((0 if is_sparse else tile_rows, width), np.float32)
    buffer = np.empty(count * tile_rows, np.float32)
    squares = np.zeros(count)
    # The padding keeps the directions' busy bins out of the same cache sets.
    table: np.ndarray = (
        np.zeros((count, _CODES + 8), np.uint64)
        if weights is None
        else np.zeros((count, _CODES + 8, 2))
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
    used = int(np.flatnonzero(table.max(axis=0).reshape(_CODES + 8, -1)[:, 0])[-1]) // 2 * 2 + 2
    table = table[:, :used]
    if weights is None:
        return Histograms(table >> np.uint64(40), table & np.uint64(2**40 - 1), squares)
    return Histograms(table[..., 0], table[..., 1], squares)


def in_value_order(by_code: np.ndarray) -> np.ndarray:
    """Reorder the bins of each projection from lowest to highest."""
    return np.concatenate([by_code[:, :0:-2], by_code[:, ::2]], axis=1)


def score(found: Histograms, spreads: np.ndarray, with_floor: bool = True) -> Scores:
    """Find each direction's best cut among the bin edges."""
    codes = np.arange(found.counts.shape[1])
    inner, outer, sign = _EDGES[codes // 2], _EDGES[codes // 2 + 1], 1 - 2 * (codes % 2)
    counts = found.counts.astype(np.float64)
    sums = counts * (sign * inner) + found.offsets * (sign * (outer - inner) / 2**18)
    bins = Bins(in_value_order(counts), in_value_order(sums), found.squares)
    withinss = floor = bins.withinss(bins.best)
    if with_floor:
        ends = in_value_order(np.array([sign * inner, sign * outer]))
        floor, _ = bins.floor(ends.min(axis=0), ends.max(axis=0))
    if len(codes) == _CODES:  # values beyond the last edge were clipped, so nothing is ruled out
        floor = np.where(counts[:, -2:].any(axis=1), 0, floor)
    # On a grid, so that float32 rounding does not move it; off round numbers, where rows lie.
    cut = (np.round(bins.between_means(bins.best) * 2**14) + 0.0137) / 2**14
    return Scores(withinss, cut * spreads, floor)

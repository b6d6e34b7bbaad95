"""Rescoring a few directions in float64, for the exact W, sizes and threshold of their cuts.

The bins are those of `_kernels`, but centred on a cut that is already roughly known. Each also
keeps its least and greatest value, which place a threshold halfway across the gap at any edge.

Where the rough cut itself depends on rounding, the best edge must not. So it is first moved onto
the *lattice* of all multiples of the finest width, and `EVEN_BINS` keep that width around it. Any
rough cut nearby then offers the same edges.
"""

from typing import NamedTuple

import numpy as np

from ntarp_dask.numerics import Matrix, project, strips
from ntarp_dask.tarp.search._cuts import Edges, best_edges
from ntarp_dask.tarp.search._histogram import in_value_order
from ntarp_dask.trees import NO_CUT, Cuts, midpoint

_CODES = 1280  # 20 doublings of 32 bins, on each side of the cut
_FINEST = 2.0**-8  # the first 32 bins span this many spreads; the exact value is arbitrary
_FINEST_WIDTH = _FINEST / 32
EVEN_BINS = 512  # on each side: twice the width of the histogram bin that gave the rough cut
_NUDGE = 0.0137  # in widths: keeps the lattice off round numbers, where rows lie
_STRIP_VALUES = 2**18  # projected values held at once; arbitrary


class FineBins(NamedTuple):
    """For each direction and bin code: count, sum, minimum and maximum."""

    table: np.ndarray  # of shape (n_directions, n_codes, 4)
    squares: np.ndarray  # each direction's sum of squared values

    def merge(self, other: "FineBins") -> "FineBins":
        table = np.minimum(self.table, other.table)
        table[..., :2] = self.table[..., :2] + other.table[..., :2]
        table[..., 3] = np.maximum(self.table[..., 3], other.table[..., 3])
        return FineBins(table, self.squares + other.squares)


class Finished(NamedTuple):
    """Exact figures for each direction."""

    best: Cuts  # at the best bin edge
    given: Cuts  # for the very partition that the given cut makes
    floor: np.ndarray  # no cut has a lower W
    floor_at: np.ndarray  # where a cut might reach the floor


def on_lattice(cuts: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Move each direction's cut to the nearest point of its lattice."""
    widths = spreads * _FINEST_WIDTH
    return (np.round(cuts / widths) + _NUDGE) * widths


def among_even_bins(cuts: np.ndarray, centres: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Tell which cuts lie where bins about ``centres`` offer every edge of the lattice."""
    return np.abs(cuts - centres) <= EVEN_BINS * _FINEST_WIDTH * spreads


def fine_bins(
    values: Matrix,
    rows: np.ndarray,
    origin: np.ndarray,
    directions: np.ndarray,
    cuts: np.ndarray,
    spreads: np.ndarray,
    n_even: int = 0,
) -> FineBins:
    """Bin ``values[rows]`` along each direction, with an edge at its cut."""
    from ntarp_dask.tarp.search._kernels import add_fine

    table = np.tile([0.0, 0.0, np.inf, -np.inf], (len(directions), _CODES + 2 * n_even, 1))
    squares = np.zeros(len(directions))
    directions = np.asfortranarray(directions) if hasattr(values, "nnz") else directions
    for strip in strips(len(rows), len(directions), _STRIP_VALUES):
        projected = project(values, origin, directions, rows[strip])
        add_fine(projected, cuts, spreads * _FINEST, n_even, table, squares)
    return FineBins(table, squares)


def finish(found: FineBins) -> Finished:
    """Read each direction's exact figures off its bins."""
    counts, sums, lows, highs = np.moveaxis(in_value_order(found.table), 2, 0)
    each = np.arange(len(counts))
    highest_below = np.maximum.accumulate(highs, axis=1)
    lowest_above = np.minimum.accumulate(lows[:, ::-1], axis=1)[:, ::-1]

    def at(edges: Edges) -> Cuts:
        """Cut each direction at its edge, halfway between the values on either side."""
        low = highest_below[each, edges.edge]
        high = lowest_above[each, np.minimum(edges.edge + 1, counts.shape[1] - 1)]
        divides = np.isfinite(low) & np.isfinite(high) & (low < high)
        cut = midpoint(np.where(divides, low, 0), np.where(divides, high, 0))
        withinss = np.where(divides, edges.withinss, NO_CUT)
        return Cuts(withinss, cut, edges.n_lower.astype(np.int64))

    low_ends, high_ends = np.where(counts > 0, lows, 0), np.where(counts > 0, highs, 0)
    bins = counts, sums, found.squares, low_ends, high_ends
    best, given = best_edges(*bins), best_edges(*bins, only=counts.shape[1] // 2 - 1)
    floor_at = midpoint(low_ends[each, best.floor_bin], high_ends[each, best.floor_bin])
    return Finished(at(best), at(given), best.floor, floor_at)

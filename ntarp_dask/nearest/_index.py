"""The search for neighbours: it takes equal rows as one, and is exact where that is as fast."""

import math

import numpy as np
import pandas as pd

from ntarp_dask.nearest._cell_index import CELL_ROWS, Limits, Neighbors
from ntarp_dask.nearest._walking_index import WalkingIndex
from ntarp_dask.numerics import row_hashes

EXACT_ROWS = 8192  # comparing a row with so many costs as much as the approximate search
# In so few features, a query rules out most cells by their centres. So many cost little.
_FEW_FEATURES, _MOST_CELLS = 4, 512
# With an effort of 1, these find 97% of the neighbours among sentences, and more among images.
_MOST_PROBES, _LEFT_TO_WALK = 16, 0.16  # cells for a query, and the neighbours outside those
_SHORTEST_LIST = 16  # a walk stops early on a shorter one
_SPARE = 0.18  # of a list's length, since estimates may misplace a few
_PROBED_PER_NEIGHBOR = 8  # points in the probed cells, at least


class NeighborIndex:
    """Finds so many neighbours among finite rows of float32 or float64, with exact distances.

    Queries must have the rows' type. Of equal rows, the earlier ones come first.
    """

    def __init__(self, rows: np.ndarray, count: int, effort: float = 1, seed: int = 0) -> None:
        self._count, self._effort = count, effort
        self._first_of = _first_copies(rows)
        distinct = np.flatnonzero(self._first_of == np.arange(len(rows)))
        self._has_copies = len(distinct) < len(rows)
        self.is_exact = len(distinct) <= effort * max(EXACT_ROWS, _PROBED_PER_NEIGHBOR * count) or (
            rows.shape[1] <= _FEW_FEATURES and len(distinct) <= _MOST_CELLS * CELL_ROWS
        )
        n_probes = effort * max(_MOST_PROBES, _PROBED_PER_NEIGHBOR * count / CELL_ROWS)
        self._cells = WalkingIndex(
            rows, distinct, seed, 1 if self.is_exact else math.ceil(n_probes)
        )

    def of_own(self, rows: np.ndarray | None = None) -> Neighbors:
        """Find the nearest others of all rows, or of these."""
        rows = np.arange(len(self._first_of)) if rows is None else rows
        lines, asked = pd.factorize(self._first_of[rows])
        found = self._search(self._cells.points, asked, self._count + 1, self.is_exact)
        return without_self(self._with_copies(found), rows, lines)

    def of_new(self, queries: np.ndarray) -> Neighbors:
        """Find the nearest rows of other queries."""
        lines, asked = pd.factorize(_first_copies(queries))
        # A walk needs links for the rows that are listed, which a few queries do not repay.
        is_exact = self.is_exact or len(asked) <= self._effort * EXACT_ROWS
        return _taken(self._with_copies(self._search(queries, asked, self._count, is_exact)), lines)

    def exactly(self, queries: np.ndarray, count: int) -> Neighbors:
        return self._with_copies(self._cells.exactly(queries, None, count))

    def earlier(self, rows: np.ndarray, reach: float) -> Neighbors:
        """Find for each of these rows its nearest earlier distinct ones within reach.

        An equal row is never missed, and leaves all others out.
        """
        n_rows, firsts = len(self._first_of), self._first_of[rows]
        found = Neighbors(
            np.full((len(rows), self._count), -1), np.full((len(rows), self._count), np.inf)
        )
        is_copy = firsts < rows
        found.indices[is_copy, 0], found.distances[is_copy, 0] = firsts[is_copy], 0
        lines = np.flatnonzero(~is_copy)
        skipped = np.column_stack([rows[lines], np.full(len(lines), n_rows)])
        limits = Limits(reach, np.arange(n_rows), skipped)
        found.indices[lines], found.distances[lines] = self._within(
            self._cells.points, rows[lines], limits
        )
        return found

    def within(self, queries: np.ndarray, reach: float) -> Neighbors:
        """Find the nearest distinct rows within reach of other queries. None equal is missed."""
        lines, asked = pd.factorize(_first_copies(queries))
        return _taken(self._within(queries, asked, Limits(reach)), lines)

    def _within(self, queries: np.ndarray, rows: np.ndarray, limits: Limits) -> Neighbors:
        search = self._cells.exactly if self.is_exact else self._cells.nearby
        return search(queries, rows, self._count, limits)

    def _search(self, queries: np.ndarray, rows: np.ndarray, count: int, exact: bool) -> Neighbors:
        if exact:
            return self._cells.exactly(queries, rows, count)
        n_listed = int(np.ceil(max(count, _SHORTEST_LIST) * (1 + _SPARE * self._effort)))
        probed_share = 1 - _LEFT_TO_WALK ** (self._effort**0.5)
        found = self._cells.by_walk(queries, rows, count, n_listed, probed_share)
        if len(short := np.flatnonzero(found.indices[:, -1] < 0)):  # their cells were too small
            found.indices[short], found.distances[short] = self._cells.exactly(
                queries, rows[short], count
            )
        return found

    def _with_copies(self, found: Neighbors) -> Neighbors:
        """Put all copies of a listed row in its place."""
        if self._has_copies:
            from ntarp_dask.nearest._lists import insert_copies

            edges = np.append(0, np.cumsum(np.bincount(self._first_of)))
            insert_copies(*found, np.argsort(self._first_of, kind="stable"), edges)
        return found


def _taken(found: Neighbors, lines: np.ndarray) -> Neighbors:
    """Pick lines that are numbered as they first occur, and so are in order if all differ."""
    if len(lines) == len(found.indices):
        return found
    return Neighbors(found.indices[lines], found.distances[lines])


def nearest_others(points: np.ndarray, count: int) -> Neighbors:
    """Give so many for each row. Past a few thousand rows, a few in a hundred are missed."""
    return NeighborIndex(points, count).of_own()


def without_self(
    found: Neighbors, selves: np.ndarray, lines: np.ndarray | None = None
) -> Neighbors:
    """Drop each query from its line's list or, if copies have crowded it out, the last entry."""
    from ntarp_dask.nearest._lists import drop_selves

    shape = len(selves), found.indices.shape[1] - 1
    others = Neighbors(np.empty(shape, np.int64), np.empty(shape))
    drop_selves(*found, selves, np.arange(len(selves)) if lines is None else lines, *others)
    return others


def _first_copies(rows: np.ndarray) -> np.ndarray:
    """Give for each row the first that equals it."""
    kinds = pd.factorize(row_hashes(rows))[0]
    return np.flatnonzero(np.diff(np.maximum.accumulate(kinds), prepend=-1))[kinds]

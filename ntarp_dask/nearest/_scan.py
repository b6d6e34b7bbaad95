"""The compiled comparison of queries with whole cells.

Queries and members are taken from the cell's centre, and multiplied in bytes or in float32. A
product gives an *estimate* of a squared distance, and a sure bound on its error: the *doubt*. An
estimate is listed as it is if its doubt is within the tolerance. Otherwise the pair is measured in
float64, unless it is surely too far apart. So with no tolerance, a scan is exact.
"""

from typing import NamedTuple

import numpy as np

from ntarp_dask.kernels import BAND, LIFT, PANEL, QUAD, kernel, multiply, places_between, round_into
from ntarp_dask.nearest._cells import Cells, centre, float_figures, squared_distance
from ntarp_dask.nearest._lists import Lists, offer

_TILE = 8 * BAND  # queries: as bytes, they stay in the first cache
NOISE = 64 * float(np.finfo(np.float32).eps)  # of two squared lengths: float32's own doubt
UNDERFLOW = 1e-30  # its doubt where squares are too small for it
_ROUNDING = 1e-12  # float64's error in a distance, with room to spare
_SKIPPED = 0x7FFFFFFF  # above any key


class Visits(NamedTuple):
    """Which queries to compare with which cells. Each query has a *line* in the lists."""

    rows: np.ndarray  # by line: its row of the queries
    lines: np.ndarray
    spans: np.ndarray  # in turn: a cell, and the start and stop of its stretch of those lines
    searched: np.ndarray  # by line: a cell that it has been to, or -1


class Rules(NamedTuple):
    """The members that each query may take, and how far estimates are trusted."""

    tags: np.ndarray  # by slot; -1 for an empty one
    skipped: np.ndarray  # by line: the start and stop of the tags that it skips
    least: np.ndarray  # by slot: a nearer member counts as this far, squared
    tolerance: float  # as a share of the estimate


@kernel
def scan_floats(
    cells: Cells, queries: np.ndarray, visits: Visits, rules: Rules, lists: Lists
) -> None:
    tile = np.empty((_TILE, queries.shape[1]), np.float32)
    figures = np.empty((3, _TILE), np.float32)
    for turn in range(len(visits.spans)):
        cell = visits.spans[turn, 0]
        all_lines, all_rows = _visitors(cells, queries, visits, turn, rules, lists.squares)
        members = cells.offsets[cells.edges[cell] : cells.edges[cell + 1]]
        for start in range(0, len(all_rows), _TILE):
            lines, rows = all_lines[start : start + _TILE], all_rows[start : start + _TILE]
            centre(tile, queries, rows, cells.centers[cell], cells.factor)
            float_figures(tile[: len(rows)], figures)
            products = np.dot(tile[: len(rows)], members.T)
            _keep_nearest(cells, cell, queries, rows, lines, products, figures, rules, lists)


@kernel
def scan_bytes(
    cells: Cells,
    queries: np.ndarray,
    visits: Visits,
    rules: Rules,
    lists: Lists,
    panels: np.ndarray,
    unlifts: np.ndarray,
) -> None:
    tile = np.empty((_TILE, queries.shape[1]), np.float32)
    rounded = np.zeros((_TILE, QUAD * panels.shape[1]), np.uint8)
    figures = np.empty((3, _TILE), np.float32)
    for turn in range(len(visits.spans)):
        cell = visits.spans[turn, 0]
        all_lines, all_rows = _visitors(cells, queries, visits, turn, rules, lists.squares)
        first, last = cells.edges[cell], cells.edges[cell + 1]
        for start in range(0, len(all_rows), _TILE):
            lines, rows = all_lines[start : start + _TILE], all_rows[start : start + _TILE]
            centre(tile, queries, rows, cells.centers[cell], cells.factor)
            round_into(rounded, tile[: len(rows)], LIFT, figures)
            bands = rounded[: (len(rows) + BAND - 1) // BAND * BAND]
            products = np.empty((len(bands), last - first), np.int32)
            multiply(bands, panels[first // PANEL : last // PANEL], unlifts[:, first:], products)
            _keep_nearest(cells, cell, queries, rows, lines, products, figures, rules, lists)


@kernel
def _visitors(
    cells: Cells, queries: np.ndarray, visits: Visits, turn: int, rules: Rules, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the lines and rows of a turn's queries, but for those that its cell cannot serve."""
    cell, start, stop = visits.spans[turn, 0], visits.spans[turn, 1], visits.spans[turn, 2]
    lowest, highest = _SKIPPED, -1
    for tag in rules.tags[cells.edges[cell] : cells.edges[cell + 1]]:
        lowest, highest = min(lowest, tag if tag >= 0 else _SKIPPED), max(highest, tag)
    all_rows, searched, skipped = visits.rows, visits.searched, rules.skipped
    centers, radius = cells.centers, cells.radii[cell]
    lines, rows, count = np.empty(stop - start, np.int64), np.empty(stop - start, np.int64), 0
    for line in visits.lines[start:stop]:
        has_tags = (highest >= 0) & ((lowest < skipped[line, 0]) | (skipped[line, 1] <= highest))
        is_wanted = has_tags & (searched[line] != cell)
        # Where estimates will do, only near cells are probed, and this test would seldom pay.
        if is_wanted and not rules.tolerance:
            reach = (radius + np.sqrt(squares[line, -1])) * (1 + _ROUNDING)
            is_wanted = squared_distance(queries, all_rows[line], centers, cell) <= reach**2
        lines[count], rows[count] = line, all_rows[line]
        count += is_wanted
    return lines[:count], rows[:count]


@kernel
def _keep_nearest(
    cells: Cells,
    cell: int,
    queries: np.ndarray,
    rows: np.ndarray,
    lines: np.ndarray,
    products: np.ndarray,
    figures: np.ndarray,
    rules: Rules,
    lists: Lists,
) -> None:
    """Update the lists of a tile of queries.

    A *key* is the bits of an estimate, or of its floor if it is in doubt, which order as it does.
    Its last bit says which.
    """
    first, last, real = cells.edges[cell], cells.edges[cell + 1], np.float32
    steps, lengths = cells.figures[0][first:last], cells.figures[1][first:last]
    errors, tags = cells.figures[2][first:last], rules.tags[first:last]
    members, least, size = cells.members[first:last], rules.least[first:last], last - first
    keys, candidates = np.empty(size, np.int32), np.empty(size, np.int32)
    points, area = cells.points, cells.factor**2
    slots, squares, count = lists.slots, lists.squares, lists.slots.shape[1]
    tolerance, skipped = real(rules.tolerance), rules.skipped
    for i in range(len(rows)):
        line, length = lines[i], figures[1, i]
        step, error = real(2) * figures[0, i], real(2) * figures[2, i]
        low, high = skipped[line, 0], skipped[line, 1]
        bar, n_under = _bar(squares[line, count - 1] * area), np.int32(0)
        for m in range(size):
            norms = length * length + lengths[m] * lengths[m]
            estimate = norms - real(products[i, m]) * step * steps[m]
            # By Cauchy and Schwarz, rounding to bytes has changed the product by at most this.
            doubt = error * (lengths[m] + errors[m]) + real(2) * length * errors[m]
            doubt += real(NOISE) * norms + real(UNDERFLOW)
            is_sure, floor = doubt < tolerance * estimate, estimate - doubt
            key = real(estimate if is_sure else (floor if floor > 0 else real(0))).view(np.int32)
            key = np.int32((key & np.int32(-2)) | np.int32(is_sure))
            is_skipped = (tags[m] < 0) | ((low <= tags[m]) & (tags[m] < high))
            key = np.int32(_SKIPPED) if is_skipped else key
            keys[m], n_under = key, np.int32(n_under + np.int32(key <= bar))
        done = np.int32(-1)
        while n_under and done < bar:
            # The lowest keys go first, since they lower the bar for the others.
            upto = bar
            if done < 0 and n_under > count + count // 4 + 2:
                upto = _lowest_keys(keys, bar, n_under, count)
            for place in range(places_between(keys, done, upto, candidates)):
                found = np.uint32(candidates[place])
                if keys[found] > bar or least[found] > squares[line, count - 1]:
                    continue
                if keys[found] & 1:
                    square = np.int32(keys[found]).view(np.float32) * (1 / area)
                else:
                    square = max(
                        squared_distance(queries, rows[i], points, members[found]), least[found]
                    )
                offer(slots, squares, line, np.int32(first + found), square)
                bar = _bar(squares[line, count - 1] * area)
            done = upto


@kernel
def _bar(square: float) -> np.int32:
    """Give the highest key that may lie within a squared distance."""
    return np.int32(np.float32(square).view(np.int32) | np.int32(1))


@kernel
def _lowest_keys(keys: np.ndarray, bar: int, n_under: np.int32, count: int) -> np.int32:
    """Find a key up to which lie ``count`` keys, or a few more."""
    low, high = np.int32(_SKIPPED), np.int32(0)
    for m in range(len(keys)):
        low, high = min(low, keys[m]), max(high, keys[m] if keys[m] <= bar else np.int32(0))
    while n_under > count + count // 4 + 2 and low < high:
        middle, n_below = np.int32(low + (high - low) // 2), np.int32(0)
        for m in range(len(keys)):
            n_below = np.int32(n_below + np.int32(keys[m] <= middle))
        if n_below < count:
            low = np.int32(middle + 1)
        else:
            high, n_under = middle, n_below
    return high

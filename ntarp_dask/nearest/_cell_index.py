"""Points in *cells*: those nearest to one centre of a rough k-means.

A query *probes* the cells of its nearest few centres, first its *home*, or else all cells.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ntarp_dask.numerics import CellTotals
from ntarp_dask.tasks import local_map, local_threads, serial_blas

if TYPE_CHECKING:
    from ntarp_dask.nearest._lists import Lists

CELL_ROWS = 512  # on average. In smaller cells, preparing a query costs more than its products
_FEWEST_CELLS = 2  # points that fill no more are not worth dividing
_FEWEST_PROBES, _LEAST_RATIO = 2, 1.2  # or no link would lead a walk across a cell's border
_ROWS_PER_CENTER, _LLOYD_STEPS = 32, 2  # better centres cost more than they save
TOLERANCE = 0.3  # of an estimate, for the bound on its error. The error itself is far smaller
TASK_QUERIES = 8192  # enough to fill the tiles of most cells that they probe
_FEW_QUERIES = 64  # are worth a task if each visits all cells
_TASK_CELLS = 32  # that one task stores: a few milliseconds
_MOST_EXPONENT = 500  # of a factor whose square float64 must hold


class Neighbors(NamedTuple):
    """Both of shape (n_queries, count), nearest first. Where points lack, -1 and infinity."""

    indices: np.ndarray
    distances: np.ndarray


class Probes(NamedTuple):
    """Each query's nearest cells, in order. Both of shape (n_queries, count)."""

    cells: np.ndarray  # filled up with -1
    ratios: np.ndarray  # of their centres' squared distances to that of the first

    def within(self, ratio: float) -> np.ndarray:
        """Give the first cells, and those whose centres are so nearly as near as the home's."""
        is_first = np.arange(self.cells.shape[1]) < _FEWEST_PROBES
        return np.where(is_first | (self.ratios <= max(ratio, _LEAST_RATIO)), self.cells, -1)


class Limits(NamedTuple):
    """Which points a query may take."""

    reach: Any = np.inf  # the largest distance, for all queries or for each
    tags: np.ndarray | None = None  # a number from 0 for each point
    skipped: np.ndarray | None = None  # for each query, the start and stop of the tags it skips
    least: np.ndarray | None = None  # for each point: if nearer, it counts as this far


_NO_LIMITS = Limits()
_CENTER_PROBES = 4  # cells of centres, where those are so many that they have cells themselves


class CellIndex:
    """Finds the nearest of some finite points, of float32 or float64. It holds them, uncopied.

    With ``rows``, which must rise, only those points count. A search is for ``queries[rows]``,
    or for all queries. They must have the points' type. To ask for the points, pass ``points``.
    """

    def __init__(
        self,
        points: np.ndarray,
        rows: np.ndarray | None = None,
        seed: int = 0,
        n_probes: int = 1,
        cell_rows: int = CELL_ROWS,
    ) -> None:
        self.points = points = read_only(points).view()  # which no caller has, but from here
        self._rows, self._n_probes = _all_or(rows, points), n_probes
        self._centers: CellIndex | None = None
        if len(self._rows) > _FEWEST_CELLS * cell_rows:
            centers = rough_centers(points, self._rows, len(self._rows) // cell_rows, seed)
            self._centers = CellIndex(centers, None, seed, _CENTER_PROBES)
        else:
            centers = points[self._rows].mean(axis=0, dtype=np.float64)[None].astype(points.dtype)
        self.n_cells = len(centers)
        self._own_probes = self._probes(points, self._rows, n_probes)
        self._store(read_only(centers))

    def exactly(
        self,
        queries: np.ndarray,
        rows: np.ndarray | None,
        count: int,
        limits: Limits = _NO_LIMITS,
    ) -> Neighbors:
        """Find each query's nearest of all points."""
        rows = _all_or(rows, queries)
        if queries is self.points:
            homes = self._usual_probes(queries, rows).cells[:, :1]
        else:
            homes = self._probes(queries, rows, 1).cells
        return self._measured(queries, rows, count, homes, limits, everywhere=True)

    def nearby(
        self,
        queries: np.ndarray,
        rows: np.ndarray | None,
        count: int,
        limits: Limits = _NO_LIMITS,
        n_probes: int | None = None,
    ) -> Neighbors:
        """Find each query's nearest in the cells that it probes. Other queries play no part."""
        rows = _all_or(rows, queries)
        if n_probes is None:
            probes = self._usual_probes(queries, rows)
        else:
            probes = self._probes(queries, rows, n_probes)
        return self._measured(queries, rows, count, probes.cells, limits)

    def _store(self, centers: np.ndarray) -> None:
        from ntarp_dask.kernels import PANEL, QUAD, aligned_zeros, can_multiply_bytes, empty_panels
        from ntarp_dask.nearest._cells import Cells, store_bytes, store_floats

        points, homes = self.points, self._own_probes.cells[:, 0]
        sizes, width = np.bincount(homes, minlength=self.n_cells), points.shape[1]
        edges = np.append(0, np.cumsum(-(-sizes // PANEL) * PANEL))
        empty_before = edges[:-1] - (np.cumsum(sizes) - sizes)
        self._slots = np.empty(len(homes), np.int32)
        self._slots[self._by_cell(homes)] = np.arange(len(homes)) + empty_before.repeat(sizes)
        members = np.full(edges[-1], -1, np.int64)
        members[self._slots] = self._rows
        extent = np.abs((centers if self.n_cells > 1 else points[self._rows]) - centers[0]).max()
        factor = 2.0 ** -int(np.clip(np.frexp(extent)[1], -_MOST_EXPONENT, _MOST_EXPONENT))
        self._panels: tuple[np.ndarray, ...] = ()
        if can_multiply_bytes():
            store, self._panels = store_bytes, empty_panels(len(members), width)
            offsets = aligned_zeros((len(members), -(-width // QUAD) * QUAD), np.int8)
        else:
            store, offsets = store_floats, np.zeros((len(members), width), np.float32)
        radii, figures = np.zeros(self.n_cells), np.zeros((3, len(members)), np.float32)
        self._cells = Cells(points, members, edges, centers, radii, factor, offsets, figures)
        runs = runs_of(np.arange(self.n_cells), _TASK_CELLS)
        local_map(lambda cells: store(self._cells, cells, *self._panels), runs)

    def _usual_probes(self, queries: np.ndarray, rows: np.ndarray) -> Probes:
        if queries is not self.points:
            return self._probes(queries, rows, self._n_probes)
        if np.array_equal(rows, self._rows):
            return self._own_probes
        lines = np.searchsorted(self._rows, rows)
        return Probes(self._own_probes.cells[lines], self._own_probes.ratios[lines])

    def _probes(self, queries: np.ndarray, rows: np.ndarray, count: int) -> Probes:
        """Find up to so many cells for each query. Equal queries get the same."""
        if self._centers is None:
            return Probes(np.zeros((len(rows), 1), np.int32), np.ones((len(rows), 1), np.float32))
        return self._centers.ranked(queries, rows, min(count, self.n_cells))

    def ranked(self, queries: np.ndarray, rows: np.ndarray, count: int) -> Probes:
        """Rank the points, which are centres, by estimates alone."""
        found = Probes(
            np.empty((len(rows), count), np.int32), np.empty((len(rows), count), np.float32)
        )

        def note(run: np.ndarray, lists: Lists) -> None:
            found.cells[run] = self._points_in(lists.slots)
            with np.errstate(all="ignore"):  # a query may lie on a centre
                found.ratios[run] = np.fmax(lists.squares / lists.squares[:, :1], 1)

        self._scan(queries, rows, count, self._usual_probes(queries, rows).cells, note, rough=True)
        return found

    def _measured(
        self,
        queries: np.ndarray,
        rows: np.ndarray,
        count: int,
        probes: np.ndarray,
        limits: Limits,
        everywhere: bool = False,
    ) -> Neighbors:
        found = Neighbors(*unset_lists(len(rows), count))

        def note(run: np.ndarray, lists: Lists) -> None:
            found.indices[run] = self._points_in(lists.slots)
            found.distances[run] = np.where(lists.slots < 0, np.inf, np.sqrt(lists.squares))

        self._scan(queries, rows, count, probes, note, limits, everywhere=everywhere)
        return found

    def _scan(
        self,
        queries: np.ndarray,
        rows: np.ndarray,
        count: int,
        probes: np.ndarray,
        take: Callable[[np.ndarray, Lists], None],
        limits: Limits = _NO_LIMITS,
        *,
        everywhere: bool = False,
        rough: bool = False,
    ) -> None:
        """Compare queries with their homes, and then with their other probes or with all cells.

        ``take`` gets each task's lines, and their lists.
        """
        from ntarp_dask.nearest._lists import empty_lists
        from ntarp_dask.nearest._scan import Rules, Visits, scan_bytes, scan_floats

        cells, scan = self._cells, scan_bytes if self._panels else scan_floats
        members, queries = cells.members, read_only(queries)
        tags = np.where(members < 0, -1, 0 if limits.tags is None else limits.tags[members])
        least = np.zeros(len(members)) if limits.least is None else limits.least[members] ** 2
        tags, reaches = tags.astype(np.int32), np.broadcast_to(limits.reach, len(rows))
        # A product of floats may depend on the other rows of its tile, so it is never listed.
        tolerance = TOLERANCE if rough and self._panels else 0.0

        def task(run: np.ndarray) -> None:
            own, near = empty_lists(len(run), count), probes[run]
            own.squares[:] = np.square(reaches[run, None], dtype=np.float64)
            skipped = np.zeros((len(run), 2)) if limits.skipped is None else limits.skipped[run]
            rules = Rules(tags, skipped.astype(np.int32), least, tolerance)
            first = Visits(rows[run], *self._visits(near[:, :1]), np.full(len(run), -1, np.int32))
            further = self._all_visits(len(run)) if everywhere else self._visits(near[:, 1:])
            for visits in first, Visits(rows[run], *further, near[:, 0].copy()):
                scan(cells, queries, visits, rules, own, *self._panels)
            take(run, own)

        runs = runs_of(self._by_cell(probes[:, 0]), TASK_QUERIES)
        if len(runs) == 1 and everywhere and self.n_cells > 1:  # few queries, but much work
            runs = runs_of(runs[0], max(_FEW_QUERIES, -(-len(rows) // local_threads())))
        if self._panels:
            local_map(task, runs)
        else:
            with serial_blas():
                local_map(task, runs)

    def _visits(self, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the lines and spans of `Visits`."""
        lines, places = np.nonzero(probes >= 0)
        cells = probes[lines, places]
        sizes = np.bincount(cells, minlength=self.n_cells)
        ends = np.cumsum(sizes)
        spans = np.column_stack([np.arange(self.n_cells), ends - sizes, ends])
        return lines[self._by_cell(cells)], spans[sizes > 0]

    def _all_visits(self, n_lines: int) -> tuple[np.ndarray, np.ndarray]:
        spans = np.column_stack([np.arange(self.n_cells), np.tile([0, n_lines], (self.n_cells, 1))])
        return np.arange(n_lines), spans

    def _by_cell(self, cells: np.ndarray) -> np.ndarray:
        # Up to 16 bits, NumPy sorts by counting.
        return np.argsort(cells.astype(np.min_scalar_type(self.n_cells)), kind="stable")

    def _points_in(self, slots: np.ndarray) -> np.ndarray:
        return np.where(slots < 0, -1, self._cells.members[slots]).astype(np.int32)


def rough_centers(
    points: np.ndarray,
    rows: np.ndarray,
    count: int,
    seed: int,
    rows_each: int = _ROWS_PER_CENTER,
    n_steps: int = _LLOYD_STEPS,
) -> np.ndarray:
    """Place up to so many distinct centres among ``points[rows]``, more where those lie dense."""
    size = min(rows_each * count, len(rows))
    sample = points[np.random.default_rng(seed).choice(rows, size, replace=False)]
    centers = sample[:count]
    for _ in range(n_steps):
        index = CellIndex(centers, None, seed, _CENTER_PROBES)
        totals = CellTotals.of(sample, index.ranked(sample, np.arange(size), 1).cells[:, 0], count)
        centers = totals.means[totals.sizes > 0].astype(points.dtype)
    return centers


def unset_lists(n_queries: int, count: int) -> Lists:
    from ntarp_dask.nearest._lists import Lists

    return Lists(np.empty((n_queries, count), np.int32), np.empty((n_queries, count)))


def _all_or(rows: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    return np.arange(len(values)) if rows is None else rows


def read_only(values: np.ndarray) -> np.ndarray:
    """Give any rows one type in numba's eyes, which would compile anew for another."""
    if values.flags.c_contiguous and not values.flags.writeable:
        return values
    values = np.ascontiguousarray(values).view()
    values.flags.writeable = False
    return values


def runs_of(items: np.ndarray, size: int) -> list[np.ndarray]:
    """Cut into runs of up to that size, as many for each thread. No result depends on the cuts."""
    count = -(-len(items) // size)
    if count > 1:
        count = min(-(-count // local_threads()) * local_threads(), len(items))
    return np.array_split(items, count) if count else []

"""The approximate search: probe a few cells, and walk from the neighbours there to theirs."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ntarp_dask.nearest._cell_index import (
    TASK_QUERIES,
    TOLERANCE,
    CellIndex,
    Neighbors,
    Probes,
    read_only,
    runs_of,
    unset_lists,
)
from ntarp_dask.tasks import local_map, local_threads

if TYPE_CHECKING:
    from ntarp_dask.nearest._lists import Lists
    from ntarp_dask.nearest._walk import Ways

_MOST_LINKS = 16  # each way, of a point in a walk: more find little that these do not
_WAVES = 4  # more find hardly more, and leave threads waiting
_CALIBRATION_ROWS = 256  # whose true neighbours show how far to probe


class WalkingIndex(CellIndex):
    """An index that can also follow links between its points."""

    def by_walk(
        self, queries: np.ndarray, rows: np.ndarray, count: int, n_listed: int, share: float
    ) -> Neighbors:
        """Find most of each query's nearest: probe, walk, and measure those that are listed.

        Queries probe so far that about this ``share`` of their neighbours lie in those cells.
        """
        from ntarp_dask.nearest._lists import Lists, empty_lists, measure
        from ntarp_dask.nearest._walk import walk

        nearest_cells = self._usual_probes(queries, rows)
        ratio = self._ratio_for(queries, rows, nearest_cells, n_listed, share)
        probes, lists = nearest_cells.within(ratio), unset_lists(len(rows), n_listed)
        self._scan(queries, rows, n_listed, probes, partial(_put, lists), rough=True)
        owners = rows if queries is self.points else rows[:0]
        ways, queries = self._ways(owners, lists.slots), read_only(queries)
        walked = np.empty((len(rows), _MOST_LINKS), np.int32)

        def task(run: np.ndarray) -> None:
            listed = Lists(lists.slots[run], lists.squares[run])
            nearest = empty_lists(len(run), count)
            walk(self._cells, ways, queries, rows[run], probes[run], listed)
            measure(self.points, queries, rows[run], self._points_in(listed.slots), nearest)
            walked[run] = listed.slots[:, :_MOST_LINKS]
            # The lists' own room takes the results: fresh memory is slow.
            lists.slots[run, :count] = nearest.slots
            lists.squares[run, :count] = np.sqrt(nearest.squares)

        # Each *wave* of queries walks on the better links that the earlier ones have found.
        for wave in np.array_split(self._by_cell(probes[:, 0]), _WAVES):
            local_map(task, runs_of(wave, TASK_QUERIES))
            if len(owners):
                slots, found = self._slots_of(owners[wave]), walked[wave]
                ways.links[slots, :_MOST_LINKS] = np.where(found < 0, slots[:, None], found)
        return Neighbors(lists.slots[:, :count], lists.squares[:, :count])

    def _ratio_for(
        self, queries: np.ndarray, rows: np.ndarray, probes: Probes, count: int, share: float
    ) -> float:
        """Find the ratio of `Probes` within which a ``share`` of some queries' neighbours lie."""
        lines = np.random.default_rng(0).integers(len(rows), size=_CALIBRATION_ROWS)
        true = self.exactly(queries, rows[lines], count).indices
        homes = self._own_probes.cells[np.searchsorted(self._rows, true), 0]
        is_probed = homes[:, :, None] == probes.cells[lines, None]
        needed = np.where(is_probed, probes.ratios[lines, None], np.inf).min(axis=2)
        return float(np.quantile(needed, share, method="higher"))

    def _ways(self, owners: np.ndarray, neighbors: np.ndarray) -> Ways:
        """Prepare a walk from the slots that queries list. The ``owners`` are queries and points.

        Other points lead back to the owners that list them. With no owners, each point that is
        listed gets neighbours of its own, from its nearest few cells.
        """
        from ntarp_dask.kernels import PANEL, aligned_zeros
        from ntarp_dask.nearest._walk import Ways, fill_ways

        cells, n_slots = self._cells, len(self._cells.members)
        if not len(owners):
            is_listed = np.zeros(len(self.points) + 1, bool)  # the last stands for a free place
            is_listed[self._points_in(neighbors)] = True
            owners = np.flatnonzero(is_listed[:-1])
            theirs = unset_lists(len(owners), _MOST_LINKS)
            probes = self._usual_probes(self.points, owners).within(1)
            self._scan(self.points, owners, _MOST_LINKS, probes, partial(_put, theirs), rough=True)
            neighbors = theirs.slots
        lines = np.full(n_slots, -1, np.int32)
        lines[self._slots_of(owners)] = np.arange(len(owners))
        ways = Ways(
            aligned_zeros((n_slots, 2 * _MOST_LINKS), np.int32),
            np.arange(self.n_cells, dtype=np.int32).repeat(np.diff(cells.edges) // PANEL),
            cells.centers[0],
            ((cells.centers - cells.centers[0]) * cells.factor).astype(np.float32),
            np.empty((n_slots, 4), np.float32),
            TOLERANCE,
        )
        runs = pairwise(np.linspace(0, n_slots, local_threads() + 1).astype(int).tolist())
        local_map(lambda run: fill_ways(cells, ways, neighbors, lines, *run), runs)
        return ways

    def _slots_of(self, points: np.ndarray) -> np.ndarray:
        return self._slots[np.searchsorted(self._rows, points)]


def _put(whole: Lists, lines: np.ndarray, part: Lists) -> None:
    whole.slots[lines], whole.squares[lines] = part

"""A search as a task graph: rows go to regions, each is searched, and the answers go back."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask.data import Block
from ntarp_dask.nearest import EXACT_ROWS, Neighbors, without_self
from ntarp_dask.neighbors._in_memory import (
    CHECKED_ROWS,
    REDUCTION_ROWS,
    Found,
    on_all_rows,
    recall_of,
)
from ntarp_dask.neighbors._inputs import Inputs
from ntarp_dask.neighbors._regions import Regions, count_rows, n_sampled, plan_regions
from ntarp_dask.neighbors._search import Search, at_positions
from ntarp_dask.numerics import Matrix, row_uniforms
from ntarp_dask.passes import (
    Batch,
    Draw,
    Picked,
    Rows,
    Sample,
    TaskHandle,
    Workflow,
    address,
    even_edges,
    join_batches,
    sample_capacity,
    survey,
)
from ntarp_dask.tasks import in_one_thread, unspilled

_REGION_VALUES = 2**25  # a task then takes about 200 MB
# Numbers that the search keeps for a row: for each of its neighbours, and at least.
_PER_NEIGHBOR, _LEAST_KEPT = 12, 192
_PER_ANSWER = 8  # numbers for each neighbour, while a block of answers is put together
_SPARSE_WIDTH = 512  # for the dense features of a sparse row, and their making
_LEAST_ROOM = 16  # rows in a region, for each neighbour: with fewer, most would lie outside


def search_in_tasks(inputs: Inputs, search: Search) -> Found:
    """Run the search. The answers stay where they were made, unless the queries are in memory."""
    members, queries = inputs.members, inputs.queries
    known = survey(members)
    asked = known if inputs.is_own else survey(queries)
    room = _room(2 * known.row_width + _SPARSE_WIDTH if known.sparse else known.row_width, search)
    wanted = max(n_sampled(known.n_rows, room), REDUCTION_ROWS if known.sparse else CHECKED_ROWS)
    sample = members.sample(
        Draw(sample_capacity(wanted, known.row_width), search.seed, known.n_rows)
    )
    # So few queries are all compared with all members, in one pass and with no exchange.
    are_few = not queries.lazy and asked.n_rows <= sample_capacity(
        EXACT_ROWS, _width_in_task(known.row_width, search)
    )
    if inputs.is_own:
        checked = sample.thinned(CHECKED_ROWS)
    else:
        size = asked.n_rows if are_few else sample_capacity(CHECKED_ROWS, asked.row_width)
        checked = queries.sample(Draw(size, search.seed, asked.n_rows))
    search = search.suited_to(sample.values, checked.values.dtype)
    n_with_gaps = known.n_omitted + (0 if inputs.is_own else asked.n_omitted)
    if are_few or search.reach is None:
        exact = _exactly(members, search, checked.values, search.count + inputs.is_own)
        exact = without_self(exact, checked.positions) if inputs.is_own else exact
    if are_few:
        answers = on_all_rows(exact, checked.positions, queries.count(), search.dtype)
        return Found(*answers, 1.0, True, search, known.n_rows, n_with_gaps)

    routes = _routes(inputs, search, sample, known.n_rows, asked.n_rows, room)
    distances, indices, all_distances = _run(inputs, routes, checked.positions, room)
    recall = recall_of(distances, exact.distances) if search.reach is None else np.nan
    if not queries.lazy:
        indices, all_distances = dask.compute(indices, all_distances)
    is_exact = len(routes.regions) == 1 and search.is_exact(known.n_rows, asked.n_rows)
    return Found(indices, all_distances, recall, is_exact, search, known.n_rows, n_with_gaps)


def _width_in_task(row_width: float, search: Search) -> float:
    return row_width + max(_LEAST_KEPT, _PER_NEIGHBOR * search.count * max(search.effort, 1) ** 0.5)


def _room(row_width: float, search: Search) -> int:
    """Give the most rows for one task."""
    values = limit("region-values", _REGION_VALUES)
    room = int(values / _width_in_task(row_width, search))
    if room < _LEAST_ROOM * (search.count + 1):
        raise ValueError(
            f"A task has room for {room:,} such rows, which is too few for {search.count:,} "
            f"neighbour(s) each. Ask for fewer, reduce the features with preprocess=PCA(...), or "
            f"raise ntarp.region-values ({values:,}) in Dask's configuration."
        )
    return room


def _exactly(members: Rows, search: Search, queries: Matrix, count: int) -> Neighbors:
    block = partial(_nearest_in_block, search, queries, count)
    return members.reduce_one(block, _nearer, name="exact-neighbours")


def _nearest_in_block(search: Search, queries: Matrix, count: int, block: Block) -> Neighbors:
    return at_positions(
        in_one_thread(search.exactly, block.values, queries, count), block.positions
    )


def _nearer(a: Neighbors, b: Neighbors) -> Neighbors:
    indices, distances = (np.hstack(pair) for pair in zip(a, b, strict=True))
    order = np.argsort(distances, axis=1, kind="stable")[:, : a.indices.shape[1]]
    return Neighbors(*(np.take_along_axis(x, order, axis=1) for x in (indices, distances)))


@dataclass(frozen=True, eq=False)
class _Routes:
    """The destinations: first each region's members, and then its *shards*.

    Those share out the queries that are no members, such as the rows of another table.
    """

    regions: Regions
    n_shards: np.ndarray
    is_own: bool

    @property
    def first_shards(self) -> np.ndarray:
        return len(self.regions) + np.cumsum(self.n_shards) - self.n_shards

    def members(self, block: Block) -> Batch:
        """Give destinations, positions, which rows are queries there, and the rows."""
        regions, positions = self.regions, block.positions
        if regions.last_bins is None:  # all fit one region
            return (
                np.zeros(block.size, np.int32),
                positions,
                np.ones(block.size, bool),
                block.values,
            )
        assert regions.last_copies is not None
        points = regions.search.points(block.values)
        (near, bins), which = in_one_thread(regions.nearest, points), regions.which_repeated(points)
        is_late = positions > np.append(regions.last_copies, np.iinfo(np.int64).max)[which]
        is_sent = (bins <= regions.last_bins[near]) & ~is_late[:, None]
        if self.is_own:
            near[is_late, 0], is_sent[is_late, 0] = (
                self._shards(near[is_late, 0], positions[is_late]),
                True,
            )
        else:
            is_sent &= self.n_shards[near] > 0
        rows, places = np.nonzero(is_sent)
        return near[rows, places], positions[rows], places == 0, Picked(block.values, rows)

    def queries(self, block: Block) -> Batch:
        homes = in_one_thread(self.regions.homes, self.regions.search.points(block.values))
        shards = self._shards(homes, block.positions)
        return shards, block.positions, np.ones(block.size, bool), block.values

    def _shards(self, homes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        shares = row_uniforms(positions, self.regions.search.seed + 1) * self.n_shards[homes]
        return (self.first_shards[homes] + shares.astype(np.int64)).astype(np.int32)


def _routes(
    inputs: Inputs, search: Search, sample: Sample, n_members: int, n_queries: int, room: int
) -> _Routes:
    if n_members <= room:
        regions = Regions(search, search.points(sample.values[:1]))
        outsiders = np.array([0 if inputs.is_own else n_queries])
    else:
        regions, counts = plan_regions(inputs.members, search, sample, n_members, room)
        outsiders = counts.repeats if inputs.is_own else count_rows(inputs.queries, regions).at_home
    return _Routes(regions, -(-outsiders // room), inputs.is_own)


def _run(
    inputs: Inputs, routes: _Routes, checked: np.ndarray, room: int
) -> tuple[np.ndarray, da.Array, da.Array]:
    """Give the distances of the ``checked`` positions, and the indices and distances of all."""
    work, search = Workflow(inputs.queries, spills=True), routes.regions.search
    reads = work.read("route", routes.members, inputs.members, room)
    if not inputs.is_own:
        reads += work.read("route", routes.queries, inputs.queries, room)
    n_regions = len(routes.regions)
    batches = work.deal(reads, range(n_regions + int(routes.n_shards.sum())))
    most_answers = limit("region-values", _REGION_VALUES) / (_PER_ANSWER * search.count)
    edges = _edges(inputs.queries, math.ceil(most_answers))
    job = work.share("search", _Job(search, edges, len(batches) == 1))
    searches = []
    for region, first in enumerate(routes.first_shards.tolist()):
        if inputs.is_own:
            searches.append(work.add("search-region", _Job.of_own, job, batches[region]))
        for shard in batches[first : first + routes.n_shards[region]]:
            searches.append(work.add("search-region", _Job.of_new, job, batches[region], shard))
    arrived = work.deal(searches, range(len(edges) - 1))

    blocks: list[TaskHandle] = []
    picked, runs = [], list(pairwise(edges.tolist()))
    for batch, (start, stop) in zip(arrived, runs, strict=True):
        blocks.append(
            work.add(
                "neighbours",
                partial(_block, search.count, search.dtype, start, stop, work.store),
                batch,
            )
        )
        if len(rows := checked[(start <= checked) & (checked < stop)]):
            picked.append(work.add("check", _distances_at, blocks[-1], rows - start))
    result = work.add("check", np.vstack, picked)
    distances, held = work.keep(result, blocks, watch=[*reads, *searches], label="neighbours")
    shapes = [(stop - start, search.count) for start, stop in runs]
    return distances, _joined(held, 0, shapes, np.int64), _joined(held, 1, shapes, search.dtype)


def _joined(blocks: list[Any], field: int, shapes: list[tuple[int, int]], dtype: Any) -> da.Array:
    pairs = zip(blocks, shapes, strict=True)
    return da.concatenate([da.from_delayed(block[field], shape, dtype) for block, shape in pairs])


def _edges(rows: Rows, most: int) -> np.ndarray:
    """Give the first position of each block of answers: the input's pieces, cut if too long."""
    pieces = pairwise(rows.source.offsets.tolist())
    return np.array([0, *(edge for piece in pieces for edge in even_edges(*piece, most)[1:])])


@dataclass(frozen=True, eq=False)
class _Job:
    """From batches of rows to one of answers: blocks, positions, indices and distances."""

    search: Search
    edges: np.ndarray
    is_alone: bool  # and so may use all threads

    def of_own(self, parts: list[Any]) -> Batch | None:
        members = join_batches(parts)
        if members is None or not members[2].any():
            return None
        _, positions, is_query, values = members
        found = self._call(self.search.of_own, values, np.flatnonzero(is_query))
        return self._answers(positions[is_query], at_positions(found, positions))

    def of_new(self, member_parts: list[Any], query_parts: list[Any]) -> Batch | None:
        members, queries = join_batches(member_parts), join_batches(query_parts)
        if members is None or queries is None:
            return None
        found = self._call(self.search.of_new, members[3], queries[3])
        return self._answers(queries[1], at_positions(found, members[1]))

    def _call(self, function: Any, *arguments: Any) -> Neighbors:
        return function(*arguments) if self.is_alone else in_one_thread(function, *arguments)

    def _answers(self, positions: np.ndarray, found: Neighbors) -> Batch | None:
        distances = found.distances.astype(self.search.dtype)
        return address((positions, found.indices, distances), self.edges)


def _block(count: int, dtype: Any, start: int, stop: int, store: Any, parts: list[Any]) -> Any:
    batch = join_batches(parts)
    if batch is None:
        batch = None, np.zeros(0, np.int64), np.zeros((0, count)), np.zeros((0, count))
    return store(tuple(on_all_rows(Neighbors(*batch[2:]), batch[1] - start, stop - start, dtype)))


def _distances_at(block: Any, rows: np.ndarray) -> np.ndarray:
    return unspilled(block)[1][rows]

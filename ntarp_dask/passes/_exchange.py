"""Moving rows between tasks, for methods that need them grouped other than by position.

A *batch* is some rows on their way, and a *destination* is the number of the task that gets a row.
A *step* is a task of a workflow.
"""

import math
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from operator import add, getitem
from typing import Any, NamedTuple

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef
from distributed import futures_of

from ntarp_dask.data import Block, Output, call_on, map_piece, take_rows
from ntarp_dask.numerics import rows_at, rows_of_cells, stack_rows
from ntarp_dask.passes._pass import Reduction, summarise
from ntarp_dask.passes._rows import Rows
from ntarp_dask.tasks import lazy_graph, shared, spilled, trimmed, unspilled, with_layers

# Arrays or matrices of equal length. The first holds each row's destination.
Batch = tuple[Any, ...]
_FAN = 32  # ways to split a batch in one stage: more multiply the tasks, and fewer the stages


class Picked(NamedTuple):
    """Rows of a block, for a batch that is read. They are copied only as it is split."""

    values: Any
    rows: np.ndarray


class TaskHandle(NamedTuple):
    """A task of a workflow, which stands for its result among the arguments of later ones."""

    key: Any


class Workflow:
    """A task graph over counted rows: computed now, or handed out as a lazy result.

    With ``spills``, rows on their way wait on disk.
    """

    def __init__(self, rows: Rows, spills: bool = False) -> None:
        rows.count()
        self._rows, self._others = rows, list[Rows]()
        self._token = uuid.uuid4().hex
        self._graph: dict[Any, Any] = dict(rows.source.graph)
        self.store: Callable[[Any], Any] = spilled if spills else unspilled

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskHandle:
        """Add a task. An argument may be a step, a list of steps, or any value but a list."""
        key = (f"{name}-{self._token}", len(self._graph))
        self._graph[key] = Task(key, function, *map(_argument, arguments))
        return TaskHandle(key)

    def share(self, name: str, value: Any) -> TaskHandle:
        """Put a value into the graph once, however many tasks use it."""
        model = shared(value, name)
        self._graph.update(model.__dask_graph__())
        return TaskHandle(model.key)

    def read(
        self,
        name: str,
        function: Callable[[Block], Batch],
        rows: Rows | None = None,
        most_rows: int | None = None,
    ) -> list[TaskHandle]:
        """Turn the rows, or other ``rows``, into lists of batches, in order, for `exchange`.

        With ``most_rows``, several tasks share a longer piece.
        """
        if rows is None:
            rows = self._rows
        elif rows is not self._rows:
            rows.count()
            self._others.append(rows)
            self._graph.update(rows.source.graph)
        work = self.share(name, (rows.reader, Reduction(partial(_listed, function), add)))
        reads = []
        for group in rows.groups():
            pieces, start, stop, *beside = rows.task_inputs(group, inline=True)
            if most_rows is None or stop - start <= most_rows or len(group) > 1:
                reads.append(self.add(name, _read, work, pieces, start, stop, *beside))
                continue
            piece = rows.source.piece(group[0], inline=False)
            for low, high in pairwise(even_edges(start, stop, most_rows)):
                part = List(Task(None, take_rows, piece, low - start, high - start))
                reads.append(self.add(name, _read, work, part, low, high, *beside))
        return reads

    def exchange(self, batches: list[TaskHandle], destinations: range) -> list[TaskHandle]:
        """Give one batch for each destination, with its rows in order; None if it has none."""
        return [
            self.add("gather", join_batches, parts) for parts in self.deal(batches, destinations)
        ]

    def deal(self, batches: list[TaskHandle], destinations: range) -> list[list[TaskHandle]]:
        """Do as `exchange` does, but leave each destination's parts for `join_batches`.

        It uses ``batches`` up: their tasks also split them, so that no whole one waits. Rows move
        in stages, so that tasks do not number sources times destinations.
        """
        n_stages = max(math.ceil(math.log(len(destinations), _FAN)), 1)
        n_ways = min(math.ceil(len(destinations) ** (1 / n_stages)), len(destinations))
        edges = tuple(destinations.start + len(destinations) * i // n_ways for i in range(n_ways))
        for key in [batch.key for batch in batches]:
            whole = Task(None, self._graph[key].func, *self._graph[key].args)
            self._graph[key] = Task(key, trimmed, Task(None, _split, whole, edges, self.store))
        gathered = []
        for way, (start, stop) in enumerate(pairwise([*edges, destinations.stop])):
            parts = [self.add("part", getitem, split, way) for split in batches]
            if stop - start == 1:
                gathered.append(parts)
                continue
            runs = [parts[first : first + n_ways] for first in range(0, len(parts), n_ways)]
            gathered += self.deal(
                [self.add("split", list, run) for run in runs], range(start, stop)
            )
        return gathered

    def fold(
        self, name: str, merge: Callable[[list[Any]], Any], steps: list[TaskHandle]
    ) -> TaskHandle:
        """Merge results two at a time, in order."""
        while len(steps) > 1:
            steps = [self.add(name, merge, steps[i : i + 2]) for i in range(0, len(steps), 2)]
        return steps[0]

    def compute(
        self, results: list[TaskHandle], *, watch: list[TaskHandle], label: str
    ) -> list[Any]:
        """Fetch some results. The progress bar counts the steps in ``watch``."""
        last = self.add("collect", list, results).key
        return self._rows.run(self._graph, last, [], [step.key for step in watch], label)

    def keep(
        self, result: TaskHandle, kept: list[TaskHandle], *, watch: list[TaskHandle], label: str
    ) -> tuple[Any, list[Delayed]]:
        """Fetch a result, and leave those of other steps where they are made, as if persisted."""
        keys, steps = [step.key for step in kept], [step.key for step in watch]
        # Waiting for each by an empty task brings none of them together.
        done = [self.add("done", bool, [step]) for step in kept]
        last = self.add("collect", getitem, [result, *done], 0).key
        value, held = self._rows.run(self._graph, last, [], steps, label, keys, self._others)
        return value, [dask.delayed(unspilled)(dask.delayed(one, traverse=False)) for one in held]

    def per_row(self, X: Any, batches: list[TaskHandle], outputs: Sequence[Output]) -> list[Any]:
        """Turn batches of positions and an array per output into lazy results shaped like X."""
        source = self._rows.source
        offsets = source.offsets
        addressed = [self.add("address", address, batch, offsets) for batch in batches]
        arrived = self.exchange(addressed, range(len(source.pieces)))
        results = []
        for column, out in enumerate(outputs):
            name = f"{out.name}-rows-{self._token}"
            keys = [(name, index) for index in range(len(arrived))]
            for index, (key, batch) in enumerate(zip(keys, arrived, strict=True)):
                piece = source.piece(index, inline=True) if isinstance(X, dd.DataFrame) else None
                start, stop = offsets[index : index + 2].tolist()
                place = partial(_place, column, out, start, stop)
                self._graph[key] = Task(key, place, TaskRef(batch.key), piece)
            results.append(self._collection(X, keys, out))
        return results

    def map_frame(self, X: Any, function: TaskHandle, out: Output) -> Any:
        """Do as ``map_rows`` does for a Dask frame, with a function that a step builds.

        Unlike that of ``per_row``, the result pairs with X whatever its index.
        """
        bound = self.add(f"{out.name}-model", partial, map_piece, self._rows.reader, function, out)
        model = Delayed(bound.key, self._lazy_graph(X))
        meta = pd.Series([], dd.utils.make_meta(X).index, out.dtype, out.name)
        return X.map_partitions(call_on, model, meta=meta, enforce_metadata=False)

    def _lazy_graph(self, X: Any) -> dict[Any, Any]:
        # Optimising drops the futures of a persisted X, and with them the claim on its data.
        return lazy_graph(self._graph | {future.key: future for future in futures_of(X)})

    def _collection(self, X: Any, keys: list[Any], out: Output) -> Any:
        graph = self._lazy_graph(X)
        if isinstance(X, dd.DataFrame):
            meta = pd.Series([], dd.utils.make_meta(X).index, out.dtype, out.name)
            divisions = X.divisions if X.known_divisions and len(keys) == X.npartitions else None
            parts = [Delayed(key, graph) for key in keys]
            with dask.config.set({"dataframe.convert-string": False}):
                return dd.from_delayed(parts, meta=meta, divisions=divisions, verify_meta=False)
        unknown = np.isnan(X.shape[0])
        lengths = (np.nan,) * len(keys) if unknown else tuple(self._rows.source.lengths or ())
        name = keys[0][0]
        layered = with_layers(name, graph, self._rows.annotated)
        array = da.Array(layered, name, (lengths,), meta=np.empty(0, out.dtype))
        return array if unknown else array.rechunk(X.chunks[:1])


def pairs_by_index(X: Any) -> bool:
    """Tell whether Dask would shuffle by index to pair X with a result of ``per_row``."""
    return isinstance(X, dd.DataFrame) and not X.known_divisions


def per_row_in_memory(X: Any, batches: list[Batch | None], outputs: Sequence[Output]) -> list[Any]:
    """Do as ``Workflow.per_row`` does, for an X and batches that are in this process."""
    results = []
    for column, out in enumerate(outputs):
        values = np.full(X.shape[0], out.missing, out.dtype)
        for batch in filter(None, batches):
            values[batch[0]] = batch[1 + column]
        results.append(_indexed(values, X, out))
    return results


def join_batches(batches: Sequence[Batch | None]) -> Batch | None:
    """Put batches one below the other."""
    present = _present(batches)
    if len(present) <= 1:
        return present[0] if present else None
    return tuple(stack_rows(arrays) for arrays in zip(*present, strict=True))


def even_edges(start: int, stop: int, most: int) -> list[int]:
    """Cut a range of positions into the fewest equal stretches of at most so many."""
    count = max(math.ceil((stop - start) / most), 1)
    return [start + (stop - start) * index // count for index in range(count + 1)]


def _present(batches: Sequence[Any]) -> list[Batch]:
    return [unspilled(batch) for batch in batches if batch is not None]


def _argument(value: Any) -> Any:
    if isinstance(value, list):
        return List(*map(_argument, value))
    return TaskRef(value.key) if isinstance(value, TaskHandle) else value


def _listed(function: Callable[[Block], Batch], block: Block) -> list[Batch]:
    return [function(block)]


def _read(*arguments: Any) -> list[Batch]:
    return trimmed(summarise(*arguments).summary or [])


def _split(
    batches: list[Batch] | Batch | None, edges: tuple[int, ...], store: Callable[[Any], Any]
) -> list[Any]:
    """Give the rows of each way. They are copies, so that each can be freed or spilled alone."""
    batches = _present(batches if isinstance(batches, list) else [batches])
    by_way = [rows_of_cells(np.digitize(b[0], edges) - 1, len(edges)) for b in batches]
    split = []
    for way in range(len(edges)):
        pairs = zip(batches, (rows[way] for rows in by_way), strict=True)
        parts = [tuple(_taken(a, rows) for a in batch) for batch, rows in pairs if len(rows)]
        split.append(store(join_batches(parts)))
    return split


def _taken(values: Any, rows: np.ndarray) -> Any:
    if isinstance(values, Picked):
        return rows_at(values.values, values.rows[rows])
    return rows_at(values, rows)


def address(batch: Batch | None, offsets: np.ndarray) -> Batch | None:
    """Send a batch that starts with positions to the stretches that begin at these ``offsets``."""
    if batch is None:
        return None
    return ((np.searchsorted(offsets, batch[0], "right") - 1).astype(np.int32), *batch)


def _place(column: int, out: Output, start: int, stop: int, batch: Batch | None, piece: Any) -> Any:
    values = np.full(stop - start, out.missing, out.dtype)
    if batch is not None:
        values[batch[1] - start] = batch[2 + column]
    return _indexed(values, piece, out)


def _indexed(values: np.ndarray, piece: Any, out: Output) -> Any:
    if isinstance(piece, pd.DataFrame):
        return pd.Series(values, piece.index, name=out.name, copy=False)
    return values

"""A pass: one graph that reads every block once, and reduces the blocks to small summaries."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from dask.task_spec import List, Task, TaskRef

from ntarp_dask.data import Block, Part, Reader, join_companion, unmasked
from ntarp_dask.numerics import stack_rows
from ntarp_dask.passes._fingerprint import Fingerprint, added, fingerprint_of
from ntarp_dask.tasks import thread_count

_FAN_IN = 4  # summaries that one task merges, and so holds at once
_FEWEST_TASKS, _TASKS_PER_THREAD = 64, 8  # that nesting leaves, so that no worker idles for long
_MOST_NESTINGS = 2  # a lost task then costs 16 reads


class Reduction(NamedTuple):
    """One thing to compute in a pass.

    ``merge`` must leave its arguments as they are, since a task may run twice. Summaries are
    merged in row order. If no block has a row, the result is None.
    """

    block: Callable[[Block], Any]
    merge: Callable[[Any, Any], Any]
    finish: Callable[[Any], Any] | None = None


def merged(merge: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    """Merge two summaries, of which either may be None for lack of rows."""
    if first is None:
        return second
    return first if second is None else merge(first, second)


def together(*reductions: Reduction) -> Reduction:
    """Give one reduction that does all of these in the same tasks, with a list of their results."""
    return Reduction(
        partial(_each_block, reductions),
        partial(_each_merge, reductions),
        partial(_each_finish, reductions),
    )


def _each_block(reductions: Sequence[Reduction], block: Block) -> list[Any]:
    return [reduction.block(block) for reduction in reductions]


def _each_merge(reductions: Sequence[Reduction], first: list[Any], second: list[Any]) -> list[Any]:
    return [each.merge(a, b) for each, a, b in zip(reductions, first, second, strict=True)]


def _each_finish(reductions: Sequence[Reduction], summaries: list[Any]) -> list[Any]:
    return [
        summary if reduction.finish is None else reduction.finish(summary)
        for reduction, summary in zip(reductions, summaries, strict=True)
    ]


class _Partial(NamedTuple):
    """The summary of a run of pieces, and the number of rows in each."""

    summary: Any
    lengths: list[int]
    fingerprint: Fingerprint


def pass_graph(
    name: str, inputs: Sequence[list[Any]], lanes: Sequence[str]
) -> tuple[dict[Any, Any], str, list[Any]]:
    """Build a pass's tasks. Give them, the key of the result, and the keys of those that read.

    Each of ``inputs`` holds one task's arguments to `summarise`. A *lane* is one reduction, with
    tasks of its own; it is given as the key of a ``(Reader, Reduction)`` pair.
    """
    token = uuid.uuid4().hex
    graph: dict[Any, Any] = {}
    reading, results = [], []
    for lane, work in enumerate(map(TaskRef, lanes)):
        calls = _nested(work, [(summarise, work, *args) for args in inputs])
        keys: list[Any] = [(f"{name}-{token}", index, lane) for index in range(len(calls))]
        graph.update({key: Task(key, *call) for key, call in zip(keys, calls, strict=True)})
        reading += keys
        while len(keys) > 1:
            runs = [keys[first : first + _FAN_IN] for first in range(0, len(keys), _FAN_IN)]
            keys = [(f"merge-{name}-{token}", len(keys), i, lane) for i in range(len(runs))]
            for key, members in zip(keys, runs, strict=True):
                graph[key] = Task(key, _merge, work, List(*map(TaskRef, members)))
        key = (f"finish-{name}-{token}", lane)
        graph[key] = Task(key, _finish, work, TaskRef(keys[0]))
        results.append(TaskRef(key))
    last = f"collect-{name}-{token}"
    graph[last] = Task(last, list, List(*results))
    return graph, last, reading


def _nested(work: TaskRef, calls: list[tuple]) -> list[tuple]:
    """Spare the scheduler thousands of tasks: let one read several pieces in turn, and merge them.

    Pieces that other tasks make would all wait in memory, so theirs stay apart.
    """
    fewest = _FAN_IN * max(_FEWEST_TASKS, _TASKS_PER_THREAD * thread_count())
    for _ in range(_MOST_NESTINGS):
        if len(calls) < fewest:
            break
        tasks = [Task(None, *call) for call in calls]
        if any(task.dependencies != {work.key} for task in tasks):
            break
        runs = [tasks[first : first + _FAN_IN] for first in range(0, len(tasks), _FAN_IN)]
        calls = [(_merge, work, List(*run)) for run in runs]
    return calls


def summarise(
    work: tuple[Reader, Reduction],
    pieces: list[Any],
    start: int,
    stop: int,
    names: tuple[str, ...],
    beside: list[list[Part]],
) -> _Partial:
    """Reduce the pieces that hold the rows from ``start`` to ``stop``, -1 if not yet counted.

    ``beside`` has, for each companion in ``names``, the parts that go with those rows.
    """
    reader, reduction = work
    lengths = [int(piece.shape[0]) for piece in pieces]
    if start >= 0 and sum(lengths) != stop - start:
        raise ValueError(
            f"Expected {stop - start} rows from position {start}, but found {sum(lengths)}. The "
            "input changed between two reads, or its chunk sizes are not true: persist it first."
        )
    summary, fingerprint = None, {}
    if sum(lengths):
        piece = stack_rows([unmasked(piece) for piece in pieces if piece.shape[0]])
        fingerprint = fingerprint_of(piece) if reader.may_change else {}
        companions = dict(zip(names, map(join_companion, beside), strict=True))
        for block in reader.blocks(piece, start, companions):
            if block.size:
                summary = merged(reduction.merge, summary, reduction.block(block))
    return _Partial(summary, lengths, fingerprint)


def _merge(work: tuple[Reader, Reduction], partials: list[_Partial]) -> _Partial:
    fingerprint: Fingerprint = {}
    summary = None
    for part in partials:
        summary = merged(work[1].merge, summary, part.summary)
        fingerprint = added(fingerprint, part.fingerprint)
    return _Partial(summary, [length for part in partials for length in part.lengths], fingerprint)


def _finish(work: tuple[Reader, Reduction], whole: _Partial) -> _Partial:
    finish = work[1].finish
    if finish is None or whole.summary is None:
        return whole
    return whole._replace(summary=finish(whole.summary))

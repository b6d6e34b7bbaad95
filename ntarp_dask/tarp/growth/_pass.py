"""One pass that does the jobs of all nodes. No row is moved: each block is sent down the tree.

A *lane* is a share of the jobs. A task is one row block times one lane, so lanes keep the threads
busy when blocks are few, and bound a task's memory when directions are many.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ntarp_dask.data import Block
from ntarp_dask.passes import Reduction, Rows, merged
from ntarp_dask.tarp.search._jobs import Job
from ntarp_dask.trees import Plane, walk

FEWEST_DIRECTIONS = 32  # in a lane: fewer would not repay the task's reading of its block
_MOST_DIRECTIONS = 2048  # in a lane: their histograms take some 16 MB
_BALANCED_TASKS = 4  # with this many tasks a thread, an uneven last round costs little

Lane = Sequence[tuple[str, Job]]


def run_jobs(
    rows: Rows, planes: Mapping[str, Plane], jobs: Lane, *, threads: int, label: str
) -> list[Any]:
    """Do each job on the rows of its node, named by its path, reading every block once."""
    load = sum(job.load for _, job in jobs)
    room = min(_MOST_DIRECTIONS, max(-(-load // lanes_wanted(rows, threads)), FEWEST_DIRECTIONS))
    lanes: list[list[int]] = [[]]
    held = 0
    for index, (_, job) in enumerate(jobs):
        if held and job.load and held + job.load > room:
            lanes.append([])
            held = 0
        lanes[-1].append(index)
        held += job.load
    reductions = [_reduction(planes, [jobs[index] for index in lane]) for lane in lanes]
    purposes = {job.purpose for _, job in jobs}
    name = next(n for n in ("score-projections", "finish-splits", "sample-rows") if n in purposes)
    results = rows.reduce(reductions, name=name, label=f"{label}: {name.replace('-', ' ')}")
    return [result for lane in results for result in lane]


def lanes_wanted(rows: Rows, threads: int) -> int:
    """Count the lanes it takes to keep every thread busy, when the row blocks alone do not."""
    tasks = rows.n_tasks
    if tasks >= _BALANCED_TASKS * threads or tasks % threads == 0:
        return 1
    return threads if tasks < threads else 2


def _reduction(planes: Mapping[str, Plane], lane: Lane) -> Reduction:
    above = {path[:end] for path, _ in lane for end in range(1, len(path))}
    needed = {path: plane for path, plane in planes.items() if path in above}
    wanted = above | {path for path, _ in lane}
    return Reduction(
        partial(_block, needed, wanted, lane), partial(_merge, lane), partial(_finish, lane)
    )


def _block(planes: Mapping[str, Plane], wanted: set[str], lane: Lane, block: Block) -> list[Any]:
    by_path: dict[str, list[int]] = {}
    for index, (path, _) in enumerate(lane):
        by_path.setdefault(path, []).append(index)
    summaries: list[Any] = [None] * len(lane)
    for path, rows in walk(planes, block.values, wanted):
        for index in by_path.get(path, ()):
            summaries[index] = lane[index][1].block(block, rows)
    return summaries


def _merge(lane: Lane, first: list[Any], second: list[Any]) -> list[Any]:
    return [merged(job.merge, a, b) for (_, job), a, b in zip(lane, first, second, strict=True)]


def _finish(lane: Lane, summaries: list[Any]) -> list[Any]:
    if any(summary is None for summary in summaries):
        raise ValueError(
            "Rows that one pass saw were gone in the next. The input must be the same each time "
            "it is read: persist it first."
        )
    return [job.finish(summary) for (_, job), summary in zip(lane, summaries, strict=True)]

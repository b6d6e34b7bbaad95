"""The jobs that nodes ask for, and the pass that does all nodes' jobs in one graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.engine import (
    Block,
    Draw,
    Moments,
    Reduction,
    Rows,
    Sample,
    class_codes,
    project,
    strips,
)
from ntarp_dask.tarp.planes._directions import Directions
from ntarp_dask.tarp.planes._router import Plane, walk
from ntarp_dask.tarp.search._cuts import gini_gains, upper_class_counts
from ntarp_dask.tarp.search._finish import FineBins, Finished, fine_bins, finish
from ntarp_dask.tarp.search._histogram import Frame, Histograms, Scores, histograms, score

_LANE_DIRECTIONS = 2048


class Job:
    """A summary of one node's rows: ``block`` makes it, ``merge`` adds, ``finish`` reads it."""

    @property
    def load(self) -> int:
        """Count the directions scored, for jobs heavy enough to get tasks of their own."""
        return 0

    def block(self, block: Block, rows: np.ndarray) -> Any:
        raise NotImplementedError

    def merge(self, a: Any, b: Any) -> Any:
        return a.merge(b)

    def finish(self, summary: Any) -> Any:
        return summary


@dataclass(frozen=True)
class RunJob(Job):
    """A job on a run of a node's directions, which each task regenerates."""

    directions: Directions
    run: slice

    @property
    def load(self) -> int:
        return int(self.run.stop - self.run.start)


@dataclass(frozen=True)
class ScoreJob(RunJob):
    frame: Frame
    spreads: np.ndarray

    def block(self, block: Block, rows: np.ndarray) -> Histograms:
        return histograms(block.values, rows, self.frame, self.directions[self.run], self.spreads)

    def finish(self, summary: Histograms) -> Scores:
        return score(summary, self.spreads)


@dataclass(frozen=True)
class FinishJob(Job):
    origin: np.ndarray
    directions: np.ndarray
    cuts: np.ndarray
    spreads: np.ndarray

    def block(self, block: Block, rows: np.ndarray) -> FineBins:
        return fine_bins(block.values, rows, self.origin, self.directions, self.cuts, self.spreads)

    def finish(self, summary: FineBins) -> Finished:
        return finish(summary)


@dataclass(frozen=True)
class GainJob(RunJob):
    """The Gini gain of given cuts. The summary's last row counts the whole node."""

    origin: np.ndarray
    cuts: np.ndarray
    classes: Sequence[Any]

    def block(self, block: Block, rows: np.ndarray) -> np.ndarray:
        codes = class_codes(block.columns["context"], self.classes)[rows]
        return self.count(block.values, rows, codes)

    def count(
        self, values: Any, rows: np.ndarray, codes: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        directions, n_classes = self.directions[self.run], len(self.classes)
        counts = np.zeros((len(directions) + 1, n_classes))
        counts[-1] = np.bincount(codes, weights, n_classes)
        for strip in strips(len(rows), len(directions), 2**18):
            upper = project(values, self.origin, directions, rows[strip]) > self.cuts[:, None]
            some = None if weights is None else weights[strip]
            counts[:-1] += upper_class_counts(upper, codes[strip], n_classes, some)
        return counts

    def merge(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a + b

    def finish(self, summary: np.ndarray) -> np.ndarray:
        return gini_gains(summary[:-1], summary[-1])


class Tally(NamedTuple):
    """A node's moments, and its count of each class of the context."""

    moments: Moments
    class_counts: np.ndarray

    def merge(self, other: "Tally") -> "Tally":
        return Tally(self.moments.merge(other.moments), self.class_counts + other.class_counts)


@dataclass(frozen=True)
class TallyJob(Job):
    classes: Sequence[Any]

    def block(
        self, block: Block | Sample, rows: np.ndarray, weights: np.ndarray | None = None
    ) -> Tally:
        counts: np.ndarray = np.zeros(0)
        if self.classes:
            codes = class_codes(block.columns["context"], self.classes)[rows]
            counts = np.bincount(codes, weights, len(self.classes))
        return Tally(Moments.of(block.values, rows, weights), counts)


@dataclass(frozen=True)
class DrawJob(Job):
    draw: Draw

    def block(self, block: Block, rows: np.ndarray) -> Sample:
        return self.draw.block(block, rows)

    def merge(self, a: Sample, b: Sample) -> Sample:
        return self.draw.merge(a, b)


Lane = Sequence[tuple[str, Job]]


def run_jobs(
    rows: Rows, planes: Mapping[str, Plane], jobs: Lane, *, threads: int, label: str
) -> list[Any]:
    """Do each job on the rows of its node, reading every block once.

    The jobs are dealt into lanes, and a task is one row block times one lane.
    """
    load = sum(job.load for _, job in jobs)
    room = min(_LANE_DIRECTIONS, max(-(-load // lanes_wanted(rows, threads)), 32))
    lanes: list[list[int]] = [[]]
    held = 0
    for index, (_, job) in enumerate(jobs):
        if held and job.load and held + job.load > room:
            lanes.append([])
            held = 0
        lanes[-1].append(index)
        held += job.load
    reductions = [_reduction(planes, [jobs[index] for index in lane]) for lane in lanes]
    if any(isinstance(getattr(job, "job", job), ScoreJob) for _, job in jobs):
        name = "score-projections"
    else:
        name = "sample-rows" if all(isinstance(j, DrawJob) for _, j in jobs) else "finish-splits"
    results = rows.reduce(reductions, name=name, label=f"{label}: {name.replace('-', ' ')}")
    return [result for lane in results for result in lane]


def lanes_wanted(rows: Rows, threads: int) -> int:
    """Count the lanes it takes to keep every thread busy, when the row blocks alone do not."""
    tasks = rows.n_tasks
    if tasks >= 4 * threads or tasks % threads == 0:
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
    return [
        b if a is None else a if b is None else job.merge(a, b)
        for (_, job), a, b in zip(lane, first, second, strict=True)
    ]


def _finish(lane: Lane, summaries: list[Any]) -> list[Any]:
    if any(summary is None for summary in summaries):
        raise ValueError(
            "Rows that one pass saw were gone in the next. The input must be the same each time "
            "it is read: persist it first."
        )
    return [job.finish(summary) for (_, job), summary in zip(lane, summaries, strict=True)]

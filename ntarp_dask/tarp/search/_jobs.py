"""The *jobs* that nodes ask of a pass: each summarises one node's rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.data import Block
from ntarp_dask.numerics import Moments, project, strips
from ntarp_dask.passes import Draw, Drawn, Sample, class_codes
from ntarp_dask.tarp.search._cuts import gini_gains, upper_class_counts
from ntarp_dask.tarp.search._finish import FineBins, Finished, fine_bins, finish
from ntarp_dask.tarp.search._histogram import Frame, Histograms, Scores, histograms, score
from ntarp_dask.trees import Directions


class Job:
    """A summary of one node's rows: ``block`` makes it, ``merge`` adds, ``finish`` reads it."""

    @property
    def purpose(self) -> str:
        """Name the tasks of a pass that is mainly for this job."""
        return "finish-splits"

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
    """Each direction's best cut, from a histogram in float32."""

    frame: Frame
    spreads: np.ndarray

    @property
    def purpose(self) -> str:
        return "score-projections"

    def block(self, block: Block, rows: np.ndarray) -> Histograms:
        return histograms(block.values, rows, self.frame, self.directions[self.run], self.spreads)

    def finish(self, summary: Histograms) -> Scores:
        return score(summary, self.spreads)


@dataclass(frozen=True)
class FinishJob(Job):
    """Exact figures for a few directions, from bins in float64 that are finest at ``cuts``."""

    origin: np.ndarray
    directions: np.ndarray
    cuts: np.ndarray
    spreads: np.ndarray
    n_even: int = 0

    def block(self, block: Block, rows: np.ndarray) -> FineBins:
        return fine_bins(
            block.values, rows, self.origin, self.directions, self.cuts, self.spreads, self.n_even
        )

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

    @property
    def purpose(self) -> str:
        return "sample-rows"

    def block(self, block: Block, rows: np.ndarray) -> Drawn:
        return self.draw.block(block, rows)

    def merge(self, a: Drawn, b: Drawn) -> Drawn:
        return self.draw.merge(a, b)

    def finish(self, summary: Drawn) -> Sample:
        return self.draw.finish(summary)

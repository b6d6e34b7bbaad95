"""Rows held out of the search, and the jobs that test a split on them."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.engine import Block, Sample, project, row_uniforms, squared_distances
from ntarp_dask.tarp.search._jobs import Job
from ntarp_dask.tarp.search._significance import window_counts

_FAR = 25  # times the median squared distance: five times as far as a usual row
_MOST_FAR = 0.25  # a larger share of far rows is a group, not outliers
_CENTRE_ROWS = 512  # enough for a rough centre


@dataclass(frozen=True)
class HoldOut:
    """Picks rows by a hash of their position, so the same ones stay out at every node."""

    fraction: float
    seed: int
    spared: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    def holds(self, positions: np.ndarray) -> np.ndarray:
        held = row_uniforms(positions, self.seed) < self.fraction
        return held & ~np.isin(positions, self.spared) if len(self.spared) else held

    def sparing_far_rows(self, sample: Sample, scale: np.ndarray) -> "HoldOut":
        """Let the search see the sample's outliers: it could not set aside one that it missed."""
        usual = sample.uniform(_CENTRE_ROWS).values
        centre = np.median(usual, axis=0) if isinstance(usual, np.ndarray) else usual.mean(axis=0)
        distances = squared_distances(sample.values, centre.astype(np.float64), scale)
        far = distances > _FAR * np.median(distances)
        return replace(self, spared=sample.positions[far]) if far.mean() < _MOST_FAR else self


class Reserve(NamedTuple):
    """A node's sample, and the part of it that the search may see: its *training* rows."""

    hold_out: HoldOut
    sample: Sample
    training: Sample


@dataclass(frozen=True)
class OnPart(Job):
    """A job on the held-out rows only, or on the others. The result is None if there are none."""

    job: Job
    hold_out: HoldOut
    held: bool

    @property
    def purpose(self) -> str:
        return self.job.purpose

    @property
    def load(self) -> int:
        return self.job.load

    def block(self, block: Block, rows: np.ndarray) -> list[Any]:
        rows = rows[self.hold_out.holds(block.positions[rows]) == self.held]
        return [self.job.block(block, rows)] if len(rows) else []

    def merge(self, a: list[Any], b: list[Any]) -> list[Any]:
        return [self.job.merge(a[0], b[0])] if a and b else a or b

    def finish(self, summary: list[Any]) -> Any:
        return self.job.finish(summary[0]) if summary else None


@dataclass(frozen=True)
class WindowJob(Job):
    """Counts the rows in each window along a direction, and last all of them."""

    origin: np.ndarray
    direction: np.ndarray
    windows: np.ndarray

    def block(self, block: Block, rows: np.ndarray) -> np.ndarray:
        projected = project(block.values, self.origin, self.direction[None], rows)[0]
        return np.append(window_counts(projected, self.windows), len(rows))

    def merge(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a + b

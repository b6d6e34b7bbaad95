"""Rows held out of the search, to test its split on."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.data import Block
from ntarp_dask.numerics import Matrix, row_hashes, row_uniforms, squared_distances
from ntarp_dask.passes import Sample
from ntarp_dask.tarp.search._jobs import Job

_FAR = 25  # times the median squared distance: five times as far as a usual row
_MOST_FAR = 0.25  # a larger share of far rows is a group, not outliers
_CENTRE_ROWS = 512  # enough for a rough centre


@dataclass(frozen=True)
class HoldOut:
    """Picks rows by a hash of their values, so copies stay together, and alike at every node."""

    fraction: float
    seed: int
    spared: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint64))  # never held out

    def keys(self, values: Matrix, rows: np.ndarray | None = None) -> np.ndarray:
        """Give each row a uniform number that only its copies share; inf if it is spared."""
        hashes = row_hashes(values, rows)
        keys = row_uniforms(hashes, self.seed)
        # By a table, NumPy 2.0 overflows on such numbers.
        return np.where(np.isin(hashes, self.spared, kind="sort"), np.inf, keys)

    def holds(self, values: Matrix, rows: np.ndarray | None = None) -> np.ndarray:
        return self.keys(values, rows) < self.fraction

    def sparing_far_rows(self, sample: Sample, scale: np.ndarray) -> "HoldOut":
        """Let the search see the sample's outliers: it could not set aside one that it missed."""
        usual = sample.uniform(_CENTRE_ROWS).values
        centre = np.median(usual, axis=0) if isinstance(usual, np.ndarray) else usual.mean(axis=0)
        distances = squared_distances(sample.values, centre.astype(np.float64), scale)
        far = distances > _FAR * np.median(distances)
        return (
            replace(self, spared=row_hashes(sample.values)[far]) if far.mean() < _MOST_FAR else self
        )


class Reserve(NamedTuple):
    """A node's sample, and the part of it that the search may see: its *training* rows."""

    hold_out: HoldOut
    sample: Sample
    training: Sample


@dataclass(frozen=True)
class OnTrainingRows(Job):
    """A job that skips the held-out rows. Its summary is a list of one, or empty for no rows."""

    job: Job
    hold_out: HoldOut

    @property
    def purpose(self) -> str:
        return self.job.purpose

    @property
    def load(self) -> int:
        return self.job.load

    def block(self, block: Block, rows: np.ndarray) -> list[Any]:
        rows = rows[~self.hold_out.holds(block.values, rows)]
        return [self.job.block(block, rows)] if len(rows) else []

    def merge(self, a: list[Any], b: list[Any]) -> list[Any]:
        return [self.job.merge(a[0], b[0])] if a and b else a or b

    def finish(self, summary: list[Any]) -> Any:
        return self.job.finish(summary[0]) if summary else None

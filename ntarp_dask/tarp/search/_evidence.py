"""The *evidence* on a split: its node's distinct held-out rows, along its direction.

Copies of a row say no more than the row does, so they count once. To find them in bounded memory,
rows are kept by their hold-out keys: those with the lowest keys are a uniform sample of the
distinct rows, whatever the chunking.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntarp_dask.engine import Block, Sample, project
from ntarp_dask.splits._router import Plane
from ntarp_dask.splits._two_means import sorted_cuts
from ntarp_dask.tarp.search._holdout import HoldOut
from ntarp_dask.tarp.search._jobs import Job
from ntarp_dask.tarp.search._significance import gaussian_p_value, in_windows, valley_p_value

# Rows for each test. They show a valley of 77% of the peaks' density, where 80% is the limit.
_MOST_ROWS = 16_384


class Evidence(NamedTuple):
    """Distinct rows, by rising key."""

    keys: np.ndarray
    projected: np.ndarray

    def p_value(self) -> float:
        """Give the chance of so low a W among Gaussian rows."""
        values = self.projected[:_MOST_ROWS]
        return gaussian_p_value(sorted_cuts(values[None]).withinss[0], len(values))

    def valley_p(self, windows: np.ndarray) -> float:
        """Compare the valley with each peak, on the first rows that lie in either."""
        left, valley, right = in_windows(self.projected, windows)
        pairs = [valley[valley | peak][:_MOST_ROWS] for peak in (left, right)]
        counts = np.array([[pair.sum(), len(pair)] for pair in pairs])
        return valley_p_value(counts[:, 0], counts[:, 1], windows)


@dataclass(frozen=True)
class EvidenceJob(Job):
    """Keeps the first rows overall and in each window, so that a small peak loses none."""

    hold_out: HoldOut
    plane: Plane
    windows: np.ndarray

    def block(self, block: Block | Sample, rows: np.ndarray) -> Evidence:
        keys, plane = self.hold_out.keys(block.values, rows), self.plane
        held = keys < self.hold_out.fraction
        projected = project(block.values, plane.origin, plane.direction[None], rows[held])[0]
        return self._thinned(keys[held], projected)

    def merge(self, a: Evidence, b: Evidence) -> Evidence:
        return self._thinned(np.append(a.keys, b.keys), np.append(a.projected, b.projected))

    def _thinned(self, keys: np.ndarray, projected: np.ndarray) -> Evidence:
        keys, first = np.unique(keys, return_index=True)
        projected = projected[first]
        groups = np.vstack([np.ones(len(keys), bool), in_windows(projected, self.windows)])
        kept = (groups & (groups.cumsum(axis=1) <= _MOST_ROWS)).any(axis=0)
        return Evidence(keys[kept], projected[kept])

"""The *evidence* on a split: its node's distinct held-out rows, along its direction.

Copies of a row say no more than the row does, so they count once. To find them in bounded memory,
rows are kept by their hold-out keys: those with the lowest keys are a uniform sample of the
distinct rows, whatever the chunking.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntarp_dask.data import Block
from ntarp_dask.numerics import project
from ntarp_dask.passes import Sample
from ntarp_dask.tarp.search._holdout import HoldOut
from ntarp_dask.tarp.search._jobs import Job
from ntarp_dask.trees import MOST_TESTED_ROWS, Plane, gaussian_p_value, in_windows, sorted_cuts


class Evidence(NamedTuple):
    """Distinct rows, by rising key."""

    keys: np.ndarray
    projected: np.ndarray

    def p_value(self) -> float:
        """Give the chance of so low a W among Gaussian rows."""
        values = self.projected[:MOST_TESTED_ROWS]
        return gaussian_p_value(sorted_cuts(values[None]).withinss[0], len(values))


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
        kept = (groups & (groups.cumsum(axis=1) <= MOST_TESTED_ROWS)).any(axis=0)
        return Evidence(keys[kept], projected[kept])

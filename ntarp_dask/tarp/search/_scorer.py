"""Scoring directions on rows that are at hand: a node's sample, or all of a small node."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ntarp_dask.engine import Moments, Sample, class_codes, local_map, project, strips
from ntarp_dask.tarp.planes._directions import Directions
from ntarp_dask.tarp.search._cuts import Cuts, sorted_cuts
from ntarp_dask.tarp.search._histogram import Frame, Scores, histograms, score, spreads_of
from ntarp_dask.tarp.search._jobs import GainJob

_RUN = 256


def joined(parts: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    """Concatenate tuples of arrays, field by field."""
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


class Scorer:
    """Scores directions on a sample, on this process's threads. ``whole`` rows have no weights."""

    def __init__(self, sample: Sample, whole: bool, frame: Frame, classes: Sequence[Any]) -> None:
        self.sample, self.frame, self.classes = sample, frame, classes
        self.weights = None if whole else sample.weights

    def _over_runs(self, directions: Directions, function: Callable[[slice], Any]) -> list[Any]:
        runs = list(directions.runs(_RUN))
        if self.sample.size * directions.count * len(self.frame.origin) < 2**22:
            return [function(run) for run in runs]
        return local_map(function, runs)

    @cached_property
    def _few(self) -> Sample:
        return self.sample.thinned(192)

    def _spreads(self, directions: np.ndarray) -> np.ndarray:
        return spreads_of(self._few.values, self._few.weights, self.frame, directions)

    def spreads(self, directions: Directions) -> np.ndarray:
        return np.concatenate(self._over_runs(directions, lambda r: self._spreads(directions[r])))

    def binned(self, directions: Directions, with_floor: bool = False) -> Scores:
        """Cut each projection at the best edge of its histogram."""
        values, rows = self.sample.values, np.arange(self.sample.size)

        def one_run(run: slice) -> Scores:
            some = directions[run]
            spreads = self._spreads(some)
            found = histograms(values, rows, self.frame, some, spreads, self.weights)
            return score(found, spreads, with_floor)

        return Scores(*joined(self._over_runs(directions, one_run)))

    def sorted(self, directions: Directions) -> Cuts:
        """Cut each projection optimally, taking no account of weights."""

        def one_run(run: slice) -> list[np.ndarray]:
            some, values, origin = directions[run], self.sample.values, self.frame.origin
            parts = strips(len(some), self.sample.size, 2**20)
            return joined([sorted_cuts(project(values, origin, some[part])) for part in parts])

        return Cuts(*joined(self._over_runs(directions, one_run)))

    def gains(self, directions: Directions, cuts: np.ndarray) -> np.ndarray | None:
        if not self.classes:
            return None
        values, rows = self.sample.values, np.arange(self.sample.size)
        codes = class_codes(self.sample.columns["context"], self.classes)

        def one_run(run: slice) -> np.ndarray:
            job = GainJob(directions, run, self.frame.origin, cuts[run], self.classes)
            return job.finish(job.count(values, rows, codes, self.weights))

        return np.concatenate(self._over_runs(directions, one_run))


def frame_of(sample: Sample, scale: np.ndarray) -> Frame:
    moments = Moments.of(sample.values, weights=sample.weights)
    # A column may be constant in the sample and still vary in the node.
    typical = (moments.std / scale).max() or 1.0
    return Frame(moments.mean, np.where(moments.squares > 0, moments.std, typical * scale))

"""Scoring directions on rows that are at hand: a node's sample, or all of a small node."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ntarp_dask.numerics import Moments, centred, project, strips
from ntarp_dask.passes import Sample, class_codes
from ntarp_dask.tarp.search._histogram import Frame, Scores, histograms, score, spreads_of
from ntarp_dask.tarp.search._jobs import GainJob
from ntarp_dask.tasks import local_map
from ntarp_dask.trees import Cuts, Directions, quick_cuts, sorted_cuts

# The exact values of these four are arbitrary.
_RUN = 256  # a *run* is a slice of the directions, which one thread scores at a time
_THREADS_FROM = 2**22  # multiplications; less work is not worth handing to threads
_SPREAD_ROWS = 192  # a spread only sets the width of bins, so a rough one will do
_SORTED_VALUES = 2**20  # projected values that a thread sorts at once
_FLOAT32_ERROR = 1e-5  # in W: ten times what products in float32 leave


def joined(parts: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    """Concatenate tuples of arrays, field by field."""
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


class Scorer:
    """Scores directions on a sample, on this process's threads.

    ``whole`` says that the sample is all of the node's rows, which then need no weights.
    ``classes`` are those of the context, and empty without one.
    """

    def __init__(self, sample: Sample, whole: bool, frame: Frame, classes: Sequence[Any]) -> None:
        self.sample, self.frame, self.classes = sample, frame, classes
        self.weights = None if whole else sample.weights

    def _over_runs(self, directions: Directions, function: Callable[[slice], Any]) -> list[Any]:
        runs = list(directions.runs(_RUN))
        if self.sample.size * directions.count * len(self.frame.origin) < _THREADS_FROM:
            return [function(run) for run in runs]
        return local_map(function, runs)

    @cached_property
    def _spread_sample(self) -> Sample:
        return self.sample.thinned(_SPREAD_ROWS)

    def _spreads(self, directions: np.ndarray) -> np.ndarray:
        few = self._spread_sample
        return spreads_of(few.values, few.weights, self.frame, directions)

    def spreads(self, directions: Directions) -> np.ndarray:
        """Estimate each projection's standard deviation."""
        return np.concatenate(self._over_runs(directions, lambda r: self._spreads(directions[r])))

    def binned(self, directions: Directions) -> Scores:
        """Cut each projection at the best edge of its histogram."""
        values, rows = self.sample.values, np.arange(self.sample.size)

        def one_run(run: slice) -> Scores:
            vectors = directions[run]
            spreads = self._spreads(vectors)
            found = histograms(values, rows, self.frame, vectors, spreads, self.weights)
            return score(found, spreads)

        return Scores(*joined(self._over_runs(directions, one_run)))

    def nearly_sorted(self, directions: Directions) -> Scores:
        """Cut each projection of a few dense rows optimally, but for rounding in float32."""
        origin, unit = self.frame
        rows = centred(self.sample.values, origin, 1 / unit, np.float32)

        def one_run(run: slice) -> Scores:
            vectors, sizes = directions[run], (unit / directions.scale).max()
            if directions.given is not None:
                sizes = np.abs(vectors * unit).max(axis=1, keepdims=True)
            narrow = np.empty(vectors.shape, np.float32)  # which holds them, over their sizes
            np.multiply(vectors, unit / sizes, out=narrow, casting="same_kind")
            withinss, cuts, _ = quick_cuts(narrow @ rows.T)
            return Scores(withinss, cuts * np.ravel(sizes), withinss - _FLOAT32_ERROR)

        return Scores(*joined(self._over_runs(directions, one_run)))

    def sorted(self, directions: Directions) -> Cuts:
        """Cut each projection optimally, taking no account of weights."""

        def one_run(run: slice) -> list[np.ndarray]:
            vectors, values, origin = directions[run], self.sample.values, self.frame.origin
            parts = strips(len(vectors), self.sample.size, _SORTED_VALUES)
            return joined([sorted_cuts(project(values, origin, vectors[part])) for part in parts])

        return Cuts(*joined(self._over_runs(directions, one_run)))

    def gains(self, directions: Directions, cuts: np.ndarray) -> np.ndarray | None:
        """Give the Gini gain of each direction's cut, or None without a context."""
        if not self.classes:
            return None
        values, rows = self.sample.values, np.arange(self.sample.size)
        codes = class_codes(self.sample.columns["context"], self.classes)

        def one_run(run: slice) -> np.ndarray:
            job = GainJob(directions, run, self.frame.origin, cuts[run], self.classes)
            return job.finish(job.count(values, rows, codes, self.weights))

        return np.concatenate(self._over_runs(directions, one_run))


def frame_of(sample: Sample, scale: np.ndarray) -> Frame:
    """Take a node's origin and units from its sample. ``scale`` is the fit's, for each column."""
    moments = Moments.of(sample.values, weights=sample.weights)
    # A column may be constant in the sample and still vary in the node.
    typical = (moments.std / scale).max() or 1.0
    return Frame(moments.mean, np.where(moments.squares > 0, moments.std, typical * scale))

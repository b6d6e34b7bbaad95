"""A search that holds rows out, and then tests its split on them."""

from typing import Any

import numpy as np

from ntarp_dask.engine import Sample, project
from ntarp_dask.tarp.planes._directions import Directions
from ntarp_dask.tarp.search._cuts import NO_CUT
from ntarp_dask.tarp.search._holdout import OnPart, WindowJob
from ntarp_dask.tarp.search._jobs import FinishJob, Job
from ntarp_dask.tarp.search._scorer import Scorer
from ntarp_dask.tarp.search._search import Search, Settings, Split, Steps
from ntarp_dask.tarp.search._significance import (
    gaussian_p_value,
    valley_p_value,
    valley_windows,
    window_counts,
)


def start_search(settings: Settings, path: str, sample: Sample, whole: bool) -> Search:
    kind = Search if settings.hold_out is None else ValidatedSearch
    return kind(settings, path, sample, whole)


class ValidatedSearch(Search):
    """The candidates' figures leave the held-out rows out; those of ``split`` cover all rows."""

    def _start(self, sample: Sample, whole: bool) -> Steps:
        hold_out = self.settings.hold_out
        assert hold_out is not None
        if self.settings.sets_outliers_aside:
            hold_out = hold_out.sparing_far_rows(sample, self.settings.scale)
        self._hold_out = hold_out
        held = hold_out.holds(sample.positions)
        self._testing = np.count_nonzero(~held) >= 2
        if not self._testing:  # too few rows to search part of them
            return super()._start(sample, whole)
        training = sample.take(np.flatnonzero(~held))
        steps = self._then_test(super()._start(training, whole), sample, training)
        if not whole:
            return steps
        jobs, rows = next(steps, []), np.arange(sample.size)
        self._steps = steps
        if jobs:
            block: Any = sample  # it has all that a job asks of a block
            self.advance([job.finish(job.block(block, rows)) for job in jobs])
        return steps

    def _final(self, *finalists: Any) -> Steps:
        """Let the sample's leader stand, so that the pass which would rescore it can test it."""
        if not self._testing:
            yield from super()._final(*finalists)

    def _then_test(self, search: Steps, sample: Sample, training: Sample) -> Steps:
        jobs = next(search, [])
        while jobs:
            results = yield [OnPart(job, self._hold_out, held=False) for job in jobs]
            try:
                jobs = search.send(results)
            except StopIteration:
                break
        if self.split is None:
            return
        plane = self.split.plane
        single = Directions.of(plane.direction[None])

        def along(rows: Sample) -> np.ndarray:
            return project(rows.values, plane.origin, single[:])[0]

        windows = valley_windows(along(training.uniform()), plane.cut)
        # A first answer from the sample, so that the tree can be planned further.
        usual = sample.uniform()
        counts = window_counts(along(usual)[self._hold_out.holds(usual.positions)], windows)
        self.split = self.split._replace(n_lower=None, valley_p=valley_p_value(counts, windows))
        cut = np.array([plane.cut])
        finish = FinishJob(
            plane.origin, single[:], cut, Scorer(sample, False, self.frame, ()).spreads(single)
        )
        tests: list[Job] = [finish, WindowJob(plane.origin, plane.direction, windows)]
        jobs = [finish, *(OnPart(job, self._hold_out, held=True) for job in tests)]
        if self.settings.classes:
            jobs.append(self._gain_job(single, cut))
        del sample, training, usual
        exact, held, counts, *gains = yield jobs
        withinss, cut, n_lower = (column[0] for column in exact.given)
        self.margin = 0.0
        self.split = None
        if withinss < NO_CUT:
            self.split = Split(
                plane._replace(cut=float(cut)),
                float(withinss),
                float(gains[0][0]) if gains else np.nan,
                int(n_lower),
                np.nan if held is None else gaussian_p_value(held.best.withinss[0], counts[3]),
                1.0 if held is None else valley_p_value(counts[:3], windows),
            )

"""The last stage of a search that held rows out: testing its split on them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ntarp_dask.numerics import first_copies, project
from ntarp_dask.passes import Sample
from ntarp_dask.tarp.search._evidence import EvidenceJob
from ntarp_dask.tarp.search._holdout import Reserve
from ntarp_dask.tarp.search._jobs import FinishJob, Job
from ntarp_dask.tarp.search._scorer import Scorer
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.tarp.search._state import Search, Split
from ntarp_dask.trees import NO_CUT, Directions, valley_p_value, valley_windows


def set_aside(settings: Settings, sample: Sample) -> Reserve | None:
    """Hold rows out, if the user asked for that and two that differ are left to search."""
    if (hold_out := settings.hold_out) is None:
        return None
    if settings.sets_outliers_aside:
        hold_out = hold_out.sparing_far_rows(sample, settings.scale)
    training = sample.take(np.flatnonzero(~hold_out.holds(sample.values)))
    return Reserve(hold_out, sample, training) if len(first_copies(training.values)) > 1 else None


def start_test(search: Search, reserve: Reserve) -> Search:
    """Choose where to look for a valley, and give a first answer from the sample to plan on."""
    search = replace(search, reserve=None, stage=None)
    if search.split is None:
        return search
    (hold_out, sample, training), plane = reserve, search.split.plane
    seen, usual = training.uniform().values, sample.uniform()
    along = project(seen, plane.origin, plane.direction[None], first_copies(seen))[0]
    job = EvidenceJob(hold_out, plane, valley_windows(along, plane.cut))
    valley_p = valley_p_value(job.block(usual, np.arange(usual.size)).projected, job.windows)
    split = search.split._replace(n_lower=None, valley_p=valley_p)
    spread = Scorer(sample, False, search.frame, ()).spreads(Directions.of(plane.direction[None]))
    return replace(search, split=split, stage=HeldOutTest(job, spread))


@dataclass(frozen=True)
class HeldOutTest:
    """Measure the split on all rows, and test it on the held-out ones."""

    gather: EvidenceJob
    spread: np.ndarray  # of the rows along its direction, of shape (1,)

    def jobs(self, search: Search) -> list[Job]:
        plane = self.gather.plane
        direction, cut = plane.direction[None], np.array([plane.cut])
        jobs = [FinishJob(plane.origin, direction, cut, self.spread), self.gather]
        if search.settings.classes:
            jobs.append(search.gain_job(Directions.of(direction), cut))
        return jobs

    def after(self, search: Search, results: list[Any], built_on: bool) -> Search:
        exact, evidence, *gains = results
        withinss, cut, n_lower = (column[0] for column in exact.given)
        if withinss >= NO_CUT:
            return search.ended(None)
        return search.ended(
            Split(
                self.gather.plane._replace(cut=float(cut)),
                float(withinss),
                float(gains[0][0]) if gains else np.nan,
                int(n_lower),
                evidence.p_value(),
                valley_p_value(evidence.projected, self.gather.windows),
                len(evidence.keys),
            )
        )

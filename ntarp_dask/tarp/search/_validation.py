"""The last stage of a search that held rows out: testing its split on them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ntarp_dask.engine import Sample, project
from ntarp_dask.tarp.planes._directions import Directions
from ntarp_dask.tarp.search._cuts import NO_CUT
from ntarp_dask.tarp.search._holdout import HoldOut, OnPart, Reserve, WindowJob
from ntarp_dask.tarp.search._jobs import FinishJob, Job
from ntarp_dask.tarp.search._scorer import Scorer
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.tarp.search._significance import (
    gaussian_p_value,
    valley_p_value,
    valley_windows,
    window_counts,
)
from ntarp_dask.tarp.search._state import Search, Split


def set_aside(settings: Settings, sample: Sample) -> Reserve | None:
    """Hold rows out, if the user asked for that and two are left to search."""
    if (hold_out := settings.hold_out) is None:
        return None
    if settings.sets_outliers_aside:
        hold_out = hold_out.sparing_far_rows(sample, settings.scale)
    training = np.flatnonzero(~hold_out.holds(sample.positions))
    return Reserve(hold_out, sample, sample.take(training)) if len(training) >= 2 else None


def start_test(search: Search, reserve: Reserve) -> Search:
    """Choose where to look for a valley, and give a first answer from the sample to plan on."""
    search = replace(search, reserve=None, stage=None)
    if search.split is None:
        return search
    (hold_out, sample, training), plane = reserve, search.split.plane

    def along(rows: Sample) -> np.ndarray:
        return project(rows.values, plane.origin, plane.direction[None])[0]

    windows = valley_windows(along(training.uniform()), plane.cut)
    usual = sample.uniform()
    counts = window_counts(along(usual)[hold_out.holds(usual.positions)], windows)
    split = search.split._replace(n_lower=None, valley_p=valley_p_value(counts, windows))
    spread = Scorer(sample, False, search.frame, ()).spreads(Directions.of(plane.direction[None]))
    return replace(search, split=split, stage=HeldOutTest(hold_out, split, spread, windows))


@dataclass(frozen=True)
class HeldOutTest:
    """Measure the split on all rows, and test it on the held-out ones."""

    hold_out: HoldOut
    split: Split
    spread: np.ndarray  # of the rows along its direction, of shape (1,)
    windows: np.ndarray  # where the training rows show two peaks and a valley

    def jobs(self, search: Search) -> list[Job]:
        plane = self.split.plane
        direction, cut = plane.direction[None], np.array([plane.cut])
        finish = FinishJob(plane.origin, direction, cut, self.spread)
        tests = [finish, WindowJob(plane.origin, plane.direction, self.windows)]
        jobs = [finish, *(OnPart(job, self.hold_out, held=True) for job in tests)]
        if search.settings.classes:
            jobs.append(search.gain_job(Directions.of(direction), cut))
        return jobs

    def after(self, search: Search, results: list[Any], built_on: bool) -> Search:
        exact, held, counts, *gains = results
        withinss, cut, n_lower = (column[0] for column in exact.given)
        if withinss >= NO_CUT:
            return search.ended(None)
        return search.ended(
            Split(
                self.split.plane._replace(cut=float(cut)),
                float(withinss),
                float(gains[0][0]) if gains else np.nan,
                int(n_lower),
                np.nan if held is None else gaussian_p_value(held.best.withinss[0], counts[3]),
                1.0 if held is None else valley_p_value(counts[:3], self.windows),
            )
        )

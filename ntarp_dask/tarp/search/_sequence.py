"""Starting a search, and taking it from one stage to the next."""

from dataclasses import replace
from typing import Any

import numpy as np

from ntarp_dask.passes import Sample
from ntarp_dask.tarp.search._exhaustive import ScoreAll
from ntarp_dask.tarp.search._holdout import OnTrainingRows
from ntarp_dask.tarp.search._jobs import Job
from ntarp_dask.tarp.search._race import start_race
from ntarp_dask.tarp.search._scorer import Scorer, frame_of
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.tarp.search._state import Scoreboard, Search
from ntarp_dask.tarp.search._validation import set_aside, start_test
from ntarp_dask.tarp.search._whole import search_whole


def start_search(settings: Settings, path: str, sample: Sample, whole: bool) -> Search:
    """Search a node as far as its sample allows; ``whole`` says that this is all its rows."""
    reserve = set_aside(settings, sample)
    seen = sample if reserve is None else reserve.training
    part = seen if whole else seen.thinned(settings.sample_rows)
    frame, unscored = frame_of(part, settings.scale), np.full(settings.n_projections, np.nan)
    board = Scoreboard.of(unscored, unscored)
    search = Search(settings, settings.directions(path), frame, board, reserve=reserve)
    scorer = Scorer(part, whole, frame, settings.classes)
    if whole:
        search = _test_if_ready(search_whole(search, scorer))
        block: Any = sample  # it has all that a job asks of a block
        results = [job.finish(job.block(block, np.arange(sample.size))) for job in jobs_of(search)]
        return advance(search, results, built_on=False) if results else search
    if not settings.race:
        return replace(search, stage=ScoreAll(scorer))
    search = start_race(search, scorer, Scorer(seen, whole, frame, settings.classes))
    # The sample's leader stands, so that the pass which would rescore it can test it instead.
    return search if reserve is None else start_test(search, reserve)


def jobs_of(search: Search) -> list[Job]:
    """List what the next pass should do for a search: nothing once it is over."""
    jobs = [] if search.stage is None else search.stage.jobs(search)
    if search.reserve is None:
        return jobs
    return [OnTrainingRows(job, search.reserve.hold_out) for job in jobs]


def advance(search: Search, results: list[Any], built_on: bool) -> Search:
    """Take the results of `jobs_of`. ``built_on`` says that a branch rests on the split."""
    assert search.stage is not None
    return _test_if_ready(search.stage.after(search, results, built_on))


def _test_if_ready(search: Search) -> Search:
    if search.stage is None and search.reserve is not None:
        return start_test(search, search.reserve)
    return search

"""The exhaustive search: score every direction on every row, then rescore the leaders exactly."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ntarp_dask.tarp.search._finalists import Finalists, conclude, finalists_of, refined
from ntarp_dask.tarp.search._finish import EVEN_BINS, among_even_bins, on_lattice
from ntarp_dask.tarp.search._histogram import Scores
from ntarp_dask.tarp.search._jobs import FinishJob, Job, ScoreJob
from ntarp_dask.tarp.search._scorer import Scorer, joined
from ntarp_dask.tarp.search._shortlist import leaders
from ntarp_dask.tarp.search._state import Scoreboard, Search
from ntarp_dask.trees import NO_CUT, Cuts

_PRECISION = 4e-6  # the winner's W is this close to the optimum; the docs promise 1e-5
_MOST_RESCORES = 4  # each is a pass; one is nearly always enough


def _runs(search: Search) -> list[slice]:
    return list(search.directions.runs(search.settings.run_length))


@dataclass(frozen=True)
class ScoreAll:
    """Bin all rows along every direction. The sample only sets the width of the bins."""

    scorer: Scorer

    def jobs(self, search: Search) -> list[Job]:
        directions, spreads = search.directions, self.scorer.spreads(search.directions)
        return [ScoreJob(directions, run, search.frame, spreads[run]) for run in _runs(search)]

    def after(self, search: Search, results: list[Any], built_on: bool) -> Search:
        scores = Scores(*joined(results))
        search = replace(search, board=Scoreboard.of(scores.withinss, scores.cut))
        if search.settings.classes:
            return replace(search, stage=CountAllGains(self.scorer, scores))
        return _shortlisted(search, self.scorer, scores)


@dataclass(frozen=True)
class CountAllGains:
    """Count the context's classes on each side of every candidate."""

    scorer: Scorer
    scores: Scores

    def jobs(self, search: Search) -> list[Job]:
        return [search.gain_job(search.directions, self.scores.cut, run) for run in _runs(search)]

    def after(self, search: Search, results: list[Any], built_on: bool) -> Search:
        board = search.board._replace(gains=np.concatenate(results))
        return _shortlisted(replace(search, board=board), self.scorer, self.scores)


def _shortlisted(search: Search, scorer: Scorer, scores: Scores) -> Search:
    chosen = leaders(scores, search.board.gains, search.settings.threshold)
    finalists = finalists_of(search, chosen, refined(search, scorer))
    count, centres = len(finalists.numbers), scores.cut[chosen]
    if count > len(chosen):  # refined directions have no cut yet
        centres = np.append(centres, scorer.binned(finalists.directions).cut[len(chosen) :])
    unknown = Cuts(np.full(count, np.inf), centres, np.zeros(count, int))
    spreads = scorer.spreads(finalists.directions)
    return replace(search, stage=Rescore(finalists, spreads, unknown, np.arange(count), centres))


@dataclass(frozen=True)
class Rescore:
    """Bin all rows along the unsure finalists in float64, most finely at ``centres``."""

    finalists: Finalists
    spreads: np.ndarray
    best: Cuts  # of each finalist, so far
    unsure: np.ndarray  # the finalists that could still have a better cut
    centres: np.ndarray  # one for each of those
    attempt: int = 1

    def jobs(self, search: Search) -> list[Job]:
        directions = self.finalists.directions.take(self.unsure)
        spreads = self.spreads[self.unsure]
        centres = on_lattice(self.centres, spreads)
        return [FinishJob(search.frame.origin, directions, centres, spreads, EVEN_BINS)]

    def after(self, search: Search, results: list[Any], built_on: bool) -> Search:
        (exact,), unsure = results, self.unsure
        better = exact.best.withinss < self.best.withinss[unsure]
        best = Cuts(*(column.copy() for column in self.best))
        for column, new in zip(best, exact.best, strict=True):
            column[unsure[better]] = new[better]
        # With a context any acceptable finalist may win, so each needs its own best cut.
        to_beat = best.withinss[unsure] if search.settings.classes else best.withinss.min()
        again = exact.floor < to_beat - _PRECISION
        centres = np.where(again, exact.floor_at, exact.best.cut)
        if self.attempt == 1:
            # A winning edge among the wider bins still depends on where they were centred.
            far = ~among_even_bins(exact.best.cut, self.centres, self.spreads)
            again |= far & (exact.best.withinss <= to_beat) & (exact.best.withinss < NO_CUT)
        if again.any() and self.attempt < _MOST_RESCORES:
            looks = (unsure[again], centres[again], self.attempt + 1)
            return replace(search, stage=Rescore(self.finalists, self.spreads, best, *looks))
        if search.settings.classes:
            return replace(search, stage=CountFinalGains(self.finalists, best))
        return conclude(search, self.finalists, best, None)


@dataclass(frozen=True)
class CountFinalGains:
    """Count the context's classes again, at the finalists' exact cuts."""

    finalists: Finalists
    cuts: Cuts

    def jobs(self, search: Search) -> list[Job]:
        return [search.gain_job(self.finalists.directions, self.cuts.cut)]

    def after(self, search: Search, results: list[Any], built_on: bool) -> Search:
        return conclude(search, self.finalists, self.cuts, results[0])

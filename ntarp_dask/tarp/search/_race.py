"""The race: score every direction on a sample, and only the leaders on all rows.

In a tree it starts with a *heat*, on so few rows that they only tell which lie far behind.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ntarp_dask.tarp.search._cuts import choose
from ntarp_dask.tarp.search._finalists import Finalists, conclude, finalists_of, refined
from ntarp_dask.tarp.search._jobs import FinishJob, Job
from ntarp_dask.tarp.search._scorer import Scorer
from ntarp_dask.tarp.search._shortlist import TOLERANCE, rivals
from ntarp_dask.tarp.search._state import Scoreboard, Search, Split
from ntarp_dask.trees import NO_CUT, Cuts, Directions, Plane

_HEAT_ROWS = 2048
# A direction's W on m rows errs by about 0.34 / sqrt(m), if they are Gaussian. It drops out once
# it is this far, over sqrt(m), behind: four such errors of a difference.
_BEHIND = 2.0
_MOST_LISTED = 2**22  # numbers in the directions that go on; with more, all of them do


def start_race(search: Search, part: Scorer, full: Scorer) -> Search:
    """Score every direction on part of the sample, and those that lead there on the full one."""
    threshold, directions = search.settings.threshold, search.directions
    first = part
    if search.settings.heats and part.sample.size > 2 * _HEAT_ROWS:
        first = Scorer(part.sample.thinned(_HEAT_ROWS), False, part.frame, part.classes)
    scores, numbers = first.binned(directions), np.arange(directions.count)
    gains = first.gains(directions, scores.cut)
    search = replace(search, board=Scoreboard.of(scores.withinss, scores.cut, gains, True))
    more = refined(search, full)
    if first is not part:
        ahead = full.binned(Directions.of(more)).withinss.min() if len(more) else NO_CUT
        lowest = scores.withinss.min()
        bar = max(min(lowest, ahead) + _BEHIND / np.sqrt(first.sample.size), lowest)
        if (
            len(going := np.flatnonzero(scores.withinss <= bar)) * len(directions.scale)
            <= _MOST_LISTED
        ):
            numbers, directions = going, directions.only(going)
        scores = part.binned(directions)
        closer = Scoreboard.of(scores.withinss, scores.cut, None, True)
        search = replace(search, board=search.board.rescored(numbers, closer))
    kept, margin = rivals(part, directions, scores, gains, threshold)
    finalists = finalists_of(search, numbers[kept], more)
    if len(more) or full.sample.size > part.sample.size:
        scores = full.binned(finalists.directions)
        gains = full.gains(finalists.directions, scores.cut)
        closer = Scoreboard.of(scores.withinss, scores.cut, gains, True)
        search = replace(search, board=search.board.rescored(finalists.numbers, closer))
        kept, margin = rivals(full, finalists.directions, scores, gains, threshold)
        finalists = finalists.only(kept)
    leader = kept[0]
    if scores.withinss[leader] >= NO_CUT:
        return search
    plane = Plane(finalists.directions[:1][0], search.frame.origin, float(scores.cut[leader]))
    gain = np.nan if gains is None else float(gains[leader])
    final = RaceFinal(finalists, scores.cut[kept], part.spreads(finalists.directions))
    split = Split(plane, float(scores.withinss[leader]), gain, None)
    return replace(search, split=split, margin=margin, stage=final)


@dataclass(frozen=True)
class RaceFinal:
    """Score the sample's leader, the first finalist, and its rivals on every row."""

    finalists: Finalists
    centres: np.ndarray  # their cuts on the sample
    spreads: np.ndarray

    def jobs(self, search: Search) -> list[Job]:
        directions = self.finalists.directions
        jobs: list[Job] = [
            FinishJob(search.frame.origin, directions[:], self.centres, self.spreads)
        ]
        if search.settings.classes:
            jobs.append(search.gain_job(directions, self.centres))
        return jobs

    def after(self, search: Search, results: list[Any], built_on: bool) -> Search:
        exact, *counted = results
        # Classes were counted at the sample's cuts, so with a context those cuts must stand.
        cuts, gains = (exact.given, counted[0]) if counted else (exact.best, None)
        # A barely better rival is not worth planning a branch again.
        if built_on and _close_enough(exact.given, cuts, gains, search.settings.threshold):
            columns = zip(exact.given, cuts, strict=True)
            cuts = Cuts(*(np.append(given[:1], best[1:]) for given, best in columns))
            return conclude(search, self.finalists, cuts, gains, winner=0)
        return replace(conclude(search, self.finalists, cuts, gains), overturned=True)


def _close_enough(given: Cuts, cuts: Cuts, gains: np.ndarray | None, threshold: float) -> bool:
    """Tell whether the leader's partition, the first of ``given``, is as good as the winner's."""
    winner = choose(cuts.withinss, gains, threshold)
    if cuts.withinss[winner] < threshold <= given.withinss[0]:
        return False
    if gains is not None and cuts.withinss[winner] < threshold:
        return bool(gains[0] >= gains[winner] - TOLERANCE)
    return bool(given.withinss[0] <= cuts.withinss[winner] + TOLERANCE)

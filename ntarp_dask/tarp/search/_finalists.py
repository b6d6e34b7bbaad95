"""The *finalists*: the few candidates that are scored exactly, and from which the winner comes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ntarp_dask.numerics import first_copies
from ntarp_dask.tarp.search._cuts import choose
from ntarp_dask.tarp.search._refine import Refiner
from ntarp_dask.tarp.search._scorer import Scorer
from ntarp_dask.tarp.search._state import Scoreboard, Search, Split
from ntarp_dask.trees import NO_CUT, Cuts, Directions, Plane


class Finalists(NamedTuple):
    numbers: np.ndarray  # among the random directions; refined ones count on from the last of those
    directions: Directions

    def only(self, kept: np.ndarray) -> "Finalists":
        return Finalists(self.numbers[kept], self.directions.only(kept))


def refined(search: Search, scorer: Scorer) -> np.ndarray:
    """Refine on the scorer's sample, if the user asked for that. Give the directions, as rows."""
    settings, sample, refiner = search.settings, scorer.sample, None
    if settings.refine:
        if settings.hold_out is not None:  # copies would pass for evidence, and weaken the ridge
            sample = sample.take(first_copies(sample.values))
        refiner = Refiner.on(sample, settings, search.directions.seed)
    if refiner is None:
        return np.zeros((0, len(search.frame.origin)))
    rank, gains = search.board.withinss, search.board.gains
    if gains is not None:
        rank = np.where(rank < search.settings.threshold, -gains, rank)
    return refiner.directions(search.directions, rank)


def finalists_of(search: Search, chosen: np.ndarray, more: np.ndarray) -> Finalists:
    """Add the refined directions to the random ones chosen."""
    numbers = np.append(chosen, search.directions.count + np.arange(len(more)))
    return Finalists(numbers, Directions.of(np.concatenate([search.directions.take(chosen), more])))


def conclude(
    search: Search,
    finalists: Finalists,
    cuts: Cuts,
    gains: np.ndarray | None,
    winner: int | None = None,
) -> Search:
    """Record the finalists' exact figures, and end on the best of them or on ``winner``."""
    board = search.board.rescored(finalists.numbers, Scoreboard.of(cuts.withinss, cuts.cut, gains))
    if winner is None:
        order = np.argsort(finalists.numbers)  # a tie goes to the earlier candidate
        ranked = None if gains is None else gains[order]
        winner = order[choose(cuts.withinss[order], ranked, search.settings.threshold)]
    withinss, cut, n_lower = (column[winner] for column in cuts)
    split = None
    if withinss < NO_CUT:
        plane = Plane(finalists.directions[winner : winner + 1][0], search.frame.origin, float(cut))
        gain = np.nan if gains is None else float(gains[winner])
        split = Split(plane, float(withinss), gain, int(n_lower))
    return replace(search, board=board).ended(split)

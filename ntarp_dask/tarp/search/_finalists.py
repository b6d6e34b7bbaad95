"""The *finalists*: the few candidates that are scored exactly, and from which the winner comes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ntarp_dask.engine import first_copies
from ntarp_dask.tarp.planes._directions import Directions
from ntarp_dask.tarp.planes._router import Plane
from ntarp_dask.tarp.search._cuts import NO_CUT, Cuts, choose
from ntarp_dask.tarp.search._refine import Refiner
from ntarp_dask.tarp.search._scorer import Scorer
from ntarp_dask.tarp.search._state import Scoreboard, Search, Split


class Finalists(NamedTuple):
    numbers: np.ndarray  # among the random directions; refined ones count on from the last of those
    directions: Directions

    def only(self, kept: np.ndarray) -> "Finalists":
        return Finalists(self.numbers[kept], self.directions.only(kept))


def refiner_for(search: Search, scorer: Scorer) -> Refiner | None:
    """Prepare to refine on the scorer's sample, if the user asked for that."""
    settings = search.settings
    if not settings.refine:
        return None
    sample = scorer.sample
    if settings.hold_out is not None:  # copies would pass for evidence, and weaken the ridge
        sample = sample.take(first_copies(sample.values))
    return Refiner.on(sample, settings.scale, settings.classes, search.directions.seed)


def finalists_of(search: Search, chosen: np.ndarray, refiner: Refiner | None) -> Finalists:
    """Add any refined directions to the random ones chosen."""
    matrix, board = search.directions.take(chosen), search.board
    if refiner is not None:
        rank = board.withinss
        if board.gains is not None:
            rank = np.where(rank < search.settings.threshold, -board.gains, rank)
        refined = refiner.directions(search.directions, rank)
        chosen = np.append(chosen, search.directions.count + np.arange(len(refined)))
        matrix = np.concatenate([matrix, refined])
    return Finalists(chosen, Directions.of(matrix))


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

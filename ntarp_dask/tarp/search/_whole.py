"""The search of a node whose rows are all at hand."""

from dataclasses import replace

import numpy as np

from ntarp_dask.tarp.search._cuts import choose
from ntarp_dask.tarp.search._finalists import conclude, finalists_of, refiner_for
from ntarp_dask.tarp.search._scorer import Scorer
from ntarp_dask.tarp.search._shortlist import leaders
from ntarp_dask.tarp.search._state import Scoreboard, Search

_SORT_ALL_UP_TO = 2048  # rows; on more, a histogram is cheaper than a sort


def search_whole(search: Search, scorer: Scorer) -> Search:
    """Sort every projection, or those that histograms cannot rule out."""
    directions, threshold = search.directions, search.settings.threshold
    if search.settings.small or scorer.sample.size <= _SORT_ALL_UP_TO:
        withinss, cuts, _ = scorer.sorted(directions)
        gains = scorer.gains(directions, cuts)
        chosen = np.array([choose(withinss, gains, threshold)])
    else:
        scores = scorer.binned(directions, with_floor=True)
        withinss, cuts = scores.withinss, scores.cut
        gains = scorer.gains(directions, cuts)
        chosen = leaders(scores, gains, threshold)
    search = replace(search, board=Scoreboard.of(withinss, cuts, gains))
    finalists = finalists_of(search, chosen, refiner_for(search, scorer))
    exact = scorer.sorted(finalists.directions)
    return conclude(search, finalists, exact, scorer.gains(finalists.directions, exact.cut))

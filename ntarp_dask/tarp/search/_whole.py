"""The search of a node whose rows are all at hand."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ntarp_dask.tarp.search._cuts import choose
from ntarp_dask.tarp.search._finalists import conclude, finalists_of, refined
from ntarp_dask.tarp.search._scorer import Scorer
from ntarp_dask.tarp.search._shortlist import leaders
from ntarp_dask.tarp.search._state import Scoreboard, Search

_SORT_ALL_UP_TO = 2048  # rows; on more, a histogram is cheaper than a sort


def search_whole(search: Search, scorer: Scorer) -> Search:
    """Sort every projection, or those that a quicker look in float32 cannot rule out."""
    directions, threshold = search.directions, search.settings.threshold
    few = scorer.sample.size <= _SORT_ALL_UP_TO
    exactly = search.settings.small or (few and sparse.issparse(scorer.sample.values))
    scores: Any
    if exactly:
        scores = scorer.sorted(directions)
    elif few:
        scores = scorer.nearly_sorted(directions)
    else:
        scores = scorer.binned(directions)
    gains = scorer.gains(directions, scores.cut)
    if exactly:
        chosen = np.array([choose(scores.withinss, gains, threshold)])
    else:
        chosen = leaders(scores, gains, threshold)
    search = replace(search, board=Scoreboard.of(scores.withinss, scores.cut, gains))
    finalists = finalists_of(search, chosen, refined(search, scorer))
    exact = scorer.sorted(finalists.directions)
    return conclude(search, finalists, exact, scorer.gains(finalists.directions, exact.cut))

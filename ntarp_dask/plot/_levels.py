"""A model's clusters, with the coarser ones that hold them and the finer ones that they hold."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.auto import AutoNTARP
from ntarp_dask.auto import levels_of as all_levels
from ntarp_dask.explaining import Card, explain_levels
from ntarp_dask.numerics import rows_of_cells

_MOST_LISTED = 5  # clusters in a title
_STEP = 2.5  # between levels, or most folds would open on a single line


class Level(NamedTuple):
    """Its clusters are counted by their *places* among the labels, which may have holes."""

    cards: list[Card]  # by label
    is_own: bool  # these are the clusters that the model predicts
    parents: np.ndarray  # each one's cluster in the level above; 0 in the first


def levels_of(estimator: Any, X: Any, cards: list[Card]) -> list[Level]:
    """List some levels, the coarsest first, in one pass for all but the model's own ``cards``.

    A level is left out if it crosses those clusters, as after a merge or under other labels.
    """
    if not isinstance(estimator, AutoNTARP):
        return [Level(cards, True, np.zeros(len(cards), int))]
    every, count = all_levels(estimator), len(cards)
    own = _places(every.clusters[count])
    nested = [n for n, labels in every.clusters.items() if n > 1 and _nested(own, _places(labels))]
    finer, coarser = [n for n in nested if n > count], [n for n in nested if n < count]
    shown = sorted([*_spaced(count, coarser[::-1]), count, *_spaced(count, finer)])
    found = {count: cards}
    if others := [n for n in shown if n != count]:
        nesting = every._replace(clusters={n: every.clusters[n] for n in shown}).nesting()
        paths = [nesting.paths[:, shown.index(n)] for n in others]
        found |= zip(others, explain_levels(nesting.model, X, paths), strict=True)
    levels, above = [], np.zeros_like(own)
    for n in shown:
        labels = _places(every.clusters[n])
        if _add_up(cards, own, found[n], labels):
            levels.append(Level(found[n], n == count, _holders(labels, above)))
            above = labels
    return levels


def _spaced(start: int, counts: list[int]) -> list[int]:
    """Keep the levels that lie well apart, going away from the ``start``."""
    kept = [start]
    for count in counts:
        if max(count / kept[-1], kept[-1] / count) >= _STEP:
            kept.append(count)
    return kept[1:]


def titles_of(levels: list[Level]) -> list[list[str]]:
    """Number the clusters of each level so that the numbers nest.

    A coarser one goes by the clusters that it holds, and the parts of cluster 3 are 3.1, 3.2...
    """
    own = next(depth for depth, level in enumerate(levels) if level.is_own)
    labels, titles = np.array([card.label for card in levels[own].cards]), []
    for depth in range(own):
        held = rows_of_cells(in_level(levels, own, depth), len(levels[depth].cards))
        titles.append([_listing(labels[places].tolist()) for places in held])
    titles.append([f"Cluster {label}" for label in labels])
    for level in levels[own + 1 :]:
        parts = pd.Series([card.size for card in level.cards]).groupby(level.parents)
        ranks = parts.rank(method="first", ascending=False).astype(int)
        ends = np.where(parts.transform("size") > 1, "." + ranks.astype(str), "")
        titles.append([titles[-1][x] + end for x, end in zip(level.parents, ends, strict=True)])
    return titles


def _listing(labels: list[int]) -> str:
    if len(labels) == 1:
        return f"Cluster {labels[0]}"
    *first, last = map(str, labels)
    if len(labels) > _MOST_LISTED:
        first, last = first[: _MOST_LISTED - 1], f"{len(labels) - _MOST_LISTED + 1:,} more"
    return f"Clusters {', '.join(first)} and {last}"


def in_level(levels: list[Level], fine: int, coarse: int) -> np.ndarray:
    """Give, for each cluster of one level, the one that holds it in the same or a coarser level."""
    labels = np.arange(len(levels[fine].cards))
    for number in range(fine, coarse, -1):
        labels = levels[number].parents[labels]
    return labels


def _places(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def _holders(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    return coarse[np.unique(fine, return_index=True)[1]]


def _nested(a: np.ndarray, b: np.ndarray) -> bool:
    fine, coarse = (a, b) if a.max() > b.max() else (b, a)
    return np.array_equal(_holders(fine, coarse)[fine], coarse)


def _add_up(fine: list[Card], of_fine: np.ndarray, coarse: list[Card], above: np.ndarray) -> bool:
    """Tell whether the sizes of two nested levels agree, whichever is the finer."""
    if len(fine) < len(coarse):
        return _add_up(coarse, above, fine, of_fine)
    sums = np.bincount(_holders(of_fine, above), [card.size for card in fine])
    return sums.tolist() == [card.size for card in coarse]

"""A model's clusters, with the coarser ones that hold them and the finer ones that they hold."""

from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.auto import AutoNTARP, clusters_of_leaves
from ntarp_dask.explaining import Card, explain
from ntarp_dask.model import Model, model_of


class Level(NamedTuple):
    """Its clusters are counted by their *places* among the labels, which may have holes."""

    cards: list[Card]  # by label
    is_own: bool  # these are the clusters that the model predicts
    parents: np.ndarray  # each one's cluster in the level above; 0 in the first


def levels_of(estimator: Any, X: Any, cards: list[Card]) -> list[Level]:
    """List the levels, the coarsest first, in one pass for each but the model's own ``cards``.

    A level is left out if it crosses those clusters, as after a merge or under other labels.
    """
    if not isinstance(estimator, AutoNTARP):
        return [Level(cards, True, np.zeros(len(cards), int))]
    own = _places(model_of(estimator))
    levels, above = [], np.zeros_like(own)
    for count in estimator.levels_:
        if count == len(cards):
            found, labels = cards, own
        else:
            cut = model_of(estimator.cut(count))
            labels = _places(cut)
            if count == 1 or not _nested(own, labels):
                continue
            found = explain(cut, X, with_examples=True, with_rules=False).cards
            if not _add_up(cards, own, found, labels):
                continue
        levels.append(Level(found, found is cards, _holders(labels, above)))
        above = labels
    return levels


def in_level(levels: list[Level], fine: int, coarse: int) -> np.ndarray:
    """Give, for each cluster of one level, the one that holds it in the same or a coarser level."""
    labels = np.arange(len(levels[fine].cards))
    for number in range(fine, coarse, -1):
        labels = levels[number].parents[labels]
    return labels


def _places(model: Model) -> np.ndarray:
    return np.searchsorted(model.clusters, clusters_of_leaves(model))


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

"""Step two: how far each candidate is to be believed, and how far they support any grouping."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._candidates import Pool
from ntarp_dask.auto._constants import ROWS_PER_STRICTNESS, SHARPNESS, STRICT_BELOW, TINY_CUT
from ntarp_dask.auto._scene import Scene
from ntarp_dask.graph import Cut, rand_indices
from ntarp_dask.numerics import coarse

_BITS = 24  # supports that agree this far are tied


class Jury(NamedTuple):
    """Candidates, each with its say."""

    groupings: list[np.ndarray]
    agreements: np.ndarray  # each one's adjusted Rand index with the closest candidate of a half
    weights: np.ndarray  # they add up to 1

    def support(self, groupings: Sequence[np.ndarray]) -> np.ndarray:
        """Give each grouping's weighted mean of adjusted Rand indices with the candidates."""
        return rand_indices(groupings, self.groupings) @ self.weights

    @property
    def favourite(self) -> int:
        return int(np.argmax(coarse(self.support(self.groupings), _BITS)))


def jury_of(scene: Scene, pools: Sequence[Pool]) -> Jury | None:
    """Believe a candidate as far as halves of the rows give it too. None if there is none."""
    strictness = min(STRICT_BELOW / scene.graph.dimension, len(scene.rows) / ROWS_PER_STRICTNESS)
    groupings, agreements, scores = [], [], []
    for pool in pools:
        divided = [labels for labels in pool.groupings if labels.any()]
        if not divided:
            continue
        own = [_closest(divided, half) for half in pool.of_halves]
        repeats = np.mean(own + [_closest(divided, half) for half in pool.of_other_kind], axis=0)
        modularities = np.array([Cut.of(scene.weights, labels).modularity for labels in divided])
        groupings += divided
        agreements += list(np.mean(own, axis=0))
        scores += list(modularities * repeats ** max(strictness, 1))
    if not groupings:
        return None
    return Jury(groupings, np.array(agreements), _shares(np.array(scores), SHARPNESS))


def _closest(groupings: list[np.ndarray], others: list[np.ndarray]) -> np.ndarray:
    if not others:
        return np.zeros(len(groupings))
    return rand_indices(groupings, others).max(axis=1, initial=0)


def jury_of_size(scene: Scene, groupings: list[np.ndarray]) -> Jury:
    """Weigh candidates of one size, for which no halves are needed: their cuts can be compared."""
    # Arcs of two rings are as modular as the rings, but cut far more.
    cuts = np.array([Cut.of(scene.cut_weights, labels).share for labels in groupings])
    modularities = np.array([Cut.of(scene.weights, labels).modularity for labels in groupings])
    scores = modularities / (cuts + TINY_CUT / 10)
    return Jury(groupings, np.ones(len(groupings)), _shares(scores, SHARPNESS / 2))


def _shares(scores: np.ndarray, power: float) -> np.ndarray:
    weights = np.maximum(scores, 0) ** power + 1e-300
    return weights / weights.sum()

"""Step three: the grouping that half of the rows would have given too."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._ladder import Groupings, nested_communities, tree_cuts
from ntarp_dask.auto._neighbor_graph import PILOT_NODES, SampleGraph, n_neighbors
from ntarp_dask.graph import Cut, contracted, rand_indices
from ntarp_dask.numerics import coarse
from ntarp_dask.tasks import local_map
from ntarp_dask.trees import sketch

TREE_LEAVES = 12  # deeper cuts repeat only where communities find them too
REPEATS = 0.95  # the adjusted Rand index at which one grouping repeats another
_HALVES = 6  # with four, chance decides between some close levels
_STRICTNESS = 2  # the power of the agreement in a candidate's score
_CURVE_STRICTNESS = 20  # over the dimension: among thin rows, even a cut through a group repeats
STRICT_NODES = 1024  # past these, the power falls with the cube root of the nodes
_SHARPNESS = 8  # a candidate that scores a twelfth less has half the say
_BITS = 24  # supports that agree this far are tied


class Half(NamedTuple):
    """The groupings that half of the nodes gave, as labels of some of the pilot's ``nodes``."""

    nodes: np.ndarray
    groupings: list[np.ndarray]


class Candidates(NamedTuple):
    """Groupings of the pilot nodes, each with its say."""

    groupings: list[np.ndarray]
    agreements: np.ndarray
    weights: np.ndarray  # they add up to 1

    def support(self, groupings: Sequence[np.ndarray]) -> np.ndarray:
        """Give each grouping's weighted mean of adjusted Rand indices with the candidates."""
        return rand_indices(groupings, self.groupings) @ self.weights

    @property
    def best(self) -> int:
        """The number of the candidate with the most support, of those that divide the nodes."""
        divides = [labels.any() for labels in self.groupings]
        return int(np.argmax(np.where(divides, coarse(self.support(self.groupings), _BITS), -1)))


def communities_of_halves(graph: SampleGraph) -> list[Half]:
    numbers = np.arange(len(graph.searched.points))
    return local_map(partial(_communities_of, graph), _halves(numbers, _HALVES))


def trees_of_halves(graph: SampleGraph, seed: int) -> list[Half]:
    return local_map(partial(_tree_of, graph, seed), _halves(np.arange(graph.n_pilot_nodes), 2))


def _halves(numbers: np.ndarray, count: int) -> list[np.ndarray]:
    """The nodes are in random order, so each bit of their numbers halves them."""
    return [numbers >> half // 2 & 1 == half % 2 for half in range(count)]


def _communities_of(graph: SampleGraph, half: np.ndarray) -> Half:
    own, nearest = graph.searched.within(half, n_neighbors(int(half.sum())))
    found = nested_communities(graph.weights_of(own))
    # A node and its nearest neighbour stay together in any graph that has both. So on its own
    # nodes, a half would repeat even the finest grouping of one cloud.
    held_out = np.flatnonzero(~half[: graph.n_pilot_nodes])
    parts = found.parts[nearest[held_out, 0]]
    return Half(held_out, [labels[parts] for labels in found.distinct])


def _tree_of(graph: SampleGraph, seed: int, half: np.ndarray) -> Half:
    rows = graph.space[graph.rows[:PILOT_NODES]]
    tree = sketch(rows[np.flatnonzero(half)], graph.blur, TREE_LEAVES, seed)
    return Half(np.arange(len(half)), tree_cuts(tree, rows).of_nodes())


def agreements_of(groupings: list[np.ndarray], halves: list[Half]) -> np.ndarray:
    """Give each grouping's adjusted Rand index with the closest of a half, as a mean over those."""
    total = np.zeros(len(groupings))
    for half in halves:
        if half.groupings and groupings:
            ours = [labels[half.nodes] for labels in groupings]
            total += rand_indices(ours, half.groupings).max(axis=1, initial=0)
    return total / len(halves)


def weighed(graph: SampleGraph, sources: list[tuple[Groupings, np.ndarray]]) -> Candidates:
    """Believe each grouping as far as it follows the graph, and has the agreement given with it."""
    whole = graph.pilot if graph.has_flags else graph.whole
    plain_weights, groupings, modularities = whole.weights(), [], []
    for found in [found for found, _ in sources if found.of_parts]:
        links = contracted(plain_weights, found.parts[: len(whole.points)])
        modularities += [Cut.of(links, own[: links.shape[0]]).modularity for own in found.of_parts]
        groupings += found.of_nodes(graph.n_pilot_nodes)
    agreements = np.concatenate([own for _, own in sources])
    scores = np.maximum(modularities, 0) * agreements ** _strictness(graph, len(whole.points))
    weights = scores**_SHARPNESS + np.finfo(float).tiny
    return Candidates(groupings, agreements, weights / weights.sum())


def _strictness(graph: SampleGraph, n_nodes: int) -> float:
    """Give the power of the agreement. With more rows it falls, and finer groupings can win."""
    if graph.is_thin and not graph.has_flags:
        return _CURVE_STRICTNESS / max(graph.pilot.dimension, 1)
    return _STRICTNESS * min(STRICT_NODES / n_nodes, 1) ** (1 / 3)

"""A *sketch*: a tree grown on the sample, before all rows are counted."""

import heapq
import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ntarp_dask.numerics import Matrix, coarse
from ntarp_dask.trees._router import ROOT, Plane, child_paths, leaf_codes
from ntarp_dask.trees._seeds import Stream, node_seed
from ntarp_dask.trees._subtrees import MANY_LEAVES, Level, map_subtrees, splits_ahead, worth_tasks
from ntarp_dask.trees._two_means import sorted_cuts

logger = logging.getLogger(__name__)
_WORTH_BITS = 16  # splits whose worth agrees this far go by their paths


class Proposal(NamedTuple):
    """A node's best split."""

    plane: Plane
    withinss: float  # with the blur
    worth: float  # for each of the node's rows; it ranks the splits of different nodes
    tried: np.ndarray  # the random directions' W

    @classmethod
    def between(
        cls, values: Matrix, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> "Proposal":
        """Describe a split that was not made by a plane, by the one between its sides' means."""
        return cls.at(Plane.between(lower, upper), values, rows)

    @classmethod
    def at(cls, plane: Plane, values: Matrix, rows: np.ndarray) -> "Proposal":
        """Describe a plane that was not searched for."""
        withinss = sorted_cuts(plane.margins(values, rows)[None]).withinss
        return cls(plane, float(withinss[0]), 0.0, withinss)


class Sketch(NamedTuple):
    """Both mappings are by path."""

    rows: dict[str, np.ndarray]  # of the sample, for every node
    splits: dict[str, Proposal]  # in the order in which they were made

    @property
    def leaves(self) -> list[str]:
        return sorted(self.rows.keys() - self.splits.keys())

    def cells(self) -> np.ndarray:
        """Give each sampled row its leaf's number."""
        cells = np.empty(len(self.rows[ROOT]), np.int64)
        for number, path in enumerate(self.leaves):
            cells[self.rows[path]] = number
        return cells

    def locate(self, values: Matrix) -> np.ndarray:
        """Give other rows their leaves' numbers."""
        planes = {path: split.plane for path, split in self.splits.items()}
        return leaf_codes(planes, {path: i for i, path in enumerate(self.leaves)}, values)

    def first(self, n_splits: int) -> "Sketch":
        """Give the tree as it stood after so many splits."""
        splits = dict(list(self.splits.items())[:n_splits])
        paths = [ROOT, *(child for path in splits for child in child_paths(path))]
        return Sketch({path: self.rows[path] for path in paths}, splits)

    def joins(self) -> np.ndarray:
        """Undo the splits, the latest first.

        A *join* is a pair of leaves, whose clusters it merges. A node's first leaf stands for it.
        """
        numbers = {path.rstrip("1"): number for number, path in enumerate(self.leaves)}
        order = reversed(self.splits)
        pairs = [[numbers[child.rstrip("1")] for child in child_paths(path)] for path in order]
        return np.array(pairs, np.int64).reshape(-1, 2)


Propose: TypeAlias = Callable[..., Proposal | None]  # of a node's rows, and ``seed``
# A split and which of the node's rows lie on its upper side; None if they cannot be split.
_Offer: TypeAlias = tuple[Proposal, np.ndarray] | None


def grow_best_first(
    values: Matrix, propose: Propose, n_leaves: int, seed: int, start: Sketch | None = None
) -> Sketch:
    """Split the leaf whose split is worth most, until there are so many or none can be split."""
    start = start or Sketch({ROOT: np.arange(values.shape[0])}, {})
    if not worth_tasks(values.size):
        return _grown(start, n_leaves, partial(_offer, values, propose, seed, {}), Level())
    known: dict[str, _Offer] = {}
    waiting: list[str] = []

    def looked_up(path: str, _: np.ndarray) -> _Offer:
        if path not in known:
            waiting.append(path)
        return known.get(path)

    while True:
        grown = _grown(start, n_leaves, looked_up, level := Level(), waiting)
        if not waiting:
            return grown
        sizes = [len(grown.rows[path]) for path in waiting]
        ahead = splits_ahead(sizes, n_leaves - len(grown.splits) - 1)
        jobs = [(p, values[grown.rows[p]], n) for p, n in zip(waiting, ahead, strict=True)]
        subtree = partial(_offers_below, propose, seed, level.floor)
        for offers in map_subtrees(subtree, jobs, sizes, n_leaves >= MANY_LEAVES):
            known |= offers
        waiting.clear()


def _offers_below(
    propose: Propose, seed: int, floor: float, path: str, values: Matrix, n_splits: int
) -> dict[str, _Offer]:
    """Work out the offers of a node, and of what lies below it after up to so many splits."""
    known: dict[str, _Offer] = {}
    start = Sketch({path: np.arange(values.shape[0])}, {})
    _grown(start, n_splits + 2, partial(_offer, values, propose, seed, known), Level(floor))
    return known


def _offer(
    values: Matrix,
    propose: Propose,
    seed: int,
    known: dict[str, _Offer],
    path: str,
    rows: np.ndarray,
) -> _Offer:
    members, known[path] = values[rows], None
    if found := propose(members, seed=node_seed(seed, path, Stream.DIRECTIONS)):
        upper = found.plane.sides(members)
        if 0 < upper.sum() < len(upper):  # or else only rounding tells the rows apart
            logger.debug("Node %s: %d sampled rows have W %.3f", path, len(rows), found.withinss)
            known[path] = found, upper
    return known[path]


def _grown(
    start: Sketch,
    n_leaves: int,
    offer_of: Callable[[str, np.ndarray], _Offer],
    level: Level,
    waiting: Sequence[str] = (),
) -> Sketch:
    """Take the best offers. Once ``offer_of`` has put a node in ``waiting``, that is a guess."""
    grown, fresh = Sketch(dict(start.rows), dict(start.splits)), tuple(start.leaves)
    queue: list[tuple[float, str, Proposal, np.ndarray]] = []
    while len(grown.splits) + 1 < n_leaves:
        for path in fresh:
            if offer := offer_of(path, grown.rows[path]):
                worth = float(coarse(offer[0].worth * len(grown.rows[path]), _WORTH_BITS))
                heapq.heappush(queue, (-worth, path, *offer))
        if waiting:
            level.start_guessing(len(grown.splits) + 1, n_leaves)
        if not queue or not level.admits(-queue[0][0]):
            break
        _, path, split, upper = heapq.heappop(queue)
        rows, fresh = grown.rows[path], child_paths(path)
        grown.splits[path] = split
        grown.rows.update(zip(fresh, (rows[~upper], rows[upper]), strict=True))
    return grown


def joined(joins: np.ndarray, n_clusters: int) -> np.ndarray:
    """Make the first joins, until so many clusters are left. Give each leaf's, in leaf order."""
    count = len(joins) + 1
    a, b = joins[: max(count - n_clusters, 0)].T
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(count, count))
    return pd.factorize(connected_components(graph, directed=False)[1])[0]

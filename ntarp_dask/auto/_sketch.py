"""A *sketch*: a tree grown on the sample, before all rows are counted."""

import heapq
import logging
from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._splitting import THOROUGH, Effort, Proposal, propose
from ntarp_dask.engine import Matrix, coarse
from ntarp_dask.tarp.planes._directions import Stream, node_seed
from ntarp_dask.tarp.planes._router import ROOT, child_paths

logger = logging.getLogger(__name__)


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

    def joins(self, last: list[str] | None = None) -> np.ndarray:
        """Undo the splits, the latest first, and those in ``last`` only after all others.

        A *join* is a pair of leaves, whose clusters it merges. A node's first leaf stands for it.
        """
        numbers = {path.rstrip("1"): number for number, path in enumerate(self.leaves)}
        order = sorted(reversed(self.splits), key=set(last or ()).__contains__)
        pairs = [[numbers[child.rstrip("1")] for child in child_paths(path)] for path in order]
        return np.array(pairs, np.int64).reshape(-1, 2)


def sketch(
    values: Matrix, blur: np.ndarray, n_leaves: int, seed: int, effort: Effort = THOROUGH
) -> Sketch:
    """Split the leaf whose split is worth most, until there are so many or none can be split."""
    grown = Sketch({ROOT: np.arange(values.shape[0])}, {})
    queue: list[tuple[float, str, Proposal]] = []
    fresh: tuple[str, ...] = (ROOT,)
    while len(grown.splits) + 1 < n_leaves:
        for path in fresh:
            rows = grown.rows[path]
            if found := propose(
                values[rows], blur, node_seed(seed, path, Stream.DIRECTIONS), effort
            ):
                heapq.heappush(queue, (-float(coarse(found.worth * len(rows), 16)), path, found))
        if not queue:
            break
        _, path, found = heapq.heappop(queue)
        rows, fresh = grown.rows[path], child_paths(path)
        upper = found.plane.sides(values[rows])
        if upper.all() or not upper.any():  # rows that only rounding tells apart
            fresh = ()
            continue
        logger.debug("Node %s: %d sampled rows split with W %.3f", path, len(rows), found.withinss)
        grown.splits[path] = found
        grown.rows.update(zip(fresh, (rows[~upper], rows[upper]), strict=True))
    return grown

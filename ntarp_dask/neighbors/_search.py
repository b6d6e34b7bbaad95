"""What is looked for, and how it is found among rows at hand, dense or sparse."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ntarp_dask.nearest import EXACT_ROWS, NeighborIndex, Neighbors, without_self
from ntarp_dask.neighbors import _sparse
from ntarp_dask.numerics import Matrix, dense

_EXACT_SPARSE_ROWS = 2**17  # texts take a minute, and reduced ones lose most of their neighbours
_CANDIDATES = 4  # of a sparse row, for each neighbour that is wanted
_SKETCH_SLACK = 1.5  # times the reach: far more than a sketch adds to a distance


@dataclass(frozen=True)
class Search:
    """The ``count`` nearest members of each query.

    With a ``reach``, it is the nearest within that distance; among a table's own rows, the nearest
    earlier one.
    """

    count: int
    effort: float
    seed: int
    reach: float | None = None
    dtype: Any = np.float64
    reduce: Callable[[Matrix], np.ndarray] | None = None  # for sparse rows

    def suited_to(self, sample: Matrix, *others: Any) -> "Search":
        """Settle the precision and any reduction, for these members and these other types."""
        search = replace(self, dtype=np.result_type(sample.dtype, *others))
        if not sparse.issparse(sample):
            return search
        if self.reach is None:
            return replace(search, reduce=_sparse.Components.of(sample, self.seed))
        return replace(search, reduce=_sparse.Sketch())

    def points(self, values: Matrix) -> np.ndarray:
        """Give rows as the dense points among which candidates are found."""
        if self.reduce is None:
            return np.ascontiguousarray(dense(values), self.dtype)
        return self.reduce(values)

    def is_exact(self, n_members: int, n_queries: int) -> bool:
        """Tell whether a search of so many rows at hand surely compares all that matter."""
        most = EXACT_ROWS if self.reduce is None else _EXACT_SPARSE_ROWS
        return (
            min(n_members, n_queries) if self.reach is None else n_members
        ) <= self.effort * most

    @property
    def n_candidates(self) -> int:
        return (
            self.count
            if self.reduce is None
            else round(_CANDIDATES * max(self.effort, 1) * self.count)
        )

    def index(self, members: Matrix) -> NeighborIndex:
        return NeighborIndex(self.points(members), self.n_candidates, self.effort, self.seed)

    def of_own(
        self, members: Matrix, rows: np.ndarray, index: NeighborIndex | None = None
    ) -> Neighbors:
        """Search for these of the members. An ``index`` of them may be at hand."""
        if self.reduce is not None and self.is_exact(members.shape[0], members.shape[0]):
            if self.reach is None:
                return without_self(_sparse.exactly(members[rows], members, self.count + 1), rows)
            return self._in_reach(_sparse.exactly(members[rows], members, 1, rows))
        index = index or self.index(members)
        found = index.of_own(rows) if self.reach is None else index.earlier(rows, self._rough_reach)
        return found if self.reduce is None else self._measured(members[rows], members, found)

    def of_new(
        self, members: Matrix, queries: Matrix, index: NeighborIndex | None = None
    ) -> Neighbors:
        if self.reduce is not None and self.is_exact(members.shape[0], queries.shape[0]):
            return self.exactly(members, queries, self.count)
        index, points = index or self.index(members), self.points(queries)
        found = (
            index.of_new(points) if self.reach is None else index.within(points, self._rough_reach)
        )
        return found if self.reduce is None else self._measured(queries, members, found)

    def exactly(
        self, members: Matrix, queries: Matrix, count: int, index: NeighborIndex | None = None
    ) -> Neighbors:
        if self.reduce is not None:
            return self._in_reach(_sparse.exactly(queries, members, count))
        index = index or NeighborIndex(self.points(members), 1, np.inf, self.seed)
        return self._in_reach(index.exactly(self.points(queries), count))

    @property
    def _rough_reach(self) -> float:
        assert self.reach is not None
        return self.reach if self.reduce is None else _SKETCH_SLACK * self.reach

    def _measured(self, queries: Matrix, members: Matrix, candidates: Neighbors) -> Neighbors:
        return self._in_reach(_sparse.measured(queries, members, candidates.indices, self.count))

    def _in_reach(self, found: Neighbors) -> Neighbors:
        if self.reach is not None:
            is_far = found.distances > self.reach
            found.indices[is_far], found.distances[is_far] = -1, np.inf
        return found


def at_positions(found: Neighbors, positions: np.ndarray) -> Neighbors:
    """Turn the members' numbers into their positions in the input."""
    if positions[-1] == len(positions) - 1:
        return found._replace(indices=found.indices.astype(np.int64, copy=False))
    return found._replace(indices=np.append(positions, -1)[found.indices])

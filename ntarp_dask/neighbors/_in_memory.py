"""A search of tables that are in memory, on this process's threads."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.nearest import Neighbors, without_self
from ntarp_dask.neighbors._inputs import Inputs, at_hand
from ntarp_dask.neighbors._search import Search, at_positions
from ntarp_dask.numerics import Matrix, Moments
from ntarp_dask.passes import check_any_rows, check_squares

CHECKED_ROWS = 500  # on which the recall is measured, to within about 0.01
REDUCTION_ROWS = 16_384  # that the components of sparse rows are fitted on
_SAME_DISTANCE = 1e-6  # as a share: a neighbour is as good as another within float32's rounding


class Found(NamedTuple):
    """The answers for all queries: NumPy's arrays, or Dask's. Distances are Euclidean."""

    indices: Any
    distances: Any
    recall: float  # NaN for a search with a reach
    is_exact: bool  # by the way it was made
    search: Search
    n_members: int  # without those that have gaps
    n_with_gaps: int  # in both tables


def recall_of(found: np.ndarray, exact: np.ndarray) -> float:
    """Give the share of true neighbours that were found, from both sets of distances."""
    exists = np.isfinite(exact)
    bars = np.where(exists, exact, 0).max(axis=1, keepdims=True) * (1 + _SAME_DISTANCE)
    return float((found <= bars).sum() / exists.sum()) if exists.any() else 1.0


def search_in_memory(inputs: Inputs, search: Search) -> Found:
    members, member_positions = _complete(inputs, "members")
    queries, positions = (
        (members, member_positions) if inputs.is_own else _complete(inputs, "queries")
    )
    rng = np.random.default_rng(search.seed)
    sample = members
    if sparse.issparse(members):
        sample = members[np.sort(rng.permutation(members.shape[0])[:REDUCTION_ROWS])]
    search = search.suited_to(sample, queries.dtype)
    index = search.index(members) if search.reduce is None else None
    if inputs.is_own:
        found = search.of_own(members, np.arange(len(positions)), index)
    else:
        found = search.of_new(members, queries, index)
    recall = np.nan
    if search.reach is None:
        rows = np.sort(rng.choice(len(positions), min(CHECKED_ROWS, len(positions)), replace=False))
        exact = search.exactly(members, queries[rows], search.count + inputs.is_own, index)
        exact = without_self(exact, rows) if inputs.is_own else exact
        recall = recall_of(found.distances[rows], exact.distances)
    is_exact = search.is_exact(len(member_positions), len(positions)) or bool(
        index and index.is_exact
    )
    n_with_gaps = inputs.queries.count() - len(positions)
    n_with_gaps += 0 if inputs.is_own else inputs.members.count() - len(member_positions)
    spread = on_all_rows(
        at_positions(found, member_positions), positions, inputs.queries.count(), search.dtype
    )
    return Found(*spread, recall, is_exact, search, len(member_positions), n_with_gaps)


def _complete(inputs: Inputs, which: str) -> tuple[Matrix, np.ndarray]:
    rows = getattr(inputs, which)
    values, positions = at_hand(rows)
    check_any_rows(rows.count(), len(positions))
    if values.dtype == np.float64:
        check_squares(rows.layout, Moments.of(values))
    return values, positions


def on_all_rows(found: Neighbors, places: np.ndarray, n_rows: int, dtype: Any) -> Neighbors:
    """Put answers in their ``places`` among so many rows. The others have no neighbours."""
    if len(places) == n_rows and (np.diff(places) > 0).all():
        return Neighbors(found.indices.astype(np.int64, copy=False), found.distances.astype(dtype))
    shape = n_rows, found.indices.shape[1]
    spread = Neighbors(np.full(shape, -1, np.int64), np.full(shape, np.inf, dtype))
    spread.indices[places], spread.distances[places] = found
    return spread

"""Wide sparse rows: an exact search, and reductions in which to find candidates among very many."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ntarp_dask.nearest import Neighbors
from ntarp_dask.numerics import Matrix, principal_axes, scrambled, strips
from ntarp_dask.tasks import local_map

_MOST_COLUMNS = 2**14  # that the components take in: 6 MB
_SKETCH_FEATURES, _SKETCH_HASHES = 256, 4  # a sketched distance then errs by about a twentieth
_TASK_PAIRS = 2**25  # of a query and a member: some hundredths of a second
_SPARE = 4  # candidates of an exact search beyond those wanted, since products are rounded


@dataclass(frozen=True, eq=False)
class Components:
    """The leading principal components, in which rows on one subject lie together."""

    columns: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, sample: Matrix, seed: int) -> "Components":
        squares = np.bincount(sample.indices, sample.data.astype(np.float64) ** 2, sample.shape[1])
        columns = np.sort(np.argsort(-squares, kind="stable")[:_MOST_COLUMNS])
        axes = principal_axes(sample[:, columns], np.ones(len(columns)), seed)
        vectors = np.zeros((len(columns), 1)) if axes is None else axes.vectors
        return cls(columns, vectors.astype(np.float32))

    def __call__(self, values: Matrix) -> np.ndarray:
        return np.ascontiguousarray(values[:, self.columns] @ self.axes, np.float32)

    def __str__(self) -> str:
        return f"{self.axes.shape[1]} principal components"


class Sketch:
    """Random sums of the columns, which keep every distance roughly, also that in a rare column."""

    def __call__(self, values: Matrix) -> np.ndarray:
        points = np.zeros((values.shape[0], _SKETCH_FEATURES), np.float32)
        for seed in range(_SKETCH_HASHES):
            bits = scrambled(values.indices, seed)
            signs = np.where(bits >> np.uint64(63), 1, -1) / np.sqrt(_SKETCH_HASHES)
            places = (bits % np.uint64(_SKETCH_FEATURES)).astype(values.indptr.dtype)
            parts = (values.data * signs).astype(np.float32), places, values.indptr
            points += sparse.csr_array(parts, points.shape).toarray()
        return points

    def __str__(self) -> str:
        return f"{_SKETCH_FEATURES} random projections"


def measured(queries: Matrix, members: Matrix, candidates: np.ndarray, count: int) -> Neighbors:
    """Keep the nearest of each query's candidates, among which -1 stands for none."""
    from ntarp_dask.neighbors._kernels import sparse_distances

    distances = sparse_distances(*_arrays(queries), *_arrays(members), candidates.astype(np.int64))
    order = np.lexsort((candidates, distances))[:, :count]
    return Neighbors(*(np.take_along_axis(x, order, axis=1) for x in (candidates, distances)))


def _arrays(values: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values = values if values.has_sorted_indices else values.sorted_indices()
    return (
        values.indptr.astype(np.int64),
        values.indices.astype(np.int32),
        values.data.astype(float),
    )


def exactly(
    queries: Matrix, members: Matrix, count: int, before: np.ndarray | None = None
) -> Neighbors:
    """Compare each query with all members, or with those ``before`` a number of its own."""
    from ntarp_dask.neighbors._kernels import best_members

    (starts, columns, values), across = _arrays(queries), _arrays(members.T.tocsr())
    n_queries, n_members = queries.shape[0], members.shape[0]
    halves = np.bincount(across[1], across[2] ** 2, n_members) / 2
    ends = np.full(n_queries, n_members) if before is None else before.astype(np.int64)
    candidates = np.full((n_queries, count + _SPARE), -1)

    def search(run: slice) -> None:
        best_members(
            starts[run.start :], columns, values, *across, halves, ends[run], candidates[run]
        )

    local_map(search, strips(n_queries, n_members, _TASK_PAIRS))
    return measured(queries, members, candidates, count)

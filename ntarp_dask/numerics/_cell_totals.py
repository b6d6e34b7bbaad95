"""The size and means of each of several groups of rows, which may have gaps."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.numerics._linear import worth_compiling
from ntarp_dask.numerics._matrix import Matrix, dense, membership


class CellTotals(NamedTuple):
    """For each cell. The last two have a column for each feature."""

    sizes: np.ndarray
    sums: np.ndarray
    counts: np.ndarray  # of the values that are no gaps

    @classmethod
    def of(
        cls, values: Matrix, cells: np.ndarray, n_cells: int, weights: np.ndarray | None = None
    ) -> "CellTotals":
        """Add up the rows. ``weights`` count in the sums and counts, and not in the sizes."""
        sizes = np.bincount(cells, minlength=n_cells)
        counts = sizes if weights is None else np.bincount(cells, weights, n_cells)
        counts = np.repeat(counts[:, None], values.shape[1], axis=1)
        if sparse.issparse(values):
            values = values.copy()
            values.data[~np.isfinite(values.data)] = 0
            return CellTotals(sizes, sums_of_cells(values, cells, n_cells, weights), counts)
        sums = sums_of_cells(values, cells, n_cells, weights)
        if len(with_gaps := np.flatnonzero(~np.isfinite(sums).all(axis=0))):
            members, columns = membership(cells, n_cells, weights), values[:, with_gaps]
            present = np.isfinite(columns)
            sums[:, with_gaps] = members @ np.where(present, columns, 0)
            counts[:, with_gaps] = members @ present
        return CellTotals(sizes, sums, counts)

    @classmethod
    def stacked(cls, parts: Iterable["CellTotals"]) -> "CellTotals":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, cells: int | np.ndarray) -> "CellTotals":
        return CellTotals(*(part[np.atleast_1d(cells)] for part in self))

    def total(self, cells: np.ndarray) -> "CellTotals":
        """Add up some cells into one."""
        return CellTotals(*(part[cells].sum(axis=0, keepdims=True) for part in self))

    def merge(self, other: "CellTotals") -> "CellTotals":
        return CellTotals(*(a + b for a, b in zip(self, other, strict=True)))

    def grouped(self, groups: np.ndarray) -> "CellTotals":
        """Add up the cells of each group."""
        members = membership(groups, groups.max() + 1, np.ones(len(groups), int))
        return CellTotals(*(members @ part for part in self))

    @property
    def means(self) -> np.ndarray:
        """NaN where there is no value."""
        if self.counts.all():
            return self.sums / self.counts
        empty = np.full(self.sums.shape, np.nan)
        return np.divide(self.sums, self.counts, out=empty, where=self.counts > 0)


def sums_of_cells(
    values: Matrix, cells: np.ndarray, n_cells: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Add up each cell's rows, in float64."""
    if not worth_compiling(values):
        return dense(membership(cells, n_cells, weights) @ values)
    from ntarp_dask.kernels import cell_sums  # the product would copy the block as float64

    weights = np.ones(len(cells)) if weights is None else weights.astype(np.float64, copy=False)
    return cell_sums(values, cells.astype(np.intp), n_cells, weights)


def rows_of_cells(cells: np.ndarray, n_cells: int) -> list[np.ndarray]:
    """List each cell's rows, in order."""
    ends = np.cumsum(np.bincount(cells, minlength=n_cells))
    narrow = cells.astype(np.min_scalar_type(len(ends)))  # up to 16 bits, NumPy sorts by counting
    return np.split(np.argsort(narrow, kind="stable"), ends[:-1])

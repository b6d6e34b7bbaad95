"""The passes that count each leaf's rows, and take their means in the user's own units."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.auto._plan import Plan
from ntarp_dask.data import Block, Layout
from ntarp_dask.model import RowFunction, on_raw
from ntarp_dask.numerics import CellTotals
from ntarp_dask.passes import Rows, row_weights


class Counted(NamedTuple):
    """Of each leaf."""

    totals: CellTotals
    weights: np.ndarray  # the numbers of rows, unless they have weights

    @classmethod
    def of(cls, block: Block, cells: np.ndarray, n_cells: int) -> "Counted":
        weights = row_weights(block) if "sample_weight" in block.columns else None
        totals = CellTotals.of(block.values, cells, n_cells, weights)
        return cls(
            totals, totals.sizes if weights is None else np.bincount(cells, weights, n_cells)
        )

    def merge(self, other: "Counted") -> "Counted":
        return Counted(self.totals.merge(other.totals), self.weights + other.weights)

    def totals_in(self, raw: Layout) -> CellTotals:
        """Give the totals, with no means for columns that are not numbers."""
        if raw.kind != "table":
            return self.totals
        return self.totals._replace(counts=self.totals.counts * raw.numeric)


def count_rows(rows: Rows, plan: Plan, cells: Any = None) -> Counted:
    """Count in one pass. ``cells`` are the leaves of rows in memory, if known by now."""
    count = len(plan.leaves)
    if cells is None:
        block = partial(
            _locate_and_count, on_raw(rows.layout, plan.locator(), plan.takes_any_order), count
        )
    else:
        block = partial(_count, np.asarray(cells).astype(np.min_scalar_type(-count)), count)
    return rows.read_as(rows.layout.raw).reduce_one(block, Counted.merge, name="count-clusters")


def _locate_and_count(locate: RowFunction, count: int, block: Block) -> Counted:
    return Counted.of(block, locate(block.values), count)


def _count(cells: np.ndarray, count: int, block: Block) -> Counted:
    return Counted.of(block, cells[block.positions].astype(np.intp), count)

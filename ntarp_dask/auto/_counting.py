"""The passes that count each leaf's rows, and take their means in the user's own units."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.auto._cut_tree import CutTree
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.data import NOISE, Block, Layout
from ntarp_dask.model import RowFunction, on_raw
from ntarp_dask.numerics import CellTotals
from ntarp_dask.passes import Rows, row_weights


class Counted(NamedTuple):
    """Of each leaf."""

    totals: CellTotals
    weights: np.ndarray  # the numbers of rows, unless they have weights
    n_noise: int  # rows in none

    @classmethod
    def of(cls, block: Block, cells: np.ndarray, n_cells: int) -> "Counted":
        weights = row_weights(block) if "sample_weight" in block.columns else None
        places = np.where(cells == NOISE, n_cells, cells)
        totals = CellTotals.of(block.values, places, n_cells + 1, weights)
        sums = totals.sizes if weights is None else np.bincount(places, weights, n_cells + 1)
        return cls(CellTotals(*(part[:-1] for part in totals)), sums[:-1], int(totals.sizes[-1]))

    def merge(self, other: "Counted") -> "Counted":
        totals = self.totals.merge(other.totals)
        return Counted(totals, self.weights + other.weights, self.n_noise + other.n_noise)

    def totals_in(self, raw: Layout) -> CellTotals:
        """Give the totals, with no means for columns that are not numbers."""
        if raw.kind != "table":
            return self.totals
        return self.totals._replace(counts=self.totals.counts * raw.numeric)


def count_rows(rows: Rows, hierarchy: Hierarchy, cells: Any = None) -> Counted:
    """Count in one pass. ``cells`` are the leaves of rows in memory, if known by now."""
    count = len(hierarchy.joins) + 1
    if cells is None:
        block = partial(_locate_and_count, on_raw(rows.layout, hierarchy.locator()), count)
    else:
        block = partial(_count, np.asarray(cells).astype(np.min_scalar_type(-count)), count)
    return rows.read_as(rows.layout.raw).reduce_one(block, Counted.merge, name="count-clusters")


def count_sample(sample: PreparedSample, hierarchy: Hierarchy, n_clusters: int) -> Counted | None:
    """Count the sample in place of all rows, for a caller that counts each cluster's rows itself.

    That will not do if a leaf may be empty, which changes the clusters' numbers; nor if a cluster
    lies in several nodes, whose sizes its count would not give.
    """
    cut, _ = CutTree.of(hierarchy, hierarchy.clusters(n_clusters))
    if len(cut.leaves) != n_clusters:
        return None
    block = Block(sample.raw, {}, 0, sample.raw.shape[0], None)
    counted = Counted.of(block, hierarchy.leaves_of(sample.features), len(hierarchy.joins) + 1)
    return counted if counted.totals.sizes.all() else None


def _locate_and_count(locate: RowFunction, count: int, block: Block) -> Counted:
    return Counted.of(block, locate(block.values), count)


def _count(cells: np.ndarray, count: int, block: Block) -> Counted:
    return Counted.of(block, cells[block.positions].astype(np.intp), count)

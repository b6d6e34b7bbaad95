"""The pass that counts each leaf's rows, and takes their means in the user's own units."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ntarp_dask.auto._forks import Fork, Routes
from ntarp_dask.data import Block, map_rows
from ntarp_dask.model import CLUSTER, RowFunction, on_raw
from ntarp_dask.numerics import CellTotals
from ntarp_dask.passes import Rows
from ntarp_dask.trees import Sketch


def locate_rows(
    X: Any, rows: Rows, grown: Sketch, forks: Mapping[str, Fork]
) -> tuple[Any, CellTotals]:
    """Give each row's leaf, lazily for Dask input, and the leaves' totals."""
    layout, raw, count = rows.layout, rows.layout.raw, len(grown.leaves)
    planes = {path: split.plane for path, split in grown.splits.items()}
    locate = Routes(planes, forks).locator()
    cells = map_rows(X, layout, locate, CLUSTER, rows.reader.nan_policy)
    if rows.lazy:
        block = partial(_locate_and_total, on_raw(layout, locate), count)
    else:  # they are known by now
        block = partial(_total, np.asarray(cells).astype(np.min_scalar_type(-count)), count)
    totals = rows.read_as(raw).reduce_one(block, CellTotals.merge, name="count-clusters")
    if raw.kind == "table":
        totals = totals._replace(counts=totals.counts * raw.numeric)
    return cells, totals


def _locate_and_total(locate: RowFunction, count: int, block: Block) -> CellTotals:
    return CellTotals.of(block.values, locate(block.values), count)


def _total(cells: np.ndarray, count: int, block: Block) -> CellTotals:
    return CellTotals.of(block.values, cells[block.positions].astype(np.intp), count)

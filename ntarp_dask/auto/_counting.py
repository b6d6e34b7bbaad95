"""The pass that counts each cell's rows, and takes their means in the user's own units."""

from functools import partial

from ntarp_dask.engine import (
    Block,
    CellTotals,
    RowFunction,
    Rows,
    TableLayout,
    on_raw,
    raw_of,
)


def count_cells(rows: Rows, locate: RowFunction, n_cells: int) -> CellTotals:
    """Make the pass. ``locate`` takes the prepared features."""
    layout, raw = rows.layout, raw_of(rows.layout)
    block = partial(_totals, partial(on_raw, layout, locate), n_cells)
    totals = rows.read_as(raw).reduce_one(block, CellTotals.merge, name="count-clusters")
    if isinstance(raw, TableLayout):
        return totals._replace(counts=totals.counts * raw.numeric)
    return totals


def _totals(locate: RowFunction, n_cells: int, block: Block) -> CellTotals:
    return CellTotals.of(block.values, locate(block.values), n_cells)

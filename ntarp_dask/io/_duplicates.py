"""A table written out again with its near-duplicates marked, or without them."""

from collections import Counter
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pyarrow as pa

from ntarp_dask.io._output_rows import Additions
from ntarp_dask.io._rewriting import Writing, rewrite
from ntarp_dask.io._table import Table


@dataclass(frozen=True, eq=False)
class _Marks:
    """The row that each repeats, and their distance. It counts the duplicates as 1, others as 0."""

    drops: bool
    # For each row of totals in the searched table, the other rows before it. The search skipped it.
    before_totals: np.ndarray

    @property
    def types(self) -> dict[str, pa.DataType]:
        return {} if self.drops else {"duplicate_of": pa.int64(), "distance": pa.float64()}

    def __call__(self, cells: np.ndarray) -> Additions:
        is_duplicate = cells[:, 0] >= 0
        counts = Counter({0: int((~is_duplicate).sum()), 1: int(is_duplicate.sum())})
        if self.drops:
            return Additions([], counts, ~is_duplicate)
        positions = np.where(is_duplicate, cells[:, 0], -1).astype(np.int64)
        positions += np.searchsorted(self.before_totals, positions, "right")
        return Additions([pa.array(positions), pa.array(cells[:, 1], from_pandas=True)], counts)


def write_duplicates(
    table: Table,
    searched: Table,
    duplicate_of: da.Array,
    distance: da.Array,
    drops: bool,
    writing: Writing,
) -> int:
    """Mark or drop the rows that repeat one of the ``searched`` table, and count them."""
    totals = [block.start + offset for block in searched.blocks for offset in block.totals]
    marks = _Marks(drops, np.array(totals, np.int64) - np.arange(len(totals)))
    return rewrite(table, marks, da.stack([duplicate_of, distance], axis=1), writing)[1]

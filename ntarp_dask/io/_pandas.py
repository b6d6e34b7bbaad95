"""Blocks as pandas frames whose dtypes are the same in every block."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from ntarp_dask.data import CountedRead, frame_of_arrow
from ntarp_dask.io._table import FileBlock, Table, subschema


class FrameReader(CountedRead):
    """Reads blocks as a fit sees them, indexed by the rows' positions in the table."""

    def __init__(self, table: Table, names: Sequence[str] | None = None) -> None:
        self.schema = table.schema if names is None else subschema(table.schema, names)
        self.parsers = dict(table.parsers)
        self.with_gaps = sorted(table.with_gaps)

    def length(self, *arguments: Any) -> int:
        return int(arguments[0].n_rows) - len(arguments[0].totals)

    # Dask passes the columns it needs to any reader that has a parameter of this name.
    def __call__(self, block: FileBlock, columns: Sequence[str] | None = None) -> pd.DataFrame:
        names = self.schema.names if columns is None else list(columns)
        if not names:
            return pd.DataFrame(index=_index(block))
        return self.convert(block, block.read(subschema(self.schema, names)))

    def convert(self, block: FileBlock, rows: pa.Table) -> pd.DataFrame:
        """Convert rows of the block that have been read."""
        for i, field in enumerate(rows.schema):
            if parser := self.parsers.get(field.name):
                rows = rows.set_column(i, field.name, parser(rows[i]))
            elif pa.types.is_dictionary(field.type):
                # A block holds only some of a column's categories, so they become plain values.
                rows = rows.set_column(i, field.name, rows[i].cast(field.type.value_type))
        frame = frame_of_arrow(rows, set(self.with_gaps))
        if block.totals:
            frame = frame.take(block.data_rows)
        frame.index = _index(block)
        return frame


def _index(block: FileBlock) -> pd.Index:
    if block.totals:
        return pd.Index(block.start + block.data_rows)
    return pd.RangeIndex(block.start, block.start + block.n_rows)

"""Blocks as pandas frames whose dtypes are the same in every block."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from ntarp_dask.engine import CountedRead
from ntarp_dask.io._table import FileBlock


class FrameReader(CountedRead):
    """Reads blocks as pandas frames, indexed by the rows' positions in the table."""

    def __init__(self, schema: pa.Schema, with_gaps: frozenset[str]) -> None:
        self.schema = schema
        self.with_gaps = sorted(with_gaps)

    # Dask passes the columns it needs to any reader that has a parameter of this name.
    def length(self, *arguments: Any) -> int:
        return int(arguments[0].n_rows)

    def __call__(self, block: FileBlock, columns: Sequence[str] | None = None) -> pd.DataFrame:
        names = self.schema.names if columns is None else list(columns)
        index = pd.RangeIndex(block.start, block.start + block.n_rows)
        if not names:
            return pd.DataFrame(index=index)
        table = block.read(pa.schema([self.schema.field(name) for name in names]))
        # A block holds only some of a column's categories, so they become plain values.
        for i, field in enumerate(table.schema):
            if pa.types.is_dictionary(field.type):
                table = table.set_column(i, field.name, table[i].cast(field.type.value_type))
        with_gaps = set(self.with_gaps)
        masked = [f.name for f in table.schema if f.name in with_gaps and _masked_dtype(f.type)]
        # Separate columns need no copy, but slow pandas down when there are many.
        frame = table.drop_columns(masked).to_pandas(
            types_mapper=_dtype, use_threads=False, split_blocks=len(names) <= 256
        )
        if masked:
            rest = table.select(masked).to_pandas(types_mapper=_masked_dtype, use_threads=False)
            frame = pd.concat([frame, rest], axis=1)[names]
        frame.index = index
        return frame


def _dtype(kind: pa.DataType) -> pd.api.extensions.ExtensionDtype | None:
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return pd.StringDtype("pyarrow")
    # Lists, dates and decimals would otherwise become one Python object a row.
    in_numpy = (
        pa.types.is_integer,
        pa.types.is_floating,
        pa.types.is_boolean,
        pa.types.is_timestamp,
        pa.types.is_duration,
    )
    return None if any(test(kind) for test in in_numpy) else pd.ArrowDtype(kind)


def _masked_dtype(kind: pa.DataType) -> pd.api.extensions.ExtensionDtype | None:
    if pa.types.is_integer(kind):
        sign = "U" if pa.types.is_unsigned_integer(kind) else ""
        return pd.api.types.pandas_dtype(f"{sign}Int{kind.bit_width}")
    return pd.BooleanDtype() if pa.types.is_boolean(kind) else None

"""What is written for one block: the input's columns, or only an ID, and the added ones."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from ntarp_dask.io._parquet._spark import spark_notes
from ntarp_dask.io._table import FileBlock, Table, subschema

_POSITION = "row"
# Other programs' lists of the columns, which they would believe over the file's own.
_STALE = re.compile(rb"schema|row\.metadata|^parquet\.proto|^thrift|^huggingface", re.IGNORECASE)


class Additions(NamedTuple):
    """To a block."""

    columns: list[Any]
    counts: Counter[int]
    is_kept: np.ndarray | None = None  # which rows to write; None for all


class Added(Protocol):
    """Makes the new columns of a block, from its cells."""

    @property
    def types(self) -> dict[str, pa.DataType]: ...

    def __call__(self, cells: np.ndarray) -> Additions: ...


class OutputRows:
    """The output's columns. ``kept`` are the input's among them; None for the row's position."""

    def __init__(
        self, table: Table, kept: Sequence[str] | None, adds: Added, *, as_text: bool
    ) -> None:
        self.read = subschema(table.schema, kept or ())
        if as_text and table.is_text:
            # From text to text nothing is parsed, so 1.50 stays 1.50.
            self.read = pa.schema(dict.fromkeys(self.read.names, pa.string()))
        self.has_position, self.adds = kept is None, adds
        added = ({_POSITION: pa.int64()} if self.has_position else {}) | adds.types
        self.renamed = _free_names([*self.read.names, *table.key_names], list(added))
        copied = [field.with_name(self.renamed.get(field.name, field.name)) for field in self.read]
        schema = pa.schema([*copied, *pa.schema(added)])
        self.schema = schema.with_metadata(_notes(table.schema, schema, self.renamed))

    def __call__(
        self, block: FileBlock, rows: pa.Table | None, cells: np.ndarray
    ) -> tuple[pa.Table, np.ndarray | None, Counter[int]]:
        """Join the block's ``rows``, with the columns in `read` at least, and the `Additions`."""
        added = self.adds(cells)
        columns = [] if rows is None else rows.select(self.read.names).columns
        if self.has_position:
            columns.append(np.arange(block.start, block.start + block.n_rows))
        joined = pa.Table.from_arrays([*columns, *added.columns], schema=self.schema)
        return joined, added.is_kept, added.counts


def _free_names(names: list[str], added: Sequence[str]) -> dict[str, str]:
    """Rename the input's own label columns, so that both they and the new ones are kept.

    To Spark and DuckDB, names that differ only in letter case are the same.
    """
    renamed, used = {}, {name.lower() for name in names}
    for taken in dict.fromkeys(name for name in names if name.lower() in added):
        new = taken
        while new.lower() in used:
            new = f"input_{new}"
        renamed[taken] = new
        used.add(new.lower())
        warnings.warn(f"The input's column {taken!r} is written as {new!r}.", stacklevel=3)
    return renamed


def _notes(old: pa.Schema, new: pa.Schema, renamed: dict[str, str]) -> dict[bytes, bytes]:
    """Keep what the input's footer says, as far as it holds for the output."""
    notes = {key: value for key, value in (old.metadata or {}).items() if not _STALE.search(key)}
    kept = set(old.names) & set(new.names) - set(renamed)
    if pandas := old.pandas_metadata:
        pandas["columns"] = [c for c in pandas["columns"] if c.get("field_name", c["name"]) in kept]
        # A range of row labels describes one file of the input only.
        pandas["index_columns"] = [c for c in pandas["index_columns"] if str(c) in kept]
        notes[b"pandas"] = json.dumps(pandas).encode()
    if b"geo" in notes and not set(json.loads(notes[b"geo"]).get("columns", ())) <= kept:
        del notes[b"geo"]
    return notes | spark_notes(old, new, renamed)

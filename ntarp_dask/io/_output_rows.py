"""What is written for one block: the input's columns, or only an ID, and the labels."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ntarp_dask.data import OMITTED
from ntarp_dask.io._columns import LABEL_COLUMNS
from ntarp_dask.io._parquet._spark import spark_notes
from ntarp_dask.io._table import FileBlock, Table, subschema
from ntarp_dask.model import relabelled

_POSITION = "row"
_DIAGNOSIS = {"runner_up": pa.int32(), "confidence": pa.float32(), "novelty": pa.float32()}
# Other programs' lists of the columns, which they would believe over the file's own.
_STALE = re.compile(rb"schema|row\.metadata|^parquet\.proto|^thrift|^huggingface", re.IGNORECASE)


class OutputRows:
    """The output's columns. ``kept`` are the input's among them; None for the row's position."""

    def __init__(
        self,
        table: Table,
        kept: Sequence[str] | None,
        paths: Sequence[str] | None,
        label_map: np.ndarray | None,
        *,
        as_text: bool,
        diagnosed: bool = False,
    ) -> None:
        self.read = subschema(table.schema, kept or ())
        if as_text and table.is_text:
            # From text to text nothing is parsed, so 1.50 stays 1.50.
            self.read = pa.schema(dict.fromkeys(self.read.names, pa.string()))
        self.has_position, self.label_map = kept is None, label_map
        self.paths = None if paths is None else pa.array(paths, pa.string())
        cluster, cluster_path = LABEL_COLUMNS
        added = {_POSITION: pa.int64()} if self.has_position else {}
        added[cluster] = pa.int32()
        if paths is not None:
            added[cluster_path] = pa.string()
        if diagnosed:
            added |= _DIAGNOSIS
        self.renamed = _free_names([*self.read.names, *table.key_names], list(added))
        copied = [field.with_name(self.renamed.get(field.name, field.name)) for field in self.read]
        schema = pa.schema([*copied, *pa.schema(added)])
        self.schema = schema.with_metadata(_notes(table.schema, schema, self.renamed))

    def __call__(
        self, block: FileBlock, rows: pa.Table | None, cells: np.ndarray
    ) -> tuple[pa.Table, Counter[int]]:
        """Join the block's ``rows``, with the columns in `read` at least, and their labels."""
        diagnosis = None
        if cells.ndim > 1:
            diagnosis, cells = (
                cells[:, 1:].T,
                np.nan_to_num(cells[:, 0], nan=OMITTED).astype(np.int32),
            )
        labels = relabelled(self.label_map, cells).astype(np.int32, copy=False)
        columns = [] if rows is None else rows.select(self.read.names).columns
        if self.has_position:
            columns.append(np.arange(block.start, block.start + block.n_rows))
        columns.append(pa.array(labels, mask=labels == OMITTED))
        if self.paths is not None:
            columns.append(self.paths.take(pa.array(cells, mask=labels < 0)))
        if diagnosis is not None:
            for values, kind in zip(diagnosis, _DIAGNOSIS.values(), strict=True):
                columns.append(pa.array(values, from_pandas=True).cast(kind))
        sizes = np.bincount(labels - OMITTED)
        counts = Counter({int(i) + OMITTED: int(sizes[i]) for i in np.flatnonzero(sizes)})
        return pa.Table.from_arrays(columns, schema=self.schema), counts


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

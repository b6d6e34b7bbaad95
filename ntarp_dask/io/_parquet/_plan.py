"""Parquet files as pieces: runs of small row groups, or slices of a huge one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ntarp_dask.data import is_spark_vector, plain_type
from ntarp_dask.io._columns import MAX_COLUMNS, is_list
from ntarp_dask.io._files import File
from ntarp_dask.io._parquet._opening import open_parquet
from ntarp_dask.io._parquet._parts import added_columns, without_partial_index
from ntarp_dask.io._parquet._spark import opaque_columns, with_instants
from ntarp_dask.io._parquet._types import (
    common_schema,
    far_times,
    needs_microseconds,
    old_timestamps,
)
from ntarp_dask.io._table import (
    MIN_ROW_BYTES,
    MIN_VALUE_BYTES,
    Piece,
    Table,
    completed,
    group_pieces,
    naming_file,
)
from ntarp_dask.storage import at_once

# Slicing decodes rows twice, so a row group just over the limit stays whole.
_SLACK = 1.25
# A streaming reader holds a page and a dictionary per column, some 3 MB.
_COLUMNS_AT_ONCE = 16
_SAMPLE_ROWS = 256  # decoded to learn the size of text and lists; arbitrary
_MOST_BATCH_ROWS = 65_536  # Arrow's default
_FOOTERS_AT_ONCE = 4  # each may take many MB once parsed


@dataclass(frozen=True)
class ParquetPiece(Piece):
    """Rows of some row groups: all of theirs, or with `skip`, a slice of one."""

    row_groups: range
    skip: int | None = None

    def read(self, schema: pa.Schema) -> pa.Table:
        is_sliced = self.skip is not None
        with self.file.unchanged(), open_parquet(self.file, streaming=is_sliced) as reader:
            # A Delta table's log has the last word on a key.
            keys = () if self.file.declared is None else dict(self.file.keys)
            stored = set(reader.schema_arrow.names).difference(keys)
            names = [name for name in schema.names if name in stored]
            if self.skip is None:
                table = reader.read_row_groups(self.row_groups, names, use_threads=False)
                columns = {name: table[name] for name in names}
            else:
                columns = {}
                for i in range(0, len(names), _COLUMNS_AT_ONCE):
                    batch = names[i : i + _COLUMNS_AT_ONCE]
                    table = self._read_slice(reader, batch, self.skip)
                    columns.update({name: table[name] for name in batch})
        return completed(columns, self, schema)

    def _read_slice(self, reader: pq.ParquetFile, names: list[str], skip: int) -> pa.Table:
        # Arrow cannot seek within a row group: earlier rows are decoded and dropped.
        batch_rows = min(max(self.n_rows // 4, 1), _MOST_BATCH_ROWS)
        kept, position, stop = [], 0, skip + self.n_rows
        for batch in reader.iter_batches(batch_rows, self.row_groups, names, use_threads=False):
            first = max(skip - position, 0)
            if first < len(batch):
                kept.append(batch.slice(first, stop - position - first))
            position += len(batch)
            if position >= stop:
                break
        return pa.Table.from_batches(kept)


class _Layout(NamedTuple):
    schema: pa.Schema
    pieces: list[ParquetPiece]
    with_gaps: set[str]
    has_old_timestamps: bool
    with_far_times: set[str]


def plan_parquet(files: list[File], block_bytes: int, verbose: bool) -> Table:
    """Plan the blocks from the files' footers."""
    layouts = _lay_out_all(files, block_bytes)
    has_old_timestamps = any(layout.has_old_timestamps for layout in layouts)
    if has_old_timestamps and needs_microseconds(files, verbose):
        files = [replace(file, in_microseconds=True) for file in files]
        layouts = _lay_out_all(files, block_bytes)
    schemas = without_partial_index([layout.schema for layout in layouts])
    added = added_columns(files, schemas)
    schema = common_schema(schemas, set().union(*(layout.with_far_times for layout in layouts)))
    index = [
        name for one in schemas for name in (one.pandas_metadata or {}).get("index_columns", [])
    ]
    return Table(
        schema,
        group_pieces((piece for layout in layouts for piece in layout.pieces), block_bytes),
        files,
        with_gaps=frozenset(added).union(*(layout.with_gaps for layout in layouts)),
        index_columns=frozenset(
            name for name in index if isinstance(name, str) and name in schema.names
        ),
        carried=opaque_columns(schema),
    )


def _lay_out_all(files: list[File], block_bytes: int) -> list[_Layout]:
    # A sample costs a page of each column, so remote files share the first one's.
    sampled: dict[str, float] = {}
    lay_out = partial(_lay_out, block_bytes=block_bytes, sampled=sampled)
    return [lay_out(files[0]), *at_once(files[0].filesystem, lay_out, files[1:], _FOOTERS_AT_ONCE)]


def _lay_out(file: File, block_bytes: int, sampled: dict[str, float]) -> _Layout:
    with naming_file(file), open_parquet(file, streaming=True) as reader:
        schema, footer = with_instants(reader.schema_arrow), reader.metadata
        row_bytes = _row_bytes(reader, {} if file.is_local else sampled)
    pieces = list(_cut(file, footer, row_bytes, block_bytes))
    with_gaps = _columns_with_gaps(schema, footer)
    if file.declared is not None:  # a Delta table's older files lack its later columns
        filled = {name for name, value in file.keys if value is not None}
        with_gaps |= set(file.declared.names) - set(schema.names) - filled
        schema = pa.schema([field.remove_metadata() for field in file.declared])
    for name, _ in file.keys:
        if name not in schema.names:
            schema = schema.append(pa.field(name, pa.string()))
    return _Layout(schema, pieces, with_gaps, bool(old_timestamps(footer)), far_times(footer))


def _row_bytes(reader: pq.ParquetFile, sampled: dict[str, float]) -> float:
    """Estimate a decoded row's size. The footer has only encoded sizes, often far smaller.

    ``sampled`` keeps the estimates for columns whose values have no fixed size.
    """
    total = 0.0
    for field in reader.schema_arrow:
        if pa.types.is_primitive(field.type) and not pa.types.is_null(field.type):
            total += max(field.type.bit_width / 8, MIN_VALUE_BYTES)
            continue
        if field.name not in sampled and reader.metadata.num_rows:
            column = next(reader.iter_batches(_SAMPLE_ROWS, columns=[field.name])).column(0)
            sampled[field.name] = _decoded_bytes(column) / len(column)
        total += sampled.get(field.name, 0)
    return max(total, MIN_ROW_BYTES)


def _decoded_bytes(column: pa.Array) -> int:
    if is_spark_vector(column.type):  # which is made dense, unless it is too wide to be features
        width = pc.max(column.field("size")).as_py() or 0
        dense_bytes = len(column) * width * 8 if width <= MAX_COLUMNS else 0
        return max(column.nbytes, dense_bytes)
    column = column.cast(plain_type(column.type))
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    n_values = len(column.flatten()) if is_list(column.type) else len(column)
    return max(column.nbytes, n_values * MIN_VALUE_BYTES)


def _cut(
    file: File, footer: pq.FileMetaData, row_bytes: float, block_bytes: int
) -> Iterator[ParquetPiece]:
    first = run_rows = run_bytes = 0
    for i in range(footer.num_row_groups):
        group = footer.row_group(i)
        n_rows = group.num_rows
        # The encoded size catches long values that the sample missed; encoding can add a half.
        size = max(int(n_rows * row_bytes), group.total_byte_size * 2 // 3)
        if i > first and run_bytes + size > block_bytes:
            yield ParquetPiece(file, run_rows, run_bytes, range(first, i))
            first, run_rows, run_bytes = i, 0, 0
        if n_rows and size > _SLACK * block_bytes:
            step = math.ceil(n_rows / math.ceil(size / block_bytes))
            for skip in range(0, n_rows, step):
                rows = min(step, n_rows - skip)
                yield ParquetPiece(file, rows, size * rows // n_rows, range(i, i + 1), skip)
            first = i + 1
        else:
            run_rows += n_rows
            run_bytes += size
    yield ParquetPiece(file, run_rows, run_bytes, range(first, footer.num_row_groups))


def _columns_with_gaps(schema: pa.Schema, footer: pq.FileMetaData) -> set[str]:
    leaves = {footer.schema.column(j).path: j for j in range(footer.num_columns)}
    groups = [footer.row_group(i) for i in range(footer.num_row_groups)]
    with_gaps = {field.name for field in schema if pa.types.is_null(field.type)}
    for field in schema:
        if field.nullable and (pa.types.is_integer(field.type) or pa.types.is_boolean(field.type)):
            statistics = (g.column(leaves[field.name]).statistics for g in groups if g.num_rows)
            if any(s is None or not s.has_null_count or s.null_count for s in statistics):
                with_gaps.add(field.name)
    return with_gaps

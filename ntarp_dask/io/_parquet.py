"""Parquet files as pieces: runs of small row groups, or slices of a huge one."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from ntarp_dask.io._files import File
from ntarp_dask.io._table import (
    MIN_ROW_BYTES,
    MIN_VALUE_BYTES,
    Table,
    check_same_columns,
    group_pieces,
    naming_file,
)

# Slicing decodes rows twice, so a row group just over the limit stays whole.
_SLACK = 1.25
# A streaming reader holds a page and a dictionary per column, some 3 MB.
_COLUMNS_AT_ONCE = 16
_SAMPLE_ROWS = 256


@dataclass(frozen=True)
class ParquetPiece:
    """`n_rows` rows of some row groups: all of theirs, or with `skip`, a slice of one."""

    file: File
    row_groups: range
    n_rows: int
    n_bytes: int
    skip: int | None = None

    def read(self, schema: pa.Schema) -> pa.Table:
        with open_parquet(self.file, streaming=self.skip is not None) as reader:
            stored = set(reader.schema_arrow.names)
            names = [name for name in schema.names if name in stored]
            if self.skip is None:
                table = reader.read_row_groups(self.row_groups, names, use_threads=False)
                columns = {name: table[name] for name in names}
            else:
                columns = {}
                for i in range(0, len(names), _COLUMNS_AT_ONCE):
                    some = names[i : i + _COLUMNS_AT_ONCE]
                    table = self._read_slice(reader, some, self.skip)
                    columns.update({name: table[name] for name in some})
        for name, value in _folder_values(self.file).items():
            if name not in stored and name in schema.names:
                columns[name] = pa.repeat(pa.scalar(value, pa.string()), self.n_rows)
        # Casts the columns whose type in this file is narrower than in the others.
        return pa.Table.from_arrays([columns[name] for name in schema.names], schema=schema)

    def _read_slice(self, reader: pq.ParquetFile, names: list[str], skip: int) -> pa.Table:
        # Arrow cannot seek within a row group: earlier rows are decoded and dropped.
        batch_rows = min(max(self.n_rows // 4, 1), 65_536)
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


def plan_parquet(files: list[File], block_bytes: int, verbose: bool) -> Table:
    """Plan the blocks from the files' footers."""
    with ThreadPoolExecutor(4) as pool:
        layouts = list(pool.map(partial(_lay_out, block_bytes=block_bytes), files))
    check_same_columns(files, [layout.schema.names for layout in layouts])
    try:
        schema = pa.unify_schemas([one.schema for one in layouts], promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise ValueError(
            f"The files disagree on a column's type ({error}): store it with one type."
        ) from error
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return Table(
        schema,
        group_pieces((piece for layout in layouts for piece in layout.pieces), block_bytes),
        files,
        with_gaps=frozenset().union(*(layout.with_gaps for layout in layouts)),
        index_columns=frozenset(name for name in index if isinstance(name, str)),
    )


@contextmanager
def open_parquet(file: File, *, streaming: bool) -> Iterator[pq.ParquetFile]:
    """Open a file; a streaming reader fetches pages as needed instead of whole columns."""
    with file.open() as handle:
        yield pq.ParquetFile(
            handle,
            metadata=_footer(file),
            buffer_size=2**16 if streaming else 0,
            pre_buffer=not (streaming or file.is_local),
        )


# Every block of a huge file needs its footer, which can take longer to parse than the block.
@lru_cache(maxsize=2)
def _footer(file: File) -> pq.FileMetaData:
    with file.open() as handle:
        return pq.read_metadata(handle)


def _lay_out(file: File, block_bytes: int) -> _Layout:
    with naming_file(file), open_parquet(file, streaming=True) as reader:
        schema, footer = reader.schema_arrow, reader.metadata
        row_bytes = _row_bytes(reader)
    pieces = list(_cut(file, footer, row_bytes, block_bytes))
    with_gaps = _columns_with_gaps(schema, footer)
    for name in _folder_values(file):
        if name not in schema.names:
            schema = schema.append(pa.field(name, pa.string()))
    return _Layout(schema, pieces, with_gaps)


def _row_bytes(reader: pq.ParquetFile) -> float:
    """Estimate a decoded row's size. The footer has only encoded sizes, often far smaller."""
    total = 0.0
    for field in reader.schema_arrow:
        if pa.types.is_primitive(field.type) and not pa.types.is_null(field.type):
            total += max(field.type.bit_width / 8, MIN_VALUE_BYTES)
        elif sample := next(reader.iter_batches(_SAMPLE_ROWS, columns=[field.name]), None):
            column = sample.column(0)
            if pa.types.is_dictionary(column.type):
                column = column.dictionary_decode()
            n_values = len(column.flatten()) if hasattr(column, "value_lengths") else len(column)
            total += max(column.nbytes, n_values * MIN_VALUE_BYTES) / len(column)
    return max(total, MIN_ROW_BYTES)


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
            yield ParquetPiece(file, range(first, i), run_rows, run_bytes)
            first, run_rows, run_bytes = i, 0, 0
        if n_rows and size > _SLACK * block_bytes:
            step = math.ceil(n_rows / math.ceil(size / block_bytes))
            for skip in range(0, n_rows, step):
                rows = min(step, n_rows - skip)
                yield ParquetPiece(file, range(i, i + 1), rows, size * rows // n_rows, skip)
            first = i + 1
        else:
            run_rows += n_rows
            run_bytes += size
    yield ParquetPiece(file, range(first, footer.num_row_groups), run_rows, run_bytes)


def _columns_with_gaps(schema: pa.Schema, footer: pq.FileMetaData) -> set[str]:
    leaves = {footer.schema.column(j).path: j for j in range(footer.num_columns)}
    groups = [footer.row_group(i) for i in range(footer.num_row_groups)]
    found = {field.name for field in schema if pa.types.is_null(field.type)}
    for field in schema:
        if field.nullable and (pa.types.is_integer(field.type) or pa.types.is_boolean(field.type)):
            statistics = (g.column(leaves[field.name]).statistics for g in groups if g.num_rows)
            if any(s is None or not s.has_null_count or s.null_count for s in statistics):
                found.add(field.name)
    return found


def _folder_values(file: File) -> dict[str, str | None]:
    """The columns that a partitioned data set keeps in folder names, such as year=2024."""
    pairs = (folder.split("=", 1) for folder in file.relative_path.split("/")[:-1] if "=" in folder)
    return {
        unquote(name): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for name, value in pairs
    }

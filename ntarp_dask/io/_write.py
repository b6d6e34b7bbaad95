"""The formats of output, and one output file that gets its name only when whole."""

from collections.abc import Callable, Iterable, Iterator
from inspect import signature
from pathlib import PurePosixPath
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ntarp_dask.io._csv._writer import csv_header, csv_rows
from ntarp_dask.io._destination import Location
from ntarp_dask.storage import names_a_folder, replacing, with_slashes

_SAMPLE_ROWS = 1024  # that tell whether a column's values repeat; arbitrary
# Newer Arrow ends a page every 20,000 rows, which takes a third longer than its full pages did.
_HAS_PAGE_LIMIT = "max_rows_per_page" in signature(pq.ParquetWriter).parameters
_PAGES = {"max_rows_per_page": 2**18} if _HAS_PAGE_LIMIT else {}


class OutputFormat(NamedTuple):
    """How to write one or more tables to an open file."""

    suffix: str
    write: Callable[[Iterable[pa.Table], IO[bytes]], None]
    is_text: bool


def _write_csv(tables: Iterable[pa.Table], handle: IO[bytes]) -> None:
    for number, table in enumerate(tables):
        if number == 0:
            handle.write(csv_header(table.column_names))
        handle.write(csv_rows(table))


def _write_parquet(tables: Iterable[pa.Table], handle: IO[bytes]) -> None:
    rest = iter(tables)
    table: pa.Table | None = next(rest)
    assert table is not None
    # Trying a dictionary on measurements takes most of the writing time, and saves nothing.
    repetitive = [name for name in table.column_names if _repeats(table[name][:_SAMPLE_ROWS])]
    with pq.ParquetWriter(handle, table.schema, use_dictionary=repetitive, **_PAGES) as writer:
        while table is not None:
            writer.write_table(table)
            table = next(rest, None)


def _repeats(column: pa.ChunkedArray) -> bool:
    if column.type in (pa.float32(), pa.float64(), pa.int64()):
        return bool(pc.count_distinct(column).as_py() < len(column) / 2)
    return True


_FORMATS = {
    ".csv": OutputFormat(".csv", _write_csv, True),
    ".parquet": OutputFormat(".parquet", _write_parquet, False),
}


def output_format(path: Location) -> OutputFormat:
    """Find the format that a name asks for. A folder's is Parquet, unless its name says CSV."""
    suffix = PurePosixPath(with_slashes(path)).suffix.lower()
    if suffix not in _FORMATS and not names_a_folder(path):
        raise ValueError(
            f"Cannot write {path}: end its name in {' or '.join(_FORMATS)}, or in / for a folder."
        )
    return _FORMATS.get(suffix, _FORMATS[".parquet"])


def write_blocks(path: Location, blocks: Iterator[pa.Table]) -> None:
    """Write one or more tables as one file. A failure leaves what was at `path` untouched."""
    with replacing(path) as handle:
        output_format(path).write(blocks, handle)

"""One output file, written block by block and given its name only when whole."""

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ntarp_dask.io._csv_text import csv_header, csv_rows
from ntarp_dask.io._files import File

Append = Callable[[pa.Table], object]
_SAMPLE_ROWS = 4096


class OutputFormat(NamedTuple):
    """How to write a format. `open` gets the first block, to see the columns, not to write it."""

    open: Callable[[Path, pa.Table], AbstractContextManager[Append]]
    is_text: bool


@contextmanager
def _open_csv(path: Path, sample: pa.Table) -> Iterator[Append]:
    with path.open("wb") as handle:
        handle.write(csv_header(sample.column_names))
        yield lambda table: handle.write(csv_rows(table))


@contextmanager
def _open_parquet(path: Path, sample: pa.Table) -> Iterator[Append]:
    # Trying a dictionary on measurements takes most of the writing time, and saves nothing.
    repetitive = [name for name in sample.column_names if _repeats(sample[name][:_SAMPLE_ROWS])]
    with pq.ParquetWriter(path, sample.schema, use_dictionary=repetitive) as writer:
        yield writer.write_table


def _repeats(column: pa.ChunkedArray) -> bool:
    if pa.types.is_float32(column.type) or pa.types.is_float64(column.type):
        return bool(pc.count_distinct(column).as_py() < len(column) / 2)
    return True


_FORMATS = {".csv": OutputFormat(_open_csv, True), ".parquet": OutputFormat(_open_parquet, False)}


def check_output(path: Path, inputs: Sequence[File] = ()) -> OutputFormat:
    """Find the format to write, and refuse now what would fail after the fit."""
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"Cannot write {path}: end its name in {' or '.join(_FORMATS)}.")
    check_destination(path, inputs)
    return _FORMATS[path.suffix.lower()]


def check_destination(path: Path, inputs: Sequence[File] = ()) -> None:
    """Refuse a path that cannot be written, or is part of the input."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder, and the output is one file: choose another name.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist: create it first.")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"The folder {path.parent} is not writable: choose another.")
    if path.exists() and any(file.is_local and path.samefile(file.path) for file in inputs):
        raise ValueError(f"{path} is part of the input: write the output somewhere else.")


def write_blocks(path: Path, blocks: Iterator[pa.Table]) -> None:
    """Write one or more tables as one file. A failure leaves what was at `path` untouched."""
    output_format = check_output(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        block = next(blocks)
        with output_format.open(partial, block) as append:
            while block is not None:
                append(block)
                block = next(blocks, None)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

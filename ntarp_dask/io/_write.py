"""One output file, written block by block and given its name only when whole."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import PurePosixPath
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ntarp_dask.io._csv._writer import csv_header, csv_rows, neutralised
from ntarp_dask.io._destination import Location
from ntarp_dask.storage._atomic import replacing

Append = Callable[[pa.Table], object]
_SAMPLE_ROWS = 4096


class OutputFormat(NamedTuple):
    """How to write a format. `open` gets the first block, to see the columns, not to write it."""

    open: Callable[[IO[bytes], pa.Table], AbstractContextManager[Append]]
    is_text: bool


@contextmanager
def _open_csv(handle: IO[bytes], sample: pa.Table) -> Iterator[Append]:
    handle.write(csv_header(sample.column_names))
    yield lambda table: handle.write(csv_rows(table))


@contextmanager
def _open_parquet(handle: IO[bytes], sample: pa.Table) -> Iterator[Append]:
    # Trying a dictionary on measurements takes most of the writing time, and saves nothing.
    repetitive = [name for name in sample.column_names if _repeats(sample[name][:_SAMPLE_ROWS])]
    with pq.ParquetWriter(handle, sample.schema, use_dictionary=repetitive) as writer:
        yield writer.write_table


def _repeats(column: pa.ChunkedArray) -> bool:
    if pa.types.is_float32(column.type) or pa.types.is_float64(column.type):
        return bool(pc.count_distinct(column).as_py() < len(column) / 2)
    return True


_FORMATS = {".csv": OutputFormat(_open_csv, True), ".parquet": OutputFormat(_open_parquet, False)}


def output_format(path: Location) -> OutputFormat:
    """Find the format that a name asks for."""
    suffix = PurePosixPath(path).suffix.lower()
    if suffix not in _FORMATS:
        raise ValueError(f"Cannot write {path}: end its name in {' or '.join(_FORMATS)}.")
    return _FORMATS[suffix]


def write_blocks(
    path: Location, blocks: Iterator[pa.Table], *, keep_formulas: bool = False
) -> None:
    """Write one or more tables as one file. A failure leaves what was at `path` untouched."""
    chosen = output_format(path)
    if chosen.is_text and not keep_formulas:
        blocks = _without_formulas(blocks)
    block = next(blocks)
    with replacing(path) as handle, chosen.open(handle, block) as append:
        while block is not None:
            append(block)
            block = next(blocks, None)


def _without_formulas(blocks: Iterator[pa.Table]) -> Iterator[pa.Table]:
    n_names = n_cells = 0
    for block in blocks:
        names, n_names = neutralised(pa.chunked_array([block.column_names]))
        columns, counts = zip(*map(neutralised, block.columns), strict=True)
        n_cells += sum(counts)
        yield pa.table(list(columns), names=names.to_pylist())
    if changed := n_names + n_cells:
        warnings.warn(
            f"Fields that a spreadsheet would run as formulas now start with ': {changed:,}. "
            "--keep-formulas writes them unchanged.",
            stacklevel=2,
        )

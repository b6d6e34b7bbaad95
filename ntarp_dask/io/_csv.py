"""CSV files as pieces: byte ranges that end between two records."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import dask
import pyarrow as pa
import pyarrow.csv as pacsv

from ntarp_dask import engine
from ntarp_dask.io._csv_types import ColumnKind, arrow_type, blank_to_null, classify, widest
from ntarp_dask.io._files import File
from ntarp_dask.io._table import Table, check_same_columns, group_pieces, naming_file

# At worst, the two characters "0," become an eight-byte number.
_GROWTH = 4
# A quote still open after this many bytes is taken for a stray one, as in 5" disk.
_LONGEST_QUOTE = 2**22
_STEP = 2**16


@dataclass(frozen=True)
class CsvPiece:
    """The records in bytes `start` to `stop` of a file whose header is `names`."""

    file: File
    names: tuple[str, ...]
    start: int
    stop: int
    n_rows: int = 0

    @property
    def n_bytes(self) -> int:
        return (self.stop - self.start) * _GROWTH

    def read(self, schema: pa.Schema) -> pa.Table:
        table = self.parse(schema, pacsv.ConvertOptions(include_columns=schema.names))
        # In a text column only an empty field is missing: NA may be Namibia.
        return pa.Table.from_arrays([blank_to_null(c) for c in table.columns], schema=schema)

    def parse(self, schema: pa.Schema, options: pacsv.ConvertOptions) -> pa.Table:
        with self.file.open() as handle:
            handle.seek(self.start)
            text = handle.read(self.stop - self.start)
        options.column_types = schema
        return pacsv.read_csv(
            pa.BufferReader(text),
            pacsv.ReadOptions(column_names=self.names, use_threads=False, block_size=len(text) + 1),
            pacsv.ParseOptions(newlines_in_values=True),
            options,
        )


def plan_csv(files: list[File], block_bytes: int, verbose: bool) -> Table:
    """Plan the blocks, and read all rows once: a column's type can change on its last line."""
    headers, pieces = [], []
    for file in files:
        with naming_file(file), file.open() as handle:
            names = _read_header(file, handle)
            ranges = _byte_ranges(handle, max(block_bytes // _GROWTH, 1))
            pieces += [CsvPiece(file, names, start, stop) for start, stop in ranges]
        headers.append(names)
    check_same_columns(files, headers)

    names = headers[0]
    tasks = [dask.delayed(_survey)(dask.delayed(piece, traverse=False)) for piece in pieces]
    surveys = engine.compute(tasks, label="reading", verbose=verbose) if tasks else []
    kinds = {name: widest(found[name] for _, found in surveys) for name in names}
    counted = [replace(piece, n_rows=n) for piece, (n, _) in zip(pieces, surveys, strict=True)]
    return Table(
        pa.schema({name: arrow_type(kind) for name, kind in kinds.items()}),
        group_pieces(counted, block_bytes),
        files,
        with_gaps=frozenset(name for name, kind in kinds.items() if ColumnKind.MISSING in kind),
        index_columns=frozenset({""}),
        is_text=True,
    )


def _survey(piece: CsvPiece) -> tuple[int, dict[str, ColumnKind]]:
    as_text = pa.schema(dict.fromkeys(piece.names, pa.string()))
    with naming_file(piece.file):
        table = piece.parse(as_text, pacsv.ConvertOptions(strings_can_be_null=True))
    return table.num_rows, {name: classify(table[name]) for name in piece.names}


def _read_header(file: File, handle: Any) -> tuple[str, ...]:
    stop = _seek_record_end(handle, in_quotes=False)
    handle.seek(0)
    line = handle.read(stop).decode("utf-8-sig")
    try:
        names = tuple(next(csv.reader([line])))
    except csv.Error as error:
        raise ValueError(
            f"Cannot read the header of {file.path}: save it as CSV with LF or CRLF line ends."
        ) from error
    if not names:
        raise ValueError(f"{file.path} has no header: its first line must name the columns.")
    return names


def _byte_ranges(handle: Any, size: int) -> Iterator[tuple[int, int]]:
    start = handle.tell()
    while text := handle.read(size):
        stop = _seek_record_end(handle, in_quotes=text.count(b'"') % 2 == 1)
        yield start, stop
        start = stop


def _seek_record_end(handle: Any, *, in_quotes: bool) -> int:
    """Move past the next line break that is outside quotes, and return the position."""
    position = handle.tell()
    first_break = None
    while text := handle.read(_STEP):
        *lines, rest = text.split(b"\n")
        for line in lines:
            position += len(line) + 1
            in_quotes ^= line.count(b'"') % 2 == 1
            if not in_quotes:
                handle.seek(position)
                return position
            first_break = first_break or position
        position += len(rest)
        in_quotes ^= rest.count(b'"') % 2 == 1
        if first_break and position - first_break > _LONGEST_QUOTE:
            break
    position = first_break if first_break and in_quotes else position
    handle.seek(position)
    return position

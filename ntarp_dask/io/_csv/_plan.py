"""Delimited text files as pieces: byte ranges that end between two records."""

import io
import warnings
from bisect import bisect_right
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate
from typing import NamedTuple

import dask
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv

from ntarp_dask import engine
from ntarp_dask.io._csv._bytes import byte_ranges, find_encoding, open_bytes, uncompressed_copy
from ntarp_dask.io._csv._header import row_labels
from ntarp_dask.io._csv._layout import TextLayout, find_layout, split_records
from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._schema import decimal_marks, near_number, stray_word
from ntarp_dask.io._csv._types import Contents, classify, convert
from ntarp_dask.io._files import File
from ntarp_dask.io._table import Table, check_same_columns, group_pieces, naming_file

# At worst, the two characters "0," become an eight-byte number.
_GROWTH = 4
_USUAL_MISSING = ("", "NA", "N/A", "NaN", "nan", "null", "NULL")
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_LABEL_CHARACTERS = 20  # enough for any of those
_SHOWN_CHARACTERS = 60  # of a line quoted in a message; arbitrary
_NEAR_BYTES = 12  # quoted on each side of a byte that cannot be decoded; arbitrary
_COPY_FROM_PIECES = 3  # without a copy, each piece of a gzip file unpacks all before it


@dataclass(frozen=True)
class CsvPiece:
    """The records in bytes `start` to `stop` of a file, once it is uncompressed."""

    file: File
    layout: TextLayout
    options: TextOptions
    start: int
    stop: int
    first_line: int
    copy: str | None = None  # the path of the file unpacked, if it was
    n_rows: int = 0
    # The columns whose decimal mark is a comma.
    with_commas: tuple[str, ...] = ()

    @property
    def n_bytes(self) -> int:
        return (self.stop - self.start) * _GROWTH

    def read(self, schema: pa.Schema) -> pa.Table:
        """Read the columns of `schema`, in its types."""
        data, with_commas = self.utf8(), set(self.with_commas)
        marks = ["," if name in with_commas else "." for name in schema.names]
        float_marks = {m for m, f in zip(marks, schema, strict=True) if f.type == pa.float64()}
        if len(float_marks) < 2 and not self.layout.padded and not self.options.missing:
            # Arrow converts tidy numbers while it parses, and refuses all others.
            with suppress(pa.ArrowInvalid):
                table = self._parse(data, schema, min(float_marks, default="."))
                if table.num_rows == self.n_rows:
                    columns = [
                        convert(c, c.type, ".", self.options) if c.type == pa.string() else c
                        for c in table.columns
                    ]
                    return pa.Table.from_arrays(columns, schema=schema)
        text = self.cells(data)
        columns = [
            convert(text[field.name], field.type, mark, self.options)
            for field, mark in zip(schema, marks, strict=True)
        ]
        return pa.Table.from_arrays(columns, schema=schema)

    def utf8(self) -> bytes:
        with open_bytes(self.file, self.copy) as handle:
            handle.seek(self.start)
            data = handle.read(self.stop - self.start)
        if self.layout.encoding != "utf-8":
            data = data.decode(self.layout.encoding).encode()
        # DOS programs end a file with Ctrl-Z.
        return data.removesuffix(b"\x1a")

    def cells(self, data: bytes) -> pa.Table:
        """Split the records into columns of text, without the blank rows."""
        schema = pa.schema(dict.fromkeys(self.layout.names, pa.string()))
        try:
            table = self._split(data) if self.layout.padded else self._parse(data, schema)
        except pa.ArrowInvalid:
            table = self._split(data)
        if not pc.any(_is_blank(table[0])).as_py():
            return table
        return table.filter(pc.invert(reduce(pc.and_, map(_is_blank, table.columns))))

    def _parse(self, data: bytes, schema: pa.Schema, decimal: str = ".") -> pa.Table:
        return pacsv.read_csv(
            pa.BufferReader(data),
            pacsv.ReadOptions(
                column_names=self.layout.names, use_threads=False, block_size=len(data) + 1
            ),
            pacsv.ParseOptions(delimiter=self.layout.delimiter, newlines_in_values=True),
            pacsv.ConvertOptions(
                column_types=schema,
                include_columns=schema.names,
                null_values=_USUAL_MISSING,
                decimal_point=decimal,
            ),
        )

    def _split(self, data: bytes) -> pa.Table:
        """Parse what Arrow cannot: aligned columns, lines of spaces, delimiters at line ends."""
        names, rows = self.layout.names, []
        lines = io.StringIO(data.decode(), newline="")
        reader = split_records(lines, self.layout.delimiter, trim=self.layout.padded)
        for row in reader:
            if not "".join(row).strip():
                continue
            if len(row) < len(names) or "".join(row[len(names) :]).strip():
                raise ValueError(
                    f"Cannot read line {self.first_line + reader.line_num - 1:,} of "
                    f"{self.file.path}: Expected {len(names)} columns, got {len(row)} in "
                    f"{self.layout.delimiter.join(row)[:_SHOWN_CHARACTERS]!r}. "
                    "Correct or remove the line, or give --delimiter or --skip-rows."
                )
            rows.append(row)
        return pa.table(
            {name: pa.array([row[j] for row in rows], pa.string()) for j, name in enumerate(names)}
        )


class _Survey(NamedTuple):
    """What one piece holds."""

    n_rows: int
    columns: dict[str, Contents]
    last_label: str  # the last row's first cell, which may call it a total


def plan_csv(
    files: list[File], block_bytes: int, verbose: bool, options: TextOptions | None = None
) -> Table:
    """Plan the blocks, and read all rows once: a column's type can change on its last line."""
    options = options or TextOptions()
    headers, pieces = [], []
    for file in files:
        with naming_file(file):
            layout, own = _cut(file, max(block_bytes // _GROWTH, 1), options)
        headers.append(layout.names)
        pieces += own
    check_same_columns(files, headers)

    tasks = [dask.delayed(_survey)(dask.delayed(piece, traverse=False)) for piece in pieces]
    surveys = engine.compute(tasks, label="reading", verbose=verbose) if tasks else []
    pieces = [replace(piece, n_rows=s.n_rows) for piece, s in zip(pieces, surveys, strict=True)]
    starts = [0, *accumulate(piece.n_rows for piece in pieces)]
    locate = partial(_locate, pieces, starts)
    filled = [i for i, piece in enumerate(pieces) if piece.n_rows]
    if filled and (label := surveys[filled[-1]].last_label).lower() in _TOTALS:
        warnings.warn(
            f"The last row, {locate(starts[-1] - 1)}, is called {label!r} but is read as data: "
            "remove it if it sums up the others.",
            stacklevel=2,
        )

    # Files with another delimiter come from another program, with its own decimal mark.
    dialects: dict[str, dict[str, Contents]] = defaultdict(lambda: defaultdict(Contents))
    for piece, survey, start in zip(pieces, surveys, starts, strict=False):
        for name, found in survey.columns.items():
            dialects[piece.layout.delimiter][name].add(found, start)
    marks = {key: decimal_marks(found, key, options, locate) for key, found in dialects.items()}
    commas = {key: tuple(name for name in m if m[name] == ",") for key, m in marks.items()}

    # Give each column one type for all files, and note why any that looks numeric is text.
    types, with_gaps, strays, near_numbers = {}, set(), {}, {}
    for name in headers[0]:
        parts = [(dialects[key][name], marks[key][name]) for key in dialects]
        kinds = {found.arrow_type(mark) for found, mark in parts if found.n_values}
        if not kinds and name.startswith("Unnamed: "):
            continue  # a delimiter at the end of each line
        if kinds == {pa.int64(), pa.float64()}:
            kinds = {pa.float64()}
        types[name] = kinds.pop() if len(kinds) == 1 else pa.string()
        for found, mark in parts:
            if found.n_missing:
                with_gaps.add(name)
            if found.arrow_type(mark) != pa.string():
                continue
            if doubt := stray_word(name, found, mark, locate):
                strays[name] = doubt
            elif doubt := near_number(name, found, mark, locate):
                near_numbers[name] = doubt
    typed = [replace(piece, with_commas=commas[piece.layout.delimiter]) for piece in pieces]
    return Table(
        pa.schema(types),
        group_pieces(typed, block_bytes),
        files,
        with_gaps=frozenset(with_gaps),
        index_columns=row_labels(headers[0]),
        is_text=True,
        strays=strays,
        near_numbers=near_numbers,
    )


def _cut(file: File, size: int, options: TextOptions) -> tuple[TextLayout, list[CsvPiece]]:
    """Find a file's layout, and cut it into pieces of about `size` bytes."""
    encoding, start = find_encoding(file, options.encoding)
    unmarked = (encoding, start, options.encoding) == ("utf-8", 0, None)
    try:
        layout, first, line = find_layout(file, encoding, start, options)
        ranges = list(byte_ranges(file, encoding, layout.delimiter, first, line, size))
    except UnicodeDecodeError as error:
        near = error.object[max(error.start - _NEAR_BYTES, 0) : error.end + _NEAR_BYTES]
        if not unmarked:
            raise ValueError(
                f"{file.path} is not {encoding} text near {near!r}: give its --encoding."
            ) from error
        before = error.object[: error.start].decode(errors="ignore")
        if not before.isascii():
            raise ValueError(
                f"{file.path} starts as UTF-8 but is not UTF-8 near {near!r}: "
                "correct that text, or give the file's --encoding."
            ) from error
        cut = _cut(file, size, replace(options, encoding="cp1252"))
        warnings.warn(
            f"{file.path} is not UTF-8, and is read as Windows-1252. If "
            f"{near.decode('cp1252')!r} looks wrong, give its --encoding.",
            stacklevel=2,
        )
        return cut
    unpack = file.path.lower().endswith(".gz") and len(ranges) >= _COPY_FROM_PIECES
    copy = uncompressed_copy(file) if unpack else None
    return layout, [CsvPiece(file, layout, options, *one, copy) for one in ranges]


def _survey(piece: CsvPiece) -> _Survey:
    with naming_file(piece.file):
        table = piece.cells(piece.utf8())
    columns = {name: classify(table[name], piece.options) for name in piece.layout.names}
    label = table[0][-1].as_py()[:_LABEL_CHARACTERS].strip(" :") if table.num_rows else ""
    return _Survey(table.num_rows, columns, label)


def _locate(pieces: list[CsvPiece], starts: list[int], row: int) -> str:
    """Name a row of the whole table for the user. `starts` holds each piece's first row."""
    file = pieces[bisect_right(starts, row) - 1].file
    first = next(start for piece, start in zip(pieces, starts, strict=False) if piece.file is file)
    return f"data row {row - first + 1:,} of {file.path}"


def _is_blank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.equal(pc.utf8_trim_whitespace(column), "")

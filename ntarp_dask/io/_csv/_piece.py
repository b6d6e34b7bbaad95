"""A piece of a delimited text file: a byte range that ends between two records."""

import io
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv

from ntarp_dask.io._csv._bytes import open_bytes
from ntarp_dask.io._csv._layout import TextLayout, split_records
from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._quoting import STANDARD
from ntarp_dask.io._csv._types import convert
from ntarp_dask.io._table import Piece

_USUAL_MISSING = ("", "NA", "N/A", "NaN", "nan", "null", "NULL")
_SHOWN_CHARACTERS = 60  # of a line quoted in a message; arbitrary


@dataclass(frozen=True)
class CsvPiece(Piece):
    """The records in bytes `start` to `stop` of a file, once it is uncompressed."""

    layout: TextLayout
    options: TextOptions
    start: int
    stop: int
    first_line: int
    copy: str | None = None  # the name under which to unpack the file, if it is worth that
    # The columns whose decimal mark is a comma.
    with_commas: tuple[str, ...] = ()

    def read(self, schema: pa.Schema) -> pa.Table:
        data, with_commas = self.utf8(), set(self.with_commas)
        marks = ["," if name in with_commas else "." for name in schema.names]
        float_marks = {
            mark for mark, kind in zip(marks, schema.types, strict=True) if kind == pa.float64()
        }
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
        with self.file.unchanged(), open_bytes(self.file, self.copy) as handle:
            handle.seek(self.start)
            data = handle.read(self.stop - self.start)
        layout = self.layout
        if (layout.encoding, layout.quoting) != ("utf-8", STANDARD):
            data = layout.quoting.standard(data.decode(layout.encoding), layout.delimiter).encode()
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


def _is_blank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.equal(pc.utf8_trim_whitespace(column), "")

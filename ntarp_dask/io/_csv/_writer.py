"""Arrow tables as CSV text, with quotes only where a value needs them."""

import json

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv

# Some spreadsheets skip leading spaces, and some take the full-width signs too.
_FORMULA = r"^(?:[\t\r]|\s*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"
# A signed number in any locale's spelling, or dashes that stand for no value.
_NUMBER = (
    r"(?i)^\s*(?:[+-]?(?:[.,]?\d[\d.,' \x{A0}\x{202F}\x{2019}]*(?:e[+-]?\d+)?%?|inf(?:inity)?|nan)"
    r"|-+|\+)\s*$"
)
_PYTHON_ROWS = 1024  # turned into Python objects at once; arbitrary


def without_formulas(table: pa.Table) -> tuple[pa.Table, int]:
    """Neutralise a table's names and cells, and count the cells changed."""
    names, _ = _neutralised(pa.chunked_array([table.column_names]))
    columns, counts = zip(*map(_neutralised, table.columns), strict=True)
    return pa.table(list(columns), names=names.to_pylist()), sum(counts)


def count_formulas(names: list[str]) -> int:
    return _neutralised(pa.chunked_array([names]))[1]


def _neutralised(column: pa.ChunkedArray) -> tuple[pa.ChunkedArray, int]:
    """Put ' before the text that a spreadsheet would run, and count the values changed."""
    if pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type):
        return column, 0
    text = _as_text(column)
    risky = pc.match_substring_regex(text, _FORMULA)
    if pc.all(pc.match_substring_regex(text.filter(risky), _NUMBER), min_count=0).as_py():
        return text, 0
    risky = pc.and_not(risky, pc.match_substring_regex(text, _NUMBER))
    marked = pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
    return marked, pc.sum(risky).as_py()


def csv_header(names: list[str]) -> pa.Buffer:
    """Format the line that names the columns."""
    return csv_rows(pa.table({name: [name] for name in names}))


def csv_rows(table: pa.Table) -> pa.Buffer:
    """Format a table's rows."""
    columns = [_as_text(column) for column in table.columns]
    sink = pa.BufferOutputStream()
    options = pacsv.WriteOptions(include_header=False, quoting_style="none")
    try:
        pacsv.write_csv(pa.table(columns, names=table.column_names), sink, options)
    except pa.ArrowInvalid:
        # Some value needs quotes, and Arrow would quote all text or none.
        return _join([_quote(column) for column in columns])
    return sink.getvalue()


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if isinstance(column.type, pa.FixedShapeTensorType):
        column = column.cast(column.type.storage_type)
    try:
        return column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        # Lists, structs and raw bytes. A few rows at a time, as Python objects are large.
        parts = (
            column[i : i + _PYTHON_ROWS].to_pylist() for i in range(0, len(column), _PYTHON_ROWS)
        )
        chunks = [pa.array([_describe(value) for value in part], pa.string()) for part in parts]
        return pa.chunked_array(chunks, pa.string())


def _describe(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, bytes):
        return value.hex()
    return json.dumps(value, default=str) if isinstance(value, list | dict) else str(value)


def _quote(text: pa.ChunkedArray) -> pa.ChunkedArray:
    needed = pc.match_substring_regex(text, '[",\r\n]')
    if not pc.any(needed).as_py():
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(needed, quoted, text)


def _join(columns: list[pa.ChunkedArray]) -> pa.Buffer:
    """Join columns of text, already quoted, into the bytes of their lines."""
    lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
    lines = pc.binary_join_element_wise(lines, "\n", "").combine_chunks()
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()

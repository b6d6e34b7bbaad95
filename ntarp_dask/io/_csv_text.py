"""Arrow tables as CSV text, with quotes only where a value needs them."""

import json

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv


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
    try:
        return column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        # Lists, structs and raw bytes. A few rows at a time, as Python objects are large.
        parts = (column[i : i + 1024].to_pylist() for i in range(0, len(column), 1024))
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
    lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
    lines = pc.binary_join_element_wise(lines, "\n", "").combine_chunks()
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()

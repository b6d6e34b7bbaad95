"""Excel workbooks, whose sheet is presented as CSV so that one set of rules reads both."""

import csv
import datetime
import io
import re
import threading
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import pyarrow as pa

from ntarp_dask.io._csv import plan_csv
from ntarp_dask.io._csv_options import TextOptions
from ntarp_dask.io._extras import require
from ntarp_dask.io._files import File
from ntarp_dask.io._table import Table

# A sheet cannot be read from the middle, so each process holds its text.
_MOST_BYTES = 2**28
_CONVERTING = threading.Lock()
_PADDED = re.compile("00+")


@dataclass(frozen=True)
class _Sheet(File):
    """A workbook that opens as the CSV text of its first visible sheet with any content."""

    @property
    def is_local(self) -> bool:
        return False

    def open(self) -> Any:
        with _CONVERTING:
            return pa.BufferReader(_convert(self)[0])


def plan_excel(
    files: list[File], block_bytes: int, verbose: bool, options: TextOptions | None = None
) -> Table:
    """Plan the workbooks' sheets as text, whose spelling is ours and needs no guess."""
    options = options or TextOptions()
    spelling: dict[str, Any] = dict(encoding="utf-8", delimiter=",", decimal=".", thousands="")
    if given := [name for name in spelling if getattr(options, name) is not None]:
        raise ValueError(f"{files[0].path} is a workbook: leave out the option {given[0]}.")
    sheets: list[File] = []
    for file in files:
        sheets.append(_Sheet(file.filesystem, file.path, file.version, file.relative_path))
        if len(titles := _convert(sheets[-1])[1]) > 1:
            warnings.warn(
                f"{file.path} has {len(titles)} sheets with content; only {titles[0]!r} is read.",
                stacklevel=2,
            )
    return replace(
        plan_csv(sheets, block_bytes, verbose, replace(options, **spelling)), files=files
    )


@lru_cache(maxsize=2)
def _convert(file: File) -> tuple[bytes, list[str]]:
    """Give the sheet's text, and the titles of all sheets with content."""
    openpyxl = require("openpyxl", "excel", "Reading .xlsx")
    try:
        with file.filesystem.open(file.path, "rb") as handle:
            book = openpyxl.load_workbook(handle, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
            used = [s for s in book.worksheets if s.sheet_state == "visible" and any(_rows(s))]
            text = _as_csv(file, _rows(used[0])) if used else b""
    except (zipfile.BadZipFile, KeyError, SyntaxError, EOFError) as error:
        raise ValueError(
            f"{file.path} is damaged, has a password, or is no .xlsx workbook: save it again."
        ) from error
    if not text:
        raise ValueError(f"{file.path} has no visible sheet with content: name another file.")
    return text, [sheet.title for sheet in used]


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Give each row's cells as text, up to the last one that holds anything."""
    for row in sheet.iter_rows():
        values = [_text(cell) for cell in row]
        while values and not values[-1].strip():
            values.pop()
        yield values


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and _PADDED.fullmatch(cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an ID that Excel shows as 007
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def _as_csv(file: File, rows: Iterator[list[str]]) -> bytes:
    lines: list[tuple[bytes, int]] = []
    line, size, width, margin = io.StringIO(), 0, 0, 2**14
    writer = csv.writer(line)
    for values in rows:
        line.seek(0)
        line.truncate()
        writer.writerow(values)
        lines.append((line.getvalue()[:-2].encode(), len(values)))
        size, width = size + len(lines[-1][0]), max(width, len(values))
        margin = min(margin, next((j for j, value in enumerate(values) if value), margin))
        if size + width * len(lines) > _MOST_BYTES:
            raise ValueError(
                f"{file.path} holds over {_MOST_BYTES // 2**20} MiB of text: "
                "save it as CSV, which is read in blocks."
            )
    # Blank rows stay, so that messages count rows as the sheet does.
    return b"".join(text[margin:] + b"," * (width - n) * bool(n) + b"\n" for text, n in lines)

"""Excel workbooks, whose sheet is presented as CSV so that one set of rules reads both."""

import csv
import datetime
import io
import re
import threading
import warnings
import zipfile
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._plan import plan_csv
from ntarp_dask.io._files import File
from ntarp_dask.io._table import Table
from ntarp_dask.storage import require

# A sheet cannot be read from the middle, so each process holds its text.
_MOST_BYTES = 2**28
_CONVERTING = threading.Lock()
_PADDED = re.compile("00+")  # a number format
_HEAD_ROWS = 100  # searched for a number, to tell data from a sheet of notes; arbitrary
_MOST_COLUMNS = 2**14  # Excel's limit
_WITH_COMMA = re.compile(rb"(?:^|;) *(-?[1-9]\d{0,2},\d{3}) *(?:;|$)", re.MULTILINE)


class _Converted(NamedTuple):
    text: bytes
    title: str
    # Sheets with content, this one included.
    n_sheets: int
    # Whether any cell is a fractional number, which the text spells with a point.
    has_fractions: bool


@dataclass(frozen=True)
class _Sheet(File):
    """A workbook that opens as the CSV text of one sheet."""

    sheet: str | int | None = None

    @property
    def is_local(self) -> bool:
        return False

    def open(self) -> Any:
        with _CONVERTING:
            return pa.BufferReader(_convert(self).text)


def plan_excel(files: list[File], block_bytes: int, verbose: bool, options: TextOptions) -> Table:
    """Plan the workbooks' sheets as text."""
    if options.encoding or options.delimiter or (options.quote, options.escape) != (None, None):
        raise ValueError(f"{files[0].path} is a workbook: give no encoding, delimiter or quote.")
    # Semicolons leave the decimal mark open, for numbers that were typed as text.
    options = replace(options, encoding="utf-8", delimiter=";", escape="none")
    sheets: list[File] = []
    for file in files:
        sheet = _Sheet(**vars(file), sheet=options.sheet)
        sheets.append(sheet)
        converted = _convert(sheet)
        if converted.n_sheets > 1 and options.sheet is None:
            warnings.warn(
                f"{file.path} has {converted.n_sheets} sheets; only {converted.title!r} is read. "
                "Choose one with --sheet.",
                stacklevel=2,
            )
        if converted.has_fractions:
            if options.decimal == ",":
                raise ValueError(
                    f"{file.path} stores fractions as numbers, so a decimal comma cannot apply: "
                    "convert its text cells to numbers too."
                )
            if not options.thousands and (typed := _WITH_COMMA.search(converted.text)):
                warnings.warn(
                    f"{file.path} has text such as {typed[1].decode()!r}, whose comma is taken to "
                    "group thousands. If it is a decimal mark, convert those cells to numbers.",
                    stacklevel=2,
                )
            options = replace(options, decimal=".")
    return replace(plan_csv(sheets, block_bytes, verbose, options), files=files)


@lru_cache(maxsize=2)
def _convert(file: _Sheet) -> _Converted:
    """Convert the sheet named, or the first visible one with numbers near its top, or any."""
    openpyxl = require("openpyxl", "excel", "Reading .xlsx")
    try:
        with file.store.open(file.path, "rb") as handle:
            book = openpyxl.load_workbook(handle, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
            used = [s for s in book.worksheets if s.sheet_state == "visible" and _has_content(s)]
            if file.sheet is not None:
                used = [_named(book.worksheets, file)]
            if not used:
                raise ValueError(f"{file.path} has no visible sheet with content: name another.")
            chosen = next(filter(_has_numbers, used), used[0])
            text, has_fractions = _as_csv(file, chosen)
    except (zipfile.BadZipFile, KeyError, SyntaxError, EOFError) as error:
        raise ValueError(
            f"{file.path} is damaged, has a password, or is no .xlsx workbook: save it again."
        ) from error
    return _Converted(text, chosen.title, len(used), has_fractions)


def _named(sheets: list[Any], file: _Sheet) -> Any:
    """Find a sheet by its name in any letter case, or else by its number from 1."""
    numbered = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    known = numbered | {sheet.title.casefold(): sheet for sheet in sheets}
    wanted = str(file.sheet).casefold()
    if wanted not in known:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise ValueError(f"{file.path} has no sheet {file.sheet!r}: choose one of {titles}.")
    return known[wanted]


def _has_content(sheet: Any) -> bool:
    return any(value is not None for row in sheet.values for value in row)


def _has_numbers(sheet: Any) -> bool:
    return any(type(v) in (int, float) for row in islice(sheet.values, _HEAD_ROWS) for v in row)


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


def _as_csv(file: File, sheet: Any) -> tuple[bytes, bool]:
    """Give a sheet's text, and whether any cell is a fractional number."""
    lines: list[tuple[bytes, int]] = []  # each with its number of fields
    size = width = 0
    margin = _MOST_COLUMNS  # empty columns on the left
    has_fractions = False
    line = io.StringIO()
    writer = csv.writer(line, delimiter=";")
    for row in sheet.iter_rows():
        has_fractions = has_fractions or any(isinstance(cell.value, float) for cell in row)
        values = [_text(cell) for cell in row]
        while values and not values[-1].strip():
            values.pop()
        line.seek(0)
        line.truncate()
        writer.writerow(values)
        text = line.getvalue().removesuffix("\r\n").encode()
        lines.append((text, len(values)))
        size += len(text)
        width = max(width, len(values))
        margin = min(margin, next((j for j, value in enumerate(values) if value), margin))
        if size + width * len(lines) > _MOST_BYTES:
            raise ValueError(
                f"{file.path} holds over {_MOST_BYTES // 2**20} MiB of text: "
                "save it as CSV, which is read in blocks."
            )
    # Blank rows stay, so that skip_rows counts as the sheet does.
    padded = (text[margin:] + b";" * (width - n) + b"\n" if n else b"\n" for text, n in lines)
    return b"".join(padded), has_fractions

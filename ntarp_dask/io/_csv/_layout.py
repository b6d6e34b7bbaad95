"""How a text file is laid out: its encoding, its delimiter and its header."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ntarp_dask.io._columns import check_width
from ntarp_dask.io._csv._bytes import MAX_LINE_BYTES, read_head
from ntarp_dask.io._csv._header import find_header, is_number, usual_width
from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._quoting import Quoting
from ntarp_dask.io._csv._units import has_unit
from ntarp_dask.io._files import File

# Commas come last: where another mark fits as well, they are decimal commas.
_DELIMITERS = "\t;|,"
_HEAD_LINES = 60  # the layout is guessed from at least this many; arbitrary
_LAST_LINES = 5  # so many at the end of those are taken to be data; arbitrary
_SPACE_OVER_COMMA = 1.3  # of a possible fit of 1.5: even rows, and nearly all fields numbers
_GUESS = 0.1  # what a fit loses by each guess about the header


@dataclass(frozen=True)
class TextLayout:
    """What it takes to split any of a file's records into named fields."""

    encoding: str
    delimiter: str
    quoting: Quoting
    names: tuple[str, ...]
    # Spaces stand before opening quotes, which Arrow would take for text.
    padded: bool


@dataclass(frozen=True)
class Head:
    """What a file's first lines say."""

    layout: TextLayout
    start: int  # the byte at which the data start
    line: int  # and the number of that line
    guesses: list[str]  # to tell the user


def find_head(
    file: File, encoding: str, start: int, quoting: Quoting, options: TextOptions
) -> Head:
    """Find a file's layout and its first record, from the lines at byte ``start``."""
    skipped = options.skip_rows or 0
    lines, starts = read_head(file, encoding, start, skipped + _HEAD_LINES)
    delimiter = options.delimiter
    # Excel's way to declare the delimiter.
    if lines and (declared := re.fullmatch(r'"?sep=([\t -~])"?[\r\n]*', lines[0], re.IGNORECASE)):
        delimiter, skipped = delimiter or declared[1], max(skipped, 1)
    lines = lines[skipped:]
    for line in lines:
        unquoted = re.sub(r'"[^"]*"', "", line)
        check_width(max(map(unquoted.count, delimiter or _DELIMITERS)) + 1, file.path)
    delimiter = delimiter or _guess_delimiter(lines, quoting, options)

    reader = split_records(_standard(lines, delimiter, quoting), delimiter)
    rows, lines_before = [], [0]
    for row in reader:
        rows.append(row)
        lines_before.append(reader.line_num)
    check_width(max(map(len, rows), default=0), file.path)
    names, first_row, guesses = find_header(rows, options, file.path)
    padded = delimiter != " " and any(f'{delimiter} "' in line for line in lines)
    above = skipped + lines_before[first_row]
    layout = TextLayout(encoding, delimiter, quoting, names, padded)
    return Head(layout, starts[above], above + 1, guesses)


def split_records(lines: Iterable[str], delimiter: str, *, trim: bool = True) -> Any:
    """Give a reader that, unlike Arrow's, takes rows of any length."""
    if csv.field_size_limit() < 2 * MAX_LINE_BYTES:
        csv.field_size_limit(2 * MAX_LINE_BYTES)
    if delimiter == " ":
        lines, trim = (line.strip() + "\n" for line in lines), True
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=trim)


def _standard(lines: list[str], delimiter: str, quoting: Quoting) -> Iterable[str]:
    return io.StringIO(quoting.standard("".join(lines), delimiter), newline="")


def _guess_delimiter(lines: list[str], quoting: Quoting, options: TextOptions) -> str:
    """Take the mark under which the whole reading fits best: rows, values and header."""

    def fit(delimiter: str) -> float:
        records = split_records(_standard(lines, delimiter, quoting), delimiter)
        rows = [row for row in records if "".join(row).strip()]
        if not rows or (width := usual_width(rows)) == 1:
            return 0
        if delimiter == " " and not (any(map(is_number, rows[-1])) and len(rows[0]) > 1):
            return 0
        even = sum(len(row) == width for row in rows) / len(rows)
        # Text has spaces too, so they must part hardly anything but numbers.
        numbers = sum(map(is_number, rows[-1])) / len(rows[-1])
        values = numbers if delimiter == " " else _share_in_values(rows[-_LAST_LINES:])
        return even + values / 2 - _header_doubt(rows, options)

    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS}
    if not any(fits.values()):
        return " " if fit(" ") > 1 - _GUESS and not _is_one_column(lines, " ") else ","
    best = max(fits, key=fits.__getitem__)
    if best != ",":
        return best
    if _is_one_column(lines, ","):
        return ";"
    # Decimal commas between spaces, as opposed to commas that a space follows.
    spaced = not any(", " in line for line in lines[-_LAST_LINES:])
    return " " if spaced and fit(" ") > max(fits[best], _SPACE_OVER_COMMA) else best


def _share_in_values(rows: list[list[str]]) -> float:
    """Give the share of digits that stand in numbers and amounts.

    Decimal commas also cut evenly, but leave digits beside the true delimiter.
    """
    cells = [cell.strip() for row in rows for cell in row]
    values = [c for c in cells if (is_number(c) or has_unit(c)) and not re.search("[\t;|]", c)]
    in_values, in_all = (sum(map(str.isdecimal, "".join(some))) for some in (values, cells))
    return in_values / max(in_all, 1)


def _header_doubt(rows: list[list[str]], options: TextOptions) -> float:
    try:
        return _GUESS * len(find_header(rows, options, "").guesses)
    except ValueError:
        return 2 * _GUESS


def _is_one_column(lines: list[str], mark: str) -> bool:
    """Tell whether one name stands over values that merely have this mark in them, as 1,5 has."""
    name, *rest = [line.strip() for line in lines if line.strip()]
    is_value = re.compile(r"\D*(\d{1,3}([.,'\u2019\s]\d{3})+|\d+)([.,]\d+)?\D*").fullmatch
    if mark in name or is_number(name) or has_unit(name):
        return False
    return all(is_value(text) and (is_number(text) or has_unit(text)) for text in rest)

"""Where a table starts among the first rows of cells, and what its columns are called.

A *word* is a cell that is neither a number nor a spelling of a missing value, which `absent`
lists. A header shows by its words over *numeric* columns. A *title* is a row above the table.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from ntarp_dask.data import spells_lists
from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._types import FAILED, MISSING
from ntarp_dask.io._csv._units import has_unit, is_amount, is_unit

_NUMBER = re.compile(r"[-+\u2212]?(?:[.,]?\d[\d.,'\u2019\s]*(?:e[-+]?\d+)?|inf)", re.IGNORECASE)
_DIGITS = re.compile(r"[-+\d.,'\u2019\s]")
_ROW_LABEL = re.compile(r"|Unnamed: 0(\.\d+)*|row\.?names")
_NO_UNIT = frozenset(["-", "--", "\u2013", "\u2014"])
# The exact values of these are arbitrary.
_TYPING_ROWS = 20  # the most that decide which columns are numeric
_MOST_NOTES = 4  # rows of words under a header; survey tools write two
_LABEL_DIGITS = 6  # the most in a number that names a column
_FIRST_YEAR, _LAST_YEAR = 1800, 2100  # numbers that may be years, which often name columns
_YEAR_STEPS = ({1}, {5}, {10})
_SHOWN_CELLS, _SHOWN_CHARACTERS = 8, 50  # of a row quoted in a message


class NoTable(ValueError):
    """A file holds nothing but blanks."""


class Header(NamedTuple):
    """The columns' names, and the position of the first row of data, and what was guessed."""

    names: tuple[str, ...]
    first_row: int
    guesses: list[str]


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, whatever its decimal mark."""
    return bool(_NUMBER.fullmatch(cell.strip()))


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, an amount or a list of numbers, none of which is a title."""
    return is_number(cell) or is_amount(cell) or spells_lists([cell])


def row_labels(names: Sequence[str]) -> frozenset[str]:
    """Pick the names under which R and pandas save row labels."""
    return frozenset(name for name in names if _ROW_LABEL.fullmatch(name))


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """Give the commonest number of cells; of equally common ones, the latest."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def find_header(rows: Sequence[Sequence[str]], options: TextOptions, source: str) -> Header:
    """Find the header among a table's first rows, of which `skip_rows` are already gone."""
    places = [i for i, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if not places:
        raise NoTable(f"{source} has no header and no rows: name a file that holds a table.")
    written = [[cell.strip() for cell in rows[i]] for i in places]
    width, cells = usual_width(written), _without_units(written)
    absent = {*MISSING, *(text.lower() for text in options.missing)}
    numeric = _numeric_columns(cells, width, absent)

    top = _below_titles(cells, width, numeric, absent) if options.skip_rows is None else 0
    first, below = cells[top], cells[top + 1 :]
    guesses = []
    if options.header is not None:
        has_header = options.header
    elif _is_header(first, below, width, numeric, absent):
        has_header = True
    elif _counts_columns(first, numeric):
        has_header = True
        if first[0]:
            guesses.append(
                f"The first row of {source} is taken for names; if not, give --no-header."
            )
    elif top:
        raise ValueError(
            f"Cannot tell whether {_shown(cells[0])} in {source} is a title or the header, as "
            f"the rows below have {width} fields: give --skip-rows, or another --delimiter."
        )
    else:
        has_header = False
        guesses.append(
            f"{source} seems to have no header, so its columns are called column_1 and so "
            f"on. If {_shown(written[top])} names them, give --header."
        )
    if top:
        guesses.append(
            f"Skipped {top} row(s) above the table in {source}, from {_shown(cells[0])}. "
            "Give --skip-rows to choose where it starts."
        )
    if not has_header:
        return Header(tuple(f"column_{j + 1}" for j in range(width)), places[top], guesses)
    # Rows of units or questions may stand under the names. The last row is always data.
    no_units = _NO_UNIT.difference(options.missing)

    def is_note(row: Sequence[str]) -> bool:
        return _is_note(row, numeric, absent) or _is_row_of_units(row, no_units)

    notes = list(takewhile(is_note, below[:-1][:_MOST_NOTES]))
    if notes:
        guesses.append(
            f"Skipped {len(notes)} row(s) of words under the header in {source}, from "
            f"{_shown(notes[0])}. If they are data, name those words with --missing."
        )
    return Header(_column_names(written[top], below, width), places[top + len(notes)] + 1, guesses)


def _without_units(cells: list[list[str]]) -> list[list[str]]:
    """Put a number for each amount in its column's unit. Over plain numbers, 5 mm is a name."""
    units = {j: _DIGITS.sub("", cell) for j, cell in enumerate(cells[-1]) if has_unit(cell)}
    return (
        [
            [
                "0.5" if has_unit(x) and _DIGITS.sub("", x) == units.get(j) else x
                for j, x in enumerate(row)
            ]
            for row in cells
        ]
        if units
        else cells
    )


def _below_titles(cells: list[list[str]], width: int, numeric: list[int], absent: set[str]) -> int:
    """Find the table's first row."""
    above = list(takewhile(lambda row: not _is_data(row, width, numeric), cells))
    named = [i for i, row in enumerate(above) if not numeric or _has_names(row, numeric, absent)]
    has_last_column = any(len(row) >= width and row[width - 1] for row in cells)
    used = width if has_last_column else width - 1
    # A title fills few cells; a header, all but one over row labels.
    fullest = max((_filled(cells[i]) for i in named), default=0)
    full = [i for i in named if _filled(cells[i]) >= (fullest if cells[i][0] else fullest - 1)]
    if full and not _is_title(cells[full[0]], used):
        return full[0]
    top = 0
    while top < min(len(above), len(cells) - 1) and _is_title(cells[top], used):
        top += 1
    return top


def _is_header(
    row: list[str], below: list[list[str]], width: int, numeric: list[int], absent: set[str]
) -> bool:
    if not numeric or _has_names(row, numeric, absent) or len(row) == width - 1 > 1:
        return True
    # An empty corner stands over row labels.
    if not row[0] and all(row[1:]) and _has_row_names(below):
        return not is_number(below[0][0]) or (below[0][0], below[1][0]) == ("0", "1")
    return False


def _has_names(row: Sequence[str], numeric: Sequence[int], absent: set[str]) -> bool:
    return any(_is_word(row[j], absent) for j in numeric if j < len(row))


def _column_names(row: list[str], below: list[list[str]], width: int) -> tuple[str, ...]:
    if len(row) == width - 1 and _has_row_names(below):
        row = ["", *row]
    while len(row) > width and not row[-1]:
        row = row[:-1]
    return (row[0], *(name or f"Unnamed: {j}" for j, name in enumerate(row[1:], 1)))


def _is_note(row: Sequence[str], numeric: Sequence[int], absent: set[str]) -> bool:
    """Whether a row has only words where numbers belong. One such word may be a stray value."""
    over = [row[j] for j in numeric if j < len(row)]
    words = [cell for cell in over if _is_word(cell, absent)]
    if any(map(_is_value, over)) or not words:
        return False
    is_alone = _filled(row) == 1 < len(row)
    return (
        len(words) > 1
        or is_alone
        or is_unit(words[0].strip("[]()"))
        or words[0].endswith(("?", "}"))
    )


def _is_row_of_units(row: Sequence[str], no_units: frozenset[str]) -> bool:
    """Whether a row has a dash for a column without a unit, and otherwise units or nothing."""
    cells = [cell.strip("[]()") for cell in row if cell]
    return any(cell in no_units for cell in cells) and all(
        cell in no_units or is_unit(cell) for cell in cells
    )


def _numeric_columns(cells: list[list[str]], width: int, absent: set[str]) -> list[int]:
    """List the columns with more numbers than words, in the later rows: those are surely data."""
    rows = [row for row in cells if len(row) == width]
    rows = rows[len(rows) // 2 :][-_TYPING_ROWS:]
    return [
        j
        for j, column in enumerate(zip(*rows, strict=True))
        if sum(map(_is_value, column))
        > sum(_is_word(c, absent) and not _is_value(c) for c in column)
    ]


def _is_word(cell: str, absent: set[str]) -> bool:
    return cell.lower() not in absent and not is_number(cell) and not re.match(FAILED, cell)


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_data(row: Sequence[str], width: int, numeric: Sequence[int]) -> bool:
    """Whether a row is mostly filled, and has numbers in most of the numeric columns."""
    if len(row) != width or 2 * _filled(row) <= width:
        return False
    return 2 * sum(_is_value(row[j]) for j in numeric) > len(numeric) > 0


def _is_title(row: Sequence[str], width: int) -> bool:
    """Whether a row starts with text, and has nothing else or under half the usual cells."""
    if not row[0] or _is_value(row[0]):
        return False
    return (width > 1 and _filled(row) == 1) or 2 * len(row) < width


def _counts_columns(row: Sequence[str], numeric: Sequence[int]) -> bool:
    """Whether a row of numbers is pandas' 0, 1, 2, or 1, 2, 3 after a name, or a run of years."""
    labels = [row[j] for j in numeric if j < len(row) and (j or row[j])]
    if not labels or not all(cell.isdecimal() and len(cell) <= _LABEL_DIGITS for cell in labels):
        return False
    values = [int(cell) for cell in labels]
    if values == list(range(len(values))):
        return len(values) > 1 or not row[0]
    if len(values) > 2 and not is_number(row[0]) and values == list(range(1, len(values) + 1)):
        return True
    steps = {b - a for a, b in pairwise(values)}
    return steps in _YEAR_STEPS and values[0] >= _FIRST_YEAR and values[-1] <= _LAST_YEAR


def _has_row_names(rows: list[list[str]]) -> bool:
    """R's write.table leaves its row names out of the header. They never repeat."""
    labels = [row[0] for row in rows]
    if len(labels) < 2 or len(set(labels)) < len(labels) or not any(row[-1] for row in rows):
        return False
    return all(map(str.isdecimal, labels)) or not any(map(is_number, labels))


def _shown(row: Sequence[str]) -> str:
    return repr(" ".join(row[:_SHOWN_CELLS]).strip()[:_SHOWN_CHARACTERS])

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
from ntarp_dask.io._csv._types import MISSING
from ntarp_dask.io._csv._units import is_amount, is_unit

_NUMBER = re.compile(r"[-+\u2212]?(?:[.,]?\d[\d.,'\u2019\s]*(?:e[-+]?\d+)?|inf)", re.IGNORECASE)
_ROW_LABEL = re.compile(r"|Unnamed: 0(\.\d+)*|row\.?names")
# The exact values of these are arbitrary.
_TYPING_ROWS = 20  # the most that decide which columns are numeric
_MOST_NOTES = 4  # rows of words under a header; survey tools write two
_LABEL_DIGITS = 6  # the most in a number that names a column
_FIRST_YEAR, _LAST_YEAR = 1800, 2100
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
    cells = [[cell.strip() for cell in rows[i]] for i in places]
    width = usual_width(cells)
    absent = {*MISSING, *(text.lower() for text in options.missing)}
    numeric = _numeric_columns(cells, width, absent)

    def has_names(row: Sequence[str]) -> bool:
        return any(_is_word(row[j], absent) for j in numeric if j < len(row))

    # 1. Find `top`, the table's first row below any titles.
    top, guesses = 0, []
    if options.skip_rows is None:
        data = (i for i, row in enumerate(cells) if _is_data(row, width, numeric))
        above = cells[: next(data, len(cells))]
        named = [i for i, row in enumerate(above) if has_names(row) or not numeric]
        # A title fills few cells; a header, all but those over row labels.
        fullest = max((_filled(cells[i]) for i in named), default=0)
        named = [i for i in named if _filled(cells[i]) >= fullest - (not cells[i][0])]
        used = width - all(len(row) < width or not row[width - 1] for row in cells)
        if named and not _is_title(cells[named[0]], used):
            top = named[0]
        else:
            while top < min(len(above), len(cells) - 1) and _is_title(cells[top], used):
                top += 1

    # 2. Decide whether that row holds names or data.
    first, header = cells[top], options.header
    if header is None:
        header = not numeric or has_names(first) or len(first) == width - 1 > 1
        # An empty corner stands over row labels.
        below = cells[top + 1 :]
        if not first[0] and all(first[1:]) and _has_row_names(below):
            header |= not is_number(below[0][0]) or (below[0][0], below[1][0]) == ("0", "1")
        if not header and _counts_columns(first, numeric):
            header = True
            if first[0]:
                guesses.append(
                    f"The first row of {source} is taken for names; if not, give --no-header."
                )
        elif not header and top:
            raise ValueError(
                f"Cannot tell whether {_shown(cells[0])} in {source} is a title or the header, as "
                f"the rows below have {width} fields: give --skip-rows, or another --delimiter."
            )
        elif not header:
            guesses.append(
                f"{source} seems to have no header, so its columns are called column_1 and so "
                f"on. If {_shown(first)} names them, give --header."
            )
    if top:
        guesses.append(
            f"Skipped {top} row(s) above the table in {source}, from {_shown(cells[0])}. "
            "Give --skip-rows to choose where it starts."
        )
    # 3. Name the columns.
    if not header:
        return Header(tuple(f"column_{j + 1}" for j in range(width)), places[top], guesses)
    if len(first) == width - 1 and _has_row_names(cells[top + 1 :]):
        first = ["", *first]
    while len(first) > width and not first[-1]:
        first = first[:-1]
    names = tuple(name or (f"Unnamed: {j}" if j else "") for j, name in enumerate(first))
    # 4. Pass over rows of units or questions under the names.
    below = cells[top + 1 : min(top + 1 + _MOST_NOTES, len(cells) - 1)]
    last = top + len(list(takewhile(lambda row: _is_note(row, numeric, absent), below)))
    if last > top:
        guesses.append(
            f"Skipped {last - top} row(s) of words under the header in {source}, from "
            f"{_shown(cells[top + 1])}. If they are data, name those words with --missing."
        )
    return Header(names, places[last] + 1, guesses)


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
    return cell.lower() not in absent and not is_number(cell)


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

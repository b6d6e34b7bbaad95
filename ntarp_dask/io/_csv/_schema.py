"""From what all rows of each column hold to decimal marks, types, and doubts about them."""

import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._types import Contents

# Names a row of the table for the user, such as "row 7 of a.csv".
Locate = Callable[[int], str]


class Spelling(NamedTuple):
    """What is known of how a table spells its numbers."""

    options: TextOptions
    delimiter: str = ","  # empty for a workbook
    proven: frozenset[str] = frozenset()  # the decimal marks that some column must have


def ticked_columns(columns: Mapping[str, Contents], spelling: Spelling, locate: Locate) -> set[str]:
    """Find the columns whose commas part answers, since the table's decimal mark is no comma."""
    others = _proven_marks({name: c for name, c in columns.items() if not c.may_be_ticks})
    has_point = "." in others or (spelling.delimiter == "," and "," not in others)
    if spelling.options.decimal or not has_point:
        return set()
    ticked = {name: found.words["."].first for name, found in columns.items() if found.may_be_ticks}
    for name, word in ticked.items():
        assert word is not None
        warnings.warn(
            f"Column {name!r} is text, as {word.text!r} ({locate(word.row)}) looks like a list of "
            "answers. If it is a fraction, give --decimal ,",
            stacklevel=2,
        )
    return set(ticked)


def _own_mark(found: Contents) -> str | None:
    """Give the mark that leaves a column fewer words, if one does."""
    point_words, comma_words = found.words["."].count, found.words[","].count
    return None if point_words == comma_words else "." if point_words < comma_words else ","


def _proven_marks(columns: Mapping[str, Contents]) -> set[str]:
    """A column proves its own mark if that leaves it no word."""
    marks = ((_own_mark(found), found) for found in columns.values())
    return {mark for mark, found in marks if mark and not found.words[mark].count}


def decimal_marks(
    columns: Mapping[str, Contents], spelling: Spelling, locate: Locate
) -> tuple[dict[str, str], Spelling]:
    """Choose each column's decimal mark: by its own values, or else by the other columns'."""
    options, delimiter = spelling.options, spelling.delimiter
    if options.decimal:
        return dict.fromkeys(columns, options.decimal), spelling
    marks, proven = {}, spelling.proven | _proven_marks(columns)
    for name, found in columns.items():
        if own := _own_mark(found):
            marks[name] = own
            if own == delimiter == "," and "." in proven and (word := found.words["."].first):
                warnings.warn(
                    f"The comma of {word.text!r} in column {name!r}, {locate(word.row)}, is taken "
                    "as decimal, though other columns have points; else give --decimal .",
                    stacklevel=2,
                )
            continue
        # The other columns follow a proven mark. Without one, a value such as 1,234 is in doubt.
        marks[name] = min(proven) if len(proven) == 1 else "."
        # Between commas, another column's "1,2" may be a list, and proves little.
        settled = len(proven) == 1 and marks[name] != delimiter
        if settled or found.two_way.first is None or found.words["."].count:
            continue
        row, text = found.two_way.first
        doubt = f"{text!r} in column {name!r}, {locate(row)}, may be a fraction or thousands"
        if delimiter not in ("", ",") if "," in text else delimiter in ("", ";"):
            raise ValueError(f"{doubt}: give the decimal mark, as --decimal , or --decimal .")
        if marks[name] == ",":
            warnings.warn(
                f"{doubt}. The comma is taken as decimal; else give --decimal .", stacklevel=2
            )
        elif "," in text:
            warnings.warn(f"{doubt}. It is read as thousands; else give --decimal ,", stacklevel=2)
    return marks, spelling._replace(proven=proven)


def stray_word(name: str, found: Contents, decimal: str, locate: Locate) -> str | None:
    """Describe the value that keeps a column of mostly numbers from being numeric."""
    words = found.words[decimal]
    if words.first is None or 2 * words.count > found.n_values:
        return None
    if found.codes.count and decimal not in found.fractional:
        return None
    others = f" and {words.count - 1:,} more that are not" if words.count > 1 else ""
    return (
        f"Column {name!r} holds numbers, but also {words.first.text!r} "
        f"({locate(words.first.row)}){others}"
    )


def near_number(name: str, found: Contents, decimal: str, locate: Locate) -> str | None:
    """Say why a text column that a reader would call numeric is not."""
    word, code = found.words[decimal].first, found.codes.first
    if code and 2 * found.codes.count < found.n_values and not word:
        return f"Column {name!r} is text, as {code.text!r} ({locate(code.row)}) looks like a code"
    return None

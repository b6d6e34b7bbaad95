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
    ticked = [name for name, contents in columns.items() if contents.may_be_ticks]
    for name in ticked:
        word = columns[name].words["."].first
        assert word is not None
        warnings.warn(
            f"Column {name!r} is text, as {word.text!r} ({locate(word.row)}) looks like a list of "
            "answers. If it is a fraction, give --decimal ,",
            stacklevel=2,
        )
    return set(ticked)


def _better_mark(contents: Contents) -> str | None:
    """Give the mark that leaves a column fewer words, if one does."""
    point_words, comma_words = contents.words["."].count, contents.words[","].count
    if point_words == comma_words:
        return None
    return "." if point_words < comma_words else ","


def _proven_marks(columns: Mapping[str, Contents]) -> set[str]:
    """A column proves its own mark if that leaves it no word."""
    marks = ((_better_mark(contents), contents) for contents in columns.values())
    return {mark for mark, contents in marks if mark and not contents.words[mark].count}


def decimal_marks(
    columns: Mapping[str, Contents], spelling: Spelling, locate: Locate
) -> tuple[dict[str, str], Spelling]:
    """Choose each column's decimal mark: by its own values, or else by the other columns'."""
    options, delimiter = spelling.options, spelling.delimiter
    if options.decimal:
        return dict.fromkeys(columns, options.decimal), spelling
    marks, proven = {}, spelling.proven | _proven_marks(columns)
    for name, contents in columns.items():
        if better := _better_mark(contents):
            marks[name] = better
            word = contents.words["."].first
            if word and better == delimiter == "," and "." in proven:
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
        if settled or contents.two_way.first is None or contents.words["."].count:
            continue
        row, text = contents.two_way.first
        doubt = f"{text!r} in column {name!r}, {locate(row)}, may be a fraction or thousands"
        # Only the delimiter hints at the writer's habits. A workbook has none.
        comma_in_doubt = "," in text and delimiter not in ("", ",")
        point_in_doubt = "," not in text and delimiter in ("", ";")
        if comma_in_doubt or point_in_doubt:
            raise ValueError(f"{doubt}: give the decimal mark, as --decimal , or --decimal .")
        if marks[name] == ",":
            warnings.warn(
                f"{doubt}. The comma is taken as decimal; else give --decimal .", stacklevel=2
            )
        elif "," in text:
            warnings.warn(f"{doubt}. It is read as thousands; else give --decimal ,", stacklevel=2)
    return marks, spelling._replace(proven=proven)


def stray_word(name: str, contents: Contents, decimal: str, locate: Locate) -> str | None:
    """Describe the value that keeps a column of mostly numbers from being numeric."""
    words = contents.words[decimal]
    if words.first is None or 2 * words.count > contents.n_values:
        return None
    if contents.codes.count and decimal not in contents.fractional:
        return None
    others = f" and {words.count - 1:,} more that are not" if words.count > 1 else ""
    return (
        f"Column {name!r} holds numbers, but also {words.first.text!r} "
        f"({locate(words.first.row)}){others}"
    )


def near_number(name: str, contents: Contents, decimal: str, locate: Locate) -> str | None:
    """Say why a text column that a reader would call numeric is not."""
    word, code = contents.words[decimal].first, contents.codes.first
    if code and 2 * contents.codes.count < contents.n_values and not word:
        return f"Column {name!r} is text, as {code.text!r} ({locate(code.row)}) looks like a code"
    return None


def warn_of_failures(name: str, contents: Contents, locate: Locate) -> None:
    """Tell of the failed formulas in a column of numbers."""
    if first := contents.failed.first:
        warnings.warn(
            f"Column {name!r} has {contents.failed.count:,} spreadsheet error(s), read as gaps, "
            f"such as {first.text!r} ({locate(first.row)}).",
            stacklevel=2,
        )

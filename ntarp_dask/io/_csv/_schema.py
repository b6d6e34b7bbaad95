"""From what all rows of each column hold to decimal marks, types, and doubts about them."""

import re
import warnings
from collections.abc import Callable, Mapping

from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._types import Contents

# Names a row of the table for the user, such as "row 7 of a.csv".
Locate = Callable[[int], str]

# An amount is a number with a currency or percent sign.
_SIGN = r"[$%\u00a3\u00a5\u20ac]"
_AMOUNT = re.compile(rf"-?{_SIGN}\s?-?[\d.,\s]+|-?[\d.,\s]+{_SIGN}")


def decimal_marks(
    columns: Mapping[str, Contents], delimiter: str, options: TextOptions, locate: Locate
) -> dict[str, str]:
    """Choose each column's decimal mark: by its own values, or else by the other columns'."""
    if options.decimal:
        return dict.fromkeys(columns, options.decimal)
    # A mark that leaves a column fewer words is its own, and is proven if it leaves none.
    marks, proven = {}, set()
    for name, found in columns.items():
        point_words, comma_words = found.words["."].count, found.words[","].count
        if point_words != comma_words:
            marks[name] = "." if point_words < comma_words else ","
            if not min(point_words, comma_words):
                proven.add(marks[name])
    # The other columns follow a proven mark. Without one, a value such as 1,234 is in doubt.
    for name, found in columns.items():
        if name in marks:
            continue
        marks[name] = min(proven) if len(proven) == 1 else "."
        # Between commas, another column's "1,2" may be a list, and proves little.
        settled = len(proven) == 1 and marks[name] != delimiter
        if settled or found.two_way.first is None or found.words["."].count:
            continue
        row, text = found.two_way.first
        doubt = f"{text!r} in column {name!r}, {locate(row)}, may be a fraction or thousands"
        if delimiter == ";" or ("," in text and delimiter != ","):
            raise ValueError(f"{doubt}: give the decimal mark, as --decimal , or --decimal .")
        if marks[name] == ",":
            warnings.warn(
                f"{doubt}. The comma is taken as decimal; else give --decimal .", stacklevel=2
            )
        elif "," in text:
            warnings.warn(f"{doubt}. It is read as thousands; else give --decimal ,", stacklevel=2)
    return marks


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
    if word and _AMOUNT.fullmatch(word.text):
        return f"Column {name!r} is text, as {word.text!r} ({locate(word.row)}) has a unit"
    if code and 2 * found.codes.count < found.n_values and not word:
        return f"Column {name!r} is text, as {code.text!r} ({locate(code.row)}) looks like a code"
    return None

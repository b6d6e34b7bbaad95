"""The type of a column of text: the narrowest that changes none of its values.

A *word* is a value that is not a number, which depends on the decimal mark: 1,5 is a word if that
is a point. A *code* is digits that must stay text, such as 007. *Ticks* are the numbers of
several answers to one question, such as 1,3.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ntarp_dask.io._csv._options import TextOptions

# In lower case; any case matches.
MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "\\n"),
    *("#n/a", "#n/a n/a", "#na", "#null!", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"),
    *("-", "--", "\u2013", "\u2014", "?", ".", ".."),
)
# What a spreadsheet writes for a formula that failed, in any language, or for too narrow a column.
FAILED = r"^(#[^\sa-z#]{3,12}[!?]|#NV|#GETTING_DATA|Err:\d{3}|#{3,})$"
_SPACES = " \u00a0\u202f\u2009"  # plain, no-break, narrow no-break and thin
_DOUBLES = pa.array([f"{answer},{answer}" for answer in range(100)])
_PROBE_VALUES = 64  # looked at before a whole column is; arbitrary
_EXAMPLE_CHARACTERS = 60  # of a value quoted in a message; arbitrary


class Example(NamedTuple):
    """A value to show the user, and its row in the table, from 0."""

    row: int
    text: str


@dataclass
class Occurrences:
    """How many values of one sort there are, and the first of them."""

    count: int = 0
    first: Example | None = None

    def add(self, other: "Occurrences", offset: int) -> None:
        self.count += other.count
        if self.first is None and other.first is not None:
            self.first = Example(other.first.row + offset, other.first.text)


@dataclass
class Contents:
    """What some rows of a column hold."""

    n_values: int = 0
    n_missing: int = 0
    n_booleans: int = 0
    # By decimal mark: the values that are no numbers, and the marks that leave fractions.
    words: dict[str, Occurrences] = field(
        default_factory=lambda: {".": Occurrences(), ",": Occurrences()}
    )
    fractional: set[str] = field(default_factory=set)
    # Digits that a number would not give back: 007, or too many for int64.
    codes: Occurrences = field(default_factory=Occurrences)
    # Values such as 1,234, which the two decimal marks read differently.
    two_way: Occurrences = field(default_factory=Occurrences)
    n_ticks: int = 0
    failed: Occurrences = field(default_factory=Occurrences)  # formulas, which count as missing

    def add(self, other: "Contents", offset: int) -> None:
        """Take in the rows of `other`, which start at row `offset`."""
        self.n_values += other.n_values
        self.n_missing += other.n_missing
        self.n_booleans += other.n_booleans
        self.n_ticks += other.n_ticks
        self.fractional |= other.fractional
        self.codes.add(other.codes, offset)
        self.failed.add(other.failed, offset)
        self.two_way.add(other.two_way, offset)
        for mark, words in self.words.items():
            words.add(other.words[mark], offset)

    @property
    def may_be_ticks(self) -> bool:
        return 0 < self.n_ticks == self.words["."].count and "." not in self.fractional

    def arrow_type(self, decimal: str) -> pa.DataType:
        """Choose the column's type, given its decimal mark."""
        if self.n_values and self.n_booleans == self.n_values:
            return pa.bool_()
        if not self.n_values or self.words[decimal].count:
            return pa.string()
        if decimal in self.fractional:
            return pa.float64()
        return pa.string() if self.codes.count else pa.int64()


def classify(column: pa.ChunkedArray, options: TextOptions) -> Contents:
    """Find what one block of a column of text holds."""
    text = column if _is_plain(column, options) else tidy(column, options)
    contents = Contents(len(text) - text.null_count, text.null_count)
    if contents.n_missing:
        contents.failed = failed_formulas(column)
    if whole := [f"{code:.0f}" for code in options.missing_numbers if code.is_integer()]:
        digits = pc.replace_substring_regex(text, r"[^-0-9]", "")  # as in -9,999
        contents.n_missing += tally(text, pc.is_in(digits, pa.array(whole))).count
    if not contents.n_values:
        return contents
    # Casts are quicker than patterns, but Arrow's would take 0x1F for an integer.
    if not pc.any(pc.match_substring_regex(text, "^0[xX]")).as_py():
        if _cast(text, pa.int64()) is not None:
            contents.codes = tally(text, pc.match_substring_regex(text, "^0[0-9]"))
            return contents
        # The common case needs no more patterns: one value that rules out a decimal comma.
        few = text[:_PROBE_VALUES]
        if (
            options.decimal != ","
            and pc.any(pc.match_substring_regex(few, r"\.(\d{1,2}|\d{4,})$|^-?0\.")).as_py()
            and _cast(text, pa.float64()) is not None
        ):
            contents.fractional = {"."}
            contents.words[","] = tally(text, pc.match_substring(text, "."))
            return contents

    contents.n_booleans = tally(text, pc.match_substring_regex(text, "^(?i:true|false)$")).count
    fits = {}
    for mark in contents.words:
        fits[mark] = pc.match_substring_regex(text, _number_pattern(mark, options))
        contents.words[mark] = tally(text, pc.invert(fits[mark]))
        if pc.any(pc.match_substring_regex(text.filter(fits[mark]), f"[{mark}eEiI]")).as_py():
            contents.fractional.add(mark)
    if any(words.count < contents.n_values for words in contents.words.values()):
        both = pc.and_(*fits.values())
        contents.two_way = tally(text, pc.and_(both, pc.match_substring_regex(text, "[.,]")))
        # A leading zero, a telephone number, or 19 digits, which int64 may not hold.
        long = r"^[-+]?(\d\D?){19,}$"
        contents.codes = tally(text, pc.match_substring_regex(text, rf"^0\d+$|^\+\d{{8,}}$|{long}"))
        contents.n_ticks = _count_ticks(text)
    return contents


def _count_ticks(text: pa.ChunkedArray) -> int:
    """No answer is numbered 0 or 05, or ticked twice: true fractions soon give themselves away."""
    lists = text.filter(pc.match_substring_regex(text, r"^[1-9]\d?(, ?[1-9]\d?)+$"))
    return len(lists) - tally(lists, pc.is_in(lists, _DOUBLES)).count


def convert(
    column: pa.ChunkedArray, kind: pa.DataType, decimal: str, options: TextOptions
) -> pa.ChunkedArray:
    """Turn text into the type that was found for it."""
    if pa.types.is_string(kind):
        # In a text column only an empty field is missing: NA may be Namibia.
        return pc.if_else(pc.equal(column, ""), None, column)
    text = tidy(column, options)
    if pa.types.is_boolean(kind):
        return pc.equal(pc.ascii_lower(text), "true")
    text = pc.replace_substring_regex(text, rf"^\+|[{_group_marks(decimal, options)}\n]", "")
    numbers = pc.replace_substring(text, ",", ".").cast(kind)
    if not options.missing_numbers:
        return numbers
    is_code = pc.is_in(numbers.cast(pa.float64(), safe=False), pa.array(options.missing_numbers))
    return pc.if_else(is_code, None, numbers)


def _is_plain(column: pa.ChunkedArray, options: TextOptions) -> bool:
    """Whether Arrow reads every value as a number as it stands, so none needs tidying."""
    numbers = None if options.missing else _cast(column, pa.float64())
    return numbers is not None and not pc.any(pc.is_nan(numbers)).as_py()


def tidy(column: pa.ChunkedArray, options: TextOptions) -> pa.ChunkedArray:
    """Trim the values, make minus signs ASCII, and turn spellings of missing into nulls."""
    text = pc.replace_substring(_trimmed(column), "\u2212", "-")
    spellings = pa.array([*MISSING, *(spelling.lower() for spelling in options.missing)])
    is_listed = pc.is_in(pc.utf8_lower(text), spellings)
    return pc.if_else(pc.or_(is_listed, pc.match_substring_regex(text, FAILED)), None, text)


def failed_formulas(column: pa.ChunkedArray) -> Occurrences:
    return tally(column, pc.match_substring_regex(_trimmed(column), FAILED))


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim(column, _SPACES + "\t\u200b\ufeff")


def _group_marks(decimal: str, options: TextOptions) -> str:
    """Give the characters that may separate thousands."""
    if options.thousands is None:
        return ("," if decimal == "." else ".") + _SPACES + "'\u2019"
    return {" ": _SPACES, "'": "'\u2019"}.get(options.thousands, options.thousands)


def _number_pattern(decimal: str, options: TextOptions) -> str:
    whole, point = r"\d+", re.escape(decimal)
    if marks := _group_marks(decimal, options):
        # Groups of three, or India's 12,34,567.
        whole += rf"|[1-9]\d{{0,2}}([{marks}]\d{{3}})+"
        if "," in marks:
            whole += r"|[1-9]\d?(,\d\d)+,\d{3}"
    return rf"^[-+]?((({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?|(?i:inf|infinity))$"


def tally(text: pa.ChunkedArray, chosen: pa.ChunkedArray) -> Occurrences:
    if not (count := pc.sum(chosen).as_py()):
        return Occurrences()
    row = pc.index(chosen, True).as_py()
    return Occurrences(count, Example(row, text[row].as_py()[:_EXAMPLE_CHARACTERS]))


def _cast(values: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray | None:
    try:
        # A failing cast is slow, as it goes on to the end: try a few values first.
        values[:_PROBE_VALUES].cast(kind)
        return values.cast(kind)
    except pa.ArrowInvalid:
        return None

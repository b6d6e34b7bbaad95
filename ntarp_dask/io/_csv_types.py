"""The type of a CSV column: the narrowest that changes none of its values."""

import operator
from collections.abc import Iterable
from enum import Flag, auto
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

_BOOLEANS = ["true", "True", "TRUE", "false", "False", "FALSE"]


class ColumnKind(Flag):
    """The kinds of value seen in a column."""

    MISSING = auto()
    BOOLEAN = auto()
    WHOLE = auto()
    FRACTIONAL = auto()
    TEXT = auto()


def classify(column: pa.ChunkedArray) -> ColumnKind:
    """Find what one block of a column holds, given as text with nulls for missing values."""
    gaps = ColumnKind.MISSING if column.null_count else ColumnKind(0)
    values = column.drop_null()
    if not len(values):
        return gaps
    if pc.all(pc.is_in(values, pa.array(_BOOLEANS))).as_py():
        return gaps | ColumnKind.BOOLEAN
    values = pc.ascii_trim(values, " \t")
    # 007 and 0x1F are codes: as numbers they would be written back differently.
    if not pc.any(pc.match_substring_regex(values, r"^0[0-9xX]")).as_py():
        if _parses(values, pa.int64()):
            return gaps | ColumnKind.WHOLE
        if _parses(values, pa.float64()) and not _are_long_codes(values):
            return gaps | ColumnKind.FRACTIONAL
    return gaps | ColumnKind.TEXT


def widest(kinds: Iterable[ColumnKind]) -> ColumnKind:
    """Combine what the blocks of a column hold."""
    return reduce(operator.or_, kinds, ColumnKind(0))


def arrow_type(kind: ColumnKind) -> pa.DataType:
    """Choose the type for a column that holds `kind`."""
    return {
        ColumnKind.BOOLEAN: pa.bool_(),
        ColumnKind.WHOLE: pa.int64(),
        ColumnKind.FRACTIONAL: pa.float64(),
        ColumnKind.WHOLE | ColumnKind.FRACTIONAL: pa.float64(),
    }.get(kind & ~ColumnKind.MISSING, pa.string())


def blank_to_null(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Mark the empty fields of a text column as missing."""
    if not pa.types.is_string(column.type):
        return column
    return pc.if_else(pc.equal(column, ""), None, column)


def _parses(values: pa.ChunkedArray, kind: pa.DataType) -> bool:
    try:
        # A failing cast is slow, as it goes on to the end: try a few values first.
        values[:64].cast(kind)
        values.cast(kind)
    except pa.ArrowInvalid:
        return False
    return True


def _are_long_codes(values: pa.ChunkedArray) -> bool:
    """Digits alone that overflow int64 are identifiers, which a float would round."""
    return bool(pc.all(pc.ascii_is_decimal(values)).as_py())

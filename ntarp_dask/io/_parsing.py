"""Text that holds numbers: amounts such as $5 or 12 mm, and lists such as [1, 2].

A few values make a column a *candidate*, and one pass over the candidates then checks every row.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ntarp_dask.io._csv._options import TextOptions
from ntarp_dask.io._csv._schema import Locate, Spelling, decimal_marks, warn_of_failures
from ntarp_dask.io._csv._types import (
    Contents,
    Example,
    Occurrences,
    classify,
    convert,
    failed_formulas,
    tally,
    tidy,
)
from ntarp_dask.io._csv._units import NEGATIVE, is_unit, split_amounts
from ntarp_dask.io._table import FileBlock, Parser, Table, in_tasks, name_row, subschema

TOTAL = r"(?i)^\W*(grand |sub-?)?(totals?|sum|all|gesamt|summe|totale?|totaal)\W*$"
_PROBE_VALUES = 256  # of each column, in the first block
_MOST_UNITS = 8  # that are remembered of a column; with more it holds no amounts
_ENTRY = r"(?i:[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)|none|null|\.\.\.)"
# How Python prints NumPy's and PyTorch's values.
_WRAPPERS = r"^(?:array|tensor)\((\[[^\]]*\]).*\)$|np\.[a-z]+\d+\(([^)]*)\)"
_LIST = rf"^(?:[\[{{]\s*|\(\s*{_ENTRY}\s*,\s+){_ENTRY}(?:[\s,;]+{_ENTRY})*[\s,]*[\]}})]$"


class _Amounts(NamedTuple):
    options: TextOptions
    decimal: str
    type: pa.DataType = pa.float64()

    def __call__(self, text: pa.ChunkedArray) -> pa.ChunkedArray:
        numbers = split_amounts(_tidied(text, self.options))[0]
        return convert(numbers, self.type, self.decimal, self.options)


class _Lists(NamedTuple):
    options: TextOptions
    type: pa.DataType = pa.list_(pa.float64())

    def __call__(self, text: pa.ChunkedArray) -> pa.ChunkedArray:
        return _entries(_unwrapped(_tidied(text, self.options))).cast(self.type)


def _tidied(text: pa.ChunkedArray, options: TextOptions) -> pa.ChunkedArray:
    text = tidy(text.cast(pa.string()), options)
    return pc.if_else(pc.equal(text, "[]"), None, text)


def _unwrapped(text: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pc.any(pc.match_substring(text, "(")).as_py():
        return text
    return pc.replace_substring_regex(text, f"(?s){_WRAPPERS}", r"\1\2")


def _entries(lists: pa.ChunkedArray) -> pa.ChunkedArray:
    for old, new in ((",", " "), (";", " "), ("None", "nan"), ("null", "nan"), ("NULL", "nan")):
        lists = pc.replace_substring(lists, old, new)
    return pc.ascii_split_whitespace(pc.ascii_trim(lists, "[](){} \t\r\n"))


@dataclass
class _Survey:
    """What some rows of a candidate hold. Each dictionary has a first example for each key."""

    n_values: int = 0
    numbers: Contents = field(default_factory=Contents)  # the amounts, without their units
    units: dict[str, Example] = field(default_factory=dict)
    lengths: dict[int, Example] = field(default_factory=dict)  # -1 for a list that was shortened
    others: Occurrences = field(default_factory=Occurrences)

    def add(self, other: "_Survey", offset: int) -> None:
        self.n_values += other.n_values
        self.numbers.add(other.numbers, offset)
        self.others.add(other.others, offset)
        self.units = _shifted(other.units, offset) | self.units
        self.lengths = _shifted(other.lengths, offset) | self.lengths


def _shifted(examples: dict, offset: int) -> dict:
    return {key: Example(row + offset, text) for key, (row, text) in examples.items()}


def _examples(text: pa.ChunkedArray, keys: pa.ChunkedArray) -> dict:
    distinct = pc.unique(keys).drop_null().to_pylist()[:_MOST_UNITS]
    return {key: tally(text, pc.equal(keys, key)).first for key in distinct}


def _survey(text: pa.ChunkedArray, options: TextOptions, ends: Sequence[int] = ()) -> _Survey:
    """Find what a column holds. At ``ends``, the pieces' last rows, a label of totals may stand."""
    failed = failed_formulas(text.cast(pa.string()))
    text = _tidied(text, options)
    if labels := [end for end in ends if re.match(TOTAL, text[end].as_py() or "")]:
        text = pc.if_else(np.isin(np.arange(len(text)), labels), None, text)
    bare = _unwrapped(text)
    is_list = pc.match_substring_regex(bare, _LIST)
    lengths = pc.list_value_length(_entries(pc.if_else(is_list, bare, None)))
    lengths = pc.if_else(pc.and_(is_list, pc.match_substring(bare, "...")), -1, lengths)
    numbers, units = split_amounts(pc.if_else(is_list, None, text))
    # Zero needs no unit.
    units = pc.if_else(pc.match_substring_regex(text, r"^0([.,]0+)?$"), None, units)
    contents = classify(numbers, options)
    contents.failed = failed
    return _Survey(
        len(text) - text.null_count,
        contents,
        _examples(text, units),
        _examples(text, lengths),
        tally(text, pc.and_(pc.invert(is_list), pc.is_null(numbers))),
    )


def _probe(schema: pa.Schema, options: TextOptions, block: FileBlock) -> list[str]:
    rows, names = block.read(schema), []
    for name in schema.names:
        text = rows[name].drop_null()[:_PROBE_VALUES]
        survey = _survey(text, options)
        has_negatives = pc.any(pc.match_substring_regex(_tidied(text, options), NEGATIVE)).as_py()
        needs_parsing = survey.lengths or any(survey.units) or has_negatives
        if 2 * survey.others.count < survey.n_values and needs_parsing:
            names.append(name)
    return names


def _survey_block(schema: pa.Schema, options: TextOptions, block: FileBlock) -> list[_Survey]:
    ends = (np.cumsum([piece.n_rows for piece in block.pieces]) - 1).tolist()
    return [_survey(column, options, ends) for column in block.read(schema).columns]


def with_parsers(table: Table, names: Collection[str], verbose: bool) -> tuple[Table, list[str]]:
    """Have those of the columns that hold numbers as text read as numbers, and say which."""
    spelling: Spelling = table.spelling or Spelling(TextOptions())
    wanted = set(names) - {*table.key_names, *table.index_columns}
    texts = [name for name in table.schema.names if name in wanted and _is_text(table, name)]
    if not (texts and table.n_rows):
        return table, []
    probe = partial(_probe, subschema(table.schema, texts), spelling.options)
    (likely,) = in_tasks(probe, table.blocks[:1], "probing")
    candidates = {name: _Survey() for name in texts if name in likely or name in table.strays}
    if not candidates:
        return table, []
    survey_block = partial(_survey_block, subschema(table.schema, candidates), spelling.options)
    surveys = in_tasks(survey_block, table.blocks, "parsing", verbose)
    for block, parts in zip(table.blocks, surveys, strict=True):
        for total, part in zip(candidates.values(), parts, strict=True):
            total.add(part, block.start)

    locate = partial(name_row, table.pieces)
    parsers, refusals, notices = {}, {}, []
    doubts = dict(table.near_numbers)
    for name, survey in candidates.items():
        try:
            parsers[name], what = _parser(name, survey, spelling, locate)
        except _StaysText as reason:
            if reason.args and name not in table.strays:
                doubts[name] = f"Column {name!r} is text, as {reason}"
        except _Misleading as reason:
            refusals[name] = f"Column {name!r} {reason}"
        else:
            notices.append(f"Column {name!r} is read as {what}.")
    strays = {name: text for name, text in table.strays.items() if name not in parsers}
    table = replace(table, parsers=parsers, strays=strays, near_numbers=doubts, refusals=refusals)
    return table, notices


def _is_text(table: Table, name: str) -> bool:
    kind = table.type_of(name)
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


class _StaysText(Exception):
    """A candidate is text after all; with the reason, if the user may have expected numbers."""


class _Misleading(Exception):
    """A candidate holds numbers that cannot be used as they are."""


def _parser(name: str, survey: _Survey, spelling: Spelling, locate: Locate) -> tuple[Parser, str]:
    def shown(example: Example) -> str:
        return f"{example.text!r} ({locate(example.row)})"

    if survey.lengths:
        if -1 in survey.lengths:
            raise _Misleading(
                f"holds lists that were printed with gaps, such as {shown(survey.lengths[-1])}: "
                "save them in full, best as Parquet"
            )
        if odd := survey.others.first or next(iter(survey.units.values()), None):
            raise _StaysText(f"{shown(odd)} is no list of numbers")
        if len(survey.lengths) > 1:
            short, long = survey.lengths[min(survey.lengths)], survey.lengths[max(survey.lengths)]
            raise _StaysText(f"its lists {shown(short)} and {shown(long)} differ in length")
        return _Lists(spelling.options), f"lists of {min(survey.lengths):,} numbers"

    units = {_singular(unit): example for unit, example in survey.units.items()}
    is_known = all(is_unit(unit) for unit in units if unit)
    if len(units) > 1 and not is_known:  # such as addresses
        raise _StaysText
    if survey.others.first:
        raise _StaysText(f"{shown(survey.others.first)} is no amount")
    if len(units) > 1:
        first, second = map(shown, sorted(units.values())[:2])
        raise _Misleading(f"mixes units, as in {first} and {second}: convert them to one")
    decimal = decimal_marks({name: survey.numbers}, spelling, locate)[0][name]
    if survey.numbers.arrow_type(decimal) == pa.string():
        if word := survey.numbers.words[decimal].first:
            raise _StaysText(f"{shown(word)} is no number")
        raise _StaysText
    warn_of_failures(name, survey.numbers, locate)
    unit = max(survey.units, key=len, default="")
    return _Amounts(spelling.options, decimal), f"numbers in {unit}" if unit else "numbers"


def _singular(unit: str) -> str:
    return unit if is_unit(unit) else unit.removesuffix("s")

"""Conditions on one variable, and *rules* of a few of them: as SQL, and as tests of rows.

As in SQL, a gap meets no comparison. No rule has a NOT, so that is all there is to gaps.
"""

import math
from collections.abc import Callable
from functools import reduce
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.data import category_text
from ntarp_dask.explaining._variables import Columns, Variable
from ntarp_dask.sql import DIALECTS, has_tag

_SQL = DIALECTS["duckdb"]  # its quotes are the standard's
_PERIODS = ("Y", "M", "D", "h", "m", "s")  # a bound is the start of the longest that fits
_FLOAT32_STEP = 2.0**-22  # a threshold this much above a float32 does not round down to it


class Condition(NamedTuple):
    """``test`` is "<", ">=", "in", "not in", "null" or "not null"."""

    variable: Variable
    test: str
    value: Any = None  # a threshold, or a tuple of categories
    shown: str = ""  # the threshold, as it is written

    def holds(self, columns: Columns) -> np.ndarray:
        variable, test = self.variable, self.test
        column = columns.series(variable)
        if "null" in test:
            gaps = column.isna() if variable.is_category else np.isnan(columns.numbers(variable))
            return np.asarray(gaps) == (test == "null")
        if variable.is_category:
            codes, texts = columns.categories(variable)
            listed = texts.isin([category_text(value) for value in self.value])
            return np.append(listed == (test == "in"), False)[codes]
        numbers = columns.numbers(variable)
        # A database compares in the column's own precision.
        threshold = float(np.float32(self.value)) if _is_float32(column.dtype) else self.value
        return numbers < threshold if test == "<" else numbers >= threshold

    def sql(self) -> str:
        variable = self.variable
        if variable.tag is not None and "in" in self.test:
            test = has_tag(_SQL, _SQL.name(str(variable.column)), variable.tag)
            wanted = [x for x in (True, False) if (x in self.value) == (self.test == "in")]
            if len(wanted) != 1:
                return _literal(bool(wanted))
            return test if wanted[0] else f"{test} = FALSE"
        if variable.tag is not None:  # which is never a gap
            return _literal(self.test == "not null")
        x = _SQL.name(str(variable.column) if variable.width else variable.name or " ")
        if variable.entry is not None:
            x = _SQL.entry.format(x=x, one=variable.entry + 1)
        if variable.reading == "number_text":
            # Otherwise the text "nan" would be no gap, and greater than any number.
            x = f"NULLIF({_SQL.from_digits.format(x=x)}, 'NaN')"
        if variable.time:
            x = variable.time.template.format(x=x)
        if "null" in self.test:
            return f"{x} IS {self.test.upper()}"
        if not variable.is_category:
            is_time = variable.reading.startswith("time")
            return f"{x} {self.test} {_SQL.string(self.shown) if is_time else self.shown}"
        literals = [_literal(value) for value in self.value]
        if len(literals) == 1:
            return f"{x} {'=' if self.test == 'in' else '<>'} {literals[0]}"
        return f"{x} {self.test.upper()} ({', '.join(literals)})"


def _is_float32(dtype: Any) -> bool:
    return getattr(dtype, "numpy_dtype", dtype) == np.float32


def _literal(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return category_text(value) if isinstance(value, Real) else _SQL.string(str(value))


class Rule(NamedTuple):
    """Groups that are joined by AND, and their members by OR; or with ``any_group`` the reverse."""

    any_group: bool
    groups: tuple[tuple[Any, ...], ...]

    @property
    def members(self) -> list[Any]:
        return [member for group in self.groups for member in group]

    def holds(self, test: Callable[[Any], Any]) -> np.ndarray:
        """Combine the results of a test of each member."""
        inner = np.logical_and if self.any_group else np.logical_or
        outer = np.logical_or if self.any_group else np.logical_and
        return reduce(outer, (reduce(inner, map(test, group)) for group in self.groups))

    def with_members(self, change: Callable[[Any], Any]) -> "Rule":
        return self._replace(groups=tuple(tuple(map(change, group)) for group in self.groups))

    def sql(self) -> str:
        inner, outer = (" AND ", " OR ") if self.any_group else (" OR ", " AND ")
        texts = []
        for group in self.groups:
            text = inner.join(member.sql() for member in group)
            texts.append(f"({text})" if len(group) > 1 and len(self.groups) > 1 else text)
        return outer.join(texts)


def threshold(variable: Variable, dtype: Any, test: str, low: float, high: float) -> Condition:
    """Compare with the roundest value above ``low`` and up to ``high``."""
    if variable.time:
        value = _round_time(low, high)
        return Condition(variable, test, value, variable.time.spell(value))
    if dtype.kind == "m":
        value = _roundest(low, high)
        seconds = np.format_float_positional(value, trim="-")
        return Condition(variable, test, value, f"{seconds} seconds")
    if _is_float32(dtype):
        low = min(low + abs(low) * _FLOAT32_STEP, (low + high) / 2)
    value = _roundest(low, high)
    shown = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return Condition(variable, test, value, shown)


def _roundest(low: float, high: float) -> float:
    if low < 0 <= high:
        return 0.0
    largest = math.ceil(math.log10(max(abs(low), abs(high))))
    for digits in range(-largest, 17 - largest):
        for near in (low / 2 + high / 2, high):
            if low < (value := round(near, digits)) <= high:
                return value
    return high


def _round_time(low: float, high: float) -> float:
    moment = np.datetime64(math.floor(high), "s")
    for period in _PERIODS:
        start = float(moment.astype(f"M8[{period}]").astype("M8[s]").astype(int))
        if start > low:
            return start
    return _roundest(low, high)

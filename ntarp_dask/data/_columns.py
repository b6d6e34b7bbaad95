"""How one column of a frame becomes numbers, with NaN for a gap.

A column's *reading* is one of:

- "number", also for a list of them, whose length is the column's *width*;
- "time", in seconds;
- "rank": an ordered category's place among its *levels*;
- "category": a hash of its text, so that blocks agree without a shared vocabulary;
- "number_text" or "time_text": parsed, with a gap for what cannot be. Times are in ISO's format,
  unless another follows, as in "time_text %d/%m/%Y";
- "tags": a flag for each of its *levels*, whose number is its width.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from ntarp_dask.data._source import first_values

_LIST_START = re.compile(r"(array\()?\[\s*(np\.\w+\()?[-+]?\.?\d[^\]]*[\s,][^\]]*\]")


LISTS_BECOME_TEXT = (
    "dd.from_pandas turns lists into text, unless Dask's dataframe.convert-string is set to False."
)


_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_HAS_OFFSET = r"\d[T ]\d[\d:.]*\s*[-+]"


def reading_of(X: Any, name: Hashable, dtype: Any) -> tuple[str, int]:
    """Give the reading that a column's type suggests, and its width: 0 unless it holds lists."""
    if isinstance(dtype, pd.CategoricalDtype) or types.is_bool_dtype(dtype):
        return "category", 0
    if dtype.kind in "mM":
        return "time", 0
    if types.is_object_dtype(dtype):
        seen = first_values(X[name])
        if types.infer_dtype(seen) == "boolean":  # a gap has made objects of them
            return "category", 0
        width = _width_of(seen)
    else:
        width = number_width(X, name, dtype)
    return ("category", 0) if width is None else ("number", width)


def levels_of(X: Any, name: Hashable, dtype: Any) -> tuple[str, ...] | None:
    """List an ordered category's levels; None for any other column."""
    if not (isinstance(dtype, pd.CategoricalDtype) and dtype.ordered):
        return None
    if not getattr(X[name].cat, "known", True):
        raise ValueError(
            f"Column {name!r} is ordered, but Dask does not know its categories. Set them "
            "with .cat.set_categories(...) or .cat.as_known()."
        )
    return tuple(map(category_text, dtype.categories))


def read_column(column: pd.Series, reading: str, levels: tuple[str, ...] = ()) -> np.ndarray:
    """Turn a column that holds no lists into float64."""
    if reading == "number_text" and not types.is_numeric_dtype(column):
        column = pd.to_numeric(column.astype(object), errors="coerce")
    elif reading == "time_text":
        return _parsed_times(column.astype(object))
    elif (spelling := time_format(reading)) and column.dtype.kind != "M":
        codes, texts = spelled(column)
        # pandas would look "now" and "today" up.
        dated = pd.Series(texts, dtype=object).str.strip().where(lambda x: x.str.contains(r"\d"))
        times = pd.to_datetime(dated, errors="coerce", utc=True, format=spelling)
        return np.append(read_column(times, "time"), np.nan)[codes]
    if reading.startswith("number"):
        return number_column(column)[:, 0].astype(np.float64, copy=False)
    if reading.startswith("time"):
        if column.dtype.kind != "m":
            column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
        return column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
    codes, texts = spelled(column)
    if reading == "rank":
        numbers = pd.Index(levels).get_indexer(texts)
        if (numbers < 0).any():
            raise ValueError(
                f"Column {column.name!r} holds {texts[numbers < 0][0]!r}, which is not among its "
                f"ordered categories {list(levels)[:20]}. Replace it, or make it missing."
            )
    else:
        numbers = text_hashes(texts)
    return np.append(numbers.astype(np.float64), np.nan)[codes]  # a missing value has the code -1


def time_reading(spelling: str) -> str:
    """Give the reading of times that are text in a format such as %d/%m/%Y."""
    return f"time_text {spelling}"


def time_format(reading: str) -> str:
    """Give a reading's format, or "" if it has none."""
    return reading.partition(" ")[2]


def _parsed_times(texts: pd.Series, again: bool = True) -> np.ndarray:
    # pandas would look "now" up, and put ".3" in the year 0.
    texts = texts.where(texts.astype(str).str.match(r"[ \t\n\r]*[0-9]{4}", na=False))
    has_offset = texts.astype(str).str.contains(_HAS_OFFSET, na=False).to_numpy(bool)
    if has_offset.any() and not has_offset.all():
        # pandas 2 would give a time without one the offset of the last that had.
        seconds = np.empty(len(texts))
        for rows in (has_offset, ~has_offset):
            seconds[rows] = _parsed_times(texts[rows], again)
        return seconds
    times = pd.to_datetime(texts, errors="coerce", utc=True, format="ISO8601")
    seconds, failed = (
        np.array(read_column(times, "time")),
        (times.isna() & texts.notna()).to_numpy(),
    )
    # One time with nanoseconds would make gaps of all outside the years 1677 to 2262.
    if again and times.dt.unit == "ns" and failed.any():
        coarser = texts[failed].astype(str).str.replace(r"(\.\d{6})\d{1,12}", r"\1", regex=True)
        seconds[failed] = _parsed_times(coarser.astype(object), again=False)
    return seconds


def category_text(value: Any) -> str:
    """Spell a category, so that 1, 1.0 and True agree: a missing value changes a column's type."""
    if isinstance(value, Real | np.bool_) and float(value).is_integer():
        return str(int(value))  # type: ignore[arg-type]
    return str(value)


def spelled(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's category as a code, -1 if it is missing, and the categories' texts."""
    try:
        codes, uniques = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists and the like
        codes, uniques = pd.factorize(column.astype(object).map(str, na_action="ignore"))
    if types.is_string_dtype(uniques):
        return codes, np.asarray(uniques, object)
    return codes, np.array([category_text(value) for value in uniques], object)


def text_hashes(texts: np.ndarray) -> np.ndarray:
    """Give each text a whole number of 53 bits, which float64 holds exactly."""
    return (pd.util.hash_array(texts, categorize=False) >> np.uint64(11)).astype(np.float64)


def spells_lists(values: Iterable[Any]) -> bool:
    """Tell whether some values are all printed lists of numbers."""
    found = [isinstance(value, str) and _LIST_START.match(value) for value in values]
    return bool(found) and all(found)


def lists_as_text(name: Hashable) -> str:
    return (
        f"Column {name!r} holds lists of numbers as text. {LISTS_BECOME_TEXT} For a file, pass "
        "parse_text=True to ntarp_dask.io.read_table."
    )


def is_number(dtype: Any) -> bool:
    is_real = types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)
    return bool(is_real or (types.is_bool_dtype(dtype) and dtype != "category"))


def number_width(X: Any, name: Hashable, dtype: Any) -> int | None:
    """Give 0 for numbers, the length for lists of numbers, and None for anything else."""
    if is_number(dtype):
        return 0
    nested = isinstance(dtype, pd.ArrowDtype) and pa.types.is_nested(dtype.pyarrow_dtype)
    if not (nested or types.is_object_dtype(dtype)):
        return None
    return _width_of(first_values(X[name]))


def _width_of(seen: list[Any]) -> int | None:
    if seen and isinstance(seen[0], list | tuple | np.ndarray):
        entries = list(seen[0])
        return len(entries) if entries and _are_numbers(entries) else None
    return 0 if _are_numbers(seen) else None


def _are_numbers(values: list[Any]) -> bool:
    return types.infer_dtype(values) in _NUMBER_KINDS


def float_type(dtypes: Iterable[Any]) -> type:
    plain = [getattr(dtype, "numpy_dtype", dtype) for dtype in dtypes]
    fits = all(isinstance(dtype, np.dtype) and np.can_cast(dtype, np.float32) for dtype in plain)
    return np.float32 if fits else np.float64


def number_column(column: pd.Series) -> np.ndarray:
    try:
        return column.to_numpy(float_type([column.dtype]), na_value=np.nan)[:, None]
    except (TypeError, ValueError) as error:
        raise ValueError(f"Column {column.name!r} must hold only numbers: {error}.") from None


def list_column(column: pd.Series, width: int) -> np.ndarray:
    present = column.notna().to_numpy()
    if not present.any():
        return np.full((len(column), width), np.nan, np.float32)
    if isinstance(column.dtype, pd.StringDtype):
        raise ValueError(lists_as_text(column.name))
    problem = f"Column {column.name!r} must hold lists of {width} numbers in every row"
    try:
        lists = pa.array(column if present.all() else column[present], from_pandas=True)
        lengths = pc.list_value_length(lists).to_numpy()
        flat = pc.list_flatten(lists).to_numpy(zero_copy_only=False)
        flat = flat.astype(float_type([flat.dtype]), copy=False)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise ValueError(f"{problem}: {error}") from None
    if (lengths != width).any():
        raise ValueError(
            f"{problem}, but one has {lengths[lengths != width][0]}. Pad or drop it. If the "
            "numbers name things, give the column the kind 'tags'."
        )
    if present.all():
        return flat.reshape(-1, width)
    out = np.full((len(column), width), np.nan, flat.dtype)
    out[present] = flat.reshape(-1, width)
    return out

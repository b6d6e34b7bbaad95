"""Giving each column of a table its kind, as the user asks or as a sample suggests."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pandas.api.types import is_float_dtype, is_integer_dtype

from ntarp_dask.data import Layout, category_text, time_format
from ntarp_dask.passes import FirstSample
from ntarp_dask.preprocessing._encoder._codes import given_codes, guessed_codes
from ntarp_dask.preprocessing._encoder._column import CODE_NAME, Column
from ntarp_dask.preprocessing._encoder._kinds import (
    KINDS,
    Batch,
    Category,
    Dropped,
    Flag,
    Kind,
    Number,
    Shared,
    Tags,
)
from ntarp_dask.preprocessing._encoder._options import Options

_FAMILY = 16  # columns named alike but for a number, or flags, which may share a unit
_MANY = 50  # number columns of any names, which may share a unit
_ALIKE_RANGES = 8  # the widest of such columns spans at most this many times the median one
Kinds = dict[Hashable, Kind]  # by column


def first_layout(X: Any, layout: Layout, options: Options) -> Layout:
    """Settle, before any row is read, which columns to skip and which to read as categories."""
    if layout.columns is None:
        return layout
    columns, dtypes = {}, dict(X.dtypes.items())
    for name, (reading, width) in layout.by_column.items():
        kind, _ = options.kinds.get(name, (None, None))
        if kind is not None:
            is_category = issubclass(kind, Category | Tags)
        else:  # one gap makes floats of whole numbers
            is_number = is_integer_dtype(dtypes[name]) or is_float_dtype(dtypes[name])
            is_category = is_number and bool(CODE_NAME.search(str(name)))
        if kind is not Dropped:
            columns[name] = ("category", 0) if is_category else (reading, width)
    if not columns:
        raise ValueError("columns drops every column of X. Keep at least one.")
    return Layout.of_table(columns)


def columns_of(seen: FirstSample, layout: Layout, options: Options) -> dict[Hashable, Column]:
    """Give the sample's columns under a first layout, with their codes as given or guessed."""
    columns = {}
    for name, (reading, width) in layout.by_column.items():
        column = Column(seen.rows[name], reading, width, seen.census.n_rows, options.min_frequency)
        kind, option = options.kinds.get(name, (None, None))
        reading = column.reading if kind is None else kind.asked(column, option).reading
        if (given := options.missing.get(name)) is None:
            is_number = not width and reading.startswith("number") and reading == column.reading
            if is_number and (codes := guessed_codes(column.numbers)):
                column = replace(column, codes=tuple(codes))
        elif reading in ("category", "tags"):
            column = replace(column, code_texts=tuple(dict.fromkeys(map(category_text, given))))
        else:
            column = replace(
                column, codes=tuple(given_codes(name, given, reading, options.missing_everywhere))
            )
        columns[name] = column
    return columns


def decide(columns: Mapping[Hashable, Column], options: Options) -> Kinds:
    """Decide on each column of a first layout, and on those that it has dropped as asked."""
    kinds, ranges = {}, {}
    for name, column in columns.items():
        if name in options.kinds:
            kind, option = options.kinds[name]
            kinds[name] = kind.asked(column, option)
            continue
        kinds[name] = next(filter(None, (kind.detect(column) for kind in reversed(KINDS))))
        if (
            column.first_reading == "number"
            and not column.width
            and kinds[name].note in ("", "constant")
        ):
            ranges[name] = float(column.distinct[-1] / 2 - column.distinct[0] / 2)  # no overflow
    for names in _sharing_a_unit(ranges):
        kinds |= dict.fromkeys(names, Shared("number", f"{names[0]} to {names[-1]}"))
    for names in _flags_of_one_sort(columns, kinds):
        note = f"{names[0]} to {names[-1]}"
        for name in names:
            is_number = isinstance(kinds[name], Number)
            kinds[name] = Shared(kinds[name].reading, note) if is_number else Flag("category", note)
    if all(isinstance(kind, Dropped | Batch) for kind in kinds.values()):
        kinds |= _last_resort({n: kind for n, kind in kinds.items() if isinstance(kind, Dropped)})
    for name in options.weights:
        if options.weights[name] and isinstance(kinds.get(name), Dropped | Batch | None):
            raise ValueError(
                f"weights names {name!r}, which gives no feature. Give it a kind, or no weight."
            )
    return kinds | {name: Dropped("", "as asked") for name in options.kinds if name not in kinds}


def _sharing_a_unit(ranges: dict[Hashable, float]) -> list[list[Hashable]]:
    """Find pixels, embeddings and the like: many columns with ranges of one size."""

    def alike(names: list[Hashable], fewest: int) -> bool:
        spans = np.array([ranges[name] for name in names])
        if len(names) < fewest or not spans.any():
            return False
        return bool(spans.max() <= _ALIKE_RANGES * np.median(spans[spans > 0]))

    families = defaultdict(list)
    for name in ranges:
        families[re.sub(r"\d+", "#", str(name))].append(name)
    groups = [names for names in families.values() if alike(names, _FAMILY)]
    if not groups and alike(list(ranges), _MANY):
        return [list(ranges)]
    return groups


def _flags_of_one_sort(columns: Mapping[Hashable, Column], kinds: Kinds) -> list[list[Hashable]]:
    """Find purchases, symptoms and the like: many columns that have the same two values."""
    sorts = defaultdict(list)
    for name, kind in kinds.items():
        column = columns[name]
        if type(kind) is Category and len(column.all_counts) == 2:
            sorts[tuple(sorted(column.all_counts.index))].append(name)
        elif type(kind) is Number and not column.width and len(column.distinct) == 2:
            sorts[tuple(column.distinct)].append(name)
    return [names for names in sorts.values() if len(names) >= _FAMILY]


def _last_resort(dropped: Kinds) -> Kinds:
    """Keep the numbers after all, or else the constants: then all rows are one cluster."""
    numbers: Kinds = {}
    constants: Kinds = {}
    for name, kind in dropped.items():
        if kind.reading != "category" and kind.note != "empty" and not time_format(kind.reading):
            numbers[name] = Number(kind.reading)
        elif kind.note.endswith("constant"):
            constants[name] = Category("category")
    if numbers or constants:
        return numbers or constants
    why = "; ".join(f"{name!r}: {kind.note}" for name, kind in list(dropped.items())[:5])
    raise ValueError(
        f"No column of X can be clustered ({why}). Add columns of numbers or categories, or turn "
        "text into embeddings first."
    )

"""Giving each column of a table its kind, as the user asks or as a sample suggests."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.data import Layout
from ntarp_dask.passes import FirstSample
from ntarp_dask.preprocessing._encoder._column import CODE_NAME, Column
from ntarp_dask.preprocessing._encoder._kinds import (
    KINDS,
    Category,
    Dropped,
    Kind,
    Number,
    Ordered,
    Shared,
)

_FAMILY = 16  # columns named alike but for a number, which may share a unit
_MANY = 50  # number columns of any names, which may share a unit
_ALIKE_RANGES = 8  # the widest of such columns spans at most this many times the median one
_BY_NAME = {kind.name: kind for kind in KINDS if kind is not Ordered}
Kinds = dict[Hashable, Kind]  # by column


def first_layout(X: Any, layout: Layout, options: Any) -> Layout:
    """Settle, before any row is read, which columns to skip and which to read as categories.

    ``options`` is the user's ``columns``, which is checked here.
    """
    asked = _checked(options, layout)
    if layout.columns is None:
        return layout
    columns, dtypes = {}, dict(X.dtypes.items())
    for name, (reading, width) in layout.by_column.items():
        if name in asked:
            is_category = issubclass(asked[name], Category)
        else:
            is_whole = pd.api.types.is_integer_dtype(dtypes[name])
            is_category = is_whole and bool(CODE_NAME.search(str(name)))
        if asked.get(name) is not Dropped:
            columns[name] = "category" if is_category else reading, width
    if not columns:
        raise ValueError("columns drops every column of X. Keep at least one.")
    return Layout.of_table(columns)


def _checked(options: Any, layout: Layout) -> dict[Hashable, type[Kind]]:
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise TypeError(f'columns must be a dict such as {{"zip": "category"}}, not {options!r}.')
    if options and layout.columns is None:
        raise ValueError("columns needs named columns, and X is an array. Pass a frame.")
    asked, present = {}, layout.by_column
    for name, option in options.items():
        if name not in present:
            raise ValueError(f"columns names {name!r}, which is not a feature column of X.")
        asked[name] = _asked_kind(name, option)
        _, width = present[name]
        if width and not asked[name].takes_lists:
            *others, last = (f'"{kind.name}"' for kind in KINDS if kind.takes_lists)
            raise ValueError(f"Column {name!r} holds lists: make it {', '.join(others)} or {last}.")
    return asked


def _asked_kind(name: Hashable, option: Any) -> type[Kind]:
    if isinstance(option, str) and option in _BY_NAME:
        return _BY_NAME[option]
    if isinstance(option, list | tuple) and option:
        return Ordered
    raise ValueError(
        f"columns[{name!r}] must be one of {', '.join(map(repr, _BY_NAME))}, or a list of "
        f"ordered categories, not {option!r}."
    )


def decide(
    seen: FirstSample, layout: Layout, options: Mapping[Hashable, Any], min_frequency: float
) -> Kinds:
    """Decide on each column of a first layout, and on those that it has dropped as asked."""
    kinds, ranges = {}, {}
    for name, (reading, width) in layout.by_column.items():
        column = Column(seen.rows[name], reading, width, seen.census.n_rows, min_frequency)
        if name in options:
            kinds[name] = _asked_kind(name, options[name]).asked(column, options[name])
            continue
        kinds[name] = next(filter(None, (kind.detect(column) for kind in reversed(KINDS))))
        if reading == "number" and not width and kinds[name].note not in ("empty", "an identifier"):
            ranges[name] = float(column.distinct[-1] / 2 - column.distinct[0] / 2)  # no overflow
    for names in _sharing_a_unit(ranges):
        kinds |= dict.fromkeys(names, Shared("number", f"{names[0]} to {names[-1]}"))
    if all(isinstance(kind, Dropped) for kind in kinds.values()):
        kinds |= _last_resort(kinds)
    return kinds | {name: Dropped("", "as asked") for name in options if name not in kinds}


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


def _last_resort(dropped: Kinds) -> Kinds:
    """Keep the numbers after all, or else the constants: then all rows are one cluster."""
    numbers: Kinds = {}
    constants: Kinds = {}
    for name, kind in dropped.items():
        if kind.reading != "category" and kind.note != "empty":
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

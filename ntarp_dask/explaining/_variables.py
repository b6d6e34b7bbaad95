"""*Variables*: the user's columns, and the entries of their lists, as things to speak of."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.data import (
    Layout,
    TaggedRows,
    is_frame,
    read_column,
    reading_of,
    spelled,
    time_format,
)
from ntarp_dask.explaining._times import TimeColumn
from ntarp_dask.model import Labelled
from ntarp_dask.numerics import CellTotals, Moments, dense

_MOST_OF_A_MATRIX = 2048  # columns, chosen by how far the clusters' means lie out
_KEPT_VALUES = 2**23  # of the columns that were read, for the next cluster's use: 64 MB


class Variable(NamedTuple):
    name: str
    column: Hashable  # of a frame; of a matrix, its number
    reading: str  # as in a "table" layout
    is_feature: bool
    entry: int | None = None  # within the column's lists
    width: int = 0  # of those
    is_beside: bool = False  # it is in the frame that goes with a matrix
    time: TimeColumn | None = None  # for moments in time, but not for durations
    tag: str | None = None  # of the column, which each row has or lacks: a category of two values

    @property
    def is_category(self) -> bool:
        return self.reading == "category"


class Columns:
    """Reads variables from some rows. What it gives is shared, and must not be changed."""

    def __init__(self, rows: Labelled) -> None:
        self.rows, self._lists = rows, dict[Hashable, np.ndarray]()
        self._values, self._tags = rows.values, dict[Hashable, TaggedRows]()
        if sparse.issparse(rows.values):
            self._values = rows.values.tocsc()
        elif not is_frame(rows.values):
            self._values = np.asfortranarray(rows.values)
        self._kept: dict[Callable[..., Any], dict[Hashable, Any]] = {}

    def series(self, variable: Variable) -> pd.Series:
        """Give the values as the user has them."""
        return self._once(Columns._series, variable)

    def numbers(self, variable: Variable) -> np.ndarray:
        """Give float64, with times in seconds and NaN for a gap."""
        return self._once(Columns._numbers, variable)

    def categories(self, variable: Variable) -> tuple[np.ndarray, pd.Index]:
        """Give each row's place among some texts, or -1 for a gap, and those texts."""
        return self._once(Columns._categories, variable)

    def _once(self, read: Callable[..., Any], variable: Variable) -> Any:
        kept = self._kept.setdefault(read, {})
        key = variable.is_beside, variable.column, variable.entry, variable.tag
        if key not in kept:
            if len(kept) * len(self.rows.labels) > _KEPT_VALUES:
                del kept[next(iter(kept))]
            kept[key] = read(self, variable)
        return kept[key]

    def _series(self, variable: Variable) -> pd.Series:
        values: Any = self.rows.beside if variable.is_beside else self._values
        if sparse.issparse(values):
            return pd.Series(dense(values[:, [variable.column]])[:, 0])
        if not is_frame(values):
            return pd.Series(values[:, variable.column], copy=False)
        if variable.tag is not None:
            return pd.Series(self._has_tag(values[variable.column], variable.tag))
        if variable.entry is None:
            return values[variable.column]
        if variable.column not in self._lists:
            layout = Layout(variable.width, (variable.column,), (variable.width,))
            self._lists[variable.column] = np.asfortranarray(layout.values(values))
        return pd.Series(self._lists[variable.column][:, variable.entry], copy=False)

    def _has_tag(self, column: pd.Series, tag: str) -> np.ndarray:
        if column.name not in self._tags:
            self._tags[column.name] = TaggedRows.of(column)
        return self._tags[column.name].flags((tag,))[:, 0]

    def _numbers(self, variable: Variable) -> np.ndarray:
        numbers = read_column(self.series(variable), variable.reading)
        if variable.reading.startswith("time"):
            return numbers.round(6)  # SQL's times have microseconds
        return numbers

    def _categories(self, variable: Variable) -> tuple[np.ndarray, pd.Index]:
        codes, texts = spelled(self.series(variable))
        return codes, pd.Index(texts, object)


def variables_of(rows: Labelled, layout: Layout, names: list[str]) -> list[Variable]:
    """List the features of a raw layout, which a matrix calls ``names``, and all other columns."""
    if not is_frame(rows.values):
        in_matrix = [Variable(names[j], j, "number", True) for j in _telling_columns(rows)]
        others = [] if rows.beside is None else _of_frame(rows.beside, {}, {})
        return in_matrix + [variable._replace(is_beside=True) for variable in others]
    # An encoder has readings, and Gower's metric kinds.
    kinds = getattr(layout, "readings", None) or getattr(layout, "kinds", None)
    kinds = kinds or ["number"] * len(layout.widths)
    readings = ["category" if kind == "rank" else kind for kind in kinds]
    features = zip(layout.columns or (), zip(readings, layout.widths, strict=True), strict=True)
    levels = zip(layout.columns or (), layout.levels, strict=False)
    return _of_frame(rows.values, dict(features), dict(levels))


def _of_frame(
    frame: pd.DataFrame,
    features: dict[Hashable, tuple[str, int]],
    levels: dict[Hashable, tuple[str, ...]],
) -> list[Variable]:
    found = []
    for name, dtype in frame.dtypes.items():
        reading, width = features.get(name) or reading_of(frame, name, dtype)
        if pd.api.types.is_bool_dtype(dtype):
            reading = "category"
        if reading == "tags":
            found += [Variable(f"{name}={x}", name, "category", True, tag=x) for x in levels[name]]
        elif width and name in features:
            found += [Variable(f"{name}[{j}]", name, reading, True, j, width) for j in range(width)]
        elif not width and dtype.kind != "c":
            time = _time_column(frame[name], reading)
            found.append(Variable(str(name), name, reading, name in features, time=time))
    return found


def _time_column(column: pd.Series, reading: str) -> TimeColumn | None:
    if not reading.startswith("time") or column.dtype.kind == "m":
        return None
    if reading == "time" or column.dtype.kind == "M":
        return TimeColumn.of_type(column.dtype)
    spelling = time_format(reading)
    return TimeColumn.of_format(spelling) if spelling else TimeColumn.of_text(column)


def _telling_columns(rows: Labelled) -> list[int]:
    values: Any = rows.values
    if values.shape[1] <= _MOST_OF_A_MATRIX:
        return list(range(values.shape[1]))
    cells, present = pd.factorize(rows.labels)
    totals, overall = CellTotals.of(values, cells, len(present)), Moments.of(values)
    offsets = np.nan_to_num(np.abs(totals.means - overall.mean) / overall.scale**0.5)
    each = max(_MOST_OF_A_MATRIX // len(present), 2)
    return np.unique(np.argpartition(-offsets, min(each, values.shape[1] - 1))[:, :each]).tolist()

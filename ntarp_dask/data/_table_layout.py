"""Tables as they come: numbers, lists, dates and text, with gaps anywhere."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from ntarp_dask.data._blocks import take_rows
from ntarp_dask.data._layout import Layout, _list_column, _some, _width, kept_dtypes
from ntarp_dask.data._mixed import encoded_column
from ntarp_dask.data._source import is_frame
from ntarp_dask.numerics import Matrix


@dataclass(frozen=True)
class TableLayout(Layout):
    """Columns of any kind as a matrix, with NaN for a gap. An encoder makes features of that.

    A column's *reading* is one of: "number", also for a list of them; "time", in seconds;
    "category", as a hash of its text; "number_text" or "time_text", parsed, with a gap for what
    cannot be.
    """

    readings: tuple[str, ...] = ()  # empty for an array

    @classmethod
    def of(cls, X: Any, exclude: Iterable[Hashable] = ()) -> "TableLayout":
        """Read each column as its type suggests."""
        if not is_frame(X):
            plain = Layout.of(X)
            return cls(plain.n_features, sparse=plain.sparse)
        dtypes = kept_dtypes(X, exclude)
        return cls.reading({name: reading_of(X, name, dtype) for name, dtype in dtypes.items()})

    @classmethod
    def reading(cls, columns: dict[Hashable, tuple[str, int]]) -> "TableLayout":
        """Build the layout of a frame from each column's reading and list length."""
        readings, widths = zip(*columns.values(), strict=True)
        return cls(sum(max(w, 1) for w in widths), tuple(columns), widths, False, readings)

    @property
    def by_column(self) -> dict[Hashable, tuple[str, int]]:
        own = zip(self.readings, self.widths, strict=True)
        return dict(zip(self.columns or (), own, strict=True))

    @property
    def numeric(self) -> np.ndarray:
        """For each feature, whether it is a number in the user's own units."""
        own = np.array([reading.startswith("number") for reading in self.readings], bool)
        return (
            own.repeat(np.maximum(self.widths, 1)) if len(own) else np.ones(self.n_features, bool)
        )

    @property
    def allows_gaps(self) -> bool:
        return True

    def record(self) -> dict[str, Any]:
        return super().record() | {"kind": "table", "readings": list(self.readings)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "TableLayout":
        plain, readings = Layout.from_record(record), tuple(record["readings"])
        shape = plain.n_features, plain.columns, plain.widths, plain.sparse
        return cls(*shape, readings, labels=plain.labels)

    def match(self, X: Any, owner: str) -> Layout:
        if self.columns is not None and is_frame(X):
            present = set(X.columns)
            if missing := [repr(name) for name in self.columns if name not in present]:
                raise ValueError(
                    f"X lacks {_some(missing)}, which {owner} was fitted on. Add the missing "
                    "columns, empty if need be; their order does not matter."
                )
            return self
        if not self.numeric.all():
            raise ValueError(f"{owner} needs a frame with the columns {list(self.columns or ())}.")
        found = super().match(X, owner)
        readings = ("number",) * len(found.widths)
        return TableLayout(found.n_features, found.columns, found.widths, found.sparse, readings)

    @property
    def _only_numbers(self) -> bool:
        return set(self.readings) <= {"number"}

    def slices(self, piece: Any, step: int) -> Iterator[Matrix]:
        if self._only_numbers:
            return super().slices(piece, step)
        return (self.values(take_rows(piece, i, i + step)) for i in range(0, len(piece), step))

    def values(self, piece: Any) -> Matrix:
        if self._only_numbers:
            return super().values(piece)
        # Filled and read a column at a time, so in column order.
        out, first = np.empty((len(piece), self.n_features), order="F"), 0
        for name, (reading, width) in self.by_column.items():
            column = piece[name]
            part = _list_column(column, width) if width else read_column(column, reading)[:, None]
            out[:, first : (first := first + part.shape[1])] = part
        return out


def count_gaps(values: Matrix) -> np.ndarray:
    """Count each column's NaN and infinities, quickly if there are none."""
    if sparse.issparse(values):
        return np.bincount(values.indices[~np.isfinite(values.data)], minlength=values.shape[1])
    with np.errstate(all="ignore"):
        if np.isfinite(np.ones(len(values), values.dtype) @ values).all():
            return np.zeros(values.shape[1], np.int64)
    return np.count_nonzero(~np.isfinite(values), axis=0)


def read_column(column: pd.Series, reading: str) -> np.ndarray:
    """Turn a column that holds no lists into float64."""
    if reading == "number_text" and not types.is_numeric_dtype(column):
        column = pd.to_numeric(column.astype(object), errors="coerce")
    elif reading == "time_text":
        column = pd.to_datetime(column.astype(object), errors="coerce", utc=True, format="ISO8601")
    return encoded_column(column, reading.removesuffix("_text"), ()).astype(np.float64, copy=False)


def reading_of(X: Any, name: Hashable, dtype: Any) -> tuple[str, int]:
    """Give the reading that a column's type suggests, and the length of its lists."""
    if isinstance(dtype, pd.CategoricalDtype) or types.is_bool_dtype(dtype):
        return "category", 0
    if dtype.kind in "mM":
        return "time", 0
    width = _width(X, name, dtype)
    return ("category", 0) if width < 0 else ("number", width)

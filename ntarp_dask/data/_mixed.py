"""Tables of numbers, dates and categories with missing values, as matrices of float64."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.data._blocks import take_rows
from ntarp_dask.data._layout import Layout, _number_column, _some, _width, kept_dtypes
from ntarp_dask.data._source import is_frame
from ntarp_dask.numerics import Matrix


@dataclass(frozen=True)
class MixedLayout(Layout):
    """Features of any kind, where NaN marks a missing value and a row needs only one present.

    A number stays as it is, a time becomes seconds, and an ordered category becomes its rank
    among ``levels``. Any other category becomes a 53-bit hash of its text, so that blocks agree
    without a shared vocabulary.
    """

    kinds: tuple[str, ...] = ()  # "number", "time", "rank" or "category"; empty for arrays
    levels: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, X: Any, exclude: Iterable[Hashable] = ()) -> "MixedLayout":
        if not is_frame(X):
            plain = Layout.of(X)
            return cls(plain.n_features, sparse=plain.sparse)
        dtypes = kept_dtypes(X, exclude)
        kinds = tuple(_kind(X, name, dtype) for name, dtype in dtypes.items())
        levels = tuple(
            tuple(map(category_text, dtype.categories)) if kind == "rank" else ()
            for kind, dtype in zip(kinds, dtypes.values(), strict=True)
        )
        return cls(len(kinds), tuple(dtypes), (0,) * len(kinds), False, kinds, levels)

    def record(self) -> dict[str, Any]:
        levels = [list(own) for own in self.levels]
        return super().record() | {"kind": "mixed", "types": list(self.kinds), "levels": levels}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "MixedLayout":
        plain = Layout.from_record(record)
        own = tuple(record["types"]), tuple(map(tuple, record["levels"]))
        return cls(
            plain.n_features, plain.columns, plain.widths, plain.sparse, *own, labels=plain.labels
        )

    @property
    def categorical(self) -> np.ndarray:
        """For each feature, whether its values can only be equal or differ."""
        return np.array([kind == "category" for kind in self.kinds] or [False] * self.n_features)

    def match(self, X: Any, owner: str) -> Layout:
        if self.columns is not None and is_frame(X):
            if missing := [repr(name) for name in self.columns if name not in X.columns]:
                raise ValueError(
                    f"X lacks {_some(missing)}, which {owner} needs. Add the missing columns; "
                    "their order does not matter."
                )
            return self
        if set(self.kinds) - {"number"}:
            raise ValueError(f"{owner} needs a frame with the columns {list(self.columns or ())}.")
        found = super().match(X, owner)
        return MixedLayout(found.n_features, found.columns, found.widths, found.sparse)

    def required(self, values: Matrix) -> Matrix:
        missing = np.isnan(values)
        return np.where(missing & ~missing.all(axis=1, keepdims=True), 0, values)

    def slices(self, piece: Any, step: int) -> Iterator[Matrix]:
        for low in range(0, piece.shape[0], step):
            yield self.values(take_rows(piece, low, low + step))

    def values(self, piece: Any) -> Matrix:
        if not self.kinds or self.columns is None:
            return super().values(piece)
        out = np.empty((len(piece), self.n_features))
        for index, name in enumerate(self.columns):
            out[:, index] = encoded_column(piece[name], self.kinds[index], self.levels[index])
        return out


def _kind(X: Any, name: Hashable, dtype: Any) -> str:
    if isinstance(dtype, pd.CategoricalDtype):
        if dtype.ordered and not getattr(X[name].cat, "known", True):
            raise ValueError(
                f"Column {name!r} is ordered, but Dask does not know its categories. Set them "
                "with .cat.set_categories(...) or .cat.as_known()."
            )
        return "rank" if dtype.ordered else "category"
    if pd.api.types.is_bool_dtype(dtype):
        return "category"
    if dtype.kind in "mM":
        return "time"
    width = _width(X, name, dtype)
    if width > 0 or dtype.kind == "c":
        raise ValueError(
            f"Column {name!r} holds lists or complex numbers. Spread it over several columns."
        )
    return "category" if width else "number"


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
    if pd.api.types.is_string_dtype(uniques):
        return codes, np.asarray(uniques, object)
    return codes, np.array([category_text(value) for value in uniques], object)


def text_hashes(texts: np.ndarray) -> np.ndarray:
    """Give each text a whole number of 53 bits, which float64 holds exactly."""
    return (pd.util.hash_array(texts, categorize=False) >> np.uint64(11)).astype(np.float64)


def encoded_column(column: pd.Series, kind: str, levels: tuple[str, ...]) -> np.ndarray:
    if kind == "number":
        return _number_column(column)[:, 0]
    if kind == "time":
        if column.dtype.kind != "m":
            column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
        return column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
    codes, texts = spelled(column)
    if kind == "rank":
        numbers = pd.Index(levels).get_indexer(texts)
        if (numbers < 0).any():
            raise ValueError(
                f"Column {column.name!r} holds {texts[numbers < 0][0]!r}, which is not among its "
                f"ordered categories {list(levels)[:20]}. Replace it, or make it missing."
            )
    else:
        numbers = text_hashes(texts)
    return np.append(numbers.astype(np.float64), np.nan)[codes]  # a missing value has the code -1

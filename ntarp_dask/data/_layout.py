"""Which columns are the features, and how a piece of the input becomes a matrix of them."""

import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from ntarp_dask.data._blocks import take_rows, unmasked
from ntarp_dask.data._source import first_values, holds_sparse, is_frame, is_lazy
from ntarp_dask.numerics import Matrix

_AT_ONCE = 16  # columns that fill a cache line of a row
_MOST_NAMED = 5  # columns in a message
_LIST_START = re.compile(r"(array\()?\[\s*(np\.\w+\()?[-+]?\.?\d[^\]]*[\s,][^\]]*\]")
_CONVERTED = (
    "dd.from_pandas turns lists into text, unless Dask's dataframe.convert-string is set to False."
)
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


@dataclass(frozen=True)
class Layout:
    """The features of an input.

    ``columns`` is None for arrays. For frames, ``widths`` is 0 for a column of numbers and the
    list length for a column of lists. ``labels`` names an array's columns, as genes or bands may.
    With ``has_no_data``, a row without any value is left out even where gaps are allowed.
    """

    n_features: int
    columns: tuple[Hashable, ...] | None = None
    widths: tuple[int, ...] = ()
    sparse: bool = False
    labels: tuple[str, ...] | None = field(default=None, kw_only=True)
    has_no_data: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, X: Any, exclude: Iterable[Hashable] = ()) -> "Layout":
        """Take every column but ``exclude`` as features, refusing those that are not numbers."""
        if not is_frame(X):
            return cls(int(X.shape[1]), sparse=holds_sparse(X))
        dtypes = kept_dtypes(X, exclude)
        widths = {name: _width(X, name, dtype) for name, dtype in dtypes.items()}
        if refused := [f"{name!r} ({dtypes[name]})" for name in dtypes if widths[name] < 0]:
            may_be_lists = is_lazy(X) and any(
                isinstance(d, pd.StringDtype) for d in dtypes.values()
            )
            raise ValueError(
                f"Features must be numbers or lists of numbers, unlike {_some(refused)}. "
                "Drop or encode such columns first." + f" {_CONVERTED}" * may_be_lists
            )
        return cls(sum(max(w, 1) for w in widths.values()), tuple(widths), tuple(widths.values()))

    def match(self, X: Any, owner: str) -> "Layout":
        """Find these features in another input: by name between frames, otherwise by position."""
        if self.columns is not None and is_frame(X):
            present = set(X.columns)
            if missing := [repr(name) for name in self.columns if name not in present]:
                raise ValueError(
                    f"X lacks {_some(missing)}, which {owner} was fitted on. Add the missing "
                    "columns; their order does not matter."
                )
            dtypes = dict(X.dtypes.items())
            for name, width in zip(self.columns, self.widths, strict=True):
                dtype = dtypes[name]
                if width and isinstance(dtype, pd.StringDtype):
                    raise ValueError(lists_as_text(name))
                if not (width or _is_number(dtype) or pd.api.types.is_object_dtype(dtype)):
                    raise ValueError(f"Column {name!r} holds {dtype}, not numbers. Convert it.")
            return self
        found = Layout.of(X)
        if found.n_features != self.n_features:
            raise ValueError(
                f"X has {found.n_features} features, but {owner} is expecting "
                f"{self.n_features} features as input."
            )
        return found

    def record(self) -> dict[str, Any]:
        return {
            "kind": "numbers",
            "n_features": self.n_features,
            "names": None if self.columns is None else list(self.columns),
            "widths": list(self.widths),
            "sparse": self.sparse,
        } | ({} if self.labels is None else {"labels": list(self.labels)})

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Layout":
        names = None if record["names"] is None else tuple(record["names"])
        shape = record["n_features"], names, tuple(record["widths"]), record["sparse"]
        return cls(*shape, labels=tuple(record.get("labels", ())) or None)

    @property
    def feature_names(self) -> list[str]:
        if self.columns is None:
            return list(self.labels or (f"x{index}" for index in range(self.n_features)))
        names = []
        for name, width in zip(self.columns, self.widths, strict=True):
            names += [f"{name}[{index}]" for index in range(width)] if width else [str(name)]
        return names

    def describe(self, feature: int) -> str:
        return (
            str(feature) if not (self.columns or self.labels) else repr(self.feature_names[feature])
        )

    @property
    def allows_gaps(self) -> bool:
        """Tell whether every row takes part, whatever it lacks."""
        return False

    def required(self, values: Matrix) -> Matrix:
        """Give the numbers that must be finite for a row to take part: here, all of them."""
        return values

    def slices(self, piece: Any, step: int) -> Iterator[Matrix]:
        """Convert a piece, ``step`` rows at a time."""
        columns = self._plain_columns(piece)
        for low in range(0, piece.shape[0], step):
            if columns is None:
                yield self.values(take_rows(piece, low, low + step))
            else:
                yield _interleaved([column[low : low + step] for column in columns])

    def _plain_columns(self, piece: Any) -> list[np.ndarray] | None:
        """Give the features of a long frame of one float type, as the arrays that it holds."""
        if self.columns is None or self.n_features < _AT_ONCE or len(piece) <= 8192:
            return None
        piece = piece if tuple(piece.columns) == self.columns else piece[list(self.columns)]
        if set(piece.dtypes) not in ({np.dtype("float32")}, {np.dtype("float64")}):
            return None
        columns = [column.to_numpy().view() for _, column in piece.items()]
        for column in columns:
            column.flags.writeable = False  # the kernel takes arrays of one kind
        return columns if all(column.flags.c_contiguous for column in columns) else None

    def values(self, piece: Any) -> Matrix:
        """Convert a piece to float32 where that loses nothing, and to float64 otherwise."""
        if not self.n_features:
            return np.empty((piece.shape[0], 0))
        if sparse.issparse(piece):
            matrix = sparse.csr_array(piece, dtype=float_type([piece.dtype]))
            if not matrix.has_canonical_format:
                matrix = matrix.copy()
                matrix.sum_duplicates()
            return matrix
        if self.columns is None:
            dtype = float_type([piece.dtype])
            return np.ascontiguousarray(np.asarray(unmasked(piece, dtype)), dtype)
        if tuple(piece.columns) != self.columns:
            piece = piece[list(self.columns)]
        if not any(self.widths):
            dtypes = set(piece.dtypes)
            if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in dtypes):
                matrix = piece.to_numpy(float_type(dtypes) if len(dtypes) > 1 else None)
                return np.ascontiguousarray(matrix, float_type(dtypes))
        parts = [
            _list_column(column, width) if width else _number_column(column)
            for (_, column), width in zip(piece.items(), self.widths, strict=True)
        ]
        dtype = float_type(part.dtype for part in parts)
        if len(parts) == 1:
            return np.ascontiguousarray(parts[0], dtype)
        return np.ascontiguousarray(
            np.concatenate([part.T for part in parts], dtype=dtype).T, dtype
        )


def _some(names: list[str]) -> str:
    rest = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"column{'s' * (len(names) > 1)} {', '.join(names[:_MOST_NAMED])}{rest}"


def spells_lists(values: Iterable[Any]) -> bool:
    """Tell whether some values are all printed lists of numbers."""
    found = [isinstance(value, str) and _LIST_START.match(value) for value in values]
    return bool(found) and all(found)


def lists_as_text(name: Hashable) -> str:
    return (
        f"Column {name!r} holds lists of numbers as text. {_CONVERTED} For a file, pass "
        "parse_text=True to ntarp_dask.io.read_table."
    )


def _is_number(dtype: Any) -> bool:
    types = pd.api.types
    is_real = types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)
    return bool(is_real or (types.is_bool_dtype(dtype) and dtype != "category"))


def _width(X: Any, name: Hashable, dtype: Any) -> int:
    """Give 0 for numbers, the length for lists of numbers, and -1 for anything else."""
    if _is_number(dtype):
        return 0
    nested = isinstance(dtype, pd.ArrowDtype) and pa.types.is_nested(dtype.pyarrow_dtype)
    if not (nested or pd.api.types.is_object_dtype(dtype)):
        return -1
    seen = first_values(X[name])
    if seen and isinstance(seen[0], list | tuple | np.ndarray):
        entries = list(seen[0])
        return len(entries) if entries and _are_numbers(entries) else -1
    return 0 if _are_numbers(seen) else -1


def _are_numbers(values: list[Any]) -> bool:
    return pd.api.types.infer_dtype(values) in _NUMBER_KINDS


def float_type(dtypes: Iterable[Any]) -> type:
    plain = [getattr(dtype, "numpy_dtype", dtype) for dtype in dtypes]
    fits = all(isinstance(dtype, np.dtype) and np.can_cast(dtype, np.float32) for dtype in plain)
    return np.float32 if fits else np.float64


def _interleaved(columns: list[np.ndarray]) -> np.ndarray:
    from ntarp_dask.data._kernels import interleave_into

    out = np.empty((len(columns[0]), len(columns)), columns[0].dtype)
    for start in range(0, len(columns), _AT_ONCE):
        first = min(start, len(columns) - _AT_ONCE)
        interleave_into(out, first, tuple(columns[first : first + _AT_ONCE]))
    return out


def _number_column(column: pd.Series) -> np.ndarray:
    try:
        return column.to_numpy(float_type([column.dtype]), na_value=np.nan)[:, None]
    except (TypeError, ValueError) as error:
        raise ValueError(f"Column {column.name!r} must hold only numbers: {error}.") from None


def _list_column(column: pd.Series, width: int) -> np.ndarray:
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
        raise ValueError(f"{problem}, but one has {lengths[lengths != width][0]}. Pad or drop it.")
    if present.all():
        return flat.reshape(-1, width)
    out = np.full((len(column), width), np.nan, flat.dtype)
    out[present] = flat.reshape(-1, width)
    return out


def kept_dtypes(X: Any, exclude: Iterable[Hashable]) -> dict[Hashable, Any]:
    """Give the types of a frame's columns but for ``exclude``, which must leave one."""
    if X.columns.has_duplicates:
        twice = list(X.columns[X.columns.duplicated()].unique())
        raise ValueError(f"Column names must be unique, but {twice} repeat. Rename them.")
    excluded = set(exclude)
    dtypes = {name: dtype for name, dtype in X.dtypes.items() if name not in excluded}
    if not dtypes:
        raise ValueError("X has no feature columns. Pass at least one.")
    return dtypes


@dataclass(frozen=True)
class Unconverted(Layout):
    """Hands a frame's own rows to the pass, which converts them itself."""

    def slices(self, piece: Any, step: int) -> Iterator[Any]:
        piece = piece[list(self.columns or ())]
        return (take_rows(piece, low, low + step) for low in range(0, len(piece), step))

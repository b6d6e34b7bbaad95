"""Which columns are the features, and how a piece of the input becomes a matrix of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask.data._blocks import take_rows, unmasked
from ntarp_dask.data._codes import Codes, without_codes
from ntarp_dask.data._columns import (
    LISTS_BECOME_TEXT,
    float_type,
    is_number,
    levels_of,
    list_column,
    lists_as_text,
    number_column,
    number_width,
    read_column,
    reading_of,
)
from ntarp_dask.data._row_order import as_rows
from ntarp_dask.data._source import holds_sparse, is_frame, is_lazy
from ntarp_dask.data._steps import Step
from ntarp_dask.data._tags import TaggedRows
from ntarp_dask.numerics import Matrix

Kind: TypeAlias = Literal["numbers", "mixed", "table"]
_SHORT_FRAME = 8192  # rows, up to which pandas puts a frame into row order as fast as our kernel
_SPARSE_WIDTH = 256  # numbers that a sparse row is taken to hold, until one has been seen
_MOST_NAMED = 5  # columns in a message


@dataclass(frozen=True)
class Layout:
    """The features of an input, and how a piece of it becomes a matrix of them.

    Attributes
    ----------
    n_features : int
    columns : tuple or None
        None for arrays.
    widths : tuple of int
        For each column: 0, or the length of its lists.
    sparse : bool
    kind : {"numbers", "mixed", "table"}
        What the rows are for, and so which gaps they may have. "numbers" may have none. A "mixed"
        row, for Gower's distance, needs one value. A "table" row, for the encoder, needs none.
    readings, levels : tuple
        For each column, as `_columns` defines them. Empty where all are plain numbers.
    labels : tuple of str or None
        The names of an array's columns, as genes or bands may have.
    has_no_data : bool
        Whether a row without any value is left out even of a "table".
    codes : tuple
        The numbers of a "table" that are read as gaps.
    """

    n_features: int
    columns: tuple[Hashable, ...] | None = None
    widths: tuple[int, ...] = ()
    sparse: bool = False
    _: KW_ONLY
    kind: Kind = "numbers"
    readings: tuple[str, ...] = ()
    levels: tuple[tuple[str, ...], ...] = ()
    labels: tuple[str, ...] | None = None
    has_no_data: bool = False
    codes: Codes = ()

    @classmethod
    def of(cls, X: Any, exclude: Iterable[Hashable] = (), kind: Kind = "numbers") -> Layout:
        """Take every column but ``exclude`` as features, each read as its type suggests."""
        if not is_frame(X):
            return cls(int(X.shape[1]), sparse=holds_sparse(X), kind=kind)
        dtypes = _kept_dtypes(X, exclude)
        if kind == "numbers":
            return _of_numbers(X, dtypes)
        if kind == "mixed":
            return _of_mixed(X, dtypes)
        return cls.of_table({name: reading_of(X, name, dtype) for name, dtype in dtypes.items()})

    @classmethod
    def of_table(cls, columns: dict[Hashable, tuple[str, int]]) -> Layout:
        """Build a "table" from each column's reading and width."""
        readings, widths = zip(*columns.values(), strict=True)
        return cls(_count_features(widths), tuple(columns), widths, kind="table", readings=readings)

    def match(self, X: Any, owner: str) -> Layout:
        """Find these features in another input: by name between frames, otherwise by position."""
        if self.columns is not None and is_frame(X):
            self._check_columns(X, owner)
            return self
        if not self.numeric.all():
            raise ValueError(f"{owner} needs a frame with the columns {list(self.columns or ())}.")
        found = Layout.of(X)
        if found.n_features != self.n_features:
            raise ValueError(
                f"X has {found.n_features} features, but {owner} is expecting "
                f"{self.n_features} features as input."
            )
        if self.kind == "table":
            readings = ("number",) * len(found.widths)
            return replace(found, kind="table", readings=readings, codes=self.codes)
        return replace(found, kind=self.kind)

    def _check_columns(self, X: Any, owner: str) -> None:
        assert self.columns is not None
        dtypes = dict(X.dtypes.items())
        if missing := [repr(name) for name in self.columns if name not in dtypes]:
            remedy = "columns" if self.kind == "numbers" else "columns, empty if need be"
            raise ValueError(
                f"X lacks {_some(missing)}, which {owner} was fitted on. Add the missing "
                f"{remedy}; their order does not matter."
            )
        if self.kind != "numbers":
            return
        for name, width in zip(self.columns, self.widths, strict=True):
            dtype = dtypes[name]
            if width and isinstance(dtype, pd.StringDtype):
                raise ValueError(lists_as_text(name))
            if not (width or is_number(dtype) or pd.api.types.is_object_dtype(dtype)):
                raise ValueError(f"Column {name!r} holds {dtype}, not numbers. Convert it.")

    def record(self) -> dict[str, Any]:
        record: dict[str, Any] = {
            "kind": self.kind,
            "n_features": self.n_features,
            "names": None if self.columns is None else list(self.columns),
            "widths": list(self.widths),
            "sparse": self.sparse,
        }
        if self.labels is not None:
            record["labels"] = list(self.labels)
        if self.kind == "mixed":
            record |= {"types": list(self.readings), "levels": list(map(list, self.levels))}
        if self.kind == "table":
            record |= {"readings": list(self.readings), "codes": list(map(list, self.codes))}
            if self.levels:
                record["levels"] = list(map(list, self.levels))
        return record

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Layout:
        kind = record["kind"]
        readings_field = {"numbers": None, "mixed": "types", "table": "readings"}[kind]
        return cls(
            record["n_features"],
            None if record["names"] is None else tuple(record["names"]),
            tuple(record["widths"]),
            record["sparse"],
            kind=kind,
            readings=tuple(record[readings_field]) if readings_field else (),
            levels=tuple(map(tuple, record.get("levels", ()))),
            labels=tuple(record.get("labels", ())) or None,
            codes=tuple((feature, code) for feature, code in record.get("codes", ())),
        )

    @property
    def feature_names(self) -> list[str]:
        if self.columns is None:
            return list(self.labels or (f"x{index}" for index in range(self.n_features)))
        names = []
        for j, (name, width) in enumerate(zip(self.columns, self.widths, strict=True)):
            if width and self.levels and self.levels[j]:
                names += [f"{name}={tag}" for tag in self.levels[j]]
            else:
                names += [f"{name}[{index}]" for index in range(width)] if width else [str(name)]
        return names

    def describe(self, feature: int) -> str:
        return repr(self.feature_names[feature]) if self.columns or self.labels else str(feature)

    @property
    def row_width(self) -> int:
        """How many numbers a row is taken to hold."""
        return min(self.n_features, _SPARSE_WIDTH) if self.sparse else self.n_features

    @property
    def by_column(self) -> dict[Hashable, tuple[str, int]]:
        """Each column's reading and width."""
        described = zip(self.readings, self.widths, strict=True)
        return dict(zip(self.columns or (), described, strict=True))

    @property
    def numeric(self) -> np.ndarray:
        """For each feature, whether it is a number in the user's own units."""
        return np.isin(self._feature_readings(), ["number", "number_text"])

    @property
    def categorical(self) -> np.ndarray:
        """For each feature, whether its values can only be equal or differ."""
        return self._feature_readings() == "category"

    def _feature_readings(self) -> np.ndarray:
        if not self.readings:
            return np.full(self.n_features, "number")
        return np.repeat(self.readings, np.maximum(self.widths, 1))

    def required(self, values: Matrix) -> Matrix:
        """Give the numbers that must be finite for a row to take part."""
        if self.kind != "mixed":
            return values
        missing = np.isnan(values)
        return np.where(missing & ~missing.all(axis=1, keepdims=True), 0, values)

    @property
    def raw(self) -> Layout:
        """The layout before any steps."""
        return self

    @property
    def steps(self) -> tuple[Step, ...]:
        return ()

    def apply(self, values: Matrix) -> Matrix:
        """Take a block of the `raw` features through the steps."""
        return values

    def then(self, steps: Sequence[Step], watchful: bool = False) -> Layout:
        """Add steps. With ``watchful``, the rows are new to them, and they may remark on these."""
        if not steps:
            return self
        width = self.n_features
        for step in steps:
            width = step.width(width)
        is_sparse = self.sparse and all(step.keeps_sparse for step in steps)
        all_steps = (*self.steps, *steps)
        return Prepared(width, self.columns, (), is_sparse, self.raw, all_steps, watchful)

    def up_to(self, n_steps: int) -> Layout:
        """Keep only the first steps."""
        return self.raw.then(self.steps[:n_steps])

    @property
    def unwatched(self) -> Layout:
        return self.raw.then(self.steps)

    @property
    def readable(self) -> Layout:
        """The layout before any step mixes features, so that each still has a user's name."""
        mixing = [index for index, step in enumerate(self.steps) if step.mixes_features]
        return self.up_to(mixing[0]) if mixing else self.unwatched

    @property
    def sources(self) -> np.ndarray:
        """Number the features, alike for those that are made of one column, as a category's are."""
        sources = np.arange(self.raw.n_features)
        for step in self.steps:
            sources = step.sources(sources)
        return sources

    def readable_weights(self, direction: np.ndarray, std: np.ndarray) -> np.ndarray | None:
        """Weigh the `readable` features in a direction, in standard deviations, if that can be."""
        for step in reversed(self.steps[len(self.readable.steps) :]):
            try:
                direction, std = step.trace_back(direction, std)
            except NotImplementedError:
                if step.mixes_features:
                    return None
        return direction * std

    def with_no_data(self, has_no_data: bool) -> Layout:
        return replace(self, has_no_data=has_no_data)

    def slices(self, piece: Any, size: int) -> Iterator[Matrix]:
        """Convert a piece to the `raw` features, ``size`` rows at a time."""
        raw = self.raw
        columns = raw._plain_columns(piece)
        for low in range(0, piece.shape[0], size):
            if columns is None:
                yield raw.values(take_rows(piece, low, low + size))
            else:
                yield without_codes(as_rows([c[low : low + size] for c in columns]), raw.codes)

    @property
    def _by_readings(self) -> bool:
        """Tell whether the columns must be read one by one, into float64."""
        if self.kind == "mixed":
            return bool(self.readings)
        return any(reading != "number" for reading in self.readings)

    def _plain_columns(self, piece: Any) -> list[np.ndarray] | None:
        """Give the features of a long frame of NumPy's numbers, as the arrays that it holds."""
        if self.columns is None or self._by_readings or not self.n_features:
            return None
        if len(piece) <= _SHORT_FRAME:
            return None
        piece = piece if tuple(piece.columns) == self.columns else piece[list(self.columns)]
        if not all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in piece.dtypes):
            return None
        columns = [column.to_numpy() for _, column in piece.items()]
        return columns if all(column.flags.c_contiguous for column in columns) else None

    def values(self, piece: Any) -> Matrix:
        """Convert a piece to float32 where that loses nothing, and to float64 otherwise."""
        return without_codes(self._numbers(piece), self.codes)

    def _numbers(self, piece: Any) -> Matrix:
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
        if self._by_readings:
            return self._read_columns(piece)
        if (columns := self._plain_columns(piece)) is not None:
            return as_rows(columns)
        if tuple(piece.columns) != self.columns:
            piece = piece[list(self.columns)]
        if not any(self.widths):
            dtypes = set(piece.dtypes)
            if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in dtypes):
                matrix = piece.to_numpy(float_type(dtypes) if len(dtypes) > 1 else None)
                return np.ascontiguousarray(matrix, float_type(dtypes))
        parts = [
            list_column(column, width) if width else number_column(column)
            for (_, column), width in zip(piece.items(), self.widths, strict=True)
        ]
        dtype = float_type(part.dtype for part in parts)
        if len(parts) == 1:
            return np.ascontiguousarray(parts[0], dtype)
        return np.ascontiguousarray(
            np.concatenate([part.T for part in parts], dtype=dtype).T, dtype
        )

    def _read_columns(self, piece: pd.DataFrame) -> np.ndarray:
        columns: list[np.ndarray] = []
        for index, (name, (reading, width)) in enumerate(self.by_column.items()):
            levels = self.levels[index] if self.levels else ()
            if reading == "tags":
                columns.append(TaggedRows.of(piece[name]).flags(levels))
            elif width:
                columns.append(list_column(piece[name], width))
            else:
                columns.append(read_column(piece[name], reading, levels))
        if any(self.widths):
            return np.ascontiguousarray(np.column_stack(columns), np.float64)
        return as_rows(columns, np.float64)


@dataclass(frozen=True, eq=False)
class Prepared(Layout):
    """The features that steps make of another layout's. Missing values are sought in those."""

    _raw: Layout = field(default_factory=lambda: Layout(0))
    _steps: tuple[Step, ...] = ()
    watchful: bool = False

    @property
    def raw(self) -> Layout:
        return self._raw

    @property
    def steps(self) -> tuple[Step, ...]:
        return self._steps

    def match(self, X: Any, owner: str) -> Layout:
        return self.raw.match(X, owner).then(self.steps, self.watchful)

    def with_no_data(self, has_no_data: bool) -> Layout:
        return replace(self, _raw=self.raw.with_no_data(has_no_data))

    @property
    def feature_names(self) -> list[str]:
        names = self.raw.feature_names
        for step in self.steps:
            names = step.names(names)
        return names

    def values(self, piece: Any) -> Matrix:
        return self.apply(self.raw.values(piece))

    def apply(self, values: Matrix) -> Matrix:
        if not values.shape[0]:
            return np.empty((0, self.n_features))
        for step in self.steps:
            values = step.apply(values)
        return values


def _of_numbers(X: Any, dtypes: dict[Hashable, Any]) -> Layout:
    widths, refused = [], []
    for name, dtype in dtypes.items():
        if (width := number_width(X, name, dtype)) is None:
            refused.append(f"{name!r} ({dtype})")
        else:
            widths.append(width)
    if refused:
        message = (
            f"Features must be numbers or lists of numbers, unlike {_some(refused)}. "
            "Drop or encode such columns first."
        )
        if is_lazy(X) and any(isinstance(dtype, pd.StringDtype) for dtype in dtypes.values()):
            message += f" {LISTS_BECOME_TEXT}"
        raise ValueError(message)
    return Layout(_count_features(widths), tuple(dtypes), tuple(widths))


def _of_mixed(X: Any, dtypes: dict[Hashable, Any]) -> Layout:
    readings, all_levels = [], []
    for name, dtype in dtypes.items():
        reading, width = reading_of(X, name, dtype)
        if width or dtype.kind == "c":
            raise ValueError(
                f"Column {name!r} holds lists or complex numbers. Spread it over several columns."
            )
        levels = levels_of(X, name, dtype)
        readings.append(reading if levels is None else "rank")
        all_levels.append(levels or ())
    plain = Layout(len(dtypes), tuple(dtypes), (0,) * len(dtypes))
    return replace(plain, kind="mixed", readings=tuple(readings), levels=tuple(all_levels))


def _count_features(widths: Iterable[int]) -> int:
    return sum(max(width, 1) for width in widths)


def _some(names: list[str]) -> str:
    listed = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        listed += f" and {len(names) - _MOST_NAMED} more"
    return f"columns {listed}" if len(names) > 1 else f"column {listed}"


def _kept_dtypes(X: Any, exclude: Iterable[Hashable]) -> dict[Hashable, Any]:
    """Give the types of a frame's columns but for ``exclude``, which must leave one."""
    if X.columns.has_duplicates:
        twice = list(X.columns[X.columns.duplicated()].unique())
        raise ValueError(f"Column names must be unique, but {twice} repeat. Rename them.")
    excluded = set(exclude)
    dtypes = {name: dtype for name, dtype in X.dtypes.items() if name not in excluded}
    if not dtypes:
        raise ValueError("X has no feature columns. Pass at least one.")
    return dtypes

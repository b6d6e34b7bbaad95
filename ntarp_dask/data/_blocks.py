"""The row block that every pass sees, and cutting and joining pieces of containers."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ntarp_dask.numerics import Matrix, rows_at, stack_rows

Part: TypeAlias = tuple[Any, int, int | None]  # a piece, and the range of its rows to use
# For each companion, its column; for a frame, its columns and the names that the user gave them.
Named: TypeAlias = Mapping[str, Hashable | dict[str, Hashable]]


class Block(NamedTuple):
    """Consecutive rows of the input, less those left out for missing values. Never written to."""

    values: Matrix
    columns: dict[str, Any]  # values that go with the rows, such as a context, as pandas objects
    start: int  # position of the first row in the input; -1 until a pass has counted the rows
    length: int  # rows before any were left out
    kept: np.ndarray | None  # offsets of the rows in `values`; None if none was left out
    remarks: Any = None  # of the steps, on new rows
    moments: Any = None  # of its values, in a pass that has taken them anyway
    piece_rows: int = 0  # in the piece that it was cut from
    raw: Any = None  # its values before any steps; None if there are no steps

    @property
    def size(self) -> int:
        return int(self.values.shape[0])

    @property
    def positions(self) -> np.ndarray:
        """Position of each row in the whole input."""
        if self.start < 0:
            raise RuntimeError("Row positions are unknown until a first pass has counted the rows.")
        return self.start + (np.arange(self.length) if self.kept is None else self.kept)

    def only(self, rows: np.ndarray) -> "Block":
        """Leave out all but these of its rows."""
        return self._replace(
            values=rows_at(self.values, rows),
            raw=None if self.raw is None else rows_at(self.raw, rows),
            columns={name: column.iloc[rows] for name, column in self.columns.items()},
            kept=rows if self.kept is None else self.kept[rows],
        )


def take_rows(piece: Any, start: int, stop: int | None) -> Any:
    """Slice rows by position, without a copy where the container allows."""
    if start == 0 and (stop is None or stop >= piece.shape[0]):
        return piece
    if isinstance(piece, pd.DataFrame | pd.Series):
        return piece.iloc[start:stop]
    return (piece.tocsr() if hasattr(piece, "tocsr") else piece)[start:stop]


def join_companion(parts: Sequence[Part]) -> Any:
    """Assemble, as one pandas object, the stretch of a companion that belongs to a task."""
    joined = stack_rows([take_rows(*part) for part in parts])
    if isinstance(joined, pd.DataFrame | pd.Series):
        return joined
    return pd.Series(joined) if joined.ndim == 1 else pd.DataFrame(joined)


def named_companions(piece: Any, named: Named) -> dict[str, Any]:
    """Take out the companions that travel as columns of a frame."""
    return {
        name: piece[list(where)].set_axis(list(where.values()), axis=1)
        if isinstance(where, dict)
        else piece[where]
        for name, where in named.items()
    }


def unmasked(piece: Any, dtype: type = np.float64) -> Any:
    """Turn the masked entries of a masked array into NaN."""
    if not isinstance(piece, np.ma.MaskedArray):
        return piece
    return np.ma.filled(piece.astype(dtype), np.nan)

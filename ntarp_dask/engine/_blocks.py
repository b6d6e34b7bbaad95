"""The row block that every pass sees, and how a task builds blocks from a container's pieces."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

if TYPE_CHECKING:
    from ntarp_dask.engine._layout import Layout

Matrix: TypeAlias = Any  # a C-ordered float32 or float64 ndarray, or a CSR array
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

    @property
    def size(self) -> int:
        return int(self.values.shape[0])

    @property
    def positions(self) -> np.ndarray:
        """Position of each row in the whole input."""
        if self.start < 0:
            raise RuntimeError("Row positions are unknown until a first pass has counted the rows.")
        return self.start + (np.arange(self.length) if self.kept is None else self.kept)


def take_rows(piece: Any, start: int, stop: int | None) -> Any:
    """Slice rows by position, without a copy where the container allows."""
    if start == 0 and (stop is None or stop >= piece.shape[0]):
        return piece
    if isinstance(piece, pd.DataFrame | pd.Series):
        return piece.iloc[start:stop]
    return (piece.tocsr() if hasattr(piece, "tocsr") else piece)[start:stop]


def stack_rows(parts: Sequence[Any]) -> Any:
    """Join matrices, or pandas objects, one below the other."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], pd.DataFrame | pd.Series):
        return pd.concat(parts)
    if any(sparse.issparse(part) for part in parts):
        return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
    return np.concatenate(parts)


def dense(values: Matrix) -> np.ndarray:
    """Make a few rows dense, if they are sparse."""
    return values.toarray() if sparse.issparse(values) else values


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


@dataclass(frozen=True)
class Reader:
    """Turns raw pieces into blocks of bounded size. Travels with each pass."""

    layout: "Layout"
    nan_policy: str  # "raise", "omit", or "trust" once a pass has found nothing missing
    block_values: int
    named: Named = field(default_factory=dict)  # companions inside the frame

    def rows_per_block(self, piece: Any = None) -> int:
        width = self.layout.n_features
        if hasattr(piece, "nnz"):
            width = piece.nnz // max(piece.shape[0], 1)
        elif self.layout.sparse:
            width = min(width, 256)
        elif self.layout.columns is not None:
            width *= 4  # a frame's rows are copied into row order, best within cache
        return max(1, self.block_values // max(width, 16))

    def blocks(
        self, piece: Any, start: int = -1, companions: Mapping[str, Any] | None = None
    ) -> Iterator[Block]:
        if hasattr(piece, "tocsr"):
            piece = sparse.csr_array(piece.tocsr())
        columns = named_companions(piece, self.named)
        columns.update(companions or {})
        n_rows = piece.shape[0]
        if not n_rows:
            return
        n_blocks = -(-n_rows // self.rows_per_block(piece))
        step = -(-n_rows // n_blocks)
        for low, values in zip(count(0, step), self.layout.slices(piece, step)):
            beside = {name: column.iloc[low : low + step] for name, column in columns.items()}
            first = start + low if start >= 0 else -1
            yield self.screen(Block(values, beside, first, values.shape[0], None))

    def screen(self, block: Block) -> Block:
        """Apply the policy for missing values."""
        kept = None if self.nan_policy == "trust" else self._finite_rows(block.values)
        if kept is None:
            return block
        columns = {name: column.iloc[kept] for name, column in block.columns.items()}
        return block._replace(values=block.values[kept], columns=columns, kept=kept)

    def _finite_rows(self, values: Matrix) -> np.ndarray | None:
        values = self.layout.required(values)
        with np.errstate(all="ignore"):
            # The factor keeps sums of large finite numbers from overflowing.
            finite = np.isfinite(values @ np.full(values.shape[1], 2.0**-40, values.dtype))
        if finite.all():
            return None
        if self.nan_policy == "omit":
            return np.flatnonzero(finite)
        first = int(np.argmin(finite))
        row = values[first : first + 1]
        row = dense(row)[0]
        column = int(np.argmin(np.isfinite(row)))
        what = "a missing value (NaN)" if np.isnan(row[column]) else "an infinity"
        raise ValueError(
            f"Column {self.layout.describe(column)} holds {what}. Fill or drop such rows, or pass "
            'nan_policy="omit" to leave them out (they get the label -2).'
        )

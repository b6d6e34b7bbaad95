"""How a task turns a container's pieces into blocks."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from ntarp_dask.data._blocks import Block, Named, named_companions, take_rows
from ntarp_dask.data._layout import Layout, Prepared
from ntarp_dask.data._source import is_frame
from ntarp_dask.numerics import Matrix, all_finite, dense


def rows_with_data(values: np.ndarray) -> np.ndarray | None:
    """List the rows that have any value; None if all do."""
    suspects = np.flatnonzero(np.isnan(values[:, 0]))
    empty = suspects[np.isnan(values[suspects]).all(axis=1)]
    return np.delete(np.arange(len(values)), empty) if len(empty) else None


def count_gaps(values: Matrix) -> np.ndarray:
    """Count each column's NaN and infinities, quickly if there are none."""
    if sparse.issparse(values):
        return np.bincount(values.indices[~np.isfinite(values.data)], minlength=values.shape[1])
    if all_finite(values):
        return np.zeros(values.shape[1], np.int64)
    return np.count_nonzero(~np.isfinite(values), axis=0)


@dataclass(frozen=True)
class Reader:
    """Turns raw pieces into blocks of bounded size. Travels with each pass."""

    layout: Layout
    nan_policy: str  # "raise", "omit", or "trust" once a pass has found nothing missing
    block_values: int
    named: Named = field(default_factory=dict)  # companions inside the frame
    converts: bool = True  # or else a block holds a frame's own rows
    selects: Callable[[Matrix], np.ndarray] | None = None  # from raw features, the rows to keep
    may_change: bool = False  # whether the pieces are made anew for each pass

    def rows_per_block(self, piece: Any = None) -> int:
        raw = self.layout.raw
        width = raw.n_features
        if hasattr(piece, "nnz"):
            width = piece.nnz // max(piece.shape[0], 1)
        elif raw.sparse:
            width = raw.row_width
        elif raw.columns is not None and self.converts:
            width *= 4  # a frame's rows are copied into row order, best within cache
        if raw is not self.layout and not self.layout.sparse:
            width = max(width, self.layout.n_features)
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
        for low, values in zip(count(0, step), self._slices(piece, step)):
            beside = {name: column.iloc[low : low + step] for name, column in columns.items()}
            first = start + low if start >= 0 else -1
            block = Block(values, beside, first, values.shape[0], None, piece_rows=n_rows)
            yield self._prepare(self._select(self.screen(block)))

    def _slices(self, piece: Any, size: int) -> Iterator[Any]:
        if self.converts or self.layout.columns is None:
            return self.layout.slices(piece, size)
        piece = piece[list(self.layout.columns)]
        return (take_rows(piece, low, low + size) for low in range(0, len(piece), size))

    def _prepare(self, block: Block) -> Block:
        if not isinstance(layout := self.layout, Prepared):
            return block
        # Only a first step sees the user's own values.
        remarks = layout.steps[0].remarks(block.values) if layout.watchful else None
        return block._replace(values=layout.apply(block.values), remarks=remarks, raw=block.values)

    def screen(self, block: Block) -> Block:
        """Apply the policy for missing values."""
        if not self.converts:
            return block
        if (raw := self.layout.raw).kind == "table":
            kept = rows_with_data(block.values) if raw.has_no_data else None
        else:
            kept = None if self.nan_policy == "trust" else self._finite_rows(block.values)
        return block if kept is None else block.only(kept)

    def _select(self, block: Block) -> Block:
        if self.selects is None or not block.size:
            return block
        values = self.layout.raw.values(block.values) if is_frame(block.values) else block.values
        return block.only(np.flatnonzero(self.selects(values)))

    def _finite_rows(self, values: Matrix) -> np.ndarray | None:
        values = self.layout.raw.required(values)
        if all_finite(values):
            return None
        with np.errstate(all="ignore"):
            # The factor keeps sums of large finite numbers from overflowing.
            finite = np.isfinite(values @ np.full(values.shape[1], 2.0**-40, values.dtype))
        if self.nan_policy == "omit":
            return np.flatnonzero(finite)
        first = int(np.argmin(finite))
        row = values[first : first + 1]
        row = dense(row)[0]
        column = int(np.argmin(np.isfinite(row)))
        what = "a missing value (NaN)" if np.isnan(row[column]) else "an infinity"
        raise ValueError(
            f"Column {self.layout.raw.describe(column)} holds {what}. Fill such gaps, "
            'as a clusterer does with preprocess="auto"; or pass nan_policy="omit" to leave them '
            "out (they get the label -2)."
        )

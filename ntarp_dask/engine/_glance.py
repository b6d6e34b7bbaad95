"""A *glance*: a uniform sample of the rows from the very first pass, whatever the chunking.

`Draw` picks rows by position, which is known only once a pass has counted them. A glance takes the
distinct rows with the lowest hashes instead, and counts their copies. Where copies are so uneven
that this misrepresents the data, it is taken again, by position.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.engine._blocks import Block, stack_rows, take_rows
from ntarp_dask.engine._hashes import row_hashes
from ntarp_dask.engine._layout import Layout
from ntarp_dask.engine._reader import SPARSE_WIDTH
from ntarp_dask.engine._rows import Rows
from ntarp_dask.engine._sample import sample_capacity, scrambled
from ntarp_dask.engine._survey import check_any_rows
from ntarp_dask.engine._table_layout import TableLayout, count_gaps

logger = logging.getLogger(__name__)
_FEWEST_ROWS = 256  # whatever the limits: fewer cannot even tell an identifier
_SPARE = 1.25  # times the rows wanted: enough unless there are copies
_MOST_KNOWN = 2**16  # categories of a column that are remembered: half a megabyte
_ALLOWED_ERRORS = 5  # standard errors by which the sample may misjudge the number of rows
_LEAST_WORTH = 0.25  # of its size, as an effective sample size


class Glance(NamedTuple):
    """What a first look found."""

    sample: Any  # under a `TableLayout` the user's own frame, else a matrix; in random order
    n_rows: int  # that take part
    whole: bool  # the sample is all of them
    # By feature, the hashes of all of a category column's values; None if there are too many.
    known: dict[int, np.ndarray | None]
    gaps: np.ndarray  # in each feature, over all rows


@dataclass(frozen=True)
class _Unconverted(Layout):
    """Hands a frame's own rows to the pass, which converts them itself."""

    def slices(self, piece: Any, step: int) -> Iterator[Any]:
        piece = piece[list(self.columns or ())]
        return (take_rows(piece, low, low + step) for low in range(0, len(piece), step))


class _Lowest(NamedTuple):
    """The distinct rows with the lowest keys, in that order."""

    keys: np.ndarray
    copies: np.ndarray
    rows: Any
    n_rows: int
    known: dict[int, np.ndarray | None]
    gaps: np.ndarray


def glance(rows: Rows, wanted: int) -> Glance:
    """Sample up to ``wanted`` rows, or fewer if they are wide. Nearly always in one pass."""
    layout, table = rows.layout, None
    width = min(layout.n_features, SPARSE_WIDTH) if layout.sparse else layout.n_features
    size = sample_capacity(max(wanted, _FEWEST_ROWS), width)
    if isinstance(layout, TableLayout) and layout.columns is not None:
        table = layout
        rows = rows.read_as(_Unconverted(layout.n_features, layout.columns)).trusting()

    def look(keys_of: Callable[[Block, Any], np.ndarray], share: float = 1) -> _Lowest:
        block = partial(_block, size, table, keys_of, share)
        return rows.reduce_one(block, partial(_merge, size), name="sample-rows")

    # Rows in memory are cheap to look at again, so each block first hands in only its likely ones.
    share = 1 if rows.lazy else min(_SPARE * size / max(rows.count(), 1), 1)
    found = look(_by_values, share)
    if share < 1 and found and len(found.keys) < size:
        found = look(_by_values)
    check_any_rows(rows.count(), found.n_rows if found else 0)
    if not _represents(found, size):
        logger.debug("Some rows have many more copies than others; sampling by position")
        found = look(_by_position)
    total = int(found.copies.sum())
    # Each distinct row gets its share of the places, and at least one.
    places = np.diff(np.round(np.cumsum(found.copies) * min(size / total, 1)), prepend=0)
    order = np.arange(len(places)).repeat(np.maximum(places, total == found.n_rows).astype(int))
    if len(order) != len(found.keys) or total != len(order):
        order = np.random.default_rng(0).permutation(order)
        found = found._replace(rows=_take(found.rows, order))
    return Glance(
        found.rows, found.n_rows, len(order) == total == found.n_rows, found.known, found.gaps
    )


def _by_values(block: Block, values: Any) -> np.ndarray:
    return row_hashes(values)


def _by_position(block: Block, values: Any) -> np.ndarray:
    return block.positions


def _represents(found: _Lowest, size: int) -> bool:
    total, copies = found.copies.sum(), found.copies.astype(np.float64)
    if total == found.n_rows:
        return True
    effective = total**2 / (copies @ copies)
    estimate = total / (float(found.keys[-1]) / 2**64)
    near = abs(estimate / found.n_rows - 1) <= _ALLOWED_ERRORS / effective**0.5
    return bool(near and effective >= _LEAST_WORTH * size)


def _take(rows: Any, which: np.ndarray) -> Any:
    return (
        rows.take(which).reset_index(drop=True) if isinstance(rows, pd.DataFrame) else rows[which]
    )


def _block(
    size: int,
    table: TableLayout | None,
    keys_of: Callable[[Block, Any], np.ndarray],
    share: float,
    block: Block,
) -> _Lowest:
    values, known = block.values, {}
    if table is not None:
        values = table.values(block.values)
        categories = np.repeat(table.readings, np.maximum(table.widths, 1)) == "category"
        known = {int(j): _capped(pd.unique(values[:, j])) for j in np.flatnonzero(categories)}
    keys = scrambled(keys_of(block, values), 0)
    likely = np.flatnonzero(keys <= share * 2.0**64)
    keys, first, copies = np.unique(keys[likely], return_index=True, return_counts=True)
    first = likely[first]
    return _Lowest(
        keys[:size],
        copies[:size],
        _take(block.values, first[:size]),
        block.size,
        known,
        count_gaps(values),
    )


def _capped(hashes: np.ndarray) -> np.ndarray | None:
    hashes = hashes[~np.isnan(hashes)]
    return np.sort(hashes) if len(hashes) <= _MOST_KNOWN else None


def _merge(size: int, a: _Lowest, b: _Lowest) -> _Lowest:
    keys, first, which = np.unique(
        np.append(a.keys, b.keys), return_index=True, return_inverse=True
    )
    copies = np.bincount(which, np.append(a.copies, b.copies)).astype(np.int64)
    known = {
        j: None if own is None or (other := b.known[j]) is None else _capped(np.union1d(own, other))
        for j, own in a.known.items()
    }
    rows = _take(stack_rows([a.rows, b.rows]), first[:size])
    return _Lowest(keys[:size], copies[:size], rows, a.n_rows + b.n_rows, known, a.gaps + b.gaps)

"""A *glance*: a uniform sample of the rows from the very first pass, whatever the chunking.

`Draw` picks rows by position, which is known only once a pass has counted them. A glance takes the
distinct rows with the lowest hashes instead, and counts their copies. Where copies are so uneven
that this misrepresents the data, it is taken again, by position.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask.data import SPARSE_WIDTH, Block, Layout, count_gaps, rows_with_data
from ntarp_dask.numerics import row_hashes, scrambled, stack_rows
from ntarp_dask.passes._rows import Rows
from ntarp_dask.passes._sample import sample_capacity
from ntarp_dask.passes._survey import check_any_rows

logger = logging.getLogger(__name__)
_FEWEST_ROWS = 256  # whatever the limits: fewer cannot even tell an identifier
# A block hands in only the rows that are *likely* to be among the lowest: so many times its share.
# Rows in memory are cheap to look at again. Lazy ones get the margin for uneven chunks and copies,
# memory allowing.
_SPARE, _LAZY_SPARE = 1.25, 4
_MANY_COPIES = 0.05  # of a block's likely rows: then shares say nothing, and all are likely
_MOST_PARTS = 32  # that wait to be made one: small frames are slow to send
_MOST_KNOWN = 2**16  # categories of a column that are remembered: half a megabyte
_ALLOWED_ERRORS = 5  # standard errors by which the sample may misjudge the number of rows
_LEAST_WORTH = 0.25  # of its size, as an effective sample size


class Glance(NamedTuple):
    """What a first look found."""

    sample: Any  # under a "table" layout the user's own frame, else a matrix; in random order
    n_rows: int  # that take part
    whole: bool  # the sample is all of them
    # By feature, the hashes of all of a category column's values; None if there are too many.
    known: dict[int, np.ndarray | None]
    gaps: np.ndarray  # in each feature, over all rows


class _Distinct(NamedTuple):
    """Distinct rows, by rising key."""

    keys: np.ndarray
    copies: np.ndarray
    rows: Any


class _Lowest(NamedTuple):
    """The ``parts`` hold the distinct rows with the lowest keys, among the lowest ``share``."""

    parts: list[_Distinct]
    share: float
    n_rows: int
    known: dict[int, np.ndarray | None]
    gaps: np.ndarray


def glance(rows: Rows, wanted: int, least: int = 0) -> Glance:
    """Sample up to ``wanted`` rows, mostly in one pass. Of wide ones fewer, down to ``least``."""
    layout, table = rows.layout, None
    width = min(layout.n_features, SPARSE_WIDTH) if layout.sparse else layout.n_features
    size = max(sample_capacity(max(wanted, _FEWEST_ROWS), width), least)
    if layout.kind == "table" and layout.columns is not None:
        table = layout
        rows = rows.unconverted()

    def look(keys_of: Callable[[Block, Any], np.ndarray], likely: float) -> _Lowest:
        block = partial(_block, size, table, keys_of, partial(rows.extent().share, likely))
        finish = partial(_compact, size)
        return rows.reduce_one(block, partial(_merge, size), finish, name="sample-rows")

    generous = rows.lazy and _LAZY_SPARE * size * width <= limit("sample-values")
    found = look(_by_values, size * (_LAZY_SPARE if generous else _SPARE))
    check_any_rows(rows.count(), found.n_rows if found else 0)
    while found.share < 1 and (held := np.sum(found.parts[0].keys <= found.share * 2.0**64)) < size:
        logger.debug("Too few rows were handed in, for their copies or uneven chunks; once more")
        found = look(_by_values, found.share * rows.count() * _SPARE * size / (int(held) or 1))
    if not _represents(found.parts[0], found.n_rows, size):
        logger.debug("Some rows have many more copies than others; sampling by position")
        found = look(_by_position, _SPARE * size * rows.count() / found.n_rows + _FEWEST_ROWS)
    _, copies, sample = found.parts[0]
    total = int(copies.sum())
    # Each distinct row gets its share of the places, and at least one.
    places = np.diff(np.round(np.cumsum(copies) * min(size / total, 1)), prepend=0)
    order = np.arange(len(places)).repeat(np.maximum(places, total == found.n_rows).astype(int))
    if len(order) != len(copies) or total != len(order):
        sample = _take(sample, np.random.default_rng(0).permutation(order))
    whole = len(order) == total == found.n_rows
    return Glance(sample, found.n_rows, whole, found.known, found.gaps)


def _by_values(block: Block, values: Any) -> np.ndarray:
    return row_hashes(values)


def _by_position(block: Block, values: Any) -> np.ndarray:
    return block.positions


def _represents(found: _Distinct, n_rows: int, size: int) -> bool:
    total, copies = found.copies.sum(), found.copies.astype(np.float64)
    if total == n_rows:
        return True
    effective = total**2 / (copies @ copies)
    estimate = total / (float(found.keys[-1]) / 2**64)
    near = abs(estimate / n_rows - 1) <= _ALLOWED_ERRORS / effective**0.5
    return bool(near and effective >= _LEAST_WORTH * size)


def _take(rows: Any, which: np.ndarray) -> Any:
    return (
        rows.take(which).reset_index(drop=True) if isinstance(rows, pd.DataFrame) else rows[which]
    )


def _block(
    size: int,
    table: Layout | None,
    keys_of: Callable[[Block, Any], np.ndarray],
    share_of: Callable[[Block], float],
    block: Block,
) -> _Lowest:
    values, known = block.values, {}
    if table is not None:
        values = table.values(block.values)
        if table.has_no_data and (kept := rows_with_data(values)) is not None:
            block, values = block._replace(values=block.values.iloc[kept], kept=kept), values[kept]
        known = {
            int(j): _capped(pd.unique(values[:, j])) for j in np.flatnonzero(table.categorical)
        }
    keys = scrambled(keys_of(block, values), 0)
    for share in (share_of(block), 1.0):
        likely = np.flatnonzero(keys <= share * 2.0**64)
        own, first, copies = np.unique(keys[likely], return_index=True, return_counts=True)
        if share == 1 or len(own) >= (1 - _MANY_COPIES) * len(likely):
            break
    lowest = _Distinct(own[:size], copies[:size], _take(block.values, likely[first[:size]]))
    return _Lowest([lowest], share, block.size, known, count_gaps(values))


def _capped(hashes: np.ndarray) -> np.ndarray | None:
    hashes = hashes[~np.isnan(hashes)]
    return np.sort(hashes) if len(hashes) <= _MOST_KNOWN else None


def _merge(size: int, a: _Lowest, b: _Lowest) -> _Lowest:
    known = {
        j: None if own is None or (other := b.known[j]) is None else _capped(np.union1d(own, other))
        for j, own in a.known.items()
    }
    both = _Lowest(
        a.parts + b.parts, min(a.share, b.share), a.n_rows + b.n_rows, known, a.gaps + b.gaps
    )
    crowded = len(both.parts) > _MOST_PARTS or sum(len(p.keys) for p in both.parts) > 2 * size
    return _compact(size, both) if crowded else both


def _compact(size: int, found: _Lowest) -> _Lowest:
    """Make one part of all, which copies the rows."""
    if len(found.parts) == 1:
        return found
    keys, copies, rows = zip(*found.parts, strict=True)
    own, first, which = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    counts = np.bincount(which, np.concatenate(copies)).astype(np.int64)
    lowest = _Distinct(own[:size], counts[:size], _take(stack_rows(list(rows)), first[:size]))
    return found._replace(parts=[lowest])

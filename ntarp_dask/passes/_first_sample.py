"""A uniform sample from the very first pass, whatever the chunking.

Rows' positions are known only once a pass has counted them. So this draws distinct rows by the
hashes of their values, and counts their copies. Where copies are so uneven that this misrepresents
the data, it draws again, by position.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask.data import Block, Layout, count_gaps, is_frame, rows_with_data
from ntarp_dask.numerics import row_hashes, rows_at
from ntarp_dask.passes._draw import Draw, Drawn
from ntarp_dask.passes._rows import Rows
from ntarp_dask.passes._sample import Sample, sample_capacity
from ntarp_dask.passes._survey import check_any_rows
from ntarp_dask.passes._weights import row_weights

logger = logging.getLogger(__name__)
_FEWEST_ROWS = 256  # whatever the limits: fewer cannot even tell an identifier
# A block hands in only the rows that are *likely* to be among the lowest: so many times its share.
# Rows in memory are cheap to look at again. Lazy ones get the margin for uneven chunks and copies,
# memory allowing.
_SPARE, _LAZY_SPARE = 1.25, 2
_MANY_COPIES = 0.05  # of a block's likely rows: then shares say nothing, and all are likely
_MOST_KNOWN = 2**16  # categories of a column that are remembered: half a megabyte
_ALLOWED_ERRORS = 5  # standard errors by which the sample may misjudge the number of rows
_ROUNDING = 1e-9  # of a sum of weights
_LEAST_WORTH = 0.25  # of its size, as an effective sample size


class Census(NamedTuple):
    """What is counted of all rows that take part."""

    n_rows: int
    weight: float  # their number, unless they have weights
    gaps: np.ndarray  # in each feature
    # By feature, the hashes of all of a category column's values; None if there are too many.
    known: dict[int, np.ndarray | None]

    def merge(self, other: Census) -> Census:
        known: dict[int, np.ndarray | None] = {}
        for feature, ours in self.known.items():
            theirs = other.known[feature]
            too_many = ours is None or theirs is None
            known[feature] = None if too_many else _capped(np.union1d(ours, theirs))  # type: ignore[arg-type]
        n_rows, weight = self.n_rows + other.n_rows, self.weight + other.weight
        return Census(n_rows, weight, self.gaps + other.gaps, known)


class FirstSample(NamedTuple):
    """Some rows in random order, and the census of all."""

    rows: Any  # of a "table" layout the user's own frame, else a matrix
    whole: bool  # these are all rows
    census: Census
    positions: np.ndarray  # in the input, of each row or of a copy of it

    def first(self, count: int) -> FirstSample:
        """Keep at most so many rows."""
        if self.rows.shape[0] <= count:
            return self
        rows = rows_at(self.rows, np.arange(count))
        return FirstSample(rows, False, self.census, self.positions[:count])


def first_sample(rows: Rows, wanted: int, least: int = 0, share: float = 1) -> FirstSample:
    """Sample up to ``wanted`` rows, mostly in one pass. Of wide ones fewer, down to ``least``.

    ``share`` guesses how many of the input's rows take part. A row with a ``sample_weight`` is
    sampled as so many copies.
    """
    layout = rows.layout
    size = max(sample_capacity(max(wanted, _FEWEST_ROWS), layout.row_width), least)
    draw = Draw(size, seed=0, weighted=rows.carries("sample_weight"), distinct=True)
    if layout.kind == "table" and layout.columns is not None:
        rows = rows.unconverted()
    generous = rows.lazy and _LAZY_SPARE * size * layout.row_width <= limit("sample-values")
    sample, census = _look(rows, draw, size * (_LAZY_SPARE if generous else _SPARE) / share)
    while sample.cutoff < 1 and sample.size < size:
        logger.debug("Too few rows were handed in, for their copies or uneven chunks; once more")
        likely = sample.cutoff * rows.count() * _SPARE * size / max(sample.size, 1)
        sample, _ = _look(rows, draw, likely)
    whole = bool(np.isclose(sample.copies.sum(), census.weight, rtol=_ROUNDING, atol=0))
    if not whole and not _represents(sample, census.weight, size):
        logger.debug("Some rows have many more copies than others; sampling by position")
        sample = _by_position(rows, draw, census)
    if (sample.copies == 1).all():
        return FirstSample(_renumbered(sample.values), whole, census, sample.positions)
    # Each distinct row gets its share of the places. If none is missing, it gets at least one.
    copies = sample.copies * max(census.n_rows / census.weight, 1)  # weights may be mere shares
    places = np.diff(np.round(np.cumsum(copies) * min(size / copies.sum(), 1)), prepend=0)
    if whole:
        places = np.maximum(places, 1)
    order = np.random.default_rng(0).permutation(np.arange(sample.size).repeat(places.astype(int)))
    whole = whole and np.array_equal(places, sample.copies)
    repeated = _renumbered(rows_at(sample.values, order))
    return FirstSample(repeated, whole, census, sample.positions[order])


def _by_position(rows: Rows, draw: Draw, census: Census) -> Sample:
    if not draw.weighted:
        likely = _SPARE * draw.size * rows.count() / census.n_rows + _FEWEST_ROWS
        return _look(rows, draw, likely, by_position=True)[0]
    sample = _look(rows, replace(draw, distinct=False), np.inf, by_position=True)[0]
    return sample._replace(copies=sample.scores * sample.weights)


def _renumbered(rows: Any) -> Any:
    return rows.reset_index(drop=True) if is_frame(rows) else rows


def _look(
    rows: Rows, draw: Draw, n_likely: float, by_position: bool = False
) -> tuple[Sample, Census]:
    share_of = partial(rows.extent().share, n_likely)
    block = partial(_block, rows.layout, draw, share_of, by_position)
    found = rows.reduce_one(
        block, partial(_merge, draw), partial(_finish, draw), name="sample-rows"
    )
    if draw.weighted and found and not found[1].weight:
        raise ValueError("sample_weight is zero for every row. Give some row a weight above zero.")
    check_any_rows(rows.count(), found[1].n_rows if found else 0)
    return found


def _represents(sample: Sample, n_rows: float, size: int) -> bool:
    total, copies = sample.copies.sum(), sample.copies.astype(np.float64)
    effective = total**2 / (copies @ copies)
    estimate = total / sample.keys[-1]
    near = abs(estimate / n_rows - 1) <= _ALLOWED_ERRORS / effective**0.5
    return bool(near and effective >= _LEAST_WORTH * size)


def _block(
    layout: Layout, draw: Draw, share_of: Callable[[Block], float], by_position: bool, block: Block
) -> tuple[Drawn, Census]:
    if draw.weighted:
        block = block.only(np.flatnonzero(row_weights(block)))
    values, known = block.values, {}
    if is_frame(values):
        block, values = block._replace(values=_renumbered(values)), layout.values(values)
        if layout.has_no_data and (kept := rows_with_data(values)) is not None:
            block, values = block.only(kept), values[kept]
        for feature in np.flatnonzero(layout.categorical).tolist():
            known[feature] = _capped(pd.unique(values[:, feature]))
    weight = float(row_weights(block).sum()) if draw.weighted else block.size
    block = block if draw.weighted else block._replace(columns={})
    identities = block.positions if by_position else row_hashes(values)
    cutoff = share_of(block) if draw.distinct else np.inf
    drawn = draw.block(block, identities=identities, cutoff=cutoff)
    (part,) = drawn.parts
    n_likely = part.copies.sum() * block.size / (weight or 1)
    if (
        draw.distinct
        and part.cutoff < 1
        and part.size < min((1 - _MANY_COPIES) * n_likely, draw.size)
    ):
        drawn = draw.block(block, identities=identities)
    return drawn, Census(block.size, weight, count_gaps(values), known)


def _capped(hashes: np.ndarray) -> np.ndarray | None:
    hashes = hashes[~np.isnan(hashes)]
    return np.sort(hashes) if len(hashes) <= _MOST_KNOWN else None


def _merge(draw: Draw, a: tuple[Drawn, Census], b: tuple[Drawn, Census]) -> tuple[Drawn, Census]:
    return draw.merge(a[0], b[0]), a[1].merge(b[1])


def _finish(draw: Draw, found: tuple[Drawn, Census]) -> tuple[Sample, Census]:
    return draw.finish(found[0]), found[1]

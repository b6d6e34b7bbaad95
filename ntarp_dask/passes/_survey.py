"""The first pass of a fit: count the rows, check them, and take their moments."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ntarp_dask._limits import limit
from ntarp_dask.data import Block, Layout, Reader
from ntarp_dask.numerics import Matrix, Moments, row_hashes, rows_at
from ntarp_dask.passes._draw import Draw, Drawn
from ntarp_dask.passes._pass import Reduction, merged
from ntarp_dask.passes._rows import Extent, Rows
from ntarp_dask.passes._sample import Sample, sample_capacity
from ntarp_dask.passes._weights import Weighted

_KEPT_SEED = 21  # unlike the methods' own samples


class NoRowsLeftError(ValueError):
    """The input has rows, but none takes part."""


class Survey(NamedTuple):
    """What the first pass found. All but ``n_omitted`` describe the rows that take part."""

    moments: Moments
    stored: int  # numbers held: fewer than rows x features if the input is sparse
    sparse: bool
    class_counts: dict[Any, int]  # of the context; the key None stands for a missing value
    n_omitted: int = 0
    extra: Any = None  # the summary of a reduction that shared the pass
    kept: Any = None  # a uniform sample of the raw features, in random order, if `Rows.n_kept` asks
    drawn: Callable[[Draw], Sample | None] | None = None  # see `survey_with_draw`

    @property
    def n_rows(self) -> int:
        return int(self.moments.size)

    @property
    def row_width(self) -> float:
        """Mean count of numbers held for a row."""
        return max(self.stored / self.n_rows, 1.0)


def survey(rows: Rows, categorical: str = "context", extra: Reduction | None = None) -> Survey:
    """Make the first pass, counting the classes of the companion named ``categorical``.

    The ``block`` and ``merge`` of ``extra`` run in the same tasks, on the rows that take part.
    """
    most, reader = limit("classes"), rows.reader
    # Missing values show in the moments, so only the blocks that have some need screening.
    draw = Draw(sample_capacity(rows.n_kept, rows.layout.raw.row_width), _KEPT_SEED)
    block = partial(_survey_block, reader, categorical, most, extra, draw, rows.extent())
    # Steps could hide them, though.
    found = (rows if rows.layout.steps else rows.trusting()).reduce_one(
        block, partial(_merge, categorical, most, extra, draw), name="survey"
    )
    n_rows = rows.count()
    check_any_rows(n_rows, found.n_rows if found else 0)
    check_squares(rows.layout, found.moments)
    ordered = dict(sorted(found.class_counts.items(), key=lambda item: str(item[0])))
    kept = None
    if found.kept is not None:
        sample = draw.finish(found.kept)
        kept = rows_at(sample.values, np.argsort(sample.keys))
    return found._replace(n_omitted=n_rows - found.n_rows, class_counts=ordered, kept=kept)


def weighted_survey(rows: Rows) -> Survey:
    """Survey, and keep the weighted moments as ``extra``, unless all rows weigh the same."""
    if not rows.carries("sample_weight"):
        return survey(rows)
    found = survey(rows, extra=Reduction(Weighted.of, Weighted.merge))
    if not found.extra.n_rows:
        raise ValueError("sample_weight is zero for all rows. Give some rows a weight.")
    return found._replace(extra=None) if found.extra.least == found.extra.most else found


def check_any_rows(n_rows: int, n_complete: int) -> None:
    if not n_rows:
        raise ValueError("X has no rows (0 samples). Check the filter or the files it comes from.")
    if not n_complete:
        raise NoRowsLeftError(
            f"All {n_rows} rows of X have a missing value, so none is left to cluster. Drop or "
            "fill the columns that are mostly empty."
        )


def check_squares(layout: Layout, moments: Moments) -> None:
    if not (finite := np.isfinite(moments.squares)).all():
        raise ValueError(
            f"Column {layout.describe(int(np.argmin(finite)))} holds numbers too large to square "
            "in float64. Rescale it."
        )


def _factorize(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    codes, uniques = pd.factorize(column, use_na_sentinel=False)
    return codes, [None if pd.isna(value) else value for value in uniques.tolist()]


def class_codes(column: pd.Series, classes: Sequence[Any]) -> np.ndarray:
    """Give each value's position in ``classes``, where None stands for a missing value."""
    codes, uniques = _factorize(column)
    position = {value: index for index, value in enumerate(classes)}
    return np.array([position[value] for value in uniques], np.intp)[codes]


def _check_classes(name: str, most: int, found: int) -> None:
    if found > most:
        raise ValueError(
            f"The {name} has more than {most:,} distinct values, but it must be categorical. Bin "
            "it first, or raise ntarp.classes in Dask's configuration."
        )


def _survey_block(
    reader: Reader,
    name: str,
    most: int,
    extra: Reduction | None,
    draw: Draw,
    extent: Extent,
    block: Block,
) -> Survey:
    moments = Moments.of(reader.layout.required(block.values))
    if not np.isfinite(moments.squares).all():
        block = block if reader.layout.steps else reader.screen(block)
        moments = Moments.of(reader.layout.required(block.values))
    counts: dict[Any, int] = {}
    if name in block.columns:
        if block.columns[name].ndim != 1:
            raise ValueError(f"The {name} must be one column, not a frame.")
        codes, uniques = _factorize(block.columns[name])
        _check_classes(name, most, len(uniques))
        counts = dict(zip(uniques, np.bincount(codes).tolist(), strict=True))
    values = block.values
    more = extra.block(block._replace(moments=moments)) if extra and block.size else None
    kept = _kept(draw, extent, block) if draw.size and block.size else None
    return Survey(moments, values.size, sparse.issparse(values), counts, extra=more, kept=kept)


def _kept(draw: Draw, extent: Extent, block: Block) -> Drawn:
    """Draw by position where that is known, and else by value and place in the block."""
    block = block._replace(values=block.values if block.raw is None else block.raw, columns={})
    identities = None
    if block.start < 0:
        identities = row_hashes(block.values) + np.arange(block.size, dtype=np.uint64)
    return draw.block(block, identities=identities, cutoff=extent.share(draw.size, block))


def _merge(
    name: str, most: int, extra: Reduction | None, draw: Draw, a: Survey, b: Survey
) -> Survey:
    counts = dict(Counter(a.class_counts) + Counter(b.class_counts))
    _check_classes(name, most, len(counts))
    more = merged(extra.merge, a.extra, b.extra) if extra else None
    moments = a.moments.merge(b.moments)
    return Survey(
        moments,
        a.stored + b.stored,
        a.sparse or b.sparse,
        counts,
        extra=more,
        kept=merged(draw.merge, a.kept, b.kept),
    )


def count_labels(rows: Rows, label: Callable[[Matrix], np.ndarray], n_labels: int) -> np.ndarray:
    """Count the rows that get each label from 0, in one pass. Noise is not counted."""
    return rows.reduce_one(partial(_count_labels, label, n_labels), np.add, name="count-clusters")


def _count_labels(label: Callable[[Matrix], np.ndarray], n_labels: int, block: Block) -> np.ndarray:
    labels = label(block.values)
    return np.bincount(labels[labels >= 0], minlength=n_labels)

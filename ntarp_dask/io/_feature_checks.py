"""Warnings about features that would decide the clusters for the wrong reason."""

import warnings
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ntarp_dask.io._table import FileBlock, Table

_FEWEST_ROWS = 20
_MOST_VALUES = 2**21
# A standard deviation ten times that of all other features together.
_SWAMPING = 100


def warn_of_features(table: Table, features: Sequence[str], *, scaled: bool) -> None:
    """Warn of row numbers and, unless `scaled`, of one feature that outweighs the rest.

    Only the table's first piece is read.
    """
    fields = [table.schema.field(name) for name in features]
    plain = [f for f in fields if pa.types.is_integer(f.type) or pa.types.is_floating(f.type)]
    if not plain or table.n_rows < _FEWEST_ROWS:
        return
    rows = FileBlock(table.blocks[0].pieces[:1], 0).read(pa.schema(plain))
    if len(rows) < _FEWEST_ROWS:
        rows = table.blocks[0].read(pa.schema(plain))
    rows = rows[: max(_MOST_VALUES // len(plain), _FEWEST_ROWS)]
    variances = {}
    for field, column in zip(plain, rows.columns, strict=True):
        values = column.cast(pa.float64(), safe=False).to_numpy()
        values = values[np.isfinite(values)]
        if len(values) < _FEWEST_ROWS:
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            variances[field.name] = float(values.var())
            steps = np.diff(values), np.diff(np.sort(values))
        # In order with a few rows filtered out, or shuffled and complete.
        if (steps[0].min() >= 1 and np.mean(steps[0] == 1) >= 0.8) or (steps[1] == 1).all():
            warnings.warn(
                f"The feature {field.name!r} looks like a row number: "
                "if it is one, name it with --id or --exclude.",
                stacklevel=2,
            )
    if scaled or len(variances) < len(fields):
        return
    widest = max(variances, key=variances.__getitem__)
    rest = sum(variance for name, variance in variances.items() if name != widest)
    if variances[widest] > _SWAMPING * rest > 0:
        where = "" if len(rows) == table.n_rows else f" in the first {len(rows):,} rows"
        warnings.warn(
            f"The feature {widest!r} spreads {(variances[widest] / rest) ** 0.5:,.0f} times as "
            f"widely as all others together{where}, so it alone decides the clusters: "
            "give --standardize to weigh the features equally.",
            stacklevel=2,
        )

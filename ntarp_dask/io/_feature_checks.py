"""Warnings about features that would decide the clusters for the wrong reason."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from ntarp_dask.io._pandas import FrameReader
from ntarp_dask.io._table import FileBlock, Table, in_tasks

_FEWEST_ROWS = 20
_MOST_VALUES = 2**21
# A standard deviation ten times that of all other features together.
_SWAMPING = 100


def warn_of_features(table: Table, features: Sequence[str], *, scaled: bool) -> None:
    """Warn of row numbers and, unless `scaled`, of one feature that outweighs the rest.

    Only the table's first piece is read.
    """
    kinds = {name: table.type_of(name) for name in features}
    plain = [name for name, k in kinds.items() if pa.types.is_integer(k) or pa.types.is_floating(k)]
    if not plain or table.n_rows < _FEWEST_ROWS:
        return
    block = table.blocks[0]
    if not block.totals and block.pieces[0].n_rows >= _FEWEST_ROWS:
        block = FileBlock(block.pieces[:1], 0)
    compares = not scaled and len(plain) == len(features)
    check = partial(_doubts, FrameReader(table, plain), compares, table.n_rows)
    for message in in_tasks(check, [block], "checking")[0]:
        warnings.warn(message, stacklevel=2)


def _doubts(frames: FrameReader, compares: bool, n_rows: int, block: FileBlock) -> list[str]:
    rows, said, variances = frames(block), [], {}
    rows = rows.iloc[: max(_MOST_VALUES // rows.shape[1], _FEWEST_ROWS)]
    for name, column in rows.items():
        values = column.to_numpy(np.float64, na_value=np.nan)
        values = values[np.isfinite(values)]
        if len(values) < _FEWEST_ROWS:
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            variances[name] = float(values.var())
            steps = np.diff(values), np.diff(np.sort(values))
        # In order with a few rows filtered out, or shuffled and complete.
        if (steps[0].min() >= 1 and np.mean(steps[0] == 1) >= 0.8) or (steps[1] == 1).all():
            said.append(
                f"The feature {name!r} looks like a row number: "
                "if it is one, name it with --id or --exclude."
            )
    if not compares or len(variances) < rows.shape[1]:
        return said
    widest = max(variances, key=variances.__getitem__)
    rest = sum(variance for name, variance in variances.items() if name != widest)
    if variances[widest] > _SWAMPING * rest > 0:
        where = "" if len(rows) == n_rows else f" in the first {len(rows):,} rows"
        said.append(
            f"The feature {widest!r} spreads {(variances[widest] / rest) ** 0.5:,.0f} times as "
            f"widely as all others together{where}, so it alone decides the clusters: "
            "give --standardize to weigh the features equally."
        )
    return said

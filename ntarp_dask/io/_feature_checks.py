"""Warnings about features that would decide the clusters for the wrong reason."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from ntarp_dask.io._pandas import FrameReader
from ntarp_dask.io._table import FileBlock, Table, in_tasks

_FEWEST_ROWS = 20  # fewer look like row numbers, or differ in spread, by chance
_MOST_VALUES = 2**21  # that are looked at, so that the check stays quick
_MOSTLY = 0.8  # of the steps between row numbers are 1, though some rows were filtered out
# A standard deviation ten times that of all other features together.
_SWAMPING = 100


def warn_of_features(table: Table, features: Sequence[str], *, scaled: bool) -> None:
    """Warn of row numbers and, unless `scaled`, of one feature that outweighs the rest.

    Only the table's first piece is read.
    """
    plain = [name for name in features if _is_plain(table.type_of(name))]
    if not plain or table.n_rows < _FEWEST_ROWS:
        return
    block = table.blocks[0]
    if not block.totals and block.pieces[0].n_rows >= _FEWEST_ROWS:
        block = table.alone(block.pieces[0])
    compares = not scaled and len(plain) == len(features)
    check = partial(_doubts, FrameReader(table, plain), compares, table.n_rows)
    for message in in_tasks(check, [block], "checking")[0]:
        warnings.warn(message, stacklevel=2)


def _is_plain(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind)


def _counts_rows(values: np.ndarray) -> bool:
    """Tell whether values count in order with a few left out, or shuffled and complete."""
    steps = np.diff(values)
    in_order = steps.min() >= 1 and np.mean(steps == 1) >= _MOSTLY
    return bool(in_order or (np.diff(np.sort(values)) == 1).all())


def _doubts(frames: FrameReader, compares: bool, n_rows: int, block: FileBlock) -> list[str]:
    doubts, variances = [], {}
    rows = frames(block)
    rows = rows.iloc[: max(_MOST_VALUES // rows.shape[1], _FEWEST_ROWS)]
    for name, column in rows.items():
        values = column.to_numpy(np.float64, na_value=np.nan)
        values = values[np.isfinite(values)]
        if len(values) < _FEWEST_ROWS:
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            variances[name] = float(values.var())
            counts_rows = _counts_rows(values)
        if counts_rows:
            doubts.append(
                f"The feature {name!r} looks like a row number: "
                "if it is one, name it with --id or --exclude."
            )
    if not compares or len(variances) < rows.shape[1]:
        return doubts
    widest = max(variances, key=variances.__getitem__)
    rest = sum(variance for name, variance in variances.items() if name != widest)
    if variances[widest] > _SWAMPING * rest > 0:
        where = "" if len(rows) == n_rows else f" in the first {len(rows):,} rows"
        doubts.append(
            f"The feature {widest!r} spreads {(variances[widest] / rest) ** 0.5:,.0f} times as "
            f"widely as all others together{where}, so it alone decides the clusters: "
            "give --standardize to weigh the features equally."
        )
    return doubts

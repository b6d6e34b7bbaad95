"""A *fingerprint* of lazy input, by which a pass notices that an earlier one read something else.

It has, for a few columns of numbers, the count, the sum and the sum of sizes of their finite
values. So neither the rows' order nor their last digits play a part.
"""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Fingerprint: TypeAlias = dict[Hashable, np.ndarray]
_ROUNDING = 1e-6  # of the sum of sizes: input that is worked out in float32 may vary so much


def fingerprint_of(piece: Any) -> Fingerprint:
    if hasattr(piece, "tocsr"):
        return {0: _totals(piece.tocsr().data)}
    if isinstance(piece, pd.DataFrame):
        numeric = [j for j, dtype in enumerate(piece.dtypes) if dtype.kind in "biuf"]
        columns = {piece.columns[j]: piece.iloc[:, j] for j in _ends_and_middle(numeric)}
        return {n: _totals(c.to_numpy(np.float64, na_value=np.nan)) for n, c in columns.items()}
    if not isinstance(piece, np.ndarray) or piece.ndim != 2 or piece.dtype.kind not in "biuf":
        return {}
    return {j: _totals(piece[:, j]) for j in _ends_and_middle(range(piece.shape[1]))}


def _ends_and_middle(columns: Any) -> set[int]:
    return {columns[0], columns[len(columns) // 2], columns[-1]} if len(columns) else set()


def _totals(column: np.ndarray) -> np.ndarray:
    numbers = np.asarray(column, np.float64)
    with np.errstate(all="ignore"):
        if not np.isfinite(total := numbers.sum()):
            numbers = numbers[np.isfinite(numbers)]
            total = numbers.sum()
        return np.array([len(numbers), total, np.abs(numbers).sum()])


def added(a: Fingerprint, b: Fingerprint) -> Fingerprint:
    with np.errstate(all="ignore"):
        return a | {name: a.get(name, 0) + totals for name, totals in b.items()}


def check_same(known: Fingerprint, found: Fingerprint) -> None:
    """Compare the columns that both have, and add the others to ``known``."""
    for name, now in found.items():
        before = known.setdefault(name, now)
        with np.errstate(all="ignore"):
            has_moved = (np.abs(now - before) > _ROUNDING * before[-1])[1:].any()
        if has_moved or now[0] != before[0]:
            raise ValueError(
                f"The input changed between two reads: column {name!r} holds other values. It "
                "must be the same each time: persist it, or write it to a file first."
            )

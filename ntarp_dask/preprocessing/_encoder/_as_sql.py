"""An encoder's numbers and categories as terms of SQL."""

import re
from collections.abc import Sequence

import numpy as np

from ntarp_dask.data import text_hashes
from ntarp_dask.sql import Dialect, Levels, is_finite, number

_WHOLE = re.compile(r"0|-?[1-9]\d*")
_FLAGS = {"0": ["false"], "1": ["true"]}


def number_term(
    dialect: Dialect,
    x: str,
    fill: float,
    low: float = -np.inf,
    high: float = np.inf,
    unit: float = 0,
) -> str:
    """Do to one value as `Numbers.shaped` does."""
    inner = x if np.isinf(low) else f"{dialect.greatest}({x}, {number(low)})"
    inner = inner if np.isinf(high) else f"{dialect.least}({inner}, {number(high)})"
    filled = f"CASE WHEN {is_finite(x)} THEN {inner} ELSE {number(np.clip(fill, low, high))} END"
    return f"LN(1e0 + {filled} / {number(unit)})" if unit else filled


def levels_term(
    dialect: Dialect, text: str, levels: Sequence[str], known: np.ndarray | None
) -> Levels:
    """Match a level however its column is typed: the fit takes 1, 1.0 and true for one value."""

    def spellings(level: str) -> list[str]:
        others = [f"{level}.0", *_FLAGS.get(level, ())] if _WHOLE.fullmatch(level) else []
        seen = np.isin(text_hashes(np.array(others, object)), [] if known is None else known)
        return [
            level,
            *(o for o, own in zip(others, seen, strict=True) if not own and o not in levels),
        ]

    return Levels(text, [[dialect.string(own) for own in spellings(level)] for level in levels])

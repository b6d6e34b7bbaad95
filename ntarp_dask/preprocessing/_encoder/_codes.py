"""Finding a column's *codes*: numbers such as -9999, which stand for a gap."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.data import read_column
from ntarp_dask.preprocessing._encoder._column import FEW_VALUES, FEWEST_ROWS, is_skewed

_BODY = 0.1  # of the distinct values at each end lie outside the *body*
_REACH = 3  # a code lies so many widths of the body beyond it: nine deviations of a Gaussian
_FEWEST_COPIES = 3  # with fewer, it is an outlier like any other
_MOST_TOGETHER = 3  # as -7, -8 and -9 are; more values in one far place are a group
_NINES = re.compile(r"-?9+[6-9](\.[09]+)?|-9\.0")


def guessed_codes(numbers: np.ndarray) -> list[float]:
    """List the lone spikes far outside the rest of some finite numbers."""
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(numbers) < FEWEST_ROWS or len(distinct) < 3 or counts.max() < _FEWEST_COPIES:
        return []
    outside = int(np.ceil(_BODY * (len(distinct) - 1)))
    low, high = distinct[outside] / 2, distinct[-1 - outside] / 2  # halved, so none overflows
    reach = _REACH * (high - low)
    far = (distinct / 2 < low - reach) | (distinct / 2 > high + reach)
    far[[0, -1]] |= _are_lone_nines(distinct, high - low)
    spikes = distinct[far & (counts >= _FEWEST_COPIES) & (counts < len(numbers) / 2)]
    if not (reach and len(spikes)):
        return []
    rest = numbers[~np.isin(numbers, spikes)]
    # Counts and heavy tails have far values by nature, so there a code must also look like one.
    is_plain = np.count_nonzero(~far) > FEW_VALUES and not is_skewed(
        np.abs(rest - np.median(rest)), 3
    )
    codes = []
    for spike in spikes.tolist():
        is_lone = np.count_nonzero(np.abs(distinct[far] / 2 - spike / 2) <= reach) <= _MOST_TOGETHER
        if _NINES.fullmatch(f"{np.float32(spike):.1f}") or (is_plain and is_lone):
            codes.append(spike)
    return codes


def _are_lone_nines(distinct: np.ndarray, half_body: float) -> np.ndarray:
    """Tell whether the lowest and the highest value are nines that no other value comes near."""
    gaps = np.array([distinct[1] / 2 - distinct[0] / 2, distinct[-1] / 2 - distinct[-2] / 2])
    is_apart = (gaps > half_body) | [distinct[0] < 0 <= distinct[1], False]
    are_nines = [bool(re.fullmatch(r"-9+|9{3,}", f"{end:.15g}")) for end in distinct[[0, -1]]]
    return is_apart & are_nines


def given_codes(
    name: Any, codes: Sequence[Any], reading: str, lenient: bool = False
) -> list[float]:
    """Read the user's codes as the column is read. One that float32 rounds stands for both."""
    is_time = reading.startswith("time")
    numbers = read_column(pd.Series(codes, dtype=object), "time_text" if is_time else "number_text")
    lenient |= reading.endswith("_text")  # where what cannot be read is a gap anyway
    if not (lenient or np.isfinite(numbers).all()):
        raise ValueError(
            f"missing has {list(codes)} for column {name!r}, which holds "
            f"{'dates' if is_time else 'numbers'}. Give finite values of that kind."
        )
    numbers = numbers[np.isfinite(numbers)]
    with np.errstate(over="ignore"):
        rounded = numbers.astype(np.float32)[(numbers % 1 != 0) & (not is_time)]
    return np.union1d(numbers, rounded).tolist()

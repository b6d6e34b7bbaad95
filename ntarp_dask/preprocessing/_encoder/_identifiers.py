"""Telling whole numbers that name rows or things from those that measure them."""

import re

import numpy as np

from ntarp_dask.preprocessing._encoder._column import FEW_VALUES, FEWEST_ROWS, NEARLY_ALL, Column

# Such a name may as well be that of a count, so the values must agree.
_NUMBER_NAME = re.compile(r"[\W_](?i:number|num|no|nr)\.?$|[a-z](Number|Num|No|Nr)$")
_NUMBERED_THING = re.compile(
    r"(?i)(flight|train|route|store|station|invoice|ticket|account|customer|product)"
    r"[\W_]?(number|num|no|nr)?\.?"
)
_CLOCK_NAME = re.compile(r"(?i)(^|[\W_])(hour|hr)([\W_]of[\W_]day)?$")
_TAIL = 0.01  # of the rows at each end may be strays
_DENSE = 1.5  # row numbers span at most this many times the rows, if some were filtered out
_TELLING_REPEATS = 5  # where chance would give so many, that none is seen marks an identifier
_LONG_NUMBER = 10_000  # a count would start lower
_MANY_THINGS = 500  # a measure in a table with repeated rows seldom has so many whole values
_THINLY_USED = 0.2  # of the numbers in their range: things are numbered more densely
_ERRATIC = 1.5  # the median chi-square between neighbouring counts; by chance it is 0.45
_FEWEST_MINUTES = 48  # distinct values, of which by chance some would end in 60 to 99


def is_identifier(column: Column) -> bool:
    distinct, count = column.distinct, len(column.numbers)
    if count < FEWEST_ROWS or column.reading.startswith("time") or not column.is_whole:
        return False
    if clock_period(column):
        return False
    low, high = np.quantile(column.numbers, [_TAIL, 1 - _TAIL])
    is_unique = len(distinct) > NEARLY_ALL * count
    if _NUMBER_NAME.search(column.name) and (low >= _LONG_NUMBER or is_unique):
        return True
    if _NUMBERED_THING.fullmatch(column.name) and len(distinct) > FEW_VALUES:
        return True
    span = (high - low) / (1 - 2 * _TAIL) + 1
    if len(distinct) >= max(_MANY_THINGS, _THINLY_USED * span) and _has_erratic_counts(column):
        return True
    if span >= _DENSE * column.n_rows:
        return False
    # In a small sample of a long table, the values of any wide measurement all differ.
    by_chance = count + span * np.expm1(-count / span)
    repeats_too_little = count - len(distinct) <= (1 - NEARLY_ALL) * by_chance
    return bool(repeats_too_little and by_chance >= _TELLING_REPEATS)


def _has_erratic_counts(column: Column) -> bool:
    """Of a measure, 417 is about as common as 418. Of a flight, it may be a hundred times so."""
    values, counts = np.unique(column.numbers, return_counts=True)
    is_plain = values % 5 != 0  # people round to the others
    pairs = np.flatnonzero((np.diff(values) == 1) & is_plain[1:] & is_plain[:-1])
    a, b = counts[pairs], counts[pairs + 1]
    return len(pairs) >= FEWEST_ROWS and bool(np.median((a - b) ** 2 / (a + b)) > _ERRATIC)


def clock_period(column: Column) -> int:
    """Give 2400 for times of day such as 1745, 24 for a column of hours, and otherwise 0."""
    values = column.distinct
    if not len(values) or values[0] < 0 or values[-1] > 2400 or (values % 1).any():
        return 0
    if _CLOCK_NAME.search(column.name) and 12 < values[-1] <= 24:
        return 24
    has_minutes = len(values) >= _FEWEST_MINUTES and (values % 100 < 60).all()
    return 2400 if has_minutes and len(np.unique(values // 100)) > FEW_VALUES / 2 else 0

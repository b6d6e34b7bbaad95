"""What each column is: its *kind*, from its type, its name and a sample of its values."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.data import Layout, category_text, lists_as_text, read_column, spelled, spells_lists

KINDS = ("number", "amount", "shared", "date", "category", "drop")
FENCE_SHARE = 0.01  # fences stand beyond this share of the rows at each end...
_FENCE_REACH = 3  # ...by this many times the distance between those two quantiles

_SKEWED = 2  # an exponential's skewness: beyond it, the few largest values decide distances
_FEW_VALUES = 12  # a count with no more is not worth a logarithm
_FEWEST_ROWS = 20  # with fewer, any column may look like an identifier
_DENSE = 1.5  # row numbers span at most this many times the rows, if some were filtered out
_PARSED = 0.95  # of a text column's distinct values, for it to be numbers or dates
_LEAST_COVERED = 0.5  # of the rows by common categories; with less it is an ID or free text
_FAMILY = 16  # columns named alike but for a number, which may share a unit
_MANY = 50  # number columns of any names, which may share a unit
_ALIKE_RANGES = 8  # the widest of such columns spans at most this many times the median one
_CODE_NAME = re.compile(
    r"(^|[\W_])(?i:id|uuid|key|code|zip|zipcode|postcode|rownames)$|[a-z](Id|ID|Key|Code)$"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Decision(NamedTuple):
    """A column's kind, how it is read, and what more there is to say."""

    kind: str  # one of KINDS, or "ordered"
    reading: str
    note: str = ""  # for "drop" the reason; for "shared" the name of the group
    levels: tuple[str, ...] = ()  # of an ordered column


def check_overrides(overrides: Any, layout: Layout) -> dict[Hashable, Any]:
    """Check the user's ``columns`` against the table."""
    if overrides is None:
        return {}
    if not isinstance(overrides, Mapping):
        raise TypeError(f'columns must be a dict such as {{"zip": "category"}}, not {overrides!r}.')
    if overrides and layout.columns is None:
        raise ValueError("columns needs named columns, and X is an array. Pass a frame.")
    present = layout.by_column
    for name, kind in overrides.items():
        if name not in present:
            raise ValueError(f"columns names {name!r}, which is not a feature column of X.")
        if not (
            kind in KINDS if isinstance(kind, str) else isinstance(kind, list | tuple) and kind
        ):
            raise ValueError(
                f"columns[{name!r}] must be one of {', '.join(map(repr, KINDS))}, or a list of "
                f"ordered categories, not {kind!r}."
            )
        if present[name][1] and kind not in ("number", "shared", "drop"):
            raise ValueError(f'Column {name!r} holds lists: make it "number", "shared" or "drop".')
    return dict(overrides)


def first_layout(X: Any, layout: Layout, overrides: Mapping[Hashable, Any]) -> Layout:
    """Settle, before any row is read, which columns to skip and which to read as categories."""
    if layout.columns is None:
        return layout
    columns, dtypes = {}, dict(X.dtypes.items())
    for name, (reading, width) in layout.by_column.items():
        kind = overrides.get(name)
        is_code = pd.api.types.is_integer_dtype(dtypes[name]) and _CODE_NAME.search(str(name))
        if kind == "category" or isinstance(kind, list | tuple) or (kind is None and is_code):
            reading = "category"
        if kind != "drop":
            columns[name] = reading, width
    if not columns:
        raise ValueError("columns drops every column of X. Keep at least one.")
    return Layout.of_table(columns)


def decide(
    sample: pd.DataFrame,
    layout: Layout,
    overrides: Mapping[Hashable, Any],
    n_rows: int,
    min_frequency: float,
) -> dict[Hashable, Decision]:
    """Decide on each column of the layout, from a sample of the table's ``n_rows`` rows."""
    decisions, ranges = {}, {}
    for name, (reading, width) in layout.by_column.items():
        column = sample[name]
        if name in overrides:
            decisions[name] = _overridden(column, reading, width, overrides[name])
        elif width:
            decisions[name] = Decision("shared", reading, str(name))
        elif reading == "category" and (parsed := _parsed_reading(column)) is None:
            decisions[name] = _of_categories(column, min_frequency)
        else:
            reading = reading if reading != "category" else parsed or reading
            numbers = read_column(column, reading)
            numbers = numbers[np.isfinite(numbers)]
            decisions[name] = _of_numbers(numbers, reading, n_rows)
            if reading == "number" and len(numbers) and "identifier" not in decisions[name].note:
                ranges[name] = float(numbers.max() / 2 - numbers.min() / 2)
    for group, names in _sharing_a_unit(ranges).items():
        decisions |= dict.fromkeys(names, Decision("shared", "number", group))
    if all(decision.kind == "drop" for decision in decisions.values()):
        return _last_resort(decisions)
    return decisions


def common_levels(column: pd.Series, min_frequency: float) -> tuple[pd.Series, int, int]:
    """Count the categories that get a feature, commonest first; the other rows; and the gaps."""
    codes, texts = spelled(column)
    counts = pd.Series(np.bincount(codes[codes >= 0], minlength=len(texts)), texts, dtype=np.int64)
    counts = counts.groupby(level=0).sum().sort_values(ascending=False, kind="stable")
    common = counts[counts >= least_count(len(column), min_frequency)]
    return common, int(counts.sum() - common.sum()), int(np.count_nonzero(codes < 0))


def least_count(n_rows: int, min_frequency: float) -> float:
    """Give the rows that a category needs for a feature: in all but tiny tables, two at least."""
    return max(min_frequency * n_rows, 2 if n_rows >= _FEWEST_ROWS else 1)


def fences(numbers: np.ndarray) -> tuple[float, float]:
    """Give bounds far outside nearly all values, so that a few wild ones cannot set the scale."""
    low = np.quantile(numbers, FENCE_SHARE, method="higher")
    high = np.quantile(numbers, 1 - FENCE_SHARE, method="lower")
    reach = _FENCE_REACH * (high - low)
    return (float(low - reach), float(high + reach)) if reach else (-np.inf, np.inf)


def _overridden(column: pd.Series, reading: str, width: int, kind: Any) -> Decision:
    if not isinstance(kind, str):
        return Decision(
            "ordered", "category", levels=tuple(dict.fromkeys(map(category_text, kind)))
        )
    if kind == "category":
        return Decision(kind, reading)
    if reading == "category":
        reading = "time_text" if kind == "date" else "number_text"
    if not width:
        numbers = read_column(column, reading)
        if not np.isfinite(numbers).any():
            spelling = "dates such as 2024-01-31" if kind == "date" else "numbers"
            raise ValueError(f"Column {column.name!r} holds no {spelling}. Convert it first.")
        if kind == "amount" and np.nanmin(numbers) < 0:
            raise ValueError(f'Column {column.name!r} has negative values: make it a "number".')
    return Decision(kind, reading, "the columns named so" if kind == "shared" else "")


def _parsed_reading(column: pd.Series) -> str | None:
    """Tell whether text spells dates or measurements, as it does when a reader gave up on it."""
    if isinstance(column.dtype, pd.CategoricalDtype) or _CODE_NAME.search(str(column.name)):
        return None
    texts = pd.Series(spelled(column)[1], dtype=object)
    if len(texts) and texts.str.match(_ISO_DATE).mean() >= _PARSED:
        return "time_text" if np.isfinite(read_column(texts, "time_text")).any() else None
    if len(texts) <= _FEW_VALUES or texts.str.match(r"0\d").any():  # such as 007: codes
        return None
    return (
        "number_text" if np.isfinite(read_column(texts, "number_text")).mean() >= _PARSED else None
    )


def _of_categories(column: pd.Series, min_frequency: float) -> Decision:
    common, n_rare, n_gaps = common_levels(column, min_frequency)
    least = least_count(len(column), min_frequency)
    if n_gaps == len(column):
        return Decision("drop", "category", "empty")
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        if column.nunique() > 1:
            levels = tuple(map(category_text, column.dtype.categories))
            return Decision("ordered", "category", levels=levels)
    elif common.sum() < _LEAST_COVERED * (common.sum() + n_rare):
        texts = pd.Series(spelled(column)[1], dtype=object)
        few = texts[:_FEWEST_ROWS]
        # Vectors were meant as features, unlike lists of tags, whose lengths differ.
        if spells_lists(few) and few.str.count(r"[^\s,\[\]]+").nunique() == 1:
            raise ValueError(f'{lists_as_text(column.name)} Or else make its kind "drop".')
        unique = len(texts) > _PARSED * (len(column) - n_gaps)
        reason = "an identifier" if unique else "too many categories"
        is_prose = texts.str.count(r"\s+").mean() >= 3
        return Decision("drop", "category", "free text" if is_prose else reason)
    if len(common) + (n_rare >= least) + (n_gaps >= least) < 2:
        return Decision("drop", "category", "nearly constant" if n_rare else "constant")
    return Decision("category", "category")


def _of_numbers(numbers: np.ndarray, reading: str, n_rows: int) -> Decision:
    distinct = np.unique(numbers)
    if len(distinct) < 2:
        return Decision("drop", reading, "constant" if len(distinct) else "empty")
    if reading.startswith("time"):
        return Decision("date", reading)
    all_differ = len(distinct) == len(numbers) >= _FEWEST_ROWS
    if all_differ and not (distinct % 1).any() and np.ptp(distinct) < _DENSE * n_rows:
        return Decision("drop", reading, "an identifier")
    if len(distinct) > _FEW_VALUES and distinct[0] >= 0:
        offsets = np.clip(numbers, *fences(numbers)) / distinct[-1]
        offsets -= offsets.mean()
        if np.mean(offsets**3) > _SKEWED * np.mean(offsets**2) ** 1.5:
            return Decision("amount", reading)
    return Decision("number", reading)


def _sharing_a_unit(ranges: dict[Hashable, float]) -> dict[str, list[Hashable]]:
    """Find pixels, embeddings and the like: many columns with ranges of one size."""

    def alike(names: list[Hashable], fewest: int) -> bool:
        spans = np.array([ranges[name] for name in names])
        if len(names) < fewest or not spans.any():
            return False
        return bool(spans.max() <= _ALIKE_RANGES * np.median(spans[spans > 0]))

    families = defaultdict(list)
    for name in ranges:
        families[re.sub(r"\d+", "#", str(name))].append(name)
    groups = [names for names in families.values() if alike(names, _FAMILY)]
    if not groups and alike(list(ranges), _MANY):
        groups = [list(ranges)]
    return {f"{names[0]} to {names[-1]}": names for names in groups}


def _last_resort(decisions: dict[Hashable, Decision]) -> dict[Hashable, Decision]:
    """Keep the numbers after all, or else the constants: then all rows are one cluster."""
    numbers = {n: d.reading for n, d in decisions.items() if d.reading != "category"}
    numbers = {n: reading for n, reading in numbers.items() if decisions[n].note != "empty"}
    constants = [name for name, d in decisions.items() if d.note.endswith("constant")]
    if numbers:
        return decisions | {name: Decision("number", reading) for name, reading in numbers.items()}
    if constants:
        return decisions | dict.fromkeys(constants, Decision("category", "category"))
    why = "; ".join(f"{name!r}: {d.note}" for name, d in list(decisions.items())[:5])
    raise ValueError(
        f"No column of X can be clustered ({why}). Add columns of numbers or categories, or turn "
        "text into embeddings first."
    )

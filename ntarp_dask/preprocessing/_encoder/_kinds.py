"""The *kinds* of column. To add one, write a subclass of `Kind` and list it in `KINDS`.

A kind fits a column to a `Shape` or a `Table`. These say how it is transformed, in NumPy and in
SQL, and are all that a model file keeps of it.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.data import category_text, lists_as_text, read_column, spells_lists, text_hashes
from ntarp_dask.numerics import Moments
from ntarp_dask.preprocessing._encoder._column import FEW_VALUES, FEWEST_ROWS, NEARLY_ALL, Column

_FENCE_SHARE = 0.01  # fences stand beyond this share of the rows at each end...
_FENCE_REACH = 3  # ...by this many times the distance between those two quantiles
_SKEWED = 2  # an exponential's skewness: beyond it, the few largest values decide distances
_LOG_UNIT_QUANTILE = 0.1  # of the positive values: the logarithm is about linear below it
_LARGEST_EXPONENT = 700  # float64 overflows soon after
_DENSE = 1.5  # row numbers span at most this many times the rows, if some were filtered out
_LEAST_COVERED = 0.5  # of the rows by common categories; with less it is an ID or free text
_PROSE_SPACES = 3  # on average in a value; names have fewer
_MOST_NAMED = 6  # columns in one sentence


class Shape(NamedTuple):
    """One feature from one number, which is clipped, perhaps taken as a logarithm, and scaled."""

    low: float = -np.inf
    high: float = np.inf
    log_unit: float = 0  # x becomes log1p(x / unit); 0 for no logarithm
    group: str | None = None  # the numbers of a group are scaled together


class Table(NamedTuple):
    """Features to look up, in a line for each level, one for other values, and one for a gap."""

    levels: tuple[str, ...]
    lines: np.ndarray
    feature_names: list[str]


@dataclass(frozen=True)
class Kind:
    """What was decided for one column."""

    name: ClassVar[str]  # in ``columns`` and ``column_kinds_``
    summary: ClassVar[str]  # in ``choices_``
    takes_lists: ClassVar[bool] = False

    reading: str
    note: str = ""  # columns of one kind and note are described together

    @classmethod
    def detect(cls, column: Column) -> "Kind | None":
        """Claim a column that no later kind in `KINDS` has claimed."""
        return None

    @classmethod
    def asked(cls, column: Column, option: Any) -> "Kind":
        """Take a column for which ``columns`` has this ``option``, or refuse it."""
        return cls(column.first_reading)

    def fit(self, column: Column, values: np.ndarray) -> Shape | Table:
        """Measure the column as its reading gives it, or one entry of its lists."""
        raise NotImplementedError

    def describe(self, names: list[str]) -> str:
        return f"{self.summary}: {listed(names)}."

    @property
    def option(self) -> Any:
        """What asks for this kind in ``columns``."""
        return self.name


class Number(Kind):
    name = "number"
    summary = "Scaled to unit variance"
    takes_lists = True
    text_reading, expected = "number_text", "numbers"

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        return cls(column.reading)

    @classmethod
    def asked(cls, column: Column, option: Any) -> Kind:
        reading = cls.text_reading if column.first_reading == "category" else column.first_reading
        if not column.width:
            cls.check(column.series.name, read_column(column.series, reading))
        return cls(reading)

    @classmethod
    def check(cls, name: Any, values: np.ndarray) -> None:
        if not np.isfinite(values).any():
            raise ValueError(f"Column {name!r} holds no {cls.expected}. Convert it first.")

    def fit(self, column: Column, values: np.ndarray) -> Shape:
        numbers = values[np.isfinite(values)]
        return Shape(*_fences(numbers)) if len(numbers) else Shape()


class Amount(Number):
    name = "amount"
    summary = "Skewed amounts, taken as logarithms and scaled"
    takes_lists = False

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        if len(column.distinct) <= FEW_VALUES or column.distinct[0] < 0:
            return None
        offsets = np.clip(column.numbers, *_fences(column.numbers)) / column.distinct[-1]
        offsets -= offsets.mean()
        is_skewed = np.mean(offsets**3) > _SKEWED * np.mean(offsets**2) ** 1.5
        return cls(column.reading) if is_skewed else None

    @classmethod
    def check(cls, name: Any, values: np.ndarray) -> None:
        super().check(name, values)
        if np.nanmin(values) < 0:
            raise ValueError(f'Column {name!r} has negative values: make it a "number".')

    def fit(self, column: Column, values: np.ndarray) -> Shape:
        numbers = values[np.isfinite(values)]
        if not (numbers > 0).any():
            return super().fit(column, values)
        unit = np.quantile(numbers[numbers > 0], _LOG_UNIT_QUANTILE)
        _, high = _fences(np.log1p(numbers / unit))
        return Shape(0, unit * np.expm1(min(high, _LARGEST_EXPONENT)), unit)


class Date(Number):
    name = "date"
    summary = "Dates, scaled as numbers"
    takes_lists = False
    text_reading, expected = "time_text", "dates such as 2024-01-31"

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        return cls(column.reading) if column.reading.startswith("time") else None


class Shared(Number):
    """Numbers in one unit. The note names their group."""

    name = "shared"
    summary = "Sharing one unit, so kept in their relative scale"

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        return cls(column.reading, column.name) if column.width else None

    @classmethod
    def asked(cls, column: Column, option: Any) -> Kind:
        return cls(super().asked(column, option).reading, "the columns named so")

    def fit(self, column: Column, values: np.ndarray) -> Shape:
        return Shape(group=self.note)

    def describe(self, names: list[str]) -> str:
        if len(names) > _MOST_NAMED:
            names = [f"{self.note} ({len(names):,})"]
        return super().describe(names)


class Category(Kind):
    name = "category"
    summary = "Categories, with a feature for each common value"

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        if column.reading == "category" and not Ordered.detect(column):
            return cls("category")
        return None

    def fit(self, column: Column, values: np.ndarray) -> Table:
        """Give a feature for each common category, with a total variance of 1, as one number has.

        The rare ones together, and the gaps, get one too if they are common enough. Otherwise such
        a row gets the mean, which favours no category.
        """
        common, n_rare, n_gaps = column.counts
        if not len(common):
            name = column.series.name
            raise ValueError(f"No category of column {name!r} is common. Lower min_frequency.")
        counts = np.append(common.to_numpy(), [n_rare, n_gaps])
        used = np.flatnonzero(counts >= column.least_count)
        lines = np.zeros((len(counts), len(used)))
        lines[used] = np.eye(len(used)) - counts[used] / counts[used].sum()
        if len(used) == 2:  # the second says all, so a flag is one column however it is spelled
            used, lines = used[1:], lines[:, 1:]
        variance = counts @ (lines**2).sum(axis=1) / max(len(values) - 1, 1)
        texts = [*common.index, "(other)", "(missing)"]
        names = [f"{column.name}={texts[line]}" for line in used]
        return Table(tuple(common.index), lines / (np.sqrt(variance) or 1.0), names)


@dataclass(frozen=True)
class Ordered(Category):
    """It is asked for by a list of its levels, not by its name."""

    name = "ordered"
    summary = "Ordered categories, taken as ranks and scaled"
    levels: tuple[str, ...] = ()

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        if column.is_ordered and column.series.nunique() > 1:
            return cls("category", levels=tuple(map(category_text, column.series.cat.categories)))
        return None

    @classmethod
    def asked(cls, column: Column, option: Any) -> Kind:
        return cls("category", levels=tuple(dict.fromkeys(map(category_text, option))))

    def fit(self, column: Column, values: np.ndarray) -> Table:
        """Give one feature: a value's rank, or the median rank if it has none."""
        hashes = pd.Index(text_hashes(np.array(self.levels, object)))
        ranks = hashes.get_indexer(values).astype(np.float64)
        if not (ranks >= 0).any():
            some = list(self.levels)[:20]
            raise ValueError(f"Column {column.name!r} holds none of the categories {some}.")
        usual = np.quantile(ranks[ranks >= 0], 0.5, method="lower")
        moments = Moments.of(np.where(ranks >= 0, ranks, usual)[:, None])
        lines = np.append(np.arange(len(self.levels)), [usual, usual])[:, None]
        return Table(self.levels, (lines - moments.mean) / moments.scale, [column.name])

    @property
    def option(self) -> Any:
        return list(self.levels)


class Dropped(Kind):
    """The note gives the reason."""

    name = "drop"
    takes_lists = True

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        if column.width or Ordered.detect(column):
            return None
        if column.reading == "category":
            reason = cls._against_categories(column)
        else:
            reason = cls._against_numbers(column)
        return cls(column.reading, reason) if reason else None

    @staticmethod
    def _against_numbers(column: Column) -> str | None:
        distinct = column.distinct
        if len(distinct) < 2:
            return "constant" if len(distinct) else "empty"
        all_differ = len(distinct) == len(column.numbers) >= FEWEST_ROWS
        if not all_differ or column.reading.startswith("time") or (distinct % 1).any():
            return None
        return "an identifier" if np.ptp(distinct) < _DENSE * column.n_rows else None

    @staticmethod
    def _against_categories(column: Column) -> str | None:
        common, n_rare, n_gaps = column.counts
        n_filled = len(column.series) - n_gaps
        if not n_filled:
            return "empty"
        if not column.is_ordered and common.sum() < _LEAST_COVERED * n_filled:
            texts, few = column.texts, column.texts[:FEWEST_ROWS]
            # Vectors were meant as features, unlike lists of tags, whose lengths differ.
            if spells_lists(few) and few.str.count(r"[^\s,\[\]]+").nunique() == 1:
                advice = lists_as_text(column.series.name)
                raise ValueError(f'{advice} Or else make its kind "drop".')
            if texts.str.count(r"\s+").mean() >= _PROSE_SPACES:
                return "free text"
            return "an identifier" if len(texts) > NEARLY_ALL * n_filled else "too many categories"
        if sum(count >= column.least_count for count in (*common, n_rare, n_gaps)) < 2:
            return "nearly constant" if n_rare else "constant"
        return None

    def describe(self, names: list[str]) -> str:
        return f"Left out ({self.note}): {listed(names)}."


# A column gets the last kind that detects it. ``choices_`` has this order too.
KINDS: tuple[type[Kind], ...] = (Number, Amount, Date, Ordered, Category, Shared, Dropped)


def listed(names: list[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        return f"{shown} and {len(names) - _MOST_NAMED:,} more"
    return shown


def _fences(numbers: np.ndarray) -> tuple[float, float]:
    """Give bounds far outside nearly all values, so that a few wild ones cannot set the scale."""
    low = np.quantile(numbers, _FENCE_SHARE, method="higher")
    high = np.quantile(numbers, 1 - _FENCE_SHARE, method="lower")
    reach = _FENCE_REACH * (high - low)
    return (float(low - reach), float(high + reach)) if reach else (-np.inf, np.inf)

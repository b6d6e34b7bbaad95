"""The *kinds* of column. To add one, write a subclass of `Kind` and list it in `KINDS`.

A kind fits a column to `Shape`s or a `Table`. These say how it is transformed, in NumPy and in
SQL, and are all that a model file keeps of it.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.data import (
    category_text,
    lists_as_text,
    read_column,
    spells_lists,
    text_hashes,
    time_format,
    time_reading,
)
from ntarp_dask.numerics import Moments
from ntarp_dask.preprocessing._encoder._column import (
    FEW_VALUES,
    FEWEST_ROWS,
    LEAST_COVERED,
    NEARLY_ALL,
    PROSE_SPACES,
    WEIGHT_NAME,
    Column,
    is_skewed,
)
from ntarp_dask.preprocessing._encoder._identifiers import is_identifier
from ntarp_dask.preprocessing._encoder._tags import common_tags, holds_tags

_FENCE_SHARE = 0.01  # fences stand beyond this share of the rows at each end...
_FENCE_REACH = 3  # ...by this many times the distance between those two quantiles
_SKEWED = 1.65  # as an exponential is: beyond it, the few largest values decide distances
_WIDE_RATIO = 100  # of the 90% and 10% quantiles: the small values then all look alike
_MOST_NEGATIVE = 0.15  # of an amount's values, such as refunds
_LOG_UNIT_QUANTILE = 0.1  # of the positive values: the logarithm is about linear below it
_LARGEST_EXPONENT = 700  # float64 overflows soon after
_NOISE_RATIO = 10  # of the largest values to the most negative, if those are only noise round 0
_BATCH_ROWS = 3  # with fewer, removing a batch's mean would remove its rows' own differences
_MOST_NAMED = 6  # columns of a group, which otherwise goes by its first and last
_UNCLEAR_DATES = "dates whose day and month cannot be told apart"


class Shape(NamedTuple):
    """One feature from one number, which is clipped, perhaps taken as a logarithm, and scaled."""

    low: float = -np.inf
    high: float = np.inf
    log_unit: float = 0  # these three as in `Numbers`
    period: float = 0
    phase: float = 0
    group: str | None = None  # the numbers of a group are scaled together
    suffix: str = ""  # of the feature's name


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
    instead: ClassVar[str] = "number"  # the kind that a user is likeliest to want in its place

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

    def fit(self, column: Column, values: np.ndarray) -> list[Shape] | Table:
        """Measure the column as its reading gives it, or one entry of its lists."""
        raise NotImplementedError

    def describe(self, names: list[str]) -> str:
        return f"{self.summary}: {', '.join(names)}."

    @property
    def alternative(self) -> str | None:
        """The option to suggest if this one was guessed; None if there was nothing to guess."""
        return self.instead

    @property
    def option(self) -> Any:
        """What asks for this kind in ``columns``."""
        return self.name


class Number(Kind):
    name = "number"
    summary = "Scaled to unit variance"
    takes_lists = True
    instead = "category"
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

    def fit(self, column: Column, values: np.ndarray) -> list[Shape]:
        numbers = values[np.isfinite(values)]
        return [Shape(*_fences(numbers)) if len(numbers) else Shape()]


class Amount(Number):
    name = "amount"
    summary = "Skewed amounts, taken as logarithms and scaled"
    takes_lists = False
    instead = "number"

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        numbers = column.numbers
        if len(column.distinct) <= FEW_VALUES:
            return None
        if np.mean(numbers < 0) > _MOST_NEGATIVE:
            return cls(column.reading) if _noise_round_zero(numbers) else None
        small, large = np.quantile(np.abs(numbers[numbers != 0]), [0.1, 0.9])
        is_amount = large / _WIDE_RATIO > small or is_skewed(numbers, _SKEWED)
        return cls(column.reading) if is_amount else None

    def fit(self, column: Column, values: np.ndarray) -> list[Shape]:
        numbers = values[np.isfinite(values)]
        if not numbers.any():
            return super().fit(column, values)
        # With values on both sides of 0, a small unit would open a gap between them.
        minority = min(np.mean(numbers < 0), np.mean(numbers > 0))
        unit = np.quantile(
            np.abs(numbers[numbers != 0]), min(_LOG_UNIT_QUANTILE + 2 * minority, 0.5)
        )
        if noise := _noise_round_zero(numbers):
            unit = max(noise, np.quantile(np.abs(numbers), _LOG_UNIT_QUANTILE))
        logs = np.copysign(np.log1p(np.abs(numbers) / unit), numbers)
        fences = np.clip(_fences(logs), -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        with np.errstate(over="ignore"):
            low, high = np.copysign(unit * np.expm1(np.abs(fences)), fences)
        return [Shape(low if numbers.min() < 0 else 0, high, unit)]


class Date(Number):
    name = "date"
    summary = "Dates, scaled as numbers"
    takes_lists = False
    instead = "drop"
    text_reading, expected = "time_text", "dates such as 2024-01-31"

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        return cls(column.reading) if column.reading.startswith("time") else None

    @classmethod
    def asked(cls, column: Column, option: Any) -> Kind:
        if "%" in str(option):
            return cls._in_format(column, option)
        if column.first_reading != "category" or not (formats := column.date_formats):
            return super().asked(column, option)
        if len(formats) > 1:
            raise ValueError(
                f"Column {column.series.name!r} holds {_UNCLEAR_DATES}. Give its format as its "
                f"kind: {' or '.join(formats)}."
            )
        return cls(column.reading if column.reading == "time_text" else time_reading(formats[0]))

    @classmethod
    def _in_format(cls, column: Column, spelling: str) -> Kind:
        name, reading = column.series.name, time_reading(spelling)
        try:
            seconds = read_column(column.series, reading)
        except ValueError as error:
            raise ValueError(f"The format of column {name!r} is wrong: {error}.") from None
        if not np.isfinite(seconds).any():
            raise ValueError(f"Column {name!r} holds no dates in the format {spelling}. Mend that.")
        return cls(reading)

    @property
    def option(self) -> Any:
        return time_format(self.reading) or self.name


@dataclass(frozen=True)
class Periodic(Number):
    """It is asked for in ``periods``."""

    name = "periodic"
    summary = "Periodic, so placed on a circle"
    takes_lists = False
    period: float = 0

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        return None

    @classmethod
    def asked(cls, column: Column, option: Any) -> Kind:
        period, is_for_dates, asked = option
        is_date = is_for_dates or "%" in str(asked) or column.reading.startswith("time")
        if is_for_dates and column.first_reading == "number":
            raise ValueError(f"Column {column.name!r} holds no dates: give its period as a number.")
        return cls((Date if is_date else Number).asked(column, asked).reading, period=period)

    def fit(self, column: Column, values: np.ndarray) -> list[Shape]:
        circle = Shape(period=self.period, group=f"{column.name} on a circle")
        return [circle._replace(suffix=" (cos)"), circle._replace(phase=np.pi / 2, suffix=" (sin)")]


class Shared(Number):
    """Numbers in one unit. The note names their group."""

    name = "shared"
    summary = "Sharing one unit, so kept in their relative scale"
    instead = "number"

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        return cls(column.reading, column.name) if column.width else None

    @classmethod
    def asked(cls, column: Column, option: Any) -> Kind:
        return cls(super().asked(column, option).reading, "the columns named so")

    def fit(self, column: Column, values: np.ndarray) -> list[Shape]:
        return [Shape(group=self.note)]

    def describe(self, names: list[str]) -> str:
        if len(names) > _MOST_NAMED:
            names = [f"{self.note} ({len(names):,})"]
        return super().describe(names)


@dataclass(frozen=True)
class Tags(Kind):
    """Several categories in a cell. Their flags are one group."""

    name = "tags"
    summary = "Tags, with a flag for each common one, all on one scale"
    takes_lists = True
    instead = "drop"
    tags: tuple[str, ...] = ()

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        if column.reading != "category" or column.is_ordered or _spells_vectors(column):
            return None
        return cls("tags", tags=common_tags(column)) if holds_tags(column) else None

    @classmethod
    def asked(cls, column: Column, option: Any) -> Kind:
        if not (tags := common_tags(column)):
            name = column.series.name
            raise ValueError(f"No tag of column {name!r} is common. Lower min_frequency.")
        return cls("tags", tags=tags)

    def fit(self, column: Column, values: np.ndarray) -> list[Shape]:
        return [Shape(group=f"the tags of {column.name}")]


class Category(Kind):
    name = "category"
    summary = "Categories, with a feature for each common value"
    instead = "drop"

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


class Flag(Category):
    """One of many categories that have the same two values. The note names their group."""

    summary = "Flags of one sort, so all on one scale"

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        return None


@dataclass(frozen=True)
class Ordered(Category):
    """It is asked for by a list of its levels, not by its name."""

    name = "ordered"
    summary = "Ordered categories, taken as ranks and scaled"
    instead = "category"
    levels: tuple[str, ...] = ()
    ranks: tuple[int, ...] = ()  # of the levels, where two may be spellings of one answer

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        if column.is_ordered and column.series.nunique() > 1:
            return cls("category", levels=tuple(map(category_text, column.series.cat.categories)))
        if column.reading == "category" and column.answers:
            return cls("category", "", tuple(column.answers), tuple(column.answers.values()))
        return None

    @classmethod
    def asked(cls, column: Column, option: Any) -> Kind:
        return cls("category", levels=tuple(dict.fromkeys(map(category_text, option))))

    def fit(self, column: Column, values: np.ndarray) -> Table:
        """Give one feature: a value's rank, or the median rank if it has none."""
        hashes = pd.Index(text_hashes(np.array(self.levels, object)))
        by_level = np.array(self.ranks or range(len(self.levels)), np.float64)
        ranks = np.append(by_level, -1)[hashes.get_indexer(values)]
        if not (ranks >= 0).any():
            some = list(self.levels)[:20]
            raise ValueError(f"Column {column.name!r} holds none of the categories {some}.")
        usual = np.quantile(ranks[ranks >= 0], 0.5, method="lower")
        moments = Moments.of(np.where(ranks >= 0, ranks, usual)[:, None])
        lines = np.append(by_level, [usual, usual])[:, None]
        return Table(self.levels, (lines - moments.mean) / moments.scale, [column.name])

    @property
    def option(self) -> Any:
        return list(self.levels)


class Batch(Category):
    """It gives no feature. Its table has no columns until the numbers are measured."""

    name = "batch"
    summary = "Batches, whose means are removed from the numbers"

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        return None

    def fit(self, column: Column, values: np.ndarray) -> Table:
        counts = column.all_counts[column.all_counts >= _BATCH_ROWS]
        if not len(counts):
            raise ValueError(
                f"No batch of column {column.name!r} has {_BATCH_ROWS} rows: is it an identifier?"
            )
        return Table(tuple(counts.index), np.zeros((len(counts) + 2, 0)), [])


class Dropped(Kind):
    """The note gives the reason."""

    name = "drop"
    takes_lists = True

    @classmethod
    def detect(cls, column: Column) -> Kind | None:
        if column.width or Ordered.detect(column):
            return None
        if column.reading == "category" and len(column.date_formats) > 1:
            return cls(time_reading(column.date_formats[0]), _UNCLEAR_DATES)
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
        if WEIGHT_NAME.match(column.name):
            return "a weight for the rows, which belongs in sample_weight"
        return "an identifier" if is_identifier(column) else None

    @staticmethod
    def _against_categories(column: Column) -> str | None:
        common, n_rare, n_gaps = column.counts
        n_filled = len(column.series) - n_gaps
        if not n_filled:
            return "empty"
        if not column.is_ordered and common.sum() < LEAST_COVERED * n_filled:
            texts = column.texts
            if _spells_vectors(column):
                advice = lists_as_text(column.series.name)
                raise ValueError(f'{advice} Or else make its kind "drop".')
            if texts.str.count(r"\s+").mean() >= PROSE_SPACES:
                return "free text"
            return "an identifier" if len(texts) > NEARLY_ALL * n_filled else "too many categories"
        if sum(count >= column.least_count for count in (*common, n_rare, n_gaps)) < 2:
            return "nearly constant" if n_rare else "constant"
        return None

    def describe(self, names: list[str]) -> str:
        return f"Left out ({self.note}): {', '.join(names)}."

    @property
    def alternative(self) -> str | None:
        if self.note == _UNCLEAR_DATES:
            return time_format(self.reading)
        if self.note in (
            "constant",
            "empty",
            "free text",
            "too many categories",
            "nearly constant",
        ):
            return None
        return "number"


# A column gets the last kind that detects it. ``choices_`` has this order too, but for ending
# with what was left out.
KINDS: tuple[type[Kind], ...] = (
    Number,
    Amount,
    Date,
    Periodic,
    Ordered,
    Category,
    Flag,
    Batch,
    Shared,
    Dropped,
    Tags,
)


def _spells_vectors(column: Column) -> bool:
    """Tell printed lists of numbers that have one length, and so were meant as features."""
    few = column.texts[:FEWEST_ROWS]
    return spells_lists(few) and few.str.count(r"[^\s,\[\]]+").nunique() == 1


def _noise_round_zero(numbers: np.ndarray) -> float:
    """Give how far the negative values reach, if the rest is a far wider and skewed amount."""
    low, high = np.quantile(numbers, [_FENCE_SHARE, 1 - _FENCE_SHARE])
    if not 0 < -low < high / _NOISE_RATIO:
        return 0.0
    signal = numbers[numbers > -low]
    first, third = np.quantile(signal, [0.25, 0.75])
    return float(-low) if third - first > -low and is_skewed(signal, 1) else 0.0


def _fences(numbers: np.ndarray) -> tuple[float, float]:
    """Give bounds far outside nearly all values, so that a few wild ones cannot set the scale."""
    low = np.quantile(numbers, _FENCE_SHARE, method="higher")
    high = np.quantile(numbers, 1 - _FENCE_SHARE, method="lower")
    reach = _FENCE_REACH * (high - low)
    return (float(low - reach), float(high + reach)) if reach else (-np.inf, np.inf)

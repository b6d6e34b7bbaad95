"""One column of the sample, with the figures by which its kind is decided."""

import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

from ntarp_dask.data import read_column, spelled, time_reading
from ntarp_dask.preprocessing._encoder._answers import ranked_answers
from ntarp_dask.preprocessing._encoder._dates import date_formats

FEW_VALUES = 12  # with no more, a column may hold codes, and is not worth a logarithm
FEWEST_ROWS = 20  # with fewer, any column may look like an identifier
NEARLY_ALL = 0.95  # leaves room for a few typos, or a few repeats among identifiers
LEAST_COVERED = 0.5  # of the rows by common categories; with less it is an ID or free text
PROSE_SPACES = 3  # on average in a value; names have fewer
CODE_NAME = re.compile(
    r"(^|[\W_])(?i:id|uuid|key|code|zip|zipcode|postcode|rownames)$|[a-z](Id|ID|Key|Code)$"
)
WEIGHT_NAME = re.compile(
    r"(?i)^((sample|sampling|survey|row|case|design)[\W_]?(weight|wgt|wt)s?|fnlwgt|pweight)$"
)
_TAIL = 0.01  # of the rows at each end, which have no more say in the skewness than the next
_TYPED_ROWS = 256  # enough to see a column's type
_ISO_DATE = re.compile(r"\s*\d{4}([-/.])\d\d?\1\d\d?(?![\d.])")


class Counts(NamedTuple):
    common: pd.Series  # the rows of each category that gets a feature, commonest first
    n_rare: int  # the rows of all other categories
    n_gaps: int


@dataclass
class Column:
    """A *reading* says how values become numbers, as in a "table" layout."""

    series: pd.Series
    first_reading: str  # as the column's type and name suggest
    width: int  # of its lists; 0 if it holds none
    n_rows: int  # of the whole table
    min_frequency: float
    codes: tuple[float, ...] = ()  # numbers that are gaps
    code_texts: tuple[str, ...] = ()  # and categories that are

    @property
    def name(self) -> str:
        return str(self.series.name)

    @cached_property
    def reading(self) -> str:
        """Parse text that spells dates or measurements, as it does when a reader gave up on it."""
        if self.first_reading != "category":
            return self.first_reading
        if is_float_dtype(self.series) and (self.series.dropna() % 1 > 0).any():
            return "number"  # though it is named as codes are
        if isinstance(self.series.dtype, pd.CategoricalDtype) or CODE_NAME.search(self.name):
            return "category"
        texts = self.texts
        if len(texts) and texts.str.match(_ISO_DATE).mean() >= NEARLY_ALL:
            return "time_text" if np.isfinite(read_column(texts, "time_text")).any() else "category"
        if len(self.date_formats) == 1:
            return time_reading(self.date_formats[0])
        if len(texts) <= FEW_VALUES or texts.str.match(r"0\d").any():  # such as 007: codes
            return "category"
        parsed_share = np.isfinite(read_column(texts, "number_text")).mean()
        return "number_text" if parsed_share >= NEARLY_ALL else "category"

    @cached_property
    def texts(self) -> pd.Series:
        """The distinct values, as text."""
        return pd.Series(self._spelled[1], dtype=object)

    @cached_property
    def _spelled(self) -> tuple[np.ndarray, np.ndarray]:
        return spelled(self.series)

    @cached_property
    def date_formats(self) -> list[str]:
        """The formats that fit, if the values are dates as text and not in ISO's order."""
        return date_formats(self.texts, NEARLY_ALL)

    @cached_property
    def answers(self) -> dict[str, int]:
        """The ranks of the categories, if these are a usual scale of answers."""
        is_few = len(self.all_counts) <= 2 * FEW_VALUES  # with room for other spellings
        return ranked_answers(self.all_counts.index) if is_few else {}

    @cached_property
    def numbers(self) -> np.ndarray:
        """The values without the gaps, unless they are categories or lists. Sorted, for speed."""
        numbers = read_column(self.series, self.reading)
        return np.sort(numbers[np.isfinite(numbers) & ~np.isin(numbers, self.codes)])

    @cached_property
    def distinct(self) -> np.ndarray:
        return np.unique(self.numbers)

    @property
    def is_whole(self) -> bool:
        return bool(np.mean(self.distinct % 1 == 0) >= NEARLY_ALL)

    @property
    def held(self) -> str:
        """Tell whether the values are "text", "floats", "numbers", or "other" such as bytes."""
        values = (
            self.series.iloc[np.flatnonzero(self._spelled[0] >= 0)[:_TYPED_ROWS]]
            .astype(object)
            .tolist()
        )
        if all(isinstance(value, Number | np.bool_) for value in values):
            return "floats" if any(isinstance(value, float) for value in values) else "numbers"
        return "text" if all(isinstance(value, str | int) for value in values) else "other"

    @property
    def is_ordered(self) -> bool:
        return isinstance(self.series.dtype, pd.CategoricalDtype) and self.series.dtype.ordered

    @property
    def least_count(self) -> float:
        """The rows that a category needs for a feature: in all but tiny tables, two at least."""
        size = len(self.series)
        return max(self.min_frequency * size, 2 if size >= FEWEST_ROWS else 1)

    @cached_property
    def all_counts(self) -> pd.Series:
        """The rows of each category, commonest first."""
        codes, texts = self._spelled
        places, texts = pd.factorize(texts, sort=True)  # two values may be spelled alike
        by_code = np.bincount(codes + 1, minlength=len(places) + 1)[1:]
        counts = np.bincount(places, by_code, len(texts)).astype(np.int64)
        order = np.argsort(-counts, kind="stable")
        order = order[~np.isin(texts[order], self.code_texts)]
        return pd.Series(counts[order], pd.Index(texts[order], object))

    @cached_property
    def counts(self) -> Counts:
        counts = self.all_counts
        common = counts[counts >= self.least_count]
        return Counts(
            common, int(counts.sum() - common.sum()), len(self.series) - int(counts.sum())
        )


def is_skewed(numbers: np.ndarray, bar: float) -> bool:
    """Tell whether the skewness passes a bar, whatever a handful of the values are."""
    low, high = np.quantile(numbers, [_TAIL, 1 - _TAIL], method="nearest")
    offsets = (np.clip(numbers, low, high) if low < high else numbers) / (
        np.abs(numbers).max() or 1
    )
    offsets -= offsets.mean()
    offsets /= np.abs(offsets).max() or 1
    squares = offsets**2
    return bool(np.mean(squares * offsets) > bar * np.mean(squares) ** 1.5)

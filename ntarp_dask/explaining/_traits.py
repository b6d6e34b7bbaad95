"""*Traits*: the few things that set a cluster apart, in words.

A variable's *effect* is the largest difference, from 0 to 1, between the shares of the cluster and
of all other rows that meet one simple condition on it. For numbers that is Kolmogorov's distance.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.explaining._bins import GAP, OTHER, Binned
from ntarp_dask.explaining._conditions import Condition
from ntarp_dask.explaining._words import LEAST_WORD_EFFECT, Words

NOTHING = "nothing stands out"
_MOST_TRAITS, _MOST_OUTCOMES = 4, 3
_MOST_LISTED = 3  # categories in a trait
_LEAST_EFFECT = 0.2
_BY_CHANCE = 1.4  # over the root of the sampled rows: Kolmogorov's test at about 5%
_MINOR = 0.25  # of the leading category's effect: one with less is not listed
_SAME = 0.88  # two variables that correlate more say one thing
_CLEAR_RATIO = 1.3  # of medians; below it, as for years, a threshold says more
_YEARS = 1600, 2200  # whole numbers that all lie between these are spoken of as years
_FEW_VALUES = 12  # with no more, a median says little
_LONGEST_VALUE = 40  # characters


class Traits:
    """Works out all effects at once, of shape (variables, the labels in ``binned.present``)."""

    def __init__(self, binned: Binned) -> None:
        self.binned = binned
        self.effects = np.array(
            [self._effects(j).max(axis=1) for j in range(len(binned.variables))]
        )
        self.is_feature = np.array([variable.is_feature for variable in binned.variables], bool)
        prose = [j for j, v in enumerate(binned.variables) if v.is_category and not v.is_feature]
        self._words = {j: words for j in prose if (words := Words.of(binned, j))}
        for j, words in self._words.items():
            self.effects[j] = words.effects

    def _differences(self, j: int) -> np.ndarray:
        """Give each label's share in each bin, less that of all other rows."""
        own = self.binned.by_cluster(j)
        others = own.sum(axis=0) - own
        n_own, n_others = (part.sum(axis=1, keepdims=True) for part in (own, others))
        return (own / n_own - others / np.maximum(n_others, 1e-9)) * (n_others > 1e-6)

    def _effects(self, j: int) -> np.ndarray:
        """Give each label's effect for gaps, high or listed values, low or unlisted, and middle."""
        differences = self._differences(j)
        named = differences[:, :OTHER]
        if self.binned.variables[j].is_category:
            ordered = np.sort(named, axis=1)
            high, low = ordered[:, -_MOST_LISTED:].clip(0).sum(axis=1), -ordered[:, 0] * 0.99
            low *= len(self.binned.levels[j]) != 2  # of two, name the one that it is
            middle = np.zeros(len(high))
        else:
            high = np.cumsum(differences[:, OTHER:0:-1], axis=1).max(axis=1)
            low = np.cumsum(named, axis=1).max(axis=1)
            # Values in a middle range differ from those on both sides.
            rises, falls = (
                np.argmin(np.cumsum(named, axis=1), axis=1),
                np.argmax(np.cumsum(named, axis=1), axis=1),
            )
            middle = (high + low) * ((np.minimum(high, low) >= _LEAST_EFFECT) & (rises < falls))
        # Where gaps are the difference, a threshold that takes all other rows shows it too.
        return np.column_stack([differences[:, GAP] * 1.001, high, low, np.minimum(middle, 1)])

    def ranked(self, label: int, features: bool) -> np.ndarray:
        """List the features, or the other variables, by their effect."""
        effects = self.effects[:, np.argmax(self.binned.present == label)]
        order = np.argsort(-effects.round(9), kind="stable")
        return order[self.is_feature[order] == features]

    def of(self, label: int, features: bool) -> list[tuple[int, str]]:
        """Give a cluster's traits, each with the number of its variable."""
        cell, is_own = int(np.argmax(self.binned.present == label)), self.binned.labels == label
        least = max(_LEAST_EFFECT, min(_BY_CHANCE / np.sqrt(is_own.sum()), 0.9))
        found: list[tuple[int, str]] = []
        order = self.ranked(label, features)
        bars = np.where(np.isin(order, list(self._words)), LEAST_WORD_EFFECT, least)
        for j in order[self.effects[order, cell] >= bars].tolist():
            if len(found) == (_MOST_TRAITS if features else _MOST_OUTCOMES):
                break
            if not any(self._say_the_same(j, other) for other, _ in found):
                found += [(j, text) for text in self._phrase(j, cell, is_own)]
        return found

    def _say_the_same(self, a: int, b: int) -> bool:
        if self.binned.variables[a].is_category or self.binned.variables[b].is_category:
            return False
        codes = self.binned.codes[[a, b]]
        if (both := (codes != GAP).all(axis=0)).sum() < 2:
            return False
        with np.errstate(invalid="ignore", divide="ignore"):
            return bool(abs(np.asarray(np.corrcoef(codes[:, both]))[0, 1]) > _SAME)

    def _phrase(self, j: int, cell: int, is_own: np.ndarray) -> Iterator[str]:
        binned, variable = self.binned, self.binned.variables[j]
        name, way = plain(variable.name), int(np.argmax(self._effects(j)[cell]))

        def share(*conditions: Condition) -> str:
            met = np.all([own.holds(binned.columns)[is_own] for own in conditions], axis=0).mean()
            return f"({min(met, 0.99) if met < 1 else 1:.0%})"

        if j in self._words:
            yield f"{name} mentions {self._words[j].leading(cell)}"
        elif way == 0:
            yield f"{name} missing {share(Condition(variable, 'null'))}"
        elif variable.is_category:
            differences = self._differences(j)[cell, :OTHER] * (1 if way == 1 else -1)
            codes = np.argsort(-differences, kind="stable")[: _MOST_LISTED if way == 1 else 1]
            codes = codes[differences[codes] >= _MINOR * differences.max()]
            values = tuple(binned.levels[j][code] for code in codes)
            listed, met = " or ".join(map(plain, values)), share(Condition(variable, "in", values))
            yield (
                f"{name} is {listed} {met}"
                if way == 1
                else f"{name} is not {listed} {share(Condition(variable, 'not in', values))}"
            )
        elif way < 3 and (ratio := self._ratio(j, is_own, way == 1)):
            yield f"{name} {ratio}"
        else:
            own, others = is_own / is_own.sum(), binned.weights * ~is_own
            tests = {1: [">="], 2: ["<"], 3: [">=", "<"]}[way]
            found = [
                binned.best_threshold(j, t, own, others / others.sum(), np.subtract) for t in tests
            ]
            if bounds := [one for one in found if one]:
                texts = dict.fromkeys(self._bound(one, bounds, is_own) for one in bounds)
                yield f"{name} {' and '.join(texts)} {share(*bounds)}"

    def _bound(self, condition: Condition, bounds: list[Condition], is_own: np.ndarray) -> str:
        """Word one of a trait's ``bounds``."""
        if condition.variable.time:
            return f"{'before' if condition.test == '<' else 'from'} {condition.shown}"
        columns = self.binned.columns
        numbers = columns.numbers(condition.variable)
        met = np.all([is_own, *(one.holds(columns) for one in bounds)], axis=0)
        values, known = (
            np.unique(numbers[met]),
            numbers[np.isfinite(numbers)],
        )
        if len(values) == 1 and is_own.sum() > 1:
            return f"is {figure(values[0])}"
        if _YEARS[0] < known.min() and known.max() < _YEARS[1] and not (known % 1).any():
            return f"{'before' if condition.test == '<' else 'from'} {condition.shown}"
        shown = (
            f"{condition.value:,.0f}"
            if 1e4 <= abs(condition.value) < 1e15 and condition.shown.isdecimal()
            else condition.shown
        )
        return f"under {shown}" if condition.test == "<" else f"at least {shown}"

    def _ratio(self, j: int, is_own: np.ndarray, is_high: bool) -> str | None:
        """Compare medians, for an amount with a true zero."""
        variable = self.binned.variables[j]
        numbers = self.binned.columns.numbers(variable)
        known = np.isfinite(numbers)
        if not variable.reading.startswith("number") or not (known & is_own).any():
            return None
        if numbers[known].min() < 0 or self.binned.codes[j][known].max() < _FEW_VALUES:
            return None
        own, weights = float(np.median(numbers[known & is_own])), self.binned.weights[known]
        usual = np.quantile(numbers[known], 0.5, method="inverted_cdf", weights=weights)
        if not (own and usual) or (own / usual if is_high else usual / own) < _CLEAR_RATIO:
            return None
        times = float(f"{own / usual:.2g}")
        return f"about {figure(own)}, {figure(times)} times the median"


def figure(value: float) -> str:
    """Spell a number with three digits, or as a whole one. Four digits may be a year."""
    if 100 <= abs(value) < 1e15:
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.0f}"
    return f"{value:.3g}"


def plain(value: Any, most: int = _LONGEST_VALUE) -> str:
    """Spell a user's value or name on one short line, with no character that a terminal obeys."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else figure(float(value))
    text = "" if value is None or value is pd.NA or value is pd.NaT else str(value)
    text = "".join(char if char.isprintable() else " " for char in text[: most + 1])
    return text if len(text) <= most else f"{text[: most - 1]}…"

"""*Traits*: the few things that set a cluster apart, in words.

A variable's *effect* is the largest difference, from 0 to 1, between the shares of the cluster and
of all other rows that meet one simple condition on it. For numbers that is Kolmogorov's distance.
"""

from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.explaining._bins import GAP, OTHER, Binned
from ntarp_dask.explaining._conditions import Condition
from ntarp_dask.explaining._words import LEAST_WORD_EFFECT, Words

NOTHING = "nothing stands out"
_MOST_TRAITS, _MOST_OUTCOMES = 4, 3  # that fit a line or two
_MOST_LISTED = 3  # categories in a trait
_LEAST_EFFECT = 0.2  # a smaller difference is not worth a reader's time
_BY_CHANCE = 1.4  # over the root of the sampled rows: Kolmogorov's test at about 5%
_MINOR = 0.25  # of the leading category's effect: one with less is not listed
_SAME = 0.88  # two variables that correlate more say one thing
_CLEAR_RATIO = 1.3  # of medians; below it, as for years, a threshold says more
_YEARS = 1600, 2200  # whole numbers that all lie between these are spoken of as years
_FEW_VALUES = 12  # with no more, a median says little
_LONGEST_VALUE = 40  # characters
# The *ways* to stand out. For categories, high is "among these" and low is "not this one".
_MISSING, _HIGH, _LOW, _MIDDLE = range(4)
_BOUNDS = {_HIGH: [">="], _LOW: ["<"], _MIDDLE: [">=", "<"]}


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
        inside = self.binned.by_cluster(j)
        if len(inside) == 1:
            return np.zeros_like(inside)
        outside = inside.sum(axis=0) - inside
        return inside / inside.sum(axis=1)[:, None] - outside / outside.sum(axis=1)[:, None]

    def _effects(self, j: int) -> np.ndarray:
        """Give each label's effect in each of the ways."""
        differences = self._differences(j)
        named = differences[:, :OTHER]
        low, middle = np.zeros((2, len(named)))
        if self.binned.variables[j].is_category:
            ordered = np.sort(named, axis=1)
            high = ordered[:, -_MOST_LISTED:].clip(0).sum(axis=1)
            if len(self.binned.levels[j]) != 2:  # of two, name the one that it is
                low = -ordered[:, 0] * 0.99  # in a tie, "is" beats "is not"
        else:
            up_to = np.cumsum(named, axis=1)
            high = np.cumsum(differences[:, OTHER:0:-1], axis=1).max(axis=1)
            low = up_to.max(axis=1)
            # Values in a middle range differ from those on both sides.
            rises_first = up_to.argmin(axis=1) < up_to.argmax(axis=1)
            is_between = rises_first & (np.minimum(high, low) >= _LEAST_EFFECT)
            middle = np.where(is_between, np.minimum(high + low, 1), 0)
        # In a tie the gaps win: a threshold that takes all other rows would show them too.
        return np.column_stack([differences[:, GAP] * 1.001, high, low, middle])

    def ranked(self, label: int, features: bool) -> np.ndarray:
        """List the features, or the other variables, by their effect."""
        effects = self.effects[:, np.argmax(self.binned.present == label)]
        order = np.argsort(-effects.round(9), kind="stable")
        return order[self.is_feature[order] == features]

    def of(self, label: int, features: bool) -> dict[int, str]:
        """Give a cluster's traits by the number of their variable, the strongest first."""
        cell, is_inside = int(np.argmax(self.binned.present == label)), self.binned.labels == label
        least = max(_LEAST_EFFECT, min(_BY_CHANCE / np.sqrt(is_inside.sum()), 0.9))
        found: dict[int, str] = {}
        order = self.ranked(label, features)
        bars = np.where(np.isin(order, list(self._words)), LEAST_WORD_EFFECT, least)
        for j in order[self.effects[order, cell] >= bars].tolist():
            if len(found) == (_MOST_TRAITS if features else _MOST_OUTCOMES):
                break
            if any(self._say_the_same(j, other) for other in found):
                continue
            if phrase := self._phrase(j, cell, is_inside):
                found[j] = f"{plain(self.binned.variables[j].name)} {phrase}"
        return found

    def _say_the_same(self, a: int, b: int) -> bool:
        if self.binned.variables[a].is_category or self.binned.variables[b].is_category:
            return False
        codes = self.binned.codes[[a, b]]
        if (both := (codes != GAP).all(axis=0)).sum() < 2:
            return False
        with np.errstate(invalid="ignore", divide="ignore"):
            return bool(abs(np.asarray(np.corrcoef(codes[:, both]))[0, 1]) > _SAME)

    def _phrase(self, j: int, cell: int, is_inside: np.ndarray) -> str | None:
        """Word a trait, but for the name of its variable."""
        binned, variable = self.binned, self.binned.variables[j]
        if j in self._words:
            return f"mentions {self._words[j].leading(cell)}"
        way = int(np.argmax(self._effects(j)[cell]))
        if way == _MISSING:
            return f"missing {self._share([Condition(variable, 'null')], is_inside)}"
        if variable.is_category:
            return self._categories(j, cell, is_inside, way)
        if way != _MIDDLE and (ratio := self._ratio(j, is_inside, way == _HIGH)):
            return ratio
        inside, outside = is_inside / is_inside.sum(), np.where(is_inside, 0, binned.weights)
        outside /= outside.sum()
        found = [binned.best_threshold(j, t, inside, outside, np.subtract) for t in _BOUNDS[way]]
        bounds = [bound for bound in found if bound]
        if not bounds:
            return None
        return f"{self._range(bounds, is_inside)} {self._share(bounds, is_inside)}"

    def _meets(self, conditions: list[Condition]) -> np.ndarray:
        return np.all([condition.holds(self.binned.columns) for condition in conditions], axis=0)

    def _share(self, conditions: list[Condition], is_inside: np.ndarray) -> str:
        share = self._meets(conditions)[is_inside].mean()
        return f"({min(share, 0.99) if share < 1 else 1:.0%})"

    def _categories(self, j: int, cell: int, is_inside: np.ndarray, way: int) -> str:
        differences = self._differences(j)[cell, :OTHER]
        if way == _HIGH:
            verb, test, most = "is", "in", _MOST_LISTED
        else:
            verb, test, most, differences = "is not", "not in", 1, -differences
        codes = np.argsort(-differences, kind="stable")[:most]
        codes = codes[differences[codes] >= _MINOR * differences.max()]
        values = tuple(self.binned.levels[j][code] for code in codes)
        share = self._share([Condition(self.binned.variables[j], test, values)], is_inside)
        return f"{verb} {' or '.join(map(plain, values))} {share}"

    def _range(self, bounds: list[Condition], is_inside: np.ndarray) -> str:
        variable = bounds[0].variable
        is_time = variable.time is not None
        if not is_time:
            numbers = self.binned.columns.numbers(variable)
            values = np.unique(numbers[is_inside & self._meets(bounds)])
            if len(values) == 1 and is_inside.sum() > 1:
                return f"is {figure(values[0])}"
            known = numbers[np.isfinite(numbers)]
            is_time = _YEARS[0] < known.min() and known.max() < _YEARS[1] and not (known % 1).any()
        words = {"<": "before", ">=": "from"} if is_time else {"<": "under", ">=": "at least"}
        texts = []
        for bound in bounds:
            is_long = bound.shown.isdecimal() and bound.value >= 1e4
            texts.append(f"{words[bound.test]} {f'{bound.value:,.0f}' if is_long else bound.shown}")
        return " and ".join(texts)

    def _ratio(self, j: int, is_inside: np.ndarray, is_high: bool) -> str | None:
        """Compare medians, for an amount with a true zero."""
        variable = self.binned.variables[j]
        numbers = self.binned.columns.numbers(variable)
        known = np.isfinite(numbers)
        if not variable.reading.startswith("number") or not (known & is_inside).any():
            return None
        if numbers[known].min() < 0 or self.binned.codes[j][known].max() < _FEW_VALUES:
            return None
        median, weights = float(np.median(numbers[known & is_inside])), self.binned.weights[known]
        usual = np.quantile(numbers[known], 0.5, method="inverted_cdf", weights=weights)
        if not (median and usual) or (median / usual if is_high else usual / median) < _CLEAR_RATIO:
            return None
        times = float(f"{median / usual:.2g}")
        return f"about {figure(median)}, {figure(times)} times the median"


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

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
_CLEAR_RATIO = 1.25  # of a cluster's rate to the overall one, or the reverse
_SURE, _FEWEST_CASES = 3.3, 5  # standard errors, which chance passes once in a thousand
_YEARS = 1600, 2200  # whole numbers that all lie between these are spoken of as years
# Past so many clusters, each is set against about so many other rows: shares are good to 2%.
_MANY_CLUSTERS, _COMPARED_ROWS = 128, 1024
_LONGEST_VALUE = 40  # characters
# The *ways* to stand out. For categories, high is "among these" and low is "not this one".
_MISSING, _HIGH, _LOW, _MIDDLE = range(4)
_BOUNDS = {_HIGH: [">="], _LOW: ["<"], _MIDDLE: [">=", "<"]}


class Traits:
    """Works out all effects at once, of shape (variables, the labels in ``binned.present``)."""

    def __init__(self, binned: Binned) -> None:
        self.binned = binned
        shape = len(binned.variables), len(binned.present)
        self.effects, self._ways = np.empty(shape), np.empty(shape, np.int8)
        for j, effects in enumerate(map(self._effects, range(shape[0]))):
            self.effects[j], self._ways[j] = effects.max(axis=1), effects.argmax(axis=1)
        n_rows = len(binned.labels)
        step = max(n_rows // _COMPARED_ROWS, 1) if shape[1] > _MANY_CLUSTERS else 1
        self._compared = np.arange(0, n_rows, step)
        self._are_years: dict[int, bool] = {}
        self._levels: dict[int, list[Any]] = {}
        self._alike: dict[tuple[int, int], bool] = {}
        self.is_feature = np.array([variable.is_feature for variable in binned.variables], bool)
        prose = [j for j, v in enumerate(binned.variables) if v.is_category and not v.is_feature]
        self._words = {j: words for j in prose if (words := Words.of(binned, j))}
        self._is_prose = np.isin(np.arange(shape[0]), list(self._words))
        for j, words in self._words.items():
            self.effects[j] = words.effects
        self.prose = list(self._words)
        self.naming = [j for j in prose if binned.names_rows(j)]  # such as names and free text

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
        effects = self.effects[:, self.binned.cell_of[label]]
        order = np.argsort(-effects.round(9), kind="stable")
        return order[self.is_feature[order] == features]

    def of(self, label: int, features: bool) -> dict[int, str]:
        """Give a cluster's traits by the number of their variable, the strongest first."""
        cell = self.binned.cell_of[label]
        least = max(_LEAST_EFFECT, min(_BY_CHANCE / np.sqrt(len(self.binned.members[cell])), 0.9))
        found: dict[int, str] = {}
        order = self.ranked(label, features)
        is_clear = self.effects[order, cell] >= np.where(
            self._is_prose[order], LEAST_WORD_EFFECT, least
        )
        for j, is_large in zip(order.tolist(), is_clear.tolist(), strict=True):
            if len(found) == (_MOST_TRAITS if features else _MOST_OUTCOMES):
                break
            if features and not is_large:
                break
            if any(self._say_the_same(j, other) for other in found):
                continue
            if phrase := self._phrase(j, cell) if is_large else self._rate(j, cell):
                variable = self.binned.variables[j]
                found[j] = f"{plain(variable.column if variable.tag else variable.name)} {phrase}"
        return found

    def _rate(self, j: int, cell: int) -> str | None:
        """Word the rate of an outcome that is seldom, and so cannot have a large effect."""
        binned = self.binned
        if j not in self._levels:
            self._levels[j] = [] if j in self.naming else binned.few_values(j)
        levels, codes = self._levels[j], binned.codes[j][binned.members[cell]]
        counts = np.bincount(codes, minlength=len(levels))[: len(levels)]
        if not (n_known := np.count_nonzero(codes != GAP)) or not levels:
            return None
        rates, usual = (
            counts / n_known,
            binned.totals[j, : len(levels)] / binned.totals[j, :GAP].sum(),
        )
        scores = np.abs(rates - usual) / np.sqrt(usual * (1 - usual) / n_known + 1e-12)
        is_apart = (rates >= _CLEAR_RATIO * usual) | (_CLEAR_RATIO * rates <= usual)
        is_counted = np.maximum(counts, usual * n_known) >= _FEWEST_CASES
        scores[~(is_apart & is_counted) | (usual > 0.5)] = 0
        if scores[best := int(np.argmax(scores))] < _SURE:
            return None
        both = f"{percent(rates[best])}, against {percent(usual[best])} overall"
        return f"is {plain(levels[best])} ({both})"

    def keywords(self, label: int) -> list[str]:
        """List the words that mark a cluster in the text that marks it most, if there is any."""
        cell = self.binned.cell_of[label]
        texts = sorted(self._words.values(), key=lambda words: -words.effects[cell])
        return texts[0].marking(cell) if texts else []

    def _say_the_same(self, a: int, b: int) -> bool:
        if self.binned.variables[a].is_category or self.binned.variables[b].is_category:
            return False
        if (a, b) not in self._alike:
            x, y = (self.binned.codes[j][self._compared] for j in (a, b))
            both = (x != GAP) & (y != GAP)
            x, y = (z[both] - z[both].sum() / max(both.sum(), 1) for z in (x, y))
            self._alike[a, b] = bool((x @ y) ** 2 > _SAME**2 * (x @ x) * (y @ y))
        return self._alike[a, b]

    def _phrase(self, j: int, cell: int) -> str | None:
        """Word a trait, but for the name of its variable."""
        binned, variable = self.binned, self.binned.variables[j]
        if j in self._words:
            return f"mentions {self._words[j].leading(cell)}"
        way, members = int(self._ways[j, cell]), binned.members[cell]
        if way == _MISSING:
            return f"missing {_share(binned.codes[j][members] == GAP)}"
        if variable.is_category:
            return self._categories(j, members, way)
        others = self._compared[binned.cells[self._compared] != cell]
        rows = np.append(members, others)
        weights = np.zeros((2, len(rows)))
        weights[0, : len(members)] = 1 / len(members)
        weights[1, len(members) :] = binned.weights[others] / binned.weights[others].sum()
        found = [binned.best_threshold(j, t, rows, weights, np.subtract) for t in _BOUNDS[way]]
        bounds = [bound for bound in found if bound]
        if not bounds:
            return None
        meets = np.all([bound.holds(binned.columns)[members] for bound in bounds], axis=0)
        return f"{self._range(j, bounds, members, meets)} {_share(meets)}"

    def _categories(self, j: int, members: np.ndarray, way: int) -> str:
        inside = self.binned.weighed(np.array([j]), members)[0]
        outside = self.binned.totals[j] - inside
        differences = (inside / inside.sum() - outside / outside.sum())[:OTHER]
        if way == _HIGH:
            verb, most = "is", _MOST_LISTED
        else:
            verb, most, differences = "is not", 1, -differences
        codes = np.argsort(-differences, kind="stable")[:most]
        codes = codes[differences[codes] >= _MINOR * differences.max()]
        values = tuple(self.binned.levels[j][code] for code in codes)
        bins = self.binned.codes[j][members]
        share = _share(np.isin(bins, codes) if way == _HIGH else (bins != codes[0]) & (bins != GAP))
        if tag := self.binned.variables[j].tag:
            return f"{'has' if values[0] == (way == _HIGH) else 'lacks'} {plain(tag)} {share}"
        return f"{verb} {' or '.join(map(plain, values))} {share}"

    def _is_year(self, j: int) -> bool:
        if j not in self._are_years:
            numbers = self.binned.columns.numbers(self.binned.variables[j])
            numbers = numbers[np.isfinite(numbers)]
            is_within = ((_YEARS[0] < numbers) & (numbers < _YEARS[1])).all()
            self._are_years[j] = bool(is_within and not (numbers % 1).any())
        return self._are_years[j]

    def _range(
        self, j: int, bounds: list[Condition], members: np.ndarray, meets: np.ndarray
    ) -> str:
        variable = self.binned.variables[j]
        is_time = variable.time is not None
        if not is_time:
            values = np.unique(self.binned.columns.numbers(variable)[members[meets]])
            if len(values) == 1 and len(members) > 1:
                return f"is {figure(values[0])}"
            is_time = self._is_year(j)
        words = {"<": "before", ">=": "from"} if is_time else {"<": "under", ">=": "at least"}
        texts = []
        for bound in bounds:
            is_long = bound.shown.isdecimal() and bound.value >= 1e4
            texts.append(f"{words[bound.test]} {f'{bound.value:,.0f}' if is_long else bound.shown}")
        return " and ".join(texts)


def _share(meets: np.ndarray) -> str:
    share = meets.mean()
    return f"({min(share, 0.99) if share < 1 else 1:.0%})"


def percent(share: float) -> str:
    """Spell a share so that neither a few rows nor nearly all pass for none or all."""
    if 0 < share < 0.1:
        return f"{max(share, 0.001):.1%}" if share >= 0.0005 else "<0.1%"
    return f"{min(share, 0.99) if share < 1 else 1:.0%}"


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

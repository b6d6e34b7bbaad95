"""Searching a sample for the short rule that best picks out a cluster, by its F1 score.

A rule grows a condition at a time. Each step opens a *hole* in it, and fills that with the best
condition for the rows on which the hole decides; then each condition is chosen again in turn.
The constants were chosen on the benchmark's tables; none is critical.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntarp_dask.explaining._bins import GAP, N_BINS, OTHER, Binned
from ntarp_dask.explaining._conditions import Condition, Rule

_MOST_CONDITIONS = 4  # more are not read at a glance
_MOST_LISTED = 8  # categories in one condition
_LEAST_GAIN = 0.01  # in F1, for a condition to be worth reading
_PER_CATEGORY = 0.0015  # and for each further category in its list
_TESTS = ("<", ">=", "null", "not null", "in", "not in")
_BELOW, _ABOVE, _NULL, _NOT_NULL, _IN, _NOT_IN = range(len(_TESTS))


@dataclass(frozen=True, eq=False)
class _Term:
    """A condition on the bins of variable ``j``, and the rows that meet it."""

    j: int
    test: str
    bins: tuple[int, ...]  # those that it lists; for a threshold, the last one below it
    rows: np.ndarray

    @property
    def cost(self) -> float:
        return _LEAST_GAIN + _PER_CATEGORY * max(len(self.bins) - 1, 0)


class _Scored(NamedTuple):
    merit: float  # its F1 score, less the cost of its terms
    rule: Rule


class RuleSearch:
    """For one cluster, among the variables ``chosen``. ``beam`` rules are followed at once."""

    def __init__(self, binned: Binned, label: int, chosen: np.ndarray, beam: int) -> None:
        self.binned, self.chosen, self.beam = binned, chosen, beam
        is_inside = binned.labels == label
        self.inside = np.where(is_inside, binned.weights, 0)
        self.outside = np.where(is_inside, 0, binned.weights)
        self.size = self.inside.sum()
        # Each row's slots in a flat table of (variables, bins, inside or outside).
        places = np.arange(len(chosen), dtype=np.int32)[:, None] * N_BINS + binned.codes[chosen]
        self.slots = np.ascontiguousarray(np.where(is_inside, 2 * places, 2 * places + 1).T)
        self.is_category = np.array([binned.variables[j].is_category for j in chosen])

    def run(self) -> Rule | None:
        rules, best = [Rule(False, ())], None
        for _ in range(_MOST_CONDITIONS):
            holed_rules = [holed for rule in rules for holed in _openings(rule)]
            grown = [found for holed in holed_rules for found in self._filled(holed, self.beam)]
            settled = self._leading([self._settled(one) for one in self._leading(grown)])
            if not settled:
                break
            if best is None or settled[0].merit >= best.merit:
                best = settled[0]
            if self._f1(best.rule) > 1 - _LEAST_GAIN:
                break
            rules = [one.rule for one in settled]
        return self._written(best.rule) if best else None

    def _leading(self, found: list[_Scored]) -> list[_Scored]:
        distinct = {round(one.merit, 9): one for one in reversed(found)}
        return [distinct[merit] for merit in sorted(distinct, reverse=True)[: self.beam]]

    def _score(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        return 2 * inside / (inside + outside + self.size)

    def _f1(self, rule: Rule) -> float:
        rows = rule.holds(lambda term: term.rows)
        return float(self._score(self.inside @ rows, self.outside @ rows))

    def _hole(self, rule: Rule) -> tuple[np.ndarray, float, float]:
        """Give the rows on which a rule's None decides, and weigh those that it takes anyway."""

        def filled(value: bool) -> np.ndarray:
            hole = np.full(len(self.inside), value)
            return rule.holds(lambda term: hole if term is None else term.rows)

        sure, possible = filled(False), filled(True)
        return possible & ~sure, float(self.inside @ sure), float(self.outside @ sure)

    def _settled(self, found: _Scored) -> _Scored:
        """Choose each condition but the last again, given the rest."""
        for place in range(len(found.rule.members) - 1):
            holed = _swapped(found.rule, found.rule.members[place], None)
            found = max([found, *self._filled(holed, 1)], key=lambda one: one.merit)
        return found

    def _filled(self, holed: Rule, count: int) -> Iterator[_Scored]:
        """Fill a hole with the best condition on each of the ``count`` best variables."""
        undecided, sure_inside, sure_outside = self._hole(holed)
        rows, width = np.flatnonzero(undecided), len(self.chosen)
        weights = np.repeat(self.binned.weights[rows], width)
        table = np.bincount(self.slots[rows].ravel(), weights, width * N_BINS * 2)
        taken, order = _taken(table.reshape(width, N_BINS, 2), self.is_category)
        merits = self._score(sure_inside + taken[..., 0], sure_outside + taken[..., 1])
        merits[:, _IN:] -= _PER_CATEGORY * np.arange(OTHER)
        merits = np.nan_to_num(merits, nan=-1).reshape(width, -1)
        spent = sum(term.cost for term in holed.members if term) + _LEAST_GAIN
        for i in np.argsort(-merits.max(axis=1).round(9), kind="stable")[:count]:
            test, place = divmod(int(np.argmax(merits[i].round(9))), OTHER)
            merit = float(merits[i, test * OTHER + place])
            if merit <= 0:
                continue
            if test in (_IN, _NOT_IN):
                bins = tuple(sorted(order[i, test - _IN, : place + 1]))
            else:
                bins = (place,) if test in (_BELOW, _ABOVE) else ()
            term = self._term(int(self.chosen[i]), _TESTS[test], bins)
            yield _Scored(merit - spent, _swapped(holed, None, term))

    def _term(self, j: int, test: str, bins: tuple[int, ...]) -> _Term:
        every = np.arange(N_BINS)
        if "null" in test:
            meets = (every == GAP) == (test == "null")
        else:
            meets = np.isin(every, bins) if test in ("in", "not in") else every <= bins[0]
            if test in (">=", "not in"):
                meets = ~meets
            meets[GAP] = False
        return _Term(j, test, bins, meets[self.binned.codes[j]])

    def _written(self, rule: Rule) -> Rule:
        """Turn terms into conditions, placing each threshold on the values themselves."""
        conditions = {}
        for term in rule.members:
            variable, condition = self.binned.variables[term.j], None
            if term.test in ("<", ">="):
                condition = self._placed(_swapped(rule, term, None), term)
            else:
                levels = tuple(self.binned.levels[term.j][code] for code in term.bins)
                condition = Condition(variable, term.test, levels)
            condition = condition or Condition(variable, "not null")
            exact = _Term(term.j, term.test, term.bins, condition.holds(self.binned.columns))
            rule, conditions[exact] = _swapped(rule, term, exact), condition
        if rule.any_group:  # one that takes no row may well contradict itself
            groups = [g for g in rule.groups if Rule(True, (g,)).holds(lambda t: t.rows).any()]
            rule = Rule(True, tuple(groups) or rule.groups)
        return rule.with_members(conditions.__getitem__)

    def _placed(self, holed: Rule, term: _Term) -> Condition | None:
        undecided, sure_inside, sure_outside = self._hole(holed)
        return self.binned.best_threshold(
            term.j,
            term.test,
            np.where(undecided, self.inside, 0),
            np.where(undecided, self.outside, 0),
            lambda inside, outside: self._score(sure_inside + inside, sure_outside + outside),
        )


def _taken(table: np.ndarray, is_category: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weigh the rows, inside and outside, that each condition takes; NaN if there is none.

    The first result has the shape (variables, tests, places, 2). A list holds the first so many
    of the categories in the second: the purest for "in", and the least pure for "not in".
    """
    named, filled = table[:, :OTHER], table[:, :GAP].sum(axis=1, keepdims=True)
    taken = np.full((len(table), len(_TESTS), OTHER, 2), np.nan)
    below = np.cumsum(named, axis=1)
    parts = (below.sum(axis=2) > 0) & ((filled - below).sum(axis=2) > 1e-9) & ~is_category[:, None]
    taken[:, _BELOW][parts], taken[:, _ABOVE][parts] = below[parts], (filled - below)[parts]
    taken[:, _NULL, 0], taken[:, _NOT_NULL, 0] = table[:, GAP], filled[:, 0]
    totals = named.sum(axis=2)
    # Of equally pure categories the larger leads, and NaN sorts an empty one last either way.
    purity = np.where(totals > 0, (named[..., 0] + 1e-6) / (totals + 2e-6), np.nan)
    order = np.argsort(np.stack([-purity, purity], axis=1), kind="stable")
    for test in (_IN, _NOT_IN):
        each = np.take_along_axis(named, order[:, test - _IN, :_MOST_LISTED, None], axis=1)
        listed, sound = np.cumsum(each, axis=1), is_category[:, None] & (each.sum(axis=2) > 0)
        taken[:, test, :_MOST_LISTED][sound] = (listed if test == _IN else filled - listed)[sound]
    return taken, order


def _swapped(rule: Rule, old: _Term | None, new: _Term | None) -> Rule:
    return rule.with_members(lambda term: new if term is old else term)


def _openings(rule: Rule) -> Iterator[Rule]:
    """Yield the rule with a hole in each place where a condition may be added."""
    any_group, groups = rule
    yield Rule(any_group, (*groups, (None,)))
    for i in range(len(groups)):
        yield Rule(any_group, (*groups[:i], (*groups[i], None), *groups[i + 1 :]))
    if 1 < len(groups) == len(rule.members):
        yield Rule(not any_group, (tuple(rule.members), (None,)))

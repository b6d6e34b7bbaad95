"""Searching a sample for the short rule that best picks out a cluster, by its F1 score.

A rule grows a condition at a time. Each step opens a *hole* in it, and fills that with the best
condition for the rows on which the hole decides; then each condition is chosen again in turn.
The constants were chosen on the benchmark's tables; none is critical.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.explaining._bins import GAP, OTHER, Binned
from ntarp_dask.explaining._conditions import Condition, Rule

_MOST_CONDITIONS = 4  # more are not read at a glance
_MOST_LISTED = 8  # categories in one condition
_LEAST_GAIN = 0.01  # in F1, for a condition to be worth reading
_PER_CATEGORY = 0.0015  # and for each further category in its list
_NO_ROW = 0.5  # a row weighs at least 1, so less is left over from rounding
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


class Effort(NamedTuple):
    """How far a search goes."""

    n_variables: int  # that it tries
    beam: int  # rules that it follows at once
    with_or: bool


class RuleSearch:
    """For one cluster, among the first of the ``ranked`` variables.

    Its work goes with the rows on which holes decide, which are few for a small cluster.
    """

    def __init__(self, binned: Binned, label: int, ranked: np.ndarray, effort: Effort) -> None:
        self.binned, self.chosen = binned, ranked[: effort.n_variables]
        self.beam, self.with_or = effort.beam, effort.with_or
        self.members = binned.members[binned.cell_of[label]]
        self.is_inside = binned.labels == label
        self.size = binned.weights[self.members].sum()
        self.is_category = np.array([binned.variables[j].is_category for j in self.chosen])

    def run(self) -> Rule | None:
        rules, best = [Rule(False, ())], None
        for _ in range(_MOST_CONDITIONS):
            holed_rules = [holed for rule in rules for holed in _openings(rule, self.with_or)]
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

    def _score(self, inside: Any, outside: Any) -> np.ndarray:
        return 2 * inside / (inside + outside + self.size)

    def _f1(self, rule: Rule) -> float:
        rows = rule.holds(lambda term: term.rows)
        return float(self._score(*self._weights(rows)))

    def _weights(self, taken: np.ndarray) -> tuple[float, float]:
        """Weigh the rows of a mask, inside and outside."""
        rows = np.flatnonzero(taken)
        weights, is_inside = self.binned.weights[rows], self.is_inside[rows]
        return float(weights @ is_inside), float(weights @ ~is_inside)

    def _table(self, undecided: np.ndarray) -> np.ndarray:
        """Weigh the rows of a mask, in the shape (variables, bins, inside or outside)."""
        weighed, chosen = self.binned.weighed, self.chosen
        inside = weighed(chosen, self.members[undecided[self.members]])
        counted = undecided & ~self.is_inside
        if 2 * np.count_nonzero(counted) <= len(counted):
            return np.stack([inside, weighed(chosen, np.flatnonzero(counted))], axis=2)
        outside = self.binned.totals[chosen] - weighed(chosen, np.flatnonzero(~counted))
        return np.stack([inside, np.where(outside < _NO_ROW, 0, outside)], axis=2)

    def _hole(self, rule: Rule) -> tuple[np.ndarray, float, float]:
        """Give the rows on which a rule's None decides, and weigh those that it takes anyway."""

        def filled(value: bool) -> np.ndarray:
            hole = np.full(len(self.is_inside), value)
            return rule.holds(lambda term: hole if term is None else term.rows)

        sure, possible = filled(False), filled(True)
        return possible & ~sure, *self._weights(sure)

    def _settled(self, found: _Scored) -> _Scored:
        """Choose each condition but the last again, given the rest."""
        for place in range(len(found.rule.members) - 1):
            holed = _swapped(found.rule, found.rule.members[place], None)
            found = max([found, *self._filled(holed, 1)], key=lambda one: one.merit)
        return found

    def _filled(self, holed: Rule, count: int) -> Iterator[_Scored]:
        """Fill a hole with the best condition on each of the ``count`` best variables."""
        undecided, sure_inside, sure_outside = self._hole(holed)
        taken, order = _taken(self._table(undecided), self.is_category)
        merits = self._score(sure_inside + taken[..., 0], sure_outside + taken[..., 1])
        merits[:, _IN:] -= _PER_CATEGORY * np.arange(OTHER)
        merits = np.fmax(merits, -1).reshape(len(self.chosen), -1)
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
        codes = self.binned.codes[j]
        if "null" in test:
            return _Term(j, test, bins, (codes == GAP) == (test == "null"))
        if test in ("in", "not in"):
            meets = np.any([codes == int(code) for code in bins], axis=0)
        else:
            meets = codes <= bins[0]
        return _Term(j, test, bins, ~meets & (codes != GAP) if test in (">=", "not in") else meets)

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
        rows = np.flatnonzero(undecided)
        is_inside = self.is_inside[rows]
        return self.binned.best_threshold(
            term.j,
            term.test,
            rows,
            self.binned.weights[rows] * np.array([is_inside, ~is_inside]),
            lambda inside, outside: self._score(sure_inside + inside, sure_outside + outside),
        )


def _taken(table: np.ndarray, is_category: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weigh the rows, inside and outside, that each condition takes; NaN if there is none.

    The first result has the shape (variables, tests, places, 2). A list holds the first so many
    of the categories in the second: the purest for "in", and the least pure for "not in".
    """
    named, filled = table[:, :OTHER], table[:, :GAP].sum(axis=1, keepdims=True)
    n_tests = len(_TESTS) if is_category.any() else _IN
    taken = np.full((len(table), n_tests, OTHER, 2), np.nan)
    below = np.cumsum(named, axis=1)
    above = filled - below
    parts = (below[..., 0] + below[..., 1] > 0) & (above[..., 0] + above[..., 1] > _NO_ROW)
    parts = (parts & ~is_category[:, None])[..., None]
    taken[:, _BELOW], taken[:, _ABOVE] = np.where(parts, [below, above], np.nan)
    taken[:, _NULL, 0], taken[:, _NOT_NULL, 0] = table[:, GAP], filled[:, 0]
    if not is_category.any():
        return taken, np.empty(0, int)
    which = np.flatnonzero(is_category)
    named, filled = named[which], filled[which]
    totals = named[..., 0] + named[..., 1]
    # Of equally pure categories the larger leads, and NaN sorts an empty one last either way.
    purity = np.where(totals > 0, (named[..., 0] + 1e-6) / (totals + 2e-6), np.nan)
    order = np.zeros((len(table), 2, _MOST_LISTED), int)
    order[which] = np.argsort(np.stack([-purity, purity], axis=1), kind="stable")[
        ..., :_MOST_LISTED
    ]
    each = named[np.arange(len(which))[:, None, None], order[which]]
    listed = np.cumsum(each, axis=2)
    listed[:, _NOT_IN - _IN] = filled - listed[:, _NOT_IN - _IN]
    taken[which, _IN:, :_MOST_LISTED] = np.where(each.any(axis=3, keepdims=True), listed, np.nan)
    return taken, order


def _swapped(rule: Rule, old: _Term | None, new: _Term | None) -> Rule:
    return rule.with_members(lambda term: new if term is old else term)


def _openings(rule: Rule, with_or: bool) -> Iterator[Rule]:
    """Yield the rule with a hole in each place where a condition may be added."""
    any_group, groups = rule
    yield Rule(any_group, (*groups, (None,)))
    if not with_or:
        return
    for i in range(len(groups)):
        yield Rule(any_group, (*groups[:i], (*groups[i], None), *groups[i + 1 :]))
    if 1 < len(groups) == len(rule.members):
        yield Rule(not any_group, (tuple(rule.members), (None,)))

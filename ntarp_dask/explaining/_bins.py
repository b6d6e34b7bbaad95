"""A sample with each variable's values in *bins*, to score all conditions on it at once.

A bin is a narrow range of numbers, or one category. A *cell* is a label's place in ``present``.
Weights are *inside* the cluster in question, or *outside* it.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ntarp_dask.explaining._conditions import Condition, threshold
from ntarp_dask.explaining._variables import Columns, Variable
from ntarp_dask.model import Strata
from ntarp_dask.numerics import rows_of_cells

N_BINS = 72  # room for all the quantiles below, and for two special bins
OTHER, GAP = N_BINS - 2, N_BINS - 1  # the bins of a category that is too rare, and of a gap
# Finer towards the ends, where small clusters lie.
_TAILS = np.array([0.001, 0.003, 0.007])
_QUANTILES = np.sort([*np.arange(1, 63) / 63, *_TAILS, *(1 - _TAILS)])
_PLATEAU = 0.03  # of what a score lacks to be perfect: a rounder threshold may lose that much
Score = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the weights taken inside and outside


class Binned:
    """The sample's rows, each weighing as many of all rows as it stands for."""

    def __init__(self, strata: Strata, variables: list[Variable]) -> None:
        self.columns = Columns(strata.rows)
        self.variables, self.levels = variables, dict[int, list[Any]]()
        self._label(strata.rows.labels)
        weight_by_cell = strata.counts[self.present].to_numpy() / np.bincount(self.cells)
        self.weights = weight_by_cell[self.cells]
        self.words: dict[int, Any] = {}  # of each variable that has been searched for them
        self._ends: dict[int, np.ndarray] = {}  # the rows with the least and the greatest number
        self.codes = np.empty((len(variables), len(self.labels)), np.uint8)
        for j, variable in enumerate(variables):
            self.codes[j] = self._of_categories(j) if variable.is_category else self._of_numbers(j)
        self.totals = np.array([np.bincount(codes, self.weights, N_BINS) for codes in self.codes])

    def _label(self, labels: np.ndarray) -> None:
        self.labels, (self.cells, self.present) = labels, pd.factorize(labels)
        self.cell_of = {label: cell for cell, label in enumerate(self.present.tolist())}
        self.members = rows_of_cells(self.cells, len(self.present))

    def relabelled(self, labels: np.ndarray) -> "Binned":
        """Give the same rows in coarser clusters. The two share their bins."""
        other = copy.copy(self)
        other._label(labels)
        return other

    def _of_numbers(self, j: int) -> np.ndarray:
        numbers = self.columns.numbers(self.variables[j])
        finite = np.flatnonzero(np.isfinite(numbers))
        ordered = np.sort(numbers[finite])
        if len(finite):
            finite = finite[[numbers[finite].argmin(), numbers[finite].argmax()]]
        self._ends[j] = finite
        if len(edges := np.unique(ordered)) >= OTHER:
            edges = np.unique(ordered[(_QUANTILES * len(ordered)).astype(int)])
        bins = np.minimum(np.searchsorted(edges[: max(len(edges) - 1, 0)], numbers), OTHER)
        return np.where(np.isnan(numbers), GAP, bins)

    def _of_categories(self, j: int) -> np.ndarray:
        column = self.columns.series(self.variables[j])
        codes, texts = self.columns.categories(self.variables[j])
        counts = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]
        common = sorted(np.flatnonzero(counts > 1), key=lambda code: (-counts[code], texts[code]))
        values = column.iloc[[np.argmax(codes == code) for code in common[:OTHER]]].tolist()
        plain = [pd.api.types.is_scalar(v) and "\0" not in str(v) for v in values]
        self.levels[j] = [value for value, is_plain in zip(values, plain, strict=True) if is_plain]
        bins = np.append(np.full(len(texts), OTHER), GAP)
        bins[np.array(common[:OTHER], int)[plain]] = np.arange(len(self.levels[j]))
        return bins[codes]

    def few_values(self, j: int) -> list[Any]:
        """List the values of the first bins, if those are categories or the two of a flag."""
        if self.variables[j].is_category:
            return self.levels[j]
        if self.totals[j, 2:GAP].any() or not self.totals[j, 1] or self.variables[j].time:
            return []
        return self.columns.numbers(self.variables[j])[self._ends[j]].tolist()

    def names_rows(self, j: int) -> bool:
        """Tell whether a category's values are mostly rare, as those of names and free text are."""
        return bool(2 * np.sum(self.codes[j] == OTHER) > np.sum(self.codes[j] != GAP))

    def weighed(self, chosen: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Weigh the bins of the ``chosen`` variables on some rows."""
        codes = np.array([self.codes[j].take(rows) for j in chosen])
        slots = (codes + N_BINS * np.arange(len(chosen))[:, None]).ravel()
        weights = np.tile(self.weights[rows], len(chosen))
        return np.bincount(slots, weights, len(chosen) * N_BINS).reshape(-1, N_BINS)

    def by_cluster(self, j: int) -> np.ndarray:
        """Weigh a variable's bins for each of the labels in ``present``."""
        shape = len(self.present), N_BINS
        cells = self.cells * N_BINS + self.codes[j]
        return np.bincount(cells, self.weights, shape[0] * N_BINS).reshape(shape)

    def best_threshold(
        self, j: int, test: str, rows: np.ndarray, weights: np.ndarray, score: Score
    ) -> Condition | None:
        """Find the roundest threshold that scores about as well as any on some rows.

        Their ``weights`` have two lines: inside and outside.
        """
        # The ends weigh nothing, but let a threshold lie beyond these rows.
        numbers = self.columns.numbers(self.variables[j])[np.append(rows, self._ends[j])]
        weights = np.hstack([weights, np.zeros((2, len(self._ends[j])))])
        order = np.argsort(numbers)[: np.count_nonzero(~np.isnan(numbers))]
        values = numbers[order]
        finite = np.isfinite(values)
        steps = np.flatnonzero((values[1:] > values[:-1]) & finite[1:] & finite[:-1])
        if not len(steps):
            return None
        sums = np.cumsum(weights.take(order, axis=1), axis=1)
        below = sums.take(steps, axis=1)
        taken = below if test == "<" else sums[:, -1:] - below
        scores = score(*taken)
        best = int(np.argmax(scores))
        is_worse = scores < scores[best] - _PLATEAU * max(1 - scores[best], 1e-9)
        if taken[0][best] > 0:  # a poor rule loses little by taking nothing, but must not
            is_worse |= taken[0] == 0
        worse = np.flatnonzero(is_worse)
        first = worse[worse < best].max(initial=-1) + 1
        last = worse[worse > best].min(initial=len(steps)) - 1
        low, high = float(values[steps[first]]), float(values[steps[last] + 1])
        variable = self.variables[j]
        return threshold(variable, self.columns.series(variable).dtype, test, low, high)

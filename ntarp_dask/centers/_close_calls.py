"""*Close calls*: the rows whose runner-up is almost as near as their centre.

Late in k-means all other rows are settled. So each sweep is followed by Hartigan's moves among the
close calls alone, which do the work of many more sweeps.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ntarp_dask.centers._nearest import Assignment, Centers, Totals
from ntarp_dask.centers._points import AllRows, AtHand
from ntarp_dask.centers._short_lists import LISTED, ShortLists
from ntarp_dask.numerics import Matrix, centred
from ntarp_dask.passes import Rows, sample_capacity

CLOSE_SHARE = 0.2  # of the rows, at most
_CLOSE_LEAD = 0.5  # of a usual squared distance to the centre: a larger lead is never close
_FEW_CENTERS = 32  # among more, a close call has several rivals
_SPARE = 2  # times as many close calls as a sample suggests may come back from a pass


def _most(found: Assignment) -> float:
    return _CLOSE_LEAD * found.totals.squares.sum() / found.totals.counts.sum()


def after_moves(
    centers: Centers, found: Assignment, values: Matrix, weights: np.ndarray, close: np.ndarray
) -> Centers:
    """Give the clusters' means once the ``close`` rows have moved. Sparse rows stay."""
    means = np.ascontiguousarray(centers.means(found.totals))
    if len(close) and not sparse.issparse(values):
        from ntarp_dask.centers._moving import move_rows

        lists = np.column_stack([found.labels[close], found.runners_up[close]]).astype(np.int32)
        if len(means) > _FEW_CENTERS:
            factor = 1 / centers.scale
            scaled = centred(values, centers.origin, factor, values.dtype, close)
            others = ShortLists((means - centers.origin) * factor).of(scaled, LISTED - 1)
            lists = np.column_stack([lists[:, 0], others])
            order = np.argsort(lists[:, 0], kind="stable")  # so that the means stay in the cache
            close, lists = close[order], lists[order]
        counts = found.totals.counts.copy()
        move_rows(values, close, weights, lists, means, counts, centers.scale**-2.0)
    return centers.at(means)


class Moving(AtHand):
    """Rows at hand, whose close calls move after each sweep."""

    def further(self, centers: Centers, found: Assignment) -> Centers:
        count = int(CLOSE_SHARE * len(found.leads))
        bar = min(np.partition(found.leads, count)[count], _most(found))
        return after_moves(
            centers, found, self.values, self.weights, np.flatnonzero(found.leads < bar)
        )


class _Part(NamedTuple):
    values: np.ndarray
    weights: np.ndarray
    labels: np.ndarray
    runners_up: np.ndarray
    leads: np.ndarray

    def only(self, rows: np.ndarray) -> "_Part":
        return _Part(*(field.take(rows, axis=0) for field in self))


class _Calls(NamedTuple):
    """The totals of some blocks, and up to ``most`` of their closest calls."""

    totals: Totals
    parts: list[_Part]
    most: int

    @classmethod
    def of(
        cls, centers: Centers, bar: float, most: int, values: np.ndarray, weights: np.ndarray
    ) -> "_Calls":
        found = centers.assign(values, weights)
        part = _Part(values, weights, found.labels, found.runners_up, found.leads)
        return cls(found.totals, [part.only(np.flatnonzero(found.leads < bar))], most)

    def merge(self, other: "_Calls") -> "_Calls":
        both = _Calls(self.totals.merge(other.totals), self.parts + other.parts, self.most)
        is_crowded = sum(len(part.leads) for part in both.parts) > self.most
        return both._replace(parts=[both.joined()]) if is_crowded else both

    def joined(self) -> _Part:
        whole = _Part(*map(np.concatenate, zip(*self.parts, strict=True)))
        if len(whole.leads) <= self.most:
            return whole
        return whole.only(np.sort(np.argsort(whole.leads, kind="stable")[: self.most]))


class _AllRowsMoving(AllRows):
    """Dense input, whose passes also bring back a sample's worth of close calls.

    Those are the rows with a lead under a *bar*. It is set on a ``sample`` that stands for all
    rows, so that the chunking plays no part.
    """

    def __init__(self, rows: Rows, sample: AtHand, starts: Sequence[Centers]) -> None:
        super().__init__(rows)
        n_rows, (found,) = rows.count(), sample.assign(starts[:1])
        width = _SPARE * len(starts[0].scale)
        count = sample_capacity(int(CLOSE_SHARE * n_rows) + 1, width, len(starts))
        bar = np.quantile(
            found.leads, min(count / n_rows, 1), weights=sample.weights, method="inverted_cdf"
        )
        self._bar, self._most = min(bar, _most(found)), _SPARE * count

    def assign(self, starts: Sequence[Centers]) -> list[Assignment]:
        summaries = [partial(_Calls.of, centers, self._bar, self._most) for centers in starts]
        assignments = []
        for calls in self.sweep(summaries, "k-means"):
            values, weights, labels, runners_up, leads = calls.joined()
            assignments.append(
                Assignment(calls.totals, labels, runners_up, leads, (values, weights))
            )
        return assignments

    def further(self, centers: Centers, found: Assignment) -> Centers:
        assert found.rows is not None
        return after_moves(centers, found, *found.rows, np.arange(len(found.leads)))


def all_rows_moving(rows: Rows, sample: AtHand, starts: Sequence[Centers]) -> AllRows:
    """Give the input, with moves if it is dense. The ``sample`` stands for all rows."""
    return AllRows(rows) if sparse.issparse(sample.values) else _AllRowsMoving(rows, sample, starts)

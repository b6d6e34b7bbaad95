"""Filling a row's gaps from a *donor*: the typical row that is nearest in what the row does have.

One donor fills all of a row's gaps, so the row lands inside a group. A median, or a regression
between two groups that both fit, would put it in between, where such rows would form a cluster.
"""

from typing import NamedTuple

import numpy as np

from ntarp_dask.model import Record
from ntarp_dask.numerics import CellTotals, row_uniforms, strips
from ntarp_dask.sql import Features, added, number

_MOST_DONORS, _FEWEST_DONORS = 64, 4
_MOST_VALUES = 4096  # in all donors: SQL takes about 100 characters for each
_ROWS_EACH, _MOST_ROWS = 20, 4096  # that the donors are means of
_FEWEST_ROWS = 3
_EXTREME = 0.02  # of the values at each end fill no gap: a few outliers would make a cluster
_STEPS = 6  # of k-means; donors need only lie inside the groups
_HANDICAP = 1e-4  # of a feature's variance, for each donor after the first: ties end alike in SQL


class Donors(NamedTuple):
    """The means of small parts of the sample, the largest first."""

    rows: np.ndarray
    handicaps: np.ndarray  # added to their squared distances

    @classmethod
    def of(cls, features: np.ndarray, gaps: np.ndarray) -> "Donors | None":
        """Run k-means on what rows in random order have. None if they are too few or too wide."""
        count = min(_MOST_DONORS, _MOST_VALUES // features.shape[1], len(features) // _ROWS_EACH)
        if count < _FEWEST_DONORS:
            return None
        # Rows that lack half of their features would tie unrelated halves together.
        n_gaps, with_gaps = gaps.sum(axis=1), np.flatnonzero(gaps.any(axis=0))
        most_gaps = max((features.shape[1] - 1) // 2, np.quantile(n_gaps, 0.25))
        rows = np.flatnonzero(n_gaps <= most_gaps)[:_MOST_ROWS]
        features, gaps = features[rows].astype(np.float64), gaps[rows]
        handicaps = _HANDICAP * features.var(axis=0).mean() * np.arange(count)
        known = np.where(gaps, np.nan, features)
        means = known[np.argsort(gaps.sum(axis=1), kind="stable")[:count]]
        for _ in range(_STEPS):
            donors = cls(_completed(means, features[0]), handicaps[: len(means)])
            totals = CellTotals.of(known, donors.nearest(features, gaps), len(means))
            # A lone outlier is no donor, and the mean of two rows may lie between two groups.
            n_kept = max(np.count_nonzero(totals.sizes >= _FEWEST_ROWS), 1)
            means = np.where(totals.counts >= _FEWEST_ROWS, totals.means, np.nan)
            means = means[np.argsort(-totals.sizes, kind="stable")[:n_kept]]
        return cls(
            _snapped(_completed(means, features[0]), known, with_gaps), handicaps[: len(means)]
        )

    def nearest(self, features: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        origin = self.rows.mean(axis=0)
        offsets = (self.rows - origin).T
        scores = ~gaps @ offsets**2 - 2 * (np.where(gaps, 0, features - origin) @ offsets)
        return np.argmin(scores + self.handicaps, axis=1)

    def fill(self, features: np.ndarray, gaps: np.ndarray) -> None:
        """Fill the gaps in place."""
        lacking = np.flatnonzero(gaps.any(axis=1))
        for strip in strips(len(lacking), max(self.rows.shape)):
            rows = lacking[strip]
            given = self.rows[self.nearest(features[rows], gaps[rows])]
            features[rows] = np.where(gaps[rows], given, features[rows])

    def scattered(
        self, features: np.ndarray, gaps: np.ndarray, identities: np.ndarray
    ) -> np.ndarray:
        """Give each gap the value of some other of these rows that has the same donor."""
        features, cells = features.copy(), self.nearest(features, gaps)
        for j in np.flatnonzero(gaps.any(axis=0)).tolist():
            givers = np.flatnonzero(~gaps[:, j])
            givers = givers[np.argsort(cells[givers], kind="stable")]
            counts = np.bincount(cells[givers], minlength=len(self.rows))
            takers = np.flatnonzero(gaps[:, j] & (counts[cells] > 0))
            places = (row_uniforms(identities[takers], j) * counts[cells[takers]]).astype(np.int64)
            features[takers, j] = features[
                givers[(np.cumsum(counts) - counts)[cells[takers]] + places], j
            ]
        return features

    def terms(
        self,
        features: Features,
        numbers: list[str],
        targets: np.ndarray,
        origins: np.ndarray,
        scales: np.ndarray,
    ) -> list[str]:
        """Do in SQL as `fill` does, for variables that may be null.

        The features at ``targets`` are ``(numbers - origins) / scales``.
        """
        given, scores = origins + scales * self.rows[:, targets], []
        for donor, values, handicap in zip(self.rows, given, self.handicaps, strict=True):
            squares = features.squares(numbers, values, scales)
            categories = donor.copy()
            categories[targets] = 0
            rest = features.linear(-2 * categories, categories @ categories + handicap)
            scores.append(added([features.budget.spend(squares), rest]))
        nearest = features.lowest(scores, [str(place) for place in range(len(scores))])
        (chosen,) = features.bound([f"CASE WHEN {added(numbers)} IS NULL THEN {nearest} END"])
        filled = []
        for x, values in zip(numbers, given.T, strict=True):
            cases = " ".join(f"WHEN {place} THEN {number(v)}" for place, v in enumerate(values))
            filled.append(f"COALESCE({x}, CASE {chosen} {cases} END)")
        return features.bound(filled)

    def record(self) -> Record:
        return self._asdict()


def _completed(means: np.ndarray, last_resort: np.ndarray) -> np.ndarray:
    """Fill each mean's own gaps from the nearest one that has the feature."""
    squares = (means[:, None] - means[None]) ** 2
    shared = np.isfinite(squares).sum(axis=2)
    distances = np.where(shared > 0, np.nansum(squares, axis=2) / np.maximum(shared, 1), np.inf)
    completed = means.copy()
    for j in np.flatnonzero(np.isnan(means).any(axis=0)):
        takers, givers = np.isnan(means[:, j]), np.flatnonzero(~np.isnan(means[:, j]))
        completed[takers, j] = last_resort[j]
        if len(givers):
            completed[takers, j] = means[givers[distances[takers][:, givers].argmin(axis=1)], j]
    return completed


def _snapped(means: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Move the ``wanted`` features to values that rows have, so that a flag gains no new one."""
    means = means.copy()
    for j in wanted:
        if len(values := known[~np.isnan(known[:, j]), j]):
            low, high = np.quantile(values, [_EXTREME, 1 - _EXTREME], method="nearest")
            values = np.unique(np.clip(values, low, high))
            means[:, j] = values[np.abs(means[:, j, None] - values).argmin(axis=1)]
    return means

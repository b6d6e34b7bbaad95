"""Lloyd's algorithm, for several starts at once, on any `Points`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ntarp_dask.centers._nearest import Assignment, Centers, Totals
from ntarp_dask.centers._points import Points
from ntarp_dask.centers._seeding import dense_rows
from ntarp_dask.numerics import Matrix

_STILL = 1e-24  # of a row's mean squared distance: a smaller shift is rounding
_TIE = 1e-10  # starts whose inertias agree this far are tied, and the first wins


@dataclass
class Run:
    """One start."""

    centers: Centers
    totals: Totals | None = None  # of these very centres, if known
    n_iter: int = 0
    converged: bool = False

    @property
    def inertia(self) -> float:
        assert self.totals is not None
        return float(self.totals.squares.sum())


def lloyd(
    starts: Sequence[Centers], points: Points, max_iter: int, tolerance: float = 0.0
) -> list[Run]:
    """Iterate each start until its centres' squared shifts add up to ``tolerance`` at most.

    One sweep serves all starts.
    """
    runs = [Run(start) for start in starts]
    while going := [run for run in runs if not run.converged and run.n_iter < max_iter]:
        for run, found in zip(going, points.assign([run.centers for run in going]), strict=True):
            _step(run, found, points, tolerance)
    return runs


def _step(run: Run, found: Assignment, points: Points, tolerance: float) -> None:
    """Move each centre to its rows' mean or, if it has none, to a row far from any centre."""
    old, totals = run.centers, found.totals
    moved, empty = old.means(totals), np.flatnonzero(totals.counts == 0)
    if len(empty) and totals.squares.any():
        rows = far_rows(old, len(empty), points)
        moved[empty[: len(rows)]] = rows
    shift = float((((moved - old.centers) / old.scale) ** 2).sum())
    run.n_iter += 1
    if shift <= _STILL * totals.squares.sum() / max(totals.counts.sum(), 1e-300):
        run.totals, run.converged = totals, True
    elif shift <= tolerance:
        run.centers, run.converged = old.at(moved), True
    elif len(empty):
        run.centers = old.at(moved)
    else:
        run.centers = points.further(old, found)


def best_of(runs: Sequence[Run], points: Points) -> Run:
    """Give the run of the lowest inertia, with its totals. That may take one more sweep."""
    if unknown := [run for run in runs if run.totals is None]:
        for run, found in zip(unknown, points.assign([r.centers for r in unknown]), strict=True):
            run.totals = found.totals
    lowest = min(run.inertia for run in runs)
    return next(run for run in runs if run.inertia <= lowest * (1 + _TIE))


@dataclass(frozen=True)
class _Farthest:
    """The distinct rows that lie farthest from their centres."""

    count: int
    rows: np.ndarray
    gaps: np.ndarray

    @classmethod
    def of(cls, centers: Centers, count: int, values: Matrix, weights: np.ndarray) -> "_Farthest":
        gaps = np.where(weights > 0, centers.gaps(values), 0)
        top = np.argsort(-gaps, kind="stable")
        top = top[np.unique(-gaps[top], return_index=True)[1][:count]]
        return cls(count, dense_rows(values, top), gaps[top])

    def merge(self, other: "_Farthest") -> "_Farthest":
        gaps = np.concatenate([self.gaps, other.gaps])
        top = np.unique(-gaps, return_index=True)[1][: self.count]
        return _Farthest(self.count, np.concatenate([self.rows, other.rows])[top], gaps[top])


def far_rows(centers: Centers, count: int, points: Points) -> np.ndarray:
    """Find up to so many distinct rows that lie farthest from any centre, and on none."""
    found = points.sweep([partial(_Farthest.of, centers, count)], "reseed-empty-clusters")
    return found[0].rows[found[0].gaps > 0] if found else centers.centers[:0]

"""Lloyd's algorithm, for several starts at once, on a sample or on all rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from ntarp_dask.centers._nearest import Centers, Totals
from ntarp_dask.centers._seeding import dense_rows
from ntarp_dask.data import Block
from ntarp_dask.numerics import Matrix
from ntarp_dask.passes import Rows, Sample, row_weights
from ntarp_dask.tasks import local_map

Summarise = Callable[[Matrix, np.ndarray], Any]


class Sweeper(Protocol):
    def __call__(self, summaries: Sequence[Summarise], name: str) -> list[Any]:
        """Apply functions of (values, weights) to all rows, merging with the results' ``merge``."""


def over_values(values: Matrix, weights: np.ndarray) -> Sweeper:
    return lambda summaries, name: local_map(lambda f: f(values, weights), summaries)


def over_sample(sample: Sample) -> Sweeper:
    return over_values(sample.values, sample.weights * row_weights(sample))


def over_rows(rows: Rows) -> Sweeper:
    return lambda summaries, name: rows.reduce_one(partial(_each, summaries), _merged, name=name)


def _each(summaries: Sequence[Summarise], block: Block) -> list[Any]:
    weights = row_weights(block)
    return [summarise(block.values, weights) for summarise in summaries]


def _merged(first: list[Any], second: list[Any]) -> list[Any]:
    return [a.merge(b) for a, b in zip(first, second, strict=True)]


@dataclass
class Run:
    """One start. When it has ended, ``totals`` are those of ``centers``."""

    centers: Centers
    totals: Totals | None = None
    n_iter: int = 0
    converged: bool = False

    @property
    def inertia(self) -> float:
        assert self.totals is not None
        return float(self.totals.squares.sum())


def lloyd(starts: Sequence[Centers], sweep: Sweeper, max_iter: int, tolerance: float) -> Run:
    """Iterate every start until it settles, one sweep for all of them, and give the best."""
    runs = [Run(start) for start in starts]
    while going := [run for run in runs if run.totals is None]:
        for run, totals in zip(
            going, sweep([r.centers.totals for r in going], "k-means"), strict=True
        ):
            if run.converged or run.n_iter == max_iter:
                run.totals = totals
                continue
            old = run.centers
            moved = _reseeded(old, totals, sweep)
            shift = float((((moved - old.centers) / old.scale) ** 2).sum())
            run.n_iter += 1
            # Below this, what moves is rounding; the totals in hand then need no further sweep.
            still = shift <= 1e-24 * totals.squares.sum() / max(totals.counts.sum(), 1e-300)
            run.converged = still or shift <= tolerance
            if still:
                run.totals = totals
            else:
                run.centers = old.at(moved)
    lowest = min(run.inertia for run in runs)
    return next(run for run in runs if run.inertia <= lowest * (1 + 1e-10))


@dataclass(frozen=True)
class _Farthest:
    """The distinct rows that lie farthest from their centres."""

    count: int
    rows: np.ndarray
    gaps: np.ndarray

    @classmethod
    def of(cls, centers: Centers, count: int, values: Matrix, weights: np.ndarray) -> "_Farthest":
        gaps = centers.gaps(values) * (weights > 0)
        top = np.argsort(-gaps, kind="stable")
        top = top[np.unique(-gaps[top], return_index=True)[1][:count]]
        return cls(count, dense_rows(values, top), gaps[top])

    def merge(self, other: "_Farthest") -> "_Farthest":
        gaps = np.concatenate([self.gaps, other.gaps])
        top = np.unique(-gaps, return_index=True)[1][: self.count]
        return _Farthest(self.count, np.concatenate([self.rows, other.rows])[top], gaps[top])


def far_rows(centers: Centers, count: int, sweep: Sweeper) -> np.ndarray:
    """Find up to so many distinct rows that lie farthest from any centre, and on none."""
    found = sweep([partial(_Farthest.of, centers, count)], "reseed-empty-clusters")
    return found[0].rows[found[0].gaps > 0] if found else centers.centers[:0]


def _reseeded(centers: Centers, totals: Totals, sweep: Sweeper) -> np.ndarray:
    """Move each centre to its rows' mean or, if it has none, to a row far from any centre."""
    moved, empty = centers.means(totals), np.flatnonzero(totals.counts == 0)
    if len(empty) and totals.squares.any():
        rows = far_rows(centers, len(empty), sweep)
        moved[empty[: len(rows)]] = rows
    return moved

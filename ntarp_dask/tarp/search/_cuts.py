"""The best cut from bins, Gini gains, and the choice among candidates."""

from typing import NamedTuple

import numpy as np

from ntarp_dask.numerics import membership
from ntarp_dask.trees import TIE, withinss_of

_TINY_WEIGHT = 1e-9  # spares an empty side 0 / 0; any value far below one row would do


class Edges(NamedTuple):
    """Each projection's best *edge*, or cut between two bins: edge ``i`` lies after bin ``i``."""

    edge: np.ndarray
    withinss: np.ndarray
    n_lower: np.ndarray
    between_means: np.ndarray  # halfway between the two sides' means, where 2-means would cut
    floor: np.ndarray  # a W that no cut gets under, even inside a bin
    floor_bin: np.ndarray  # where a cut might reach it


def best_edges(
    counts: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    only: int = -1,
) -> Edges:
    """Read W off ordered bins, which fix it exactly at every edge; or take the ``only`` edge.

    ``counts`` and ``sums`` have shape (n_projections, n_bins), and ``squares`` is each projection's
    sum of squared values. ``lows`` and ``highs`` bound each bin's values, in one line or in all.
    """
    from ntarp_dask.tarp.search._kernels import scan_bins

    arrays = (
        np.ascontiguousarray(np.atleast_2d(x), np.float64) for x in (counts, sums, lows, highs)
    )
    edge, floor_bin, figures = scan_bins(*arrays, only, TIE)
    n, mean, between, most, n_lower, between_means = figures
    total = squares - n * mean**2
    withinss, floor = withinss_of(between, total, n), withinss_of(most, total, n)
    return Edges(edge, withinss, n_lower, between_means, floor, floor_bin)


def upper_class_counts(
    upper: np.ndarray, codes: np.ndarray, n_classes: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Count each class on each candidate's upper side, as (n_candidates, n_classes).

    ``upper`` is a mask of shape (n_candidates, n_rows), and ``codes`` is each row's class number.
    """
    members = membership(codes, n_classes, weights)
    return (members @ upper.T.astype(np.float64, order="C")).T


def gini_gains(upper: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Compute each candidate's gain from its upper class counts and the node's."""

    def purity(counts: np.ndarray) -> np.ndarray:
        """Give a side's 1 - Gini, times its share of the node."""
        return (
            (counts**2).sum(axis=-1) / np.maximum(counts.sum(axis=-1), _TINY_WEIGHT) / totals.sum()
        )

    return np.maximum(purity(upper) + purity(totals - upper) - purity(totals), 0)


def choose(withinss: np.ndarray, gains: np.ndarray | None, threshold: float) -> int:
    """Pick the lowest W or, with gains, the acceptable candidate that gains most."""
    eligible = withinss < threshold
    if gains is not None and eligible.any():
        eligible &= gains >= gains[eligible].max() - TIE
        withinss = np.where(eligible, withinss, np.inf)
    return int(np.argmax(withinss <= withinss.min() + TIE))

"""The best 1-D cut, from sorted values or from bins, and the choice among candidates.

A *cut* divides one projection's values into a lower and an upper side. Their ``total`` sum of
squares is the part within the sides plus the part ``between`` them, so the cut with the most
between has the lowest W, which the code calls ``withinss``.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

# Scores closer than this count as equal and the first wins, so rounding cannot pick a winner.
_TIE = 1e-11
NO_CUT = 1.0  # the W of a projection whose values are all equal
_TINY_WEIGHT = 1e-9  # spares an empty side 0 / 0; any value far below one row would do


class Cuts(NamedTuple):
    """The best cut of each of several projections."""

    withinss: np.ndarray
    cut: np.ndarray
    n_lower: np.ndarray


def _first_best(between: np.ndarray) -> np.ndarray:
    """Give the position of each row's largest entry; of tied ones, the first."""
    return np.argmax(between >= between.max(axis=1, keepdims=True) * (1 - _TIE), axis=1)


def _withinss(between: np.ndarray, total: np.ndarray, n: np.ndarray | float) -> np.ndarray:
    """Turn sums of squares of n rows into W, whose sample variance divides by n - 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        withinss = np.maximum(1 - between / total, 0) * (n - 1) / n
    return np.where((total > 0) & (between > 0), withinss, NO_CUT)


def sorted_cuts(projected: np.ndarray) -> Cuts:
    """Cut each of (n_projections, n_rows) values optimally, halfway across the gap."""
    count, n = projected.shape
    if n < 2:
        return Cuts(np.full(count, NO_CUT), np.zeros(count), np.full(count, n))
    ordered = np.sort(projected, axis=1)
    centred = ordered - ordered.mean(axis=1, keepdims=True)
    # Equal values get a total of exactly 0, however their mean was rounded.
    total = np.einsum("ij,ij->i", centred, centred) * (ordered[:, -1] > ordered[:, 0])
    n_lower = np.arange(1, n)
    # If the k lowest centred values sum to s, between = s^2 n / (k (n - k)). Computed in place.
    between = np.cumsum(centred, axis=1, out=centred)[:, :-1]
    between *= np.sqrt(n / (n_lower * (n - n_lower)))
    np.square(between, out=between)
    each, last_lower = np.arange(count), _first_best(between)
    low, high = ordered[each, last_lower], ordered[each, last_lower + 1]
    return Cuts(_withinss(between[each, last_lower], total, n), midpoint(low, high), last_lower + 1)


def midpoint(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Go halfway, but never all the way to ``high``, which must stay on the upper side."""
    middle = low + (high - low) / 2
    return np.where(middle < high, middle, low)


class Bins:
    """Each projection's rows in ordered bins, which fix W exactly at every edge.

    ``counts`` and ``sums`` have shape (n_projections, n_bins); ``squares`` is each projection's
    sum of squared values. An *edge* is a cut between two bins: edge ``i`` lies after bin ``i``.

    Attributes
    ----------
    below, sum_below, between : ndarray of shape (n_projections, n_bins)
        At each edge: the rows below it, the sum of their centred values, and the between sum.
    each, best : ndarray of shape (n_projections,)
        Each projection's number and its best edge, so that ``array[each, best]`` picks one each.
    """

    def __init__(self, counts: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> None:
        self.counts, self.sums = counts, sums
        self.below = np.cumsum(counts, axis=1, dtype=np.float64)
        self.n = self.below[:, -1:]
        self.mean = sums.sum(axis=1, keepdims=True) / self.n
        self.sum_below = np.cumsum(sums - counts * self.mean, axis=1)
        self.total = squares - (self.n * self.mean**2)[:, 0]
        self.between = self._between(self.below, self.sum_below)
        self.each = np.arange(len(counts))
        self.best = _first_best(self.between)

    def _between(self, below: np.ndarray, sum_below: np.ndarray) -> np.ndarray:
        product = below * (self.n - below)
        out = np.zeros(product.shape)
        return np.divide(sum_below**2 * self.n, product, out=out, where=product > 0)

    def withinss(self, edge: np.ndarray) -> np.ndarray:
        return _withinss(self.between[self.each, edge], self.total, self.n[:, 0])

    def between_means(self, edge: np.ndarray) -> np.ndarray:
        """Give the point halfway between the two sides' means, where 2-means would cut."""
        below, sum_below = self.below[self.each, edge], self.sum_below[self.each, edge]
        above = self.n[:, 0] - below
        shift = sum_below * (1 / np.maximum(below, 1) - 1 / np.maximum(above, 1)) / 2
        return self.mean[:, 0] + shift

    def floor(self, lows: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each projection's *floor*, a W that no cut gets under, and the bin to look in.

        ``lows`` and ``highs`` bound each bin's values. A cut inside a bin does best if the bin's
        rows sit at its two ends, in the numbers that keep its sum. The bin given is the one
        where that does best of all.
        """
        width = highs - lows
        at_low = np.zeros(self.counts.shape)
        divisible = (self.counts > 1) & (width > 0)
        np.divide(self.counts * highs - self.sums, width, out=at_low, where=divisible)
        at_high = np.where(divisible, np.clip(self.counts - at_low, 0, self.counts), 0)
        inside = self._between(self.below - at_high, self.sum_below - at_high * (highs - self.mean))
        best_bin = inside.argmax(axis=1)
        most_between = np.maximum(inside[self.each, best_bin], self.between[self.each, self.best])
        return _withinss(most_between, self.total, self.n[:, 0]), best_bin


def upper_class_counts(
    upper: np.ndarray, codes: np.ndarray, n_classes: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Count each class on each candidate's upper side, as (n_candidates, n_classes).

    ``upper`` is a mask of shape (n_candidates, n_rows), and ``codes`` is each row's class number.
    """
    weights = np.ones(len(codes)) if weights is None else weights
    members = sparse.csc_array((weights, codes, np.arange(len(codes) + 1)), (n_classes, len(codes)))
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
        eligible &= gains >= gains[eligible].max() - _TIE
        withinss = np.where(eligible, withinss, np.inf)
    return int(np.argmax(withinss <= withinss.min() + _TIE))

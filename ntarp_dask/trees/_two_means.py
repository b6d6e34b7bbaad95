"""2-means on a line, exactly, by sorting.

A *cut* divides one projection's values into a lower and an upper side. Their ``total`` sum of
squares is the part within the sides plus the part ``between`` them, so the cut with the most
between has the lowest W, which the code calls ``withinss``.
"""

from typing import NamedTuple

import numpy as np

# Scores closer than this count as equal and the first wins, so rounding cannot pick a winner.
TIE = 1e-11
NO_CUT = 1.0  # the W of a projection whose values are all equal


class Cuts(NamedTuple):
    """The best cut of each of several projections."""

    withinss: np.ndarray
    cut: np.ndarray
    n_lower: np.ndarray


def first_best(between: np.ndarray) -> np.ndarray:
    """Give the position of each row's largest entry; of tied ones, the first."""
    return np.argmax(between >= between.max(axis=1, keepdims=True) * (1 - TIE), axis=1)


def withinss_of(between: np.ndarray, total: np.ndarray, n: np.ndarray | float) -> np.ndarray:
    """Turn sums of squares of n rows into W, whose sample variance divides by n - 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        withinss = np.maximum(1 - between / total, 0) * (n - 1) / n
    return np.where((total > 0) & (between > 0), withinss, NO_CUT)


def sorted_cuts(projected: np.ndarray) -> Cuts:
    """Cut each of (n_projections, n_rows) values optimally, halfway across the gap."""
    count, n = projected.shape
    if n < 2:
        return Cuts(np.full(count, NO_CUT), np.zeros(count), np.full(count, n))
    ordered = np.sort(projected, axis=1).astype(np.float64, copy=False)
    centred = ordered - ordered.mean(axis=1, keepdims=True)
    # Equal values get a total of exactly 0, however their mean was rounded.
    total = np.where(ordered[:, -1] > ordered[:, 0], np.einsum("ij,ij->i", centred, centred), 0)
    n_lower = np.arange(1, n)
    # If the k lowest centred values sum to s, between = s^2 n / (k (n - k)). Computed in place.
    between = np.cumsum(centred, axis=1, out=centred)[:, :-1]
    between *= np.sqrt(n / (n_lower * (n - n_lower)))
    np.square(between, out=between)
    each, last_lower = np.arange(count), first_best(between)
    low, high = ordered[each, last_lower], ordered[each, last_lower + 1]
    return Cuts(
        withinss_of(between[each, last_lower], total, n), midpoint(low, high), last_lower + 1
    )


def quick_cuts(projected: np.ndarray) -> Cuts:
    """Do as `sorted_cuts` does, by a kernel, and with no care for which of tied cuts it gives."""
    from ntarp_dask.trees._kernels import best_sorted

    if (n := projected.shape[1]) < 2:
        return sorted_cuts(projected)
    ordered = np.sort(projected, axis=1)
    between, total, last = best_sorted(ordered)
    low, high = (ordered[np.arange(len(last)), i].astype(np.float64) for i in (last, last + 1))
    return Cuts(withinss_of(between, total, n), midpoint(low, high), last + 1)


def midpoint(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Go halfway, but never all the way to ``high``, which must stay on the upper side."""
    middle = low + (high - low) / 2
    return np.where(middle < high, middle, low)

"""*Valleys* along one line: stretches with clearly fewer rows than on both sides."""

import numpy as np
from scipy.special import ndtri

CLEARLY_LESS = 0.8  # a count or a cut must be under this share of another to be clearly less
_FALSE_ALARMS = 1e-4  # the chance that noise passes any of a family of tests
_BINS = (3, 6, 12, 24, 48, 96)  # a valley may be of any width
_EVEN_STEPS = 0.8  # the usual ratio of neighbouring steps on a grid; between random values, 0.33


def beyond_chance(n_tests: int) -> float:
    """Give the standard deviations that noise reaches in none of so many tests (Bonferroni)."""
    return float(-ndtri(_FALSE_ALARMS / max(n_tests, 1)))


def valleys(line: np.ndarray, n_lines: int, depth: float = CLEARLY_LESS) -> np.ndarray:
    """Give the places where the density is under this share of that of the peaks on either side.

    Equal values count once: a spike of them is a code or a limit, and no group.
    """
    distinct = np.unique(line).astype(np.float64)
    low, extent = distinct[0], np.ptp(distinct) or 1
    edges = np.searchsorted(distinct, low + extent * np.arange(_BINS[-1]) / _BINS[-1])
    finest = np.diff(edges, append=len(distinct))
    found = np.zeros(0)
    for n_bins in _BINS:
        bins = low_bins(finest.reshape(n_bins, -1).sum(axis=1), n_lines, depth)
        if len(bins) >= len(found):
            found = low + extent * (bins + 0.5) / n_bins
    return found


def low_bins(counts: np.ndarray, n_lines: int, depth: float = CLEARLY_LESS) -> np.ndarray:
    """Give the lowest bin of each valley of a histogram, which is one of ``n_lines``."""
    # Differences of Anscombe's roots have a standard deviation of 1. The slope breaks ties.
    roots = np.sqrt(2 * (counts + 3 / 8)) + 1e-12 * np.arange(len(counts))
    bar = beyond_chance(n_lines * sum(_BINS))
    highest = np.minimum(np.maximum.accumulate(roots), np.maximum.accumulate(roots[::-1])[::-1])
    if (highest - roots).max() < bar:  # as in most lines, and far quicker to see
        return np.zeros(0, np.int64)
    from scipy.signal import find_peaks  # which is slow to import

    bins, found = find_peaks(-roots, prominence=bar)
    rims = (roots[bins] + found["prominences"]) ** 2 / 2
    return bins[counts[bins] < depth * rims]


def unrounded(column: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """If a column lies on a grid, even one that a logarithm has bent, spread it over the cells."""
    levels, cells = np.unique(column, return_inverse=True)
    # So few values are a grid however it was bent, as the sines of whole hours are.
    if not (2 < len(levels) <= np.sqrt(len(column)) or is_grid(levels, len(column))):
        return column
    steps = np.diff(levels)
    widths = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    return column + widths[cells] * rng.uniform(-0.5, 0.5, len(column))


def is_grid(levels: np.ndarray, n_rows: int) -> bool:
    if not 2 < len(levels) <= n_rows / 2:
        return False
    steps = np.diff(levels)
    ratios = np.minimum(steps[1:], steps[:-1]) / np.maximum(steps[1:], steps[:-1])
    return bool(np.median(ratios) > _EVEN_STEPS)

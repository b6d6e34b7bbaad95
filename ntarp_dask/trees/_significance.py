"""Tests of a split on held-out rows: against a Gaussian, and for a valley between its sides.

A *window* is an interval (start, stop] of projected values. The valley test counts rows in three:
one on each side's *peak*, and the *valley* between them.
"""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy import special

from ntarp_dask.trees._two_means import sorted_cuts

_SIMULATE_UP_TO = 100  # rows; beyond this round number, W is taken to be normal
_SIMULATIONS = 10_000  # resolves p-values down to 1e-4
VALLEY_LEVEL = 0.01  # the valley test's significance level, a conventional one
_DEPTH = 0.8  # a valley's density is below this share of both peaks'; a matter of judgement
# The windows tried, on a scale from the lower side's median (0) to the upper's (1). Arbitrary.
_VALLEY_ENDS = (0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85)
_PEAK_RADII = (0.05, 0.1, 0.2)
# Rows for each test. They show a valley of 77% of the peaks' density, where 80% is the limit.
MOST_TESTED_ROWS = 16_384
_TINY_WIDTH = 1e-300  # spares empty windows 0 / 0


@lru_cache(maxsize=_SIMULATE_UP_TO)
def _null_withinss(m: int) -> np.ndarray:
    """Simulate the W of m Gaussian values, in rising order. The same on every call."""
    draws = np.random.default_rng(m).standard_normal((_SIMULATIONS, m))
    return np.sort(sorted_cuts(draws).withinss)


def gaussian_p_value(withinss: float, m: int) -> float:
    """Give the chance that m Gaussian values have a W this low. NaN below three values."""
    if m < 3:
        return np.nan
    if m > _SIMULATE_UP_TO:
        # Choosing the best cut lowers the mean by about 1/m, and the sample variance by 0.36/m.
        mean = (1 - 2 / np.pi - 1 / m) * (m - 1) / m
        return float(special.ndtr((withinss - mean) / np.sqrt(8 * (np.pi - 3) / (np.pi**2 * m))))
    null = _null_withinss(m)
    as_low = int(np.searchsorted(null, withinss, "right"))
    simulated = (as_low + 1) / (_SIMULATIONS + 1)
    if as_low:
        return simulated
    # Lower than every simulation: a normal tail tells such splits apart.
    return min(simulated, float(special.ndtr((withinss - null.mean()) / null.std())))


def valley_windows(projected: np.ndarray, cut: float) -> np.ndarray:
    """Choose a left peak, a valley and a right peak, of shape (3, 2), where they show best."""
    ordered = np.sort(projected)
    lower, upper = np.split(ordered, [np.searchsorted(ordered, cut, "right")])
    if not (len(lower) and len(upper)):
        return np.full((3, 2), cut)
    left, right = float(np.median(lower)), float(np.median(upper))
    options = np.array(
        [
            [
                [-left_radius, min(left_radius, start)],
                [start, stop],
                [max(1 - right_radius, stop), 1 + right_radius],
            ]
            for start, stop, left_radius, right_radius in product(
                _VALLEY_ENDS, _VALLEY_ENDS, _PEAK_RADII, _PEAK_RADII
            )
            if start < stop
        ]
    )
    options = left + options * (right - left)  # of shape (n_options, 3, 2)
    counts = np.diff(np.searchsorted(ordered, options, "right"))[..., 0]
    # The signed likelihood ratio ranks options whose p-values would all underflow. Each
    # option has one ratio for each peak, and is as good as the weaker.
    share, in_valley = _null_share(options), counts[:, 1:2]
    total = np.maximum(in_valley + counts[:, ::2], 1)
    ratio = special.rel_entr(in_valley, total * share) + special.rel_entr(
        counts[:, ::2], total * (1 - share)
    )
    return options[np.argmax((np.sign(total * share - in_valley) * ratio).min(axis=1))]


def _null_share(windows: np.ndarray) -> np.ndarray:
    """Give the least share that the valley would hold of its rows and a peak's, were it no valley.

    ``windows`` has shape (..., 3, 2), and the result (..., 2): one share for each peak.
    """
    widths = np.diff(windows)[..., 0]
    valley = _DEPTH * widths[..., 1:2]
    return valley / np.maximum(valley + widths[..., ::2], _TINY_WIDTH)


def in_windows(projected: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Tell which values lie in each window, as an array of shape (3, n_values)."""
    return (projected > windows[:, :1]) & (projected <= windows[:, 1:])


def valley_p_value(projected: np.ndarray, windows: np.ndarray) -> float:
    """Test that the valley is thinner than both peaks, which no one-peaked density allows.

    Each peak is compared with the valley on the first rows that lie in either.
    """
    left, valley, right = in_windows(projected, windows)
    compared = [valley[valley | peak][:MOST_TESTED_ROWS] for peak in (left, right)]
    in_valley = [rows.sum() for rows in compared]
    in_either = [len(rows) for rows in compared]
    return float(special.bdtr(in_valley, in_either, _null_share(windows)).max())

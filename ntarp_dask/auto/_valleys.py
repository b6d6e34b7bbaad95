"""*Valleys* along a line: stretches with fewer rows than on both sides, beyond chance."""

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from ntarp_dask.auto._constants import CLEARLY_LESS

_VALLEY = 3.3  # standard deviations of a count, beyond what looking in many places explains
_BINS = (3, 6, 12, 24, 48, 96)  # a valley may be of any width
_GAP_BINS, _GAP = 24, 0.2  # one that parts groups has under this share of the rows on its sides


def valley_bar(n_lines: int) -> float:
    return _VALLEY + np.sqrt(np.log(n_lines * len(_BINS)))


def deepest_valley(line: np.ndarray) -> float:
    # Equal values count once: a spike of them is a code or a limit, and no group.
    line = np.unique(line).astype(np.float64)
    places = (line - line[0]) / (np.ptp(line) or 1)
    return max(depth(np.histogram(places, bins)[0]) for bins in _BINS)


def depth(counts: np.ndarray) -> float:
    """Give by how many standard deviations a count is under others on both sides of it."""
    rims = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    # Anscombe's root of a count has a standard deviation of a half.
    depths = np.sqrt(2) * (np.sqrt(rims + 3 / 8) - np.sqrt(counts + 3 / 8))
    return float(depths[counts < CLEARLY_LESS * rims].max(initial=0))


def between_gaps(columns: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Group all rows by the nearly empty valleys that the ``chosen`` ones show in any column.

    Among columns of noise, neither neighbours nor a turned plane see such a gap clearly.
    """
    labels, bar = np.zeros(len(columns), np.int64), valley_bar(columns.shape[1] or 1)
    for column in columns.T:
        counts, edges = np.histogram(np.unique(column[chosen]).astype(np.float64), _GAP_BINS)
        roots = np.sqrt(2 * (counts + 3 / 8))
        places, found = find_peaks(-roots, prominence=bar)
        rims = (roots[places] + found["prominences"]) ** 2 / 2
        places = places[counts[places] < _GAP * rims]
        parts = np.searchsorted((edges[places] + edges[places + 1]) / 2, column)
        labels = pd.factorize(labels * (len(places) + 1) + parts)[0]
    return labels

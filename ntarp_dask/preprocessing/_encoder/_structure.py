"""What each column adds: whether it repeats others, and whether it shows any structure.

A column shows structure if it has a valley, or depends on another that is no near copy of it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from ntarp_dask.numerics import membership, principal_axes, unrounded, valleys

MOST_SOURCES = 8192  # all pairs are compared, which past this takes longer than all else
_PRODUCTS = 2**33  # of scores, a tenth of a second: wide tables are compared on fewer rows
_FEWEST_ROWS, _MOST_ROWS = 512, 4096
_STRIP = 512  # scores whose correlations with all others are held at once
_MOST_SCORES = 4  # of a category, whose commonest values then stand for it
_SAME = 0.95  # a correlation from which two columns say nearly the same
_ALIKE, _MANY = 0.75, 16  # so many columns that correlate so far repeat one measure too
_FALSE_ALARMS = 0.01  # the share of useless columns that pass for dependent
_ABOVE_NOISE = 1.25  # times the largest variance that independent columns would show


class Relations(NamedTuple):
    """For each source."""

    are_copies: np.ndarray  # for each other source, and itself
    is_dependent: np.ndarray
    is_any_sure: bool  # whether some two depend on each other beyond what all pairs may by chance

    @classmethod
    def of(cls, features: np.ndarray, sources: np.ndarray, count: int) -> "Relations":
        """Compare all pairs of so many sources, on rows in random order."""
        n_rows = int(np.clip(_PRODUCTS / (2 * count) ** 2, _FEWEST_ROWS, _MOST_ROWS))
        scores, owners = _scores(features[:n_rows], sources)
        members, sizes = (
            membership(owners, count).astype(np.float32),
            np.bincount(owners, None, count),
        )
        firsts = np.minimum(np.searchsorted(owners, np.arange(count)), len(owners) - 1)
        is_single = (np.bincount(sources, None, count) == 1) & (sizes > 0)
        # The squared correlations of two sources' scores add up to a chi-square over the rows.
        freedoms = np.arange(_MOST_SCORES**2 + 1)
        bars = chdtri(freedoms, _FALSE_ALARMS / count) / len(scores)
        sure_bars = chdtri(freedoms, (_FALSE_ALARMS / count) ** 2) / len(scores)
        are_copies, is_dependent = np.eye(count, dtype=bool), np.zeros(count, bool)
        is_any_sure = False
        for run in np.array_split(np.arange(count), -(-len(owners) // _STRIP) or 1):
            own = np.flatnonzero(np.isin(owners, run))
            if not len(own):
                continue
            squares = (scores[:, own].T @ scores) ** 2
            firsts_here = np.clip(firsts[run] - own[0], 0, len(own) - 1)
            of_values = squares[firsts_here][:, firsts]
            is_alike = of_values > _ALIKE**2
            is_copy = (of_values > _SAME**2) | is_alike & (is_alike.sum(axis=1) >= _MANY)[:, None]
            is_copy &= np.outer(is_single[run], is_single)
            sums = _summed(members[run][:, own], squares, members)
            # Of two categories, the mean squared correlation is the square of Cramer's V.
            alike = sums > _SAME**2 * np.maximum.outer(sizes[run], sizes)
            is_copy |= alike & ~np.logical_or.outer(is_single[run], is_single)
            is_copy[np.arange(len(run)), run] = True
            sums[is_copy], pair_freedoms = 0, np.outer(sizes[run], sizes)
            are_copies[run] = is_copy
            is_dependent[run] = (sums > bars[pair_freedoms]).any(axis=1)
            is_any_sure |= bool((sums > sure_bars[pair_freedoms]).any())
        return cls(are_copies, is_dependent, is_any_sure)

    @property
    def n_copies(self) -> np.ndarray:
        return self.are_copies.sum(axis=1)


def _summed(left: sparse.csr_array, squares: np.ndarray, right: sparse.csr_array) -> np.ndarray:
    return (right @ (left @ squares).T).T


def _scores(features: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give a few orthonormal columns for each source, and their sources, in rising order.

    A number has its value and its distance from the mean, which also shows a bent dependence.
    """
    is_single = np.bincount(sources)[sources] == 1
    values = _orthonormal(features[:, is_single], None)
    parts = [values, _orthonormal(np.abs(values), values)]
    owners = [sources[is_single]] * 2
    for source in np.unique(sources[~is_single]):
        own = features[:, np.flatnonzero(sources == source)[:_MOST_SCORES]].astype(np.float64)
        basis, lengths, _ = np.linalg.svd(own - own.mean(axis=0), full_matrices=False)
        parts.append(basis * (lengths > 1e-4 * lengths.max()))
        owners.append(np.full(len(lengths), source))
    scores, owner = np.hstack(parts, dtype=np.float32), np.concatenate(owners)
    kept = np.flatnonzero(scores.any(axis=0))
    kept = kept[np.argsort(owner[kept], kind="stable")]
    return scores[:, kept], owner[kept]


def _orthonormal(values: np.ndarray, others: np.ndarray | None) -> np.ndarray:
    """Centre each column, take its like in ``others`` out, and give it length 1, or else 0."""
    before = np.linalg.norm(values, axis=0)
    values = values - values.mean(axis=0, dtype=np.float64).astype(np.float32)
    if others is not None:
        values -= others * np.einsum("ij,ij->j", values, others)
    lengths = np.linalg.norm(values, axis=0)
    return values / np.where(lengths > 1e-3 * before, lengths, np.inf)  # the rest is rounding


def has_valley(column: np.ndarray, n_columns: int) -> bool:
    return bool(len(valleys(unrounded(column, np.random.default_rng(0)), n_columns)))


def shared_axes(features: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Give the rows' places on those axes along which they vary more than independent ones would.

    After ``scales``, no feature has a variance above 1. The strongest axis comes first.
    """
    n_rows, width = features[:_MOST_ROWS].shape
    axes = principal_axes(features[:_MOST_ROWS], scales, 0)
    if axes is None:
        return np.zeros((n_rows, 0))
    noise = (1 + np.sqrt(width / n_rows)) ** 2 / axes.total_variance  # by Marchenko and Pastur
    order = np.argsort(-axes.variances)
    return axes.coordinates[:, order[axes.variances[order] > _ABOVE_NOISE * noise]]

"""A sample that is shared evenly down a model's levels.

A *stratum* is a cluster of the finest level. Each distinct row has a random *key*, made from its
features, and a stratum gives those with the lowest keys. More rows only ever lower a stratum's
share, so each task can drop at once the keys that cannot be among the chosen.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.data import NOISE, OMITTED, Layout
from ntarp_dask.model import Labelled, LabelledRows, Model, with_clusters
from ntarp_dask.numerics import row_hashes, rows_of_cells, scrambled

_ROUNDING = 1e-9  # of a share of rows


class Nesting(NamedTuple):
    """A model whose labels are strata, and where each of those lies."""

    model: Model
    paths: np.ndarray  # of shape (n_strata, n_levels): its cluster in each level, from the top
    clusters: np.ndarray  # its cluster in the user's model

    @classmethod
    def flat(cls, model: Model) -> "Nesting":
        labels = np.arange(len(model.sizes))
        return cls(model, labels[:, None], labels)


class Chosen(NamedTuple):
    """The rows of a sample, in the order of the input."""

    positions: np.ndarray
    clusters: np.ndarray
    weights: np.ndarray


class _Candidates(NamedTuple):
    rows: pd.DataFrame  # distinct, by stratum and key; with a first position, and copies
    sizes: np.ndarray  # all rows of each stratum, with noise first
    n_read: int


def sample(model: Model, nesting: Nesting, X: Any, n: int, random_state: Any) -> Any:
    """Do the work of `Clusterer.sample`."""
    with LabelledRows(nesting.model, X) as rows:
        chosen = _choose(rows, nesting, n, random_state)
        columns = pd.DataFrame({"cluster": chosen.clusters, "weight": chosen.weights})
        return rows.take(chosen.positions, with_clusters(columns, model))


def choose_sample(nesting: Nesting, X: Any, n: int, random_state: Any) -> Chosen:
    """Choose the rows in one pass, and read none of them again."""
    with LabelledRows(nesting.model, X) as rows:
        return _choose(rows, nesting, n, random_state)


def _choose(rows: LabelledRows, nesting: Nesting, n: int, random_state: Any) -> Chosen:
    check_number("n", n, 1, whole=True)
    seed, paths = seed_of(random_state), np.pad(nesting.paths + 1, ((1, 0), (0, 0)))  # noise first
    block = partial(_candidates, rows.layout.raw, paths, n, seed)
    found = rows.reduce(block, partial(_merged, paths, n), "choose-sample")
    if found is None or not len(found.rows):
        raise ValueError("X has no complete rows to sample.")
    shares = _shares(paths, np.bincount(found.rows.stratum, None, len(paths)), n)
    # Rounding the running total keeps the whole at n, and each cluster within one row of its share.
    order, offset = np.lexsort(paths.T[::-1]), np.random.default_rng(seed).uniform(0.001, 0.999)
    quotas = np.empty(len(paths))
    quotas[order] = np.diff(np.floor(np.cumsum(shares[order]) + offset), prepend=0)
    kept = _lowest(found.rows, quotas).sort_values("position")
    strata, copies = kept.stratum.to_numpy(), kept.copies.to_numpy()
    # With a share of under one row, a stratum also stands for its like that got none.
    standing_for = found.sizes[strata] / np.minimum(shares[strata], 1)
    weights = standing_for * copies / np.bincount(strata, copies)[strata]
    return Chosen(kept.position.to_numpy(), np.append(NOISE, nesting.clusters)[strata], weights)


def _candidates(raw: Layout, paths: np.ndarray, n: int, seed: int, rows: Labelled) -> _Candidates:
    positions = np.flatnonzero(rows.labels != OMITTED)
    keys = scrambled(row_hashes(raw.values(rows.values))[positions], seed)
    strata = rows.labels[positions] - NOISE
    found = pd.DataFrame({"stratum": strata, "key": keys, "position": positions, "copies": 1})
    return _Candidates(
        _thinned(found, paths, n), np.bincount(strata, None, len(paths)), len(rows.labels)
    )


def _merged(paths: np.ndarray, n: int, a: _Candidates, b: _Candidates) -> _Candidates:
    both = pd.concat([a.rows, b.rows.assign(position=b.rows.position + a.n_read)])
    return _Candidates(_thinned(both, paths, n), a.sizes + b.sizes, a.n_read + b.n_read)


def _thinned(rows: pd.DataFrame, paths: np.ndarray, n: int) -> pd.DataFrame:
    rows = rows.groupby(["stratum", "key"], as_index=False).agg(
        {"position": "min", "copies": "sum"}
    )
    shares = _shares(paths, np.bincount(rows.stratum, None, len(paths)), n)
    return _lowest(rows, np.ceil(shares + _ROUNDING))


def _lowest(rows: pd.DataFrame, quotas: np.ndarray) -> pd.DataFrame:
    return rows[rows.groupby("stratum").cumcount().to_numpy() < quotas[rows.stratum]]


def _shares(paths: np.ndarray, available: np.ndarray, n: float) -> np.ndarray:
    """Share n rows among the strata, a level at a time."""
    parents, shares = np.zeros(len(paths), np.int64), np.array([float(n)])
    for labels in paths.T:
        pairs, cells = np.unique(parents * (labels.max() + 1) + labels, return_inverse=True)
        rooms, divided = np.bincount(cells, available), np.zeros(len(pairs))
        families = rows_of_cells(pairs // (labels.max() + 1), len(shares))
        for children, share in zip(families, shares.tolist(), strict=True):
            divided[children] = _evenly(share, rooms[children])
        parents, shares = cells, divided
    return shares[parents]


def _evenly(share: float, rooms: np.ndarray) -> np.ndarray:
    """Give each the same, but none more than its room."""
    if share >= rooms.sum():
        return rooms
    rising = np.sort(rooms)
    levels = (share - (np.cumsum(rising) - rising)) / np.arange(len(rooms), 0, -1)
    return np.minimum(rooms, levels.max())

"""The distances that suggest DBSCAN's radius."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors

from ntarp_dask._parameters import check_choice, check_number, seed_of
from ntarp_dask.data import Block, Layout, as_table
from ntarp_dask.nearest import NeighborIndex
from ntarp_dask.passes import Draw, Rows, sample_capacity, survey
from ntarp_dask.selection._knee import knee
from ntarp_dask.tasks import in_one_thread

_FARTHEST = 500  # one row in so many is left out of the knee, which it would drag up to itself


def k_distance(
    X: Any,
    min_samples: int = 5,
    *,
    metric: str = "euclidean",
    standardize: bool = False,
    sample_size: int = 10_000,
    nan_policy: str = "raise",
    random_state: Any = 0,
) -> pd.DataFrame:
    """Sort the rows' distances to their ``min_samples - 1``-th nearest other row.

    A row is a core point of ``DBSCAN(eps, min_samples=min_samples)`` if that distance is at most
    ``eps``, so the knee of the curve is a good first ``eps``. In data without noise it tends
    to be low, and to break clusters up.

    Parameters
    ----------
    X : array or frame of shape (n_samples, n_features)
    min_samples : int, default=5
    metric : {"euclidean", "manhattan", "chebyshev"}, default="euclidean"
    standardize : bool, default=False
        Divide each column by its sample standard deviation first.
    sample_size : int, default=10000
        Of more rows, this many are drawn. Their neighbours are still sought among all rows.
    nan_policy : {"raise", "omit"}, default="raise"
    random_state : int, Generator, RandomState or None, default=0

    Returns
    -------
    table : DataFrame of shape (n_sampled, 4)
        ``row`` (its position in X), ``distance`` in rising order, ``share`` of rows up to there,
        and ``suggested``, true at the knee. ``attrs`` has that ``eps``, ``min_samples``, and
        whether the rows were ``sampled``.

    Examples
    --------
    >>> k_distance([[0], [1], [2], [3], [9]], min_samples=2).attrs["eps"]
    1.0
    """
    check_number("min_samples", min_samples, 2, 10_000, whole=True)
    check_number("sample_size", sample_size, 1, whole=True)
    check_choice("metric", metric, ("euclidean", "manhattan", "chebyshev"))
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    X = as_table(X)
    with Rows(X, Layout.of(X), nan_policy=nan_policy) as rows:
        found = survey(rows)
        if found.sparse:
            raise TypeError("k_distance does not take sparse input. Reduce it with PCA first.")
        if found.n_rows < min_samples:
            raise ValueError(f"X has only {found.n_rows} rows. Lower min_samples ({min_samples}).")
        size = sample_capacity(sample_size, max(found.row_width, min_samples))
        sample = rows.sample(Draw(size, seed_of(random_state), found.n_rows))
        origin, scale = found.moments.mean, found.moments.scale if standardize else 1.0
        queries = (sample.values - origin) / scale
        block = partial(_nearest, queries, origin, scale, min_samples, metric)
        # Each row finds itself first.
        distances = rows.reduce_one(block, partial(_merge, min_samples), name="neighbours")[:, -1]
    order = np.argsort(distances, kind="stable")
    distances, shares = distances[order], np.arange(1, len(order) + 1) / len(order)
    usual = slice(len(order) - len(order) // _FARTHEST)
    bend = knee(shares[usual], distances[usual])
    if bend is None:
        bend = usual.stop - 1
    first_positive = int(np.searchsorted(distances, 0, "right"))  # eps cannot be 0
    bend = min(max(bend, first_positive), len(order) - 1)
    table = pd.DataFrame({"row": sample.positions[order], "distance": distances, "share": shares})
    table["suggested"] = table.index == bend
    table.attrs = {
        "eps": float(distances[bend]),
        "min_samples": min_samples,
        "sampled": sample.size < found.n_rows,
    }
    return table


def _nearest(
    queries: np.ndarray, origin: np.ndarray, scale: Any, count: int, metric: str, block: Block
) -> np.ndarray:
    points, count = (block.values - origin) / scale, min(count, block.size)
    if metric == "euclidean":
        return in_one_thread(NeighborIndex(points, 1, np.inf).exactly, queries, count).distances
    return NearestNeighbors(n_neighbors=count, metric=metric).fit(points).kneighbors(queries)[0]


def _merge(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sort(np.hstack([a, b]), axis=1)[:, :count]

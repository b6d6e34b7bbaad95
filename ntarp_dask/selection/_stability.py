"""How much a clustering changes when the rows are resampled."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from ntarp_dask._parameters import check_number, seed_of
from ntarp_dask.data import NOISE, as_table
from ntarp_dask.metrics import Contingency
from ntarp_dask.numerics import row_uniforms
from ntarp_dask.passes import repeated_rows

_POISSON = stats.poisson.cdf(np.arange(20), 1)  # more repeats are rarer than float64 can tell


def bootstrap_stability(
    estimator: Any, X: Any, n_resamples: int = 20, *, random_state: Any = 0
) -> pd.DataFrame:
    """Refit a clusterer on bootstrap resamples, and compare each with the fit on X itself.

    Each row is repeated a Poisson(1) number of times inside its own block, so no data moves. Each
    refit gets a seed of its own, and labels all of X.

    Parameters
    ----------
    estimator : clusterer
        With ``predict``. It is cloned, not changed.
    X : array or frame of shape (n_samples, n_features)
    n_resamples : int, default=20
    random_state : int, Generator, RandomState or None, default=0

    Returns
    -------
    table : DataFrame of shape (n_resamples, 3)
        ``resample``, the refit's ``n_clusters``, and its ``adjusted_rand`` index against the first
        fit: near 1 throughout if the clusters are stable.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from ntarp_dask.baselines import KMeans
    >>> X, _ = make_blobs(300, 8, centers=3, random_state=0)
    >>> bootstrap_stability(KMeans(3, random_state=0), X, 3).adjusted_rand.tolist()
    [1.0, 1.0, 1.0]
    """
    check_number("n_resamples", n_resamples, 1, whole=True)
    X = as_table(X)
    first, lines = clone(estimator).fit_predict(X), []
    seeds = np.random.default_rng(seed_of(random_state)).integers(2**31, size=n_resamples)
    for number, seed in enumerate(seeds.tolist()):
        model = clone(estimator)
        seeded = [name for name in model.get_params() if name.endswith("random_state")]
        model.set_params(**dict.fromkeys(seeded, seed))
        table = Contingency.of(first, model.fit(repeated_rows(X, partial(_times, seed))).predict(X))
        lines.append((number, len(set(table.clusters) - {NOISE}), table.adjusted_rand()))
    return pd.DataFrame(lines, columns=["resample", "n_clusters", "adjusted_rand"])


def _times(seed: int, positions: np.ndarray) -> np.ndarray:
    return np.searchsorted(_POISSON, row_uniforms(positions, seed + 2**40))

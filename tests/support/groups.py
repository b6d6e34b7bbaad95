"""Data with two obvious groups, and the comparison of partitions."""

import numpy as np
import pandas as pd


def two_groups(n_rows=60, n_features=3, seed=0):
    """Give unit-spread groups 8 apart in every feature, mixed, and each row's group."""
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.arange(n_rows) % 2)
    return rng.normal(size=(n_rows, n_features)) + 8.0 * truth[:, None], truth


def two_group_frame(n_rows=60):
    X, truth = two_groups(n_rows)
    return pd.DataFrame(X, columns=["a", "b", "c"]), truth


def assert_same_partition(labels, expected):
    """Compare two labellings up to the names of their clusters."""
    codes = [pd.factorize(np.asarray(values))[0] for values in (labels, expected)]
    np.testing.assert_array_equal(*codes)


def hidden_groups(n, p, distance=7.0):
    """Give two groups that lie apart along the diagonal, which no single feature shows."""
    rng = np.random.default_rng(0)
    truth = np.arange(n) % 2
    return rng.normal(size=(n, p)) + np.outer(truth, np.full(p, distance / p**0.5)), truth

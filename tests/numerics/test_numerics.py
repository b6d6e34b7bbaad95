"""Moments and hashes, against NumPy."""

import numpy as np
import pytest
from groups import assert_same_partition, two_groups
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from ntarp_dask.numerics import Moments, row_hashes


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_weighted_moments_match_repeated_rows(container):
    X = np.maximum(two_groups()[0], 0) + np.array([0, 0, 1e6])
    rows, weights = np.arange(0, 60, 2), np.arange(30) % 3 + 1
    moments = Moments.of(container(X), rows, weights.astype(float))
    repeated = X[rows].repeat(weights, axis=0)
    assert_allclose(moments.mean, repeated.mean(axis=0))
    assert_allclose(moments.std, repeated.std(axis=0, ddof=1))


def test_compiled_moments_match_numpy():
    X = np.random.default_rng(0).random((20_000, 64), dtype=np.float32) + 1e3
    assert_allclose(Moments.of(X).std, X.astype(float).std(axis=0, ddof=1), rtol=1e-10)


@pytest.mark.parametrize("n_rows", [3000, 200_000])
def test_row_hashes_tell_exactly_the_copies(n_rows):
    X = np.random.default_rng(0).integers(-3, 4, size=(n_rows, 5)) * 0.5
    hashes = row_hashes(X)
    assert_same_partition(hashes, np.unique(X, axis=0, return_inverse=True)[1].ravel())
    for same in (X.astype("f4"), sparse.csr_array(X), np.where(X == 0, -0.0, X), X[:100]):
        assert_array_equal(row_hashes(same), hashes[: same.shape[0]])

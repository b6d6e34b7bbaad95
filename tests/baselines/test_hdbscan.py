"""HDBSCAN against scikit-learn and R, and its sampled path."""

from importlib.resources import files

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import cluster
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask.baselines import HDBSCAN

OPTIONS = [
    {},
    {"min_samples": 1},
    {"min_samples": 12, "metric": "manhattan"},
    {"cluster_selection_method": "leaf", "metric": "chebyshev"},
    {"max_cluster_size": 40},
    {"allow_single_cluster": True},
]


def test_penguins_as_in_r():
    table = pd.read_csv(files("ntarp_dask") / "data" / "penguins.csv").iloc[:, 2:6].dropna()
    model = HDBSCAN(8, standardize=True).fit(table)
    assert (model.n_noise_, sorted(model.cluster_sizes_)) == (2, [122, 218])
    assert model.approximation_ is None


@given(st.integers(0, 99), st.integers(20, 200), st.sampled_from(OPTIONS))
def test_any_chunking_agrees_with_scikit_learn(seed, rows, options):
    X, _ = make_blobs(200, random_state=seed)
    peer = cluster.HDBSCAN(copy=True, **options).fit(X)
    model = HDBSCAN(**options).fit(da.from_array(X, chunks=(rows, 2)))
    assert_array_equal(model.labels_, peer.labels_)
    assert_allclose(model.probabilities_, peer.probabilities_)


def test_a_sample_assigns_all_rows_and_noise(client):
    X, truth = make_blobs(6000, centers=[[0, 0], [12, 0], [0, 12]], random_state=0)
    angles = np.arange(20)
    X = np.vstack([X, 80 * np.column_stack([np.cos(angles), np.sin(angles)])])
    with dask.config.set({"ntarp.hdbscan-rows": 600}):
        model = HDBSCAN(200, random_state=0).fit(da.from_array(X, chunks=(900, 2)))
        whole = HDBSCAN(200, random_state=0).fit(X)
    labels = model.labels_.compute()
    assert "600 of 6,020 rows, with min_cluster_size=20" in model.approximation_
    assert adjusted_rand_score(truth, labels[:6000]) > 0.99
    assert (labels[6000:] == -1).all()
    assert_array_equal(labels, whole.labels_)
    assert_array_equal(labels, model.predict(X))
    assert_array_equal(np.bincount(labels + 1), [model.n_noise_, *model.cluster_sizes_])
    assert_array_equal(whole.probabilities_ > 0, labels >= 0)
    assert whole.probabilities_.max() <= 1


def test_too_few_rows():
    with pytest.warns(UserWarning, match="Every row is noise"):
        assert HDBSCAN().fit(np.eye(3)).labels_.tolist() == [-1] * 3


def test_wide_rows_are_assigned_as_a_k_d_tree_would(monkeypatch):
    X, _ = make_blobs(6000, 20, centers=4, cluster_std=3, random_state=0)
    X[::50] = np.random.default_rng(0).uniform(-30, 30, (120, 20))
    model = HDBSCAN(50, min_samples=8).fit(X[:3000])
    expected = cluster.HDBSCAN(50, min_samples=8, copy=True).fit_predict(X[:3000])
    assert np.array_equal(model.labels_, expected)
    found = model.predict(X[3000:])
    monkeypatch.setattr("ntarp_dask.baselines._hdbscan._members._TREE_FEATURES", 99)
    assert np.array_equal(found, model.predict(X[3000:]))
    assert (found == -1).sum() >= 60

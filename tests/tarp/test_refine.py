"""Refined directions."""

import brute_force
import dask
import dask.array as da
import numpy as np
import pytest
from groups import hidden_groups
from scipy import sparse
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import NTARP, BisectingNTARP

pytestmark = pytest.mark.filterwarnings("ignore:No candidate is acceptable")


@pytest.mark.parametrize(
    ("n", "search"), [(2000, "auto"), (12_000, "auto"), (30_000, "race"), (30_000, "exhaustive")]
)
def test_refining_finds_what_random_directions_miss(n, search):
    X, truth = hidden_groups(n, 300)
    plain = NTARP(100, search=search, random_state=0).fit(X)
    refined = NTARP(100, search=search, refine=True, random_state=0).fit(X)
    assert adjusted_rand_score(truth, plain.labels_) < 0.5
    assert adjusted_rand_score(truth, refined.labels_) > 0.99
    z = X @ refined.projection_
    assert refined.withinss_ == pytest.approx(brute_force.withinss(z, z > refined.threshold_))
    assert refined.all_withinss_ == pytest.approx(plain.all_withinss_, abs=0.01)
    assert refined.all_withinss_.min() > 2 * refined.withinss_


def test_refining_far_more_columns_than_rows():
    X, truth = hidden_groups(60, 5000, distance=20)
    assert adjusted_rand_score(truth, NTARP(100, refine=True, random_state=0).fit(X).labels_) == 1


@pytest.mark.parametrize("p", [100, 3000])
def test_refining_sparse_rows(p):
    rng, truth = np.random.default_rng(0), np.arange(3000) % 2
    X = rng.random((3000, p)) < 0.02
    X[:, :60] |= rng.random((3000, 60)) < 0.4 * (np.arange(60) % 2 == truth[:, None])
    model = NTARP(50, refine=True, random_state=0).fit(sparse.csr_array(X))
    assert adjusted_rand_score(truth, model.labels_) > 0.98


def test_refining_follows_a_context():
    X, truth = hidden_groups(3000, 200)
    X[:, 0] += 40 * (np.arange(3000) // 2 % 2)
    model = NTARP(100, refine=True, random_state=0)
    assert adjusted_rand_score(truth, model.fit(X).labels_) < 0.1
    assert adjusted_rand_score(truth, model.fit(X, context=truth).labels_) > 0.98


def test_refining_digits():
    X, y = load_digits(return_X_y=True)
    labels = BisectingNTARP(10, refine=True, random_state=0).fit_predict(X)
    assert adjusted_rand_score(y, labels) > 0.6


@pytest.mark.parametrize(
    "options", [{"n_clusters": 5}, {"n_clusters": "auto", "outlier_percent": 1}]
)
@pytest.mark.parametrize("search", ["race", "exhaustive"])
def test_chunking_does_not_change_a_refined_tree(search, options):
    X = make_blobs(9000, 20, centers=5, cluster_std=4, random_state=0)[0]
    model = BisectingNTARP(n_projections=50, search=search, refine=True, random_state=0, **options)
    with dask.config.set({"ntarp.sample-rows": 1024}):
        expected = model.fit(X).labels_
        with dask.config.set({"ntarp.block-values": 20_000}):
            assert np.array_equal(model.fit(da.from_array(X, (777, 7))).labels_, expected)
    assert model.cluster_sizes_.tolist() == np.bincount(expected[expected >= 0]).tolist()

"""Refined directions, outliers, profiles and explanations."""

import brute_force
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.cluster import hierarchy
from sklearn.datasets import load_digits, load_iris, make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import NTARP, BisectingNTARP, ClusteringWarning

pytestmark = pytest.mark.filterwarnings("ignore:No candidate is acceptable")


def hidden_groups(n, p, distance=7.0):
    rng = np.random.default_rng(0)
    truth = np.arange(n) % 2
    return rng.normal(size=(n, p)) + np.outer(truth, np.full(p, distance / p**0.5)), truth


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


@pytest.mark.parametrize("n", [4000, 150_000])
@pytest.mark.parametrize(
    "options",
    [{"n_clusters": 8}, {"n_clusters": 8, "refine": True}, {"n_clusters": "auto", "refine": True}],
)
def test_outliers_are_set_aside(n, options):
    X, truth = make_blobs(n, 16, centers=8, random_state=0)
    X[:20] *= 1000
    model = BisectingNTARP(outlier_percent=1, random_state=0, **options).fit(X)
    assert np.flatnonzero(model.labels_ == -1).tolist() == list(range(20))
    assert adjusted_rand_score(truth[20:], model.labels_[20:]) > 0.99
    assert (model.n_clusters_, model.n_outliers_, model.cluster_sizes_.sum()) == (8, 20, n - 20)
    assert model.solution(X[:30]).FinalClusterID.isna().sum() == 20
    assert (model.merge(0, 1).labels_[:20] == -1).all()
    assert hierarchy.is_valid_linkage(model.tree_.to_linkage())
    assert len(model.tree_.to_linkage()) == 7


@pytest.mark.parametrize("n_clusters", [None, 4])
def test_outliers_that_stop_the_tree_are_pointed_out(n_clusters):
    X = make_blobs(2000, 4, centers=4, random_state=0)[0]
    X[:3] *= 1000
    with pytest.warns(ClusteringWarning, match="outlier_percent"):
        BisectingNTARP(n_clusters, random_state=0).fit(X)


@pytest.mark.parametrize(("p", "refine"), [(6, False), (60, True)])
def test_two_independent_groupings_give_four_profiles(p, refine, no_compute):
    rng = np.random.default_rng(0)
    first, second = rng.integers(2, size=(2, 30_000))
    X = rng.normal(size=(30_000, p))
    X[:, 0] += 12 * first
    X[:, 1] += 10 * second
    model = NTARP(refine=refine, random_state=0).fit(X)
    with no_compute():
        profiles = model.profiles(da.from_array(X, (7000, -1)), 2)
    assert adjusted_rand_score(2 * first + second, profiles.compute()) > 0.99
    assert np.array_equal(profiles.compute() // 2, model.labels_)


def test_profiles_warn_when_too_few_splits_differ():
    X, _ = hidden_groups(20_000, 1, distance=20)
    with pytest.warns(ClusteringWarning, match="Only 1 acceptable"):
        assert set(NTARP(random_state=0).fit(X).profiles(X, 3)) == {0, 1}


@pytest.mark.parametrize("wrap", [lambda frame: frame, lambda frame: dd.from_pandas(frame, 4)])
def test_describe_agrees_with_pandas(wrap):
    features, species = load_iris(return_X_y=True, as_frame=True)
    frame = features.assign(kind=species.map({0: "a", 1: "b"}), age=np.arange(150.0))
    frame = frame.assign(age=frame.age.mask(frame.age < 9), tag=frame.index.astype(str))
    model = BisectingNTARP(random_state=0).fit(features)
    with dask.config.set({"ntarp.block-values": 2048}):
        found = model.describe(wrap(frame))
    groups = frame.groupby(model.labels_)
    counts = pd.crosstab(model.labels_, frame.kind.fillna("(missing)")).add_prefix("kind=")
    expected = pd.concat(
        [groups.size().rename("size"), groups.mean(numeric_only=True), counts], axis=1
    )
    pd.testing.assert_frame_equal(found, expected)
    assert model.describe(features.to_numpy(), frame.kind).columns[-1] == "kind=b"


def test_splits_name_their_features_in_standard_deviations():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["a", "tiny", "huge"])
    frame = frame.assign(tiny=1e-6 * (frame.tiny + 9 * (frame.index % 2)), huge=1e6 * frame.huge)
    root = BisectingNTARP(2, standardize=True, random_state=0).fit(frame).tree_["0"]
    weights = root.projection * frame.std()
    assert root.top_features == pytest.approx(dict(weights / np.linalg.norm(weights)))
    assert next(iter(root.top_features)) == "tiny"


def test_linkage_cuts_back_to_the_trees_own_splits():
    X = load_iris().data
    model = BisectingNTARP(random_state=0).fit(X)
    linkage = model.tree_.to_linkage()
    assert hierarchy.is_monotonic(linkage)
    assert hierarchy.dendrogram(linkage, no_plot=True)["leaves"] == list(range(6))
    halves = hierarchy.fcluster(linkage, 2, "maxclust")
    assert adjusted_rand_score(halves, [leaf.path[1] for leaf in model.tree_.leaves]) == 1
    between = model.cluster_sizes_ @ ((model.cluster_centers_ - X.mean(axis=0)) ** 2).sum(axis=1)
    assert linkage[-1, 2] ** 2 == pytest.approx(between)

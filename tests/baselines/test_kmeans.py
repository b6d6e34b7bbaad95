from importlib.resources import files

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from groups import two_groups
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn import cluster
from sklearn.datasets import make_blobs

from ntarp_dask import ClusteringWarning, load
from ntarp_dask.baselines import KMeans
from ntarp_dask.preprocessing import StandardScaler

X = make_blobs(1500, 6, centers=5, cluster_std=4, random_state=0)[0]
WEIGHTS = np.random.default_rng(0).integers(4, size=len(X)).astype(float)


def test_penguins_match_r():
    frame = pd.read_csv(str(files("ntarp_dask") / "data" / "penguins.csv"))
    model = KMeans(3, standardize=True, random_state=0).fit(frame.filter(regex="_mm|_g$").dropna())
    assert sorted(model.cluster_sizes_) == [87, 123, 132]
    assert model.inertia_ == pytest.approx(378.283167952)


@given(
    edges=st.lists(st.integers(0, len(X)), max_size=5),
    weighted=st.booleans(),
    kind=st.sampled_from(["float64", "float32", "sparse"]),
    max_iter=st.sampled_from([1, 4, 300]),
)
def test_the_same_start_gives_scikit_learns_result(edges, weighted, kind, max_iter):
    weights = WEIGHTS if weighted else None
    options = {"init": X[:7], "max_iter": max_iter}
    expected = cluster.KMeans(7, **options).fit(X, sample_weight=weights)
    rows = da.from_array(X, (tuple(np.diff([0, *sorted(edges), len(X)])), -1))
    rows = rows.map_blocks(sparse.csr_array) if kind == "sparse" else rows.astype(kind)
    with dask.config.set({"ntarp.block-values": 8192}):
        model = KMeans(7, **options).fit(rows, sample_weight=weights)
    assert model.cluster_centers_ == pytest.approx(expected.cluster_centers_, abs=1e-5)
    assert np.array_equal(model.labels_, expected.labels_)
    assert model.inertia_ == pytest.approx(expected.inertia_)
    assert model.score(rows) == pytest.approx(expected.score(X))
    assert np.asarray(model.transform(rows)) == pytest.approx(expected.transform(X), abs=1e-4)
    squares = expected.transform(X).min(axis=1) ** 2 * (WEIGHTS if weighted else 1)
    assert model.cluster_inertia_ == pytest.approx(np.bincount(expected.labels_, squares))


@pytest.mark.parametrize("sample_rows", [16_384, 100])
@pytest.mark.parametrize("init", ["random", "k-means++"])
def test_restarts_do_restart(init, sample_rows):
    rows = make_blobs(3000, 2, centers=25, center_box=(-20, 20), random_state=0)[0]
    with dask.config.set({"ntarp.sample-rows": sample_rows}):
        once, often = (
            np.array(
                [
                    KMeans(25, init=init, n_init=n, random_state=s).fit(rows).inertia_
                    for s in range(4)
                ]
            )
            for n in (1, 6)
        )
    assert (often <= once).all()
    assert (often < 0.99 * once).any()


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_an_empty_cluster_is_reseeded(wrap):
    model = KMeans(4, init=np.vstack([X[:2], np.full((2, 6), 1e4)])).fit(wrap(X))
    assert model.cluster_sizes_.min() > 50
    assert model.n_clusters_ == 4


def test_a_rare_group_in_the_last_block_gets_a_centre():
    rows = np.random.default_rng(0).normal(size=(200_000, 3))
    rows[-8:] += 1000
    assert (
        sorted(KMeans(2, random_state=0).fit(da.from_array(rows, (9000, 3))).cluster_sizes_)[0] == 8
    )


def test_close_centres_far_from_the_others_are_told_apart_in_float32():
    rows = np.float32([[0], [0.01], [1], [1.01], [1e6], [1e6]])
    assert KMeans(3, init=[[0], [1], [1e6]]).fit(rows).labels_.tolist() == [0, 0, 1, 1, 2, 2]


def test_too_few_distinct_rows_give_fewer_clusters():
    with pytest.warns(ClusteringWarning, match="3 of the 8"):
        assert KMeans(8).fit(np.repeat(X[:3], 9000, axis=0)).inertia_ == 0


@pytest.mark.parametrize("weights", [-WEIGHTS, 0 * WEIGHTS, WEIGHTS[:9], WEIGHTS * np.nan])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        KMeans(2).fit(X, sample_weight=weights)


@pytest.mark.parametrize("n_rows", [300, 30_000])
def test_a_far_row_of_no_weight_changes_nothing(n_rows):
    X, truth = two_groups(n_rows, 1)
    X = np.c_[X, np.random.default_rng(1).normal(size=n_rows)]
    model = KMeans(2, standardize=True, random_state=0)
    expected = np.sort(model.fit(X).cluster_centers_, axis=0), model.inertia_
    model.fit(np.r_[[[1e9, 0]], X], sample_weight=np.r_[0, np.ones(n_rows)])
    np.testing.assert_allclose(np.sort(model.cluster_centers_, axis=0), expected[0], atol=1e-3)
    assert model.inertia_ == pytest.approx(expected[1], rel=1e-5)
    assert abs(np.corrcoef(model.labels_[1:], truth)[0, 1]) > 0.99


@pytest.mark.parametrize("seed", range(5))
def test_ten_weighted_rows_among_many(seed):
    X, weights = np.random.default_rng(0).normal(size=(200_000, 2)), np.zeros(200_000)
    X[::20_000, 0] += np.arange(10) % 2 * 6.0 - 3
    X[::20_000] *= 0.1  # near the mean, where a draw by distance looks least
    weights[::20_000] = 1
    model = KMeans(2, random_state=seed).fit(da.from_array(X, (30_000, -1)), sample_weight=weights)
    assert model.inertia_ == pytest.approx(KMeans(2, random_state=0).fit(X[::20_000]).inertia_)


def test_weights_standardise_as_repeated_rows_do():
    X, _ = two_groups()
    weights, model = np.arange(len(X)) % 4, KMeans(2, standardize=True, random_state=0)
    expected = model.fit(np.repeat(X, weights, axis=0)).inertia_
    assert model.fit(X, sample_weight=weights).inertia_ == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"standardize": True, "n_init": 2}])
@pytest.mark.parametrize("config", [{}, {"ntarp.sample-values": 6 * 700}])
def test_many_clusters_start_from_a_tree_and_end_at_a_low_fixed_point(options, config):
    with dask.config.set(config):
        model = KMeans(40, tol=0, random_state=0, **options).fit(X, sample_weight=WEIGHTS)
    scale = X.repeat(WEIGHTS.astype(int), axis=0).std(axis=0, ddof=1) if options else 1
    again = cluster.KMeans(40, init=model.cluster_centers_ / scale, tol=0)
    assert again.fit(X / scale, sample_weight=WEIGHTS).inertia_ == pytest.approx(model.inertia_)
    peer = cluster.KMeans(40, random_state=0).fit(X / scale, sample_weight=WEIGHTS)
    assert model.inertia_ < 1.02 * peer.inertia_


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, da.from_array, pd.DataFrame])
def test_batches_leave_each_centre_at_the_mean_of_the_rows_that_joined_it(wrap):
    model, joined = KMeans(5, tol=0, random_state=0), []
    for rows, weights in zip(np.split(X, 3), np.split(WEIGHTS, 3), strict=True):
        before = np.asarray(model.predict(wrap(rows))) if joined else None
        model.partial_fit(wrap(rows), sample_weight=weights)
        joined.append(np.asarray(model.labels_) if before is None else before)
    labels = np.concatenate(joined)
    means = np.array([np.average(X, 0, WEIGHTS * (labels == own)) for own in range(5)])
    assert model.cluster_centers_ == pytest.approx(means)
    assert model.cluster_sizes_.tolist() == np.bincount(labels).tolist()
    assert model.inertia_ == pytest.approx(WEIGHTS @ ((X - means[labels]) ** 2).sum(axis=1))
    assert "batches" in model.approximation_


def test_batches_go_on_after_loading_and_a_bad_one_changes_nothing(tmp_path):
    model = KMeans(5, preprocess=[StandardScaler()], random_state=0).partial_fit(X[:500])
    model.save(tmp_path / "model")
    with pytest.raises(ValueError, match="missing value"):
        model.partial_fit(X[500:] * np.nan)
    with pytest.raises(ValueError, match="features"):
        model.partial_fit(X[500:, :3])
    resumed = load(tmp_path / "model").partial_fit(X[500:]).partial_fit(X[:0])
    assert np.array_equal(resumed.cluster_centers_, model.partial_fit(X[500:]).cluster_centers_)


def test_later_batches_supply_the_centres_that_a_small_first_one_could_not():
    with pytest.warns(ClusteringWarning, match="Found 2 of the 5"):
        model = KMeans(5, random_state=0).partial_fit(X[:2])
    assert model.partial_fit(X[2:]).n_clusters_ == len(set(model.labels_)) == 5

"""AgglomerativeClustering against R's hclust, SciPy and scikit-learn."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from groups import assert_same_partition
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from r_figures import REPUB_HEIGHTS, penguins, repub
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn import cluster
from sklearn.datasets import make_blobs

from ntarp_dask.baselines import AgglomerativeClustering
from ntarp_dask.baselines._agglomerative._linkage import LINKAGES
from ntarp_dask.metrics import pairwise_distances

MICRO = {"ntarp.linkage-rows": 40}


@pytest.mark.parametrize("linkage", list(REPUB_HEIGHTS))
def test_repub_heights(linkage):
    model = AgglomerativeClustering(linkage=linkage).fit(repub())
    assert_allclose(np.sort(model.distances_), np.sort(REPUB_HEIGHTS[linkage]))
    assert model.approximation_ is None


def test_repub_cut_by_height():
    model = AgglomerativeClustering(None, linkage="complete", distance_threshold=75).fit(repub())
    assert "".join(map(str, model.labels_ + 1)) == "11211223222122"


def test_penguins():
    measures = dd.from_pandas(penguins().select_dtypes("number"), 3)
    model = AgglomerativeClustering(3, linkage="average", standardize=True, nan_policy="omit")
    assert sorted(model.fit(measures).cluster_sizes_) == [4, 119, 219]
    assert model.labels_.compute().value_counts()[-2] == 2


@given(st.sampled_from(LINKAGES[:4]), st.integers(1, 9), st.integers(3, 50))
def test_agrees_with_scikit_learn(linkage, k, chunk):
    X = np.random.default_rng(k).normal(size=(50, 6))
    model = AgglomerativeClustering(k, linkage=linkage).fit(da.from_array(X, (chunk, -1)))
    theirs = cluster.AgglomerativeClustering(k, linkage=linkage, compute_distances=True).fit(X)
    assert_same_partition(model.labels_, theirs.labels_)
    assert_allclose(model.distances_, theirs.distances_)


@pytest.mark.parametrize("linkage", LINKAGES)
def test_micro_clusters_of_repeated_rows_give_the_exact_hierarchy(linkage):
    rng = np.random.default_rng(0)
    X = rng.permutation(np.repeat(rng.normal(size=(25, 3)), rng.integers(1, 25, 25), axis=0))
    with dask.config.set(MICRO):
        model = AgglomerativeClustering(4, linkage=linkage, random_state=0)
        model.fit(da.from_array(X, (70, -1)))
    exact = hierarchy.linkage(X, linkage)
    assert "25 micro-clusters" in model.approximation_
    assert hierarchy.is_valid_linkage(model.linkage_matrix_)
    assert_allclose(model.distances_, exact[-24:, 2])
    assert_same_partition(model.labels_, AgglomerativeClustering(4, linkage=linkage).fit_predict(X))


@pytest.mark.parametrize(
    ("linkage", "metric"), [("ward", "euclidean"), ("average", "euclidean"), ("average", "l1")]
)
def test_micro_clusters_on_a_cluster(client, linkage, metric):
    X, truth = make_blobs(600, 8, centers=4, random_state=0)
    model = AgglomerativeClustering(4, linkage=linkage, metric=metric, random_state=0)
    with dask.config.set(MICRO):
        model.fit(da.from_array(X, (170, -1)))
    labels = model.labels_.compute()
    assert_same_partition(labels, truth)
    assert_array_equal(np.bincount(labels), model.cluster_sizes_)
    if metric == "euclidean":
        assert_allclose(model.distances_[-3:], hierarchy.linkage(X, linkage)[-3:, 2], rtol=0.01)


def test_cutting_again_reads_nothing(no_compute):
    X = np.random.default_rng(0).normal(size=(60, 3))
    model = AgglomerativeClustering().fit(da.from_array(X, (25, -1)))
    with no_compute():
        five, low = model.cut(5), model.cut(distance_threshold=2)
    merges = hierarchy.linkage(X, "ward")
    assert_same_partition(five.labels_, hierarchy.fcluster(merges, 5, "maxclust"))
    assert_same_partition(low.labels_, hierarchy.fcluster(merges, 2, "distance"))
    assert_array_equal(pickle.loads(pickle.dumps(model)).cut(5).predict(X), five.labels_)
    assert (model.n_clusters_, len(np.unique(np.asarray(model.labels_)))) == (2, 2)


def test_gower_with_missing_values():
    frame = penguins().iloc[::3]
    model = AgglomerativeClustering(6, metric="gower", linkage="average").fit(frame)
    merges = hierarchy.linkage(squareform(pairwise_distances(frame, metric="gower")), "average")
    assert_same_partition(model.labels_, hierarchy.fcluster(merges, 6, "maxclust"))
    assert_array_equal(model.predict(frame), model.labels_)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distance_threshold": 1}, "exactly one"),
        ({"n_clusters": None}, "exactly one"),
        ({"metric": "cosine"}, "needs the Euclidean"),
        ({"n_clusters": 50_000}, r"20.0 GB.*KMeans"),
    ],
)
def test_refusals(options, message, no_compute):
    with no_compute(), pytest.raises(ValueError, match=message):
        AgglomerativeClustering(**options).fit(da.zeros((99, 2)))

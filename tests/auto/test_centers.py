"""AutoNTARP with centres."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from dask.utils import key_split
from distributed import get_task_stream
from groups import assert_same_partition
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score

from ntarp_dask import AutoNTARP, ClusteringWarning, load, plot
from ntarp_dask.auto._outliers import strays

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::ntarp_dask.ClusteringWarning"
)
SIZES = np.random.default_rng(0).integers(20, 200, 80)
X, TRUTH = make_blobs(SIZES, 48, cluster_std=3, random_state=0)


@pytest.fixture(scope="module")
def many():
    return AutoNTARP(80, random_state=0).fit(X)


def test_many_clusters_get_centres_and_every_group_its_own(many):
    assert (many.boundary_, many.approximation_) == ("centers", None)
    assert "nearest centre" in many.choices_[-2]
    assert_same_partition(many.labels_, TRUTH)
    assert_array_equal(many.cluster_sizes_, np.bincount(many.labels_))
    assert_allclose(many.cluster_centers_[7], X[many.labels_ == 7].mean(axis=0))
    assert [leaf.size for leaf in many.tree_.leaves] == many.cluster_sizes_.tolist()


def test_fewer_get_them_where_planes_cut_groups_that_centres_do_not():
    rows, truth = make_blobs(3000, 120, centers=40, cluster_std=7, random_state=0)
    model = AutoNTARP(40, random_state=0).fit(rows)
    assert model.boundary_ == "centers"
    assert_same_partition(model.labels_, truth)


def test_the_sum_of_squares_is_as_low_as_scikit_learns():
    rows = load_digits().data
    model = AutoNTARP(70, random_state=0).fit(rows)
    squares = ((rows - model.cluster_centers_[model.labels_]) ** 2).sum()
    assert squares < 1.01 * KMeans(70, random_state=0).fit(rows).inertia_


@pytest.mark.parametrize("count", [1, 3, 6, 9])
def test_cuts_above_and_below_the_centres_nest_and_are_saved(count, tmp_path):
    model = AutoNTARP(6, boundary="centers", random_state=0).fit(X[:900])
    cut = model.cut(count)
    assert len(set(zip(cut.labels_, model.labels_, strict=True))) == max(count, 6)
    cut.save(tmp_path / "model")
    assert_array_equal(load(tmp_path / "model").predict(X[:900]), cut.labels_)
    assert_array_equal(cut.solution(X[:900]).FinalClusterID, cut.labels_ + 1)


def test_the_number_is_found_and_the_tree_drawn():
    rows, truth = make_blobs(900, 8, centers=5, random_state=0)
    model = AutoNTARP(boundary="centers", max_clusters=12, random_state=0).fit(rows)
    assert_same_partition(model.labels_, truth)
    assert model.merge(0, 1).n_clusters_ == 4
    assert plot.split(model, rows).patches
    assert plot.withinss(model).patches


def test_sparse_rows():
    rng = np.random.default_rng(0)
    topics = rng.integers(70, size=3000)
    words = 20 * topics[:, None] + rng.integers(20, size=(3000, 25))
    rows = sparse.csr_array((np.ones(words.size), words.ravel(), 25 * np.arange(3001)))
    assert adjusted_rand_score(topics, AutoNTARP(70, random_state=0).fit_predict(rows)) > 0.99


def test_fewer_distinct_rows_than_clusters_are_all_found():
    rows = X[:66].repeat([5000] + [1] * 65, axis=0)
    with pytest.warns(ClusteringWarning, match="Found 66 of the 70"):
        assert len(set(AutoNTARP(70, random_state=0).fit_predict(rows))) == 66


def test_a_thin_sample_is_followed_by_steps_on_all_rows():
    with dask.config.set({"ntarp.sample-values": 48 * 2000}):
        model = AutoNTARP(80, random_state=0).fit(da.from_array(X, (1000, -1)))
    assert "2,000 of" in model.approximation_
    assert "step(s) on all rows" in model.approximation_
    assert adjusted_rand_score(TRUTH, model.labels_.compute()) > 0.99


def test_many_centres_get_a_sample_of_256_rows_each():
    rows = np.random.default_rng(0).normal(size=(20_000, 2))
    assert "sample of 17,920 of" in AutoNTARP(70, random_state=0).fit(rows).approximation_


def test_far_rows_are_compared_in_bounded_memory():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(100_000, 2))
    values[:4000] = rng.uniform(-1e4, 1e4, (4000, 2))
    values[:60] = 500 + rng.normal(size=(60, 2))  # these have company
    values = values[order := rng.permutation(len(values))]
    tracemalloc.start()
    far = strays(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(far, (order >= 60) & (order < 4000))
    assert peak < 4000**2 * 8 / 4


def test_workers_take_the_step_on_all_rows_and_give_the_same_clusters(client):
    rows = make_blobs(40_000, 256, centers=220, cluster_std=20, random_state=0)[0].astype("float32")
    with dask.config.set({"ntarp.sample-values": 2**21}):
        with dask.config.set(scheduler="sync", num_workers=1):
            serial = AutoNTARP(220, random_state=0).fit_predict(rows)
        with get_task_stream(client) as stream:
            labels = AutoNTARP(220, random_state=0).fit_predict(da.from_array(rows, (7000, -1)))
    assert_array_equal(labels, serial)
    assert "k-means" in {key_split(task["key"]) for task in stream.data}

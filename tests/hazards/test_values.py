"""Awkward values: missing, distant, constant, tied, sorted, and a very deep tree."""

import pickle
from dataclasses import replace

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from estimators import taking
from groups import assert_same_partition, two_group_frame, two_groups
from numpy.testing import assert_array_equal
from traits import asking_for, finds_noise, follows_a_graph, for_spread, samples_uniformly

from ntarp_dask import BisectingNTARP, ClusteringWarning, load
from ntarp_dask.baselines import DBSCAN
from ntarp_dask.model import model_of, with_model
from ntarp_dask.trees import Node, Plane, PlaneTree

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
# AutoNTARP fills gaps instead; tests/auto checks that.
with_nan_policy = pytest.mark.parametrize("make", taking("nan_policy"), indirect=True)
with_n_clusters = pytest.mark.parametrize(
    "make", taking("n_clusters") + taking("n_components"), indirect=True
)


def chunked(X, rows=17):
    return da.from_array(X, chunks=(rows, -1))


def larger_hdbscan_sample():
    """Where HDBSCAN is made to sample, give it enough rows to see small groups."""
    return {"ntarp.hdbscan-rows": 300} if dask.config.get("ntarp.hdbscan-rows", None) else {}


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@with_nan_policy
def test_one_bad_value_in_the_last_block(make, bad):
    frame, truth = two_group_frame()
    frame.loc[59, "b"] = bad
    table = dd.from_pandas(frame, 4)
    with pytest.raises(ValueError, match=r"Column 'b'.*nan_policy"):
        make().fit(table)
    model = make(nan_policy="omit").fit(table)
    labels = np.asarray(model.labels_)
    assert (model.n_omitted_, labels[59]) == (1, -2)
    assert_same_partition(labels[:59], truth[:59])


@with_nan_policy
def test_a_bad_value_at_predict_time(make):
    X, _ = two_groups()
    strict, lenient = make().fit(X), make(nan_policy="omit").fit(X)
    X[59, 2] = np.nan
    with pytest.raises(ValueError, match=r"Column 2.*nan_policy"):
        strict.predict(chunked(X)).compute()
    assert_array_equal(lenient.predict(chunked(X)), [*lenient.labels_[:59], -2])


@pytest.mark.parametrize("kind", ["nan", "masked", "nullable"])
@with_nan_policy
def test_a_whole_block_is_missing(make, kind):
    X, truth = two_groups()
    X[:17, 0] = np.nan
    data = {
        "nan": lambda: chunked(X),
        "masked": lambda: da.ma.masked_array(chunked(np.nan_to_num(X)), chunked(np.isnan(X))),
        "nullable": lambda: dd.from_pandas(pd.DataFrame(X).convert_dtypes(), chunksize=17),
    }[kind]()
    labels = np.asarray(make(nan_policy="omit").fit(data).labels_)
    assert (labels[:17] == -2).all()
    assert_same_partition(labels[17:], truth[17:])


@with_nan_policy
def test_all_rows_are_missing(make):
    with pytest.raises(ValueError, match="All 20 rows of X have a missing value"):
        make(nan_policy="omit").fit(np.full((20, 2), np.nan))


@with_nan_policy
def test_a_failed_fit_keeps_the_earlier_one(make):
    X, truth = two_groups()
    model = make().fit(X)
    with pytest.raises(ValueError, match="nan_policy"):
        model.fit(np.full((20, 2), np.nan))
    assert_same_partition(model.predict(X), truth)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("dtype", "shift"), [(np.float32, 1e5), (np.float64, 1e9)])
def test_data_far_from_the_origin(make, dtype, shift, standardize):
    X, truth = two_groups(300)
    model = make(standardize=standardize)
    model.fit(chunked((X + shift).astype(dtype), 70))
    assert_same_partition(model.labels_, truth)


def test_epoch_nanoseconds(make):
    X, truth = two_groups(300, 1)
    frame = pd.DataFrame({"time": (X[:, 0] * 1e9).astype(np.int64)})
    # On a line, the groups' tails come closer than in three features.
    model = for_spread(make(), 0.4e9)
    if "min_samples" in model.get_params() and "min_cluster_size" in model.get_params():
        model.set_params(min_cluster_size=50, min_samples=5)
    model.fit(dd.from_pandas(frame + 1_700_000_000 * 10**9, 4))
    assert_same_partition(model.labels_, truth)


def test_numbers_too_large_to_square(make):
    X, _ = two_groups()
    X[:30, 1] = 1e200
    with pytest.raises(ValueError, match="Column 1 holds numbers too large"):
        make().fit(dd.from_pandas(pd.DataFrame(X), 2).to_dask_array())


@pytest.mark.parametrize("standardize", [False, True])
def test_a_constant_column(make, standardize):
    X, truth = two_groups()
    X[:, 1] = 0.1
    model = make(standardize=standardize)
    assert_same_partition(model.fit(chunked(X)).labels_, truth)


@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("n_rows", [1, 60])
def test_all_rows_equal(make, n_rows, standardize):
    model, X = make(standardize=standardize), chunked(np.full((n_rows, 3), 0.1))
    if finds_noise(model):
        # HDBSCAN gives no single cluster unless it is allowed to, and one row is not dense.
        is_dense = isinstance(model, DBSCAN) and n_rows > 1
        assert_array_equal(model.fit(X).labels_, np.full(n_rows, 0 if is_dense else -1))
        return
    with pytest.warns(ClusteringWarning, match="one point|identical|distinct"):
        model.fit(X)
    assert_array_equal(model.labels_, np.zeros(n_rows))


def test_one_feature(make):
    X, truth = two_groups(n_features=1)
    assert_same_partition(make().fit(chunked(X)).labels_, truth)


@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
def test_two_rows(make):
    model = make().fit(chunked(8 * np.eye(2), 1))
    assert sorted(np.asarray(model.labels_)) == ([-1, -1] if finds_noise(model) else [0, 1])


@with_n_clusters
def test_three_distinct_rows_asked_for_eight_clusters(make):
    which = np.arange(90) % 3
    X = np.array([[0.1, 0.2], [5.3, 0.7], [0.9, 11.1]])[which]
    with pytest.warns(ClusteringWarning, match=r"(?s)(?=.*\b3\b).*(identical|distinct)"):
        model = asking_for(make(), 8).fit(chunked(X))
    assert model.n_clusters_ == 3
    assert_same_partition(model.labels_, which)


@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
@pytest.mark.parametrize(("levels", "n_features"), [(2, 4), (5, 2)])
def test_equal_rows_get_equal_labels(make, levels, n_features):
    X = 8 * np.random.default_rng(0).integers(levels, size=(400, n_features))
    model = asking_for(make(), 6)
    with dask.config.set(larger_hdbscan_sample()):
        labels = np.asarray(model.fit(chunked(X, 77)).labels_)
    assert len(set(labels)) > 1
    assert len(np.unique(np.column_stack([X, labels]), axis=0)) == len(np.unique(X, axis=0))
    assert_array_equal(np.bincount(labels[labels >= 0]), model.cluster_sizes_)


def test_data_sorted_by_class(make):
    X, truth = two_groups(600)
    order = np.argsort(truth)
    assert_same_partition(make().fit(chunked(X[order], 100)).labels_, truth[order])


def test_a_rare_class_in_the_last_block(make):
    # A uniform sample finds only classes that have about five rows in it.
    # A neighbour graph needs about thirty.
    config = larger_hdbscan_sample()
    coarse = config or samples_uniformly(make()) or follows_a_graph(make())
    rare = np.arange(600) >= (570 if coarse else 595)
    X = np.random.default_rng(0).normal(size=(600, 3)) + 100 * rare[:, None]
    with dask.config.set(config):
        assert_same_partition(make().fit(chunked(X, 100)).labels_, rare)


def test_predicting_one_row_one_branch_or_none(make):
    X, truth = two_groups()
    model = make().fit(X)
    for rows in (slice(None), slice(1), slice(0), truth == 0, truth == 1):
        assert_array_equal(model.predict(X[rows]), model.labels_[rows])


def test_a_tree_1500_levels_deep(tmp_path):
    # No float64 data peels off one row at a time for that long, so the tree is made by hand.
    depth, nodes, planes = 1500, [], {}
    for level in range(depth):
        path, here = "0" + "2" * level, np.array([float(level)])
        planes[path] = Plane(np.ones(1), here, 0.5)
        nodes.append(Node(path, depth + 1 - level, here, withinss=0.1))
        nodes.append(Node(path + "1", 1, here, stop_reason="identical rows"))
    nodes.append(Node("0" + "2" * depth, 1, np.array([1.0 * depth]), stop_reason="identical rows"))
    tree = PlaneTree(tuple(nodes), planes, {}, dict.fromkeys(planes, 1.0))
    model = BisectingNTARP(2, n_projections=1, random_state=0).fit([[0.0], [1.0]])
    with_model(model, replace(model_of(model), partition=tree, label_map=tree.leaf_clusters()))

    pickle.loads(pickle.dumps(model)).save(tmp_path / "deep")
    loaded = load(tmp_path / "deep")
    assert loaded.tree_.depth == depth
    X = np.arange(depth + 1.0)[:, None]
    assert_array_equal(loaded.predict(chunked(X, 800)), np.arange(depth + 1))
    assert "identical rows" in str(loaded.tree_)
    assert "identical rows" in loaded.tree_._repr_html_()
    assert len(loaded.tree_.to_frame()) == 2 * depth + 1


def test_every_row_three_times_gives_the_same_clusters(make):
    X, truth = two_groups()
    model = make()
    if finds_noise(model):  # their parameters count rows
        counts = {"min_samples", "min_cluster_size"} & set(model.get_params())
        model.set_params(**{name: 3 * (getattr(model, name) or 5) for name in counts})
    assert_same_partition(model.fit(chunked(np.tile(X, (3, 1)), 50)).labels_, np.tile(truth, 3))

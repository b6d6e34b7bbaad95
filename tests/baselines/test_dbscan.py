"""DBSCAN against scikit-learn, brute force and R."""

import gc
from importlib.resources import files

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from sklearn import cluster

from ntarp_dask import ClusteringWarning
from ntarp_dask.baselines import DBSCAN
from ntarp_dask.baselines._dbscan._regions import plan_regions
from ntarp_dask.io import open_table, to_dask, write_labels
from ntarp_dask.model import model_of

SMALL = {"ntarp.dbscan-partition-rows": 60, "ntarp.dbscan-core-rows": 40}


def scattered(n_rows=900, width=2, seed=0):
    return np.random.default_rng(seed).random((n_rows, width)) * (n_rows / 2) ** (1 / width)


def assert_exact(model, X):
    peer = cluster.DBSCAN(
        model.eps, min_samples=model.min_samples, metric=model.metric, algorithm="kd_tree"
    ).fit(X)
    labels, kinds = map(np.asarray, dask.compute(model.labels_, model.kinds_))
    core, border = peer.core_sample_indices_, kinds == 1
    assert_array_equal(np.flatnonzero(kinds == 2), core)
    assert_array_equal(labels[~border], peer.labels_[~border])
    assert_array_equal(kinds == 0, peer.labels_ == -1)
    distances = cdist(X[border], X[core], model.metric.replace("manhattan", "cityblock"))
    for row, label in zip(distances, labels[border], strict=True):
        assert row[labels[core] == label].min() <= row.min() + 1e-12
    assert_array_equal(model.cluster_sizes_, np.bincount(labels[labels >= 0]))
    assert (model.n_core_samples_, model.n_noise_) == (len(core), (labels == -1).sum())
    return labels


def test_penguins_as_in_r():
    table = pd.read_csv(files("ntarp_dask") / "data" / "penguins.csv").iloc[:, 2:6]
    model = DBSCAN(0.6, standardize=True, nan_policy="omit").fit(table)
    assert (model.n_noise_, model.n_omitted_) == (33, 2)
    assert sorted(model.cluster_sizes_) == [116, 193]
    assert model.approximation_ is None
    assert model.predict(table).equals(model.labels_)


@pytest.mark.filterwarnings("ignore::ntarp_dask.ClusteringWarning")
@given(
    seed=st.integers(0, 999),
    width=st.integers(1, 3),
    cuts=st.lists(st.integers(0, 900), max_size=4),
    metric=st.sampled_from(["euclidean", "manhattan", "chebyshev"]),
    min_samples=st.integers(1, 6),
    tied=st.booleans(),
    kept=st.sampled_from([40, 1000]),
)
def test_any_chunking_agrees_with_scikit_learn(seed, width, cuts, metric, min_samples, tied, kept):
    X = scattered(900, width, seed).round(1 if tied else 12)
    chunks = tuple(np.diff([0, *sorted(cuts), 900]).tolist())
    model = DBSCAN(0.5, min_samples=min_samples, metric=metric)
    with dask.config.set({**SMALL, "ntarp.dbscan-core-rows": kept}):
        model.fit(da.from_array(X, chunks=(chunks, -1)))
    assert model.labels_.chunks == (chunks,)
    assert_array_equal(assert_exact(model, X), model.fit(X).labels_)
    assert_array_equal(model.predict(X), model.labels_)


def test_a_thin_cluster_through_every_box_and_block():
    steps = np.random.default_rng(0).permutation(3000)
    X = np.column_stack([steps * 0.25, np.sin(steps / 50)])
    assert len(plan_regions(X, len(X), 0.3, 60, np.inf).low) > 32
    with dask.config.set(SMALL):
        model = DBSCAN(0.3, min_samples=3).fit(da.from_array(X, chunks=(150, 2)))
    assert not assert_exact(model, X).any()


def test_20000_rows_within_eps():
    X = np.random.default_rng(0).random((20_000, 3))
    with dask.config.set({"ntarp.dbscan-partition-rows": 500}):
        model = DBSCAN(2).fit(da.from_array(X, chunks=(3000, 3)))
    assert (model.cluster_sizes_.tolist(), model.n_core_samples_) == ([20_000], 20_000)


def test_kept_core_points_cover_a_sparse_cluster():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.random((5000, 2)), 10 + rng.random((30, 2))])
    with dask.config.set({"ntarp.dbscan-core-rows": 50, "ntarp.dbscan-partition-rows": 999}):
        model = DBSCAN(0.6).fit(X)
    assert len(model.components_) <= 50
    assert "5,030 core points" in model.approximation_
    assert_array_equal(model.components_, X[model.core_sample_indices_])
    assert_array_equal(model.predict(X), np.arange(5030) >= 5000)
    assert model.predict([[5, 5]]).tolist() == [-1]


def test_a_frame_on_a_cluster_keeps_its_index(client):
    X = scattered()
    frame = pd.DataFrame(X, [f"r{i:03}" for i in range(900)], ["a", "b"])
    lazy = dd.from_pandas(frame, 4)
    with dask.config.set(SMALL):
        model = DBSCAN(0.7).fit(lazy)
    result = lazy.assign(cluster=model.labels_).compute()
    assert result.index.tolist() == frame.index.tolist()
    assert_array_equal(result["cluster"], assert_exact(model, X))


def test_the_written_labels_are_exact_where_predictions_are_not(tmp_path):
    frame = pd.DataFrame(scattered(), columns=["a", "b"])
    frame.loc[7, "a"] = np.nan
    frame.to_parquet(tmp_path / "in.parquet", row_group_size=200)
    table = open_table(str(tmp_path / "in.parquet"))
    with dask.config.set(SMALL):
        model = DBSCAN(0.7, nan_policy="omit").fit(to_dask(table)[["a", "b"]])
    write_labels(
        table, model_of(model), ["a", "b"], tmp_path / "out.parquet", fitted_labels=model.labels_
    )
    written = pd.read_parquet(tmp_path / "out.parquet")
    expected = DBSCAN(0.7, nan_policy="omit").fit(frame).labels_
    assert list(written) == ["a", "b", "cluster"]
    assert_array_equal(written["cluster"].fillna(-2), expected)
    assert not model.predict(frame).equals(expected)


def test_margins_too_wide_for_a_task_are_refused():
    limited = dask.config.set({"ntarp.dbscan-task-values": 1000})
    with limited, pytest.raises(ValueError, match=r"900 rows into one task.*PCA"):
        DBSCAN(50).fit(da.from_array(scattered(), chunks=(300, 2)))


def test_all_noise_warns():
    with pytest.warns(ClusteringWarning, match="Every row is noise"):
        model = DBSCAN(1e-6).fit(scattered())
    assert model.n_clusters_ == 0
    assert (model.predict(scattered()) == -1).all()


@pytest.mark.parametrize("bad", [{"eps": 0}, {"eps": np.inf}, {"min_samples": 0}, {"metric": "l7"}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        DBSCAN(**bad).fit(scattered())


def test_labels_match_a_frame_of_unknown_divisions_by_index():
    frame = pd.DataFrame(scattered(), columns=["a", "b"])
    lazy = dd.from_pandas(frame, 5).clear_divisions()
    limited = dask.config.set({**SMALL, "ntarp.dbscan-task-values": 600})
    with limited, pytest.warns(ClusteringWarning, match="unique index"):
        model = DBSCAN(0.7).fit(lazy)
    result = lazy.assign(cluster=model.labels_).compute().sort_index()
    assert_array_equal(result["cluster"], DBSCAN(0.7).fit(frame).labels_)


@pytest.mark.parametrize("lazy", [da.from_array, dd.from_array])
def test_labels_outlive_the_name_of_a_persisted_input(client, lazy):
    X = scattered(seed=5)
    with dask.config.set(SMALL):
        model = DBSCAN(0.7).fit(lazy(X, 300).persist())
    gc.collect()
    assert_exact(model, X)


def test_an_index_that_restarts_in_each_partition(client):
    X = scattered()
    lazy = dd.from_map(pd.DataFrame, np.split(X, 5))
    with dask.config.set(SMALL):
        model = DBSCAN(0.7).fit(lazy)
    result = lazy.assign(cluster=model.labels_).compute()
    assert_array_equal(result[[0, 1]], X)
    assert_array_equal(result["cluster"], assert_exact(model, X))

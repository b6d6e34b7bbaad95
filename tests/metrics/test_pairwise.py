"""pairwise_distances against SciPy and R."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from r_figures import PENGUIN_GOWER, penguins
from scipy import sparse
from scipy.spatial.distance import cdist

from ntarp_dask.metrics import METRICS, pairwise_distances

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def expected(X, Y, metric):
    if metric.endswith("_correlation"):
        r = 1 - cdist(X, Y, "correlation")
        return 1 - (abs(r) if metric == "abs_correlation" else r**2)
    if metric == "gower":
        spans = np.ptp(np.vstack([X, Y]), axis=0)
        return cdist(X / spans, Y / spans, "cityblock") / X.shape[1]
    if metric == "jaccard":
        return cdist(X != 0, Y != 0, metric)
    return cdist(X, Y, metric.replace("manhattan", "cityblock"))


@given(st.sampled_from(METRICS), st.lists(st.integers(0, 30), max_size=4), st.integers(7, 40))
def test_any_chunking_and_tiling(metric, cuts, side):
    X = np.random.default_rng(0).integers(-2, 3, (30, 9)).astype(np.float32)
    lazy = da.from_array(X, (tuple(np.diff([0, *sorted(cuts), 30])), 4))
    truth = expected(X.astype(float), X.astype(float), metric)
    with dask.config.set({"ntarp.tile-rows": side}):
        square = pairwise_distances(lazy, metric=metric)
        assert max(square.chunksize) <= side
        assert_allclose(square, truth, atol=1e-12)
        assert_allclose(pairwise_distances(lazy, X[:11], metric), truth[:, :11], atol=1e-12)


@pytest.mark.parametrize("metric", METRICS)
def test_in_memory_and_exactly_symmetric(metric):
    X = np.random.default_rng(0).normal(size=(40, 8)).clip(-0.5) + 0.5
    with dask.config.set({"ntarp.tile-rows": 16}):
        for data in (X, da.from_array(X, (13, -1))):
            found = np.asarray(pairwise_distances(data, metric=metric))
            assert_allclose(found, expected(X, X, metric), atol=1e-12)
            assert_array_equal(found, found.T)
            assert not found.diagonal().any()


def test_compiled_manhattan():
    X = np.random.default_rng(0).normal(size=(300, 200))
    assert_allclose(pairwise_distances(X, metric="l1"), cdist(X, X, "cityblock"))


@pytest.mark.parametrize("n_groups", [1, 2, 20])
def test_tight_groups_far_from_the_origin(n_groups):
    rng = np.random.default_rng(0)
    X = (
        rng.normal(size=(200, 16))
        + 1e9 * rng.normal(size=(n_groups, 16))[np.arange(200) % n_groups]
    )
    assert_allclose(pairwise_distances(X), cdist(X, X), rtol=1e-10)


@pytest.mark.parametrize("metric", ["cosine", "correlation", "squared_correlation"])
def test_rows_without_a_direction(metric):
    found = pairwise_distances([[0, 0, 0], [0, 0, 0], [1, 2, 4]], metric=metric)
    assert_array_equal(found, [[0, 0, 1], [0, 0, 1], [1, 1, 0]])


@pytest.mark.parametrize("types", ["plain", "nullable", "category"])
def test_gower_on_penguins(types):
    six = penguins().iloc[[0, 1, 3, 8, 159, 299]]
    if types == "nullable":
        six = six.convert_dtypes(dtype_backend="pyarrow")
    elif types == "category":
        six = six.astype({"sex": "category", "island": "category"})
    found = pairwise_distances(six, metric="gower")
    assert list(found.index) == list(found.columns) == list(six.index)
    assert_allclose(found, PENGUIN_GOWER, atol=1e-8)
    lazy = dd.from_pandas(six, 3)
    assert_allclose(pairwise_distances(lazy, six.iloc[:, ::-1], "gower"), PENGUIN_GOWER, atol=1e-8)


def test_gower_on_ranks_times_and_booleans():
    frame = pd.DataFrame(
        {
            "size": pd.Categorical(["S", "M", "XL", None], ["S", "M", "L", "XL"], ordered=True),
            "day": pd.to_datetime(["2020-01-01", "2020-01-02", None, "2020-01-05"]),
            "ok": pd.array([True, False, None, None], "boolean"),
        }
    )
    found = pairwise_distances(frame, metric="gower").to_numpy()
    assert_allclose(found[1], [(1 / 3 + 1 / 4 + 1) / 3, 0, 2 / 3, 3 / 4])
    assert np.isnan(found[2, 3])


def test_lazy_and_on_a_cluster(client, no_compute):
    X = np.random.default_rng(0).normal(size=(50, 6))
    lazy = da.from_array(X, (20, -1))
    with no_compute():
        found = pairwise_distances(lazy)
    assert_allclose(found, cdist(X, X))
    kept = X[X[:, 0] > 0]
    assert_allclose(pairwise_distances(lazy[lazy[:, 0] > 0]), cdist(kept, kept))


def test_missing_values():
    X = np.array([[0, 0], [np.nan, 1], [3, 4]])
    with pytest.raises(ValueError, match=r"Column 0.*nan_policy"):
        pairwise_distances(X)
    assert_array_equal(pairwise_distances(X, nan_policy="omit")[0], [0, np.nan, 5])


def test_refusals():
    with pytest.raises(ValueError, match=r"80.0 GB.*Dask array"):
        pairwise_distances(np.zeros((100_000, 1)))
    with pytest.raises(ValueError, match=r"GB.*Pass a sample"):
        pairwise_distances(da.zeros((15_000_000, 2)))
    with pytest.raises(ValueError, match="metric must be one of"):
        pairwise_distances(np.eye(2), metric="taxi")
    with pytest.raises(ValueError, match="same 2 features"):
        pairwise_distances(np.eye(2), np.eye(3))
    with pytest.raises(TypeError, match="sparse"):
        pairwise_distances(sparse.eye_array(3))


def test_two_columns_of_many_small_files(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 8)), columns=list("abcdefgh"))
    dd.from_pandas(frame, 12).to_parquet(tmp_path)
    found = pairwise_distances(dd.read_parquet(tmp_path)[["a", "b"]])
    assert_allclose(found, cdist(frame[["a", "b"]], frame[["a", "b"]]))

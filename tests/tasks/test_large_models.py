"""Lazy results of a model that is too large to travel inside a graph."""

import gc
import time

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

from ntarp_dask.baselines import AgglomerativeClustering
from ntarp_dask.data import Layout, Output, map_rows
from ntarp_dask.metrics import adjusted_rand_score

pytestmark = pytest.mark.filterwarnings("error:Sending large graph")
X = np.arange(40.0).reshape(20, 2)


def lazy_sums(kind="array", columns=None):
    """Give the row sums of X, lazily, by a function that holds 12 MB."""
    ballast = np.ones(1_500_000)

    def sums(values):
        return values.sum(axis=1, keepdims=bool(columns)) * ballast[-1]

    data = da.from_array(X, (8, 2)) if kind == "array" else dd.from_pandas(pd.DataFrame(X), 3)
    return map_rows(data, Layout.of(data), sums, Output("sum", float, np.nan, columns), "raise")


@pytest.mark.parametrize("kind", ["array", "frame"])
def test_the_labels_of_a_hierarchy_of_embeddings(client, kind):
    truth = np.arange(1000) % 2
    data = da.random.default_rng(0).normal(size=(1000, 1536), chunks=(500, -1)) + 2 * truth[:, None]
    if kind == "frame":
        data = dd.from_dask_array(data)
    model = AgglomerativeClustering(2).fit(data)
    assert adjusted_rand_score(truth, model.labels_.compute()) == 1
    assert adjusted_rand_score(truth, model.predict(data)) == 1  # as the input of a pass


@pytest.mark.parametrize("columns", [None, ["sum"]])
@pytest.mark.parametrize("kind", ["array", "frame"])
def test_each_way_to_compute(client, kind, columns):
    result = lazy_sums(kind, columns)
    found = [
        result.compute(),
        result.persist().compute(),
        dask.compute(result, result + 1)[0],
        client.compute(lazy_sums(kind, columns)).result(60),  # outlives its lazy result
        result.compute(scheduler="threads"),
    ]
    for values in found:
        assert_allclose(np.ravel(values), X.sum(axis=1))


def test_a_result_outlives_its_workers_and_its_client(start_cluster):
    result = lazy_sums()
    with start_cluster(1) as cluster, Client(cluster) as client:
        persisted = result.persist()
        assert_array_equal(persisted, X.sum(axis=1))
        client.restart_workers(list(client.nthreads()))
        assert_array_equal(client.compute(persisted).result(60), X.sum(axis=1))
        assert_array_equal(result, X.sum(axis=1))
    assert_array_equal(result, X.sum(axis=1))


def test_the_model_leaves_the_cluster_with_its_result(client):
    def parts(dask_scheduler):
        return [key for key in dask_scheduler.tasks if "model-part" in str(key)]

    result = lazy_sums()
    result.compute()
    sent = client.run_on_scheduler(parts)
    assert sent
    result.compute()
    assert set(client.run_on_scheduler(parts)) <= set(sent)
    del result
    deadline = time.monotonic() + 60
    while client.run_on_scheduler(parts):
        assert time.monotonic() < deadline
        gc.collect()

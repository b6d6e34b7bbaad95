"""Fits that are themselves tasks, on workers with one thread."""

from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pytest
from distributed import Client, get_worker, secede
from groups import assert_same_partition, two_group_frame, two_groups
from sklearn.model_selection import GridSearchCV

from ntarp_dask import BisectingNTARP
from ntarp_dask.baselines import KMeans

TIMEOUT = 60  # seconds, after which a task counts as deadlocked


@pytest.fixture(scope="module")
def one_thread(start_cluster):
    with start_cluster(1) as running:
        yield running


@pytest.fixture
def client(one_thread):
    with Client(one_thread) as connected:
        yield connected


def test_a_fit_of_data_in_memory_stays_in_its_task(make, client):
    X, truth = two_groups(300)

    def fit(model, limits):
        def refuse(*_):
            raise AssertionError("The fit turned to the scheduler.")

        with dask.config.set(ntarp=limits, scheduler=refuse):
            return model.fit(X).labels_

    labels = client.submit(fit, make(), dask.config.get("ntarp", {})).result(TIMEOUT)
    assert_same_partition(labels, truth)
    assert not client.get_events("worker-get-client")


def test_a_fit_of_dask_data_gives_up_its_thread(make, client):
    frame, truth = two_group_frame()

    def fit(model, limits):
        with dask.config.set(ntarp=limits):
            return np.asarray(model.fit(dd.from_pandas(frame, 2)).labels_)

    labels = client.submit(fit, make(), dask.config.get("ntarp", {})).result(TIMEOUT)
    assert_same_partition(labels, truth)


@pytest.mark.parametrize("seceded", [False, True])
def test_a_lazy_companion_is_computed_by_the_cluster(client, seceded):
    X, truth = two_groups()

    def fit():
        if seceded:
            secede()
        # Only the cluster can compute a persisted array.
        context = da.from_array(truth, 20).persist()
        model = BisectingNTARP(2, n_projections=24, random_state=0, verbose=True)
        return model.fit(X, context=context).labels_

    assert_same_partition(client.submit(fit).result(TIMEOUT), truth)


def test_a_grid_search_on_joblibs_dask_backend(cluster):
    # Two workers, since with one thread in all joblib sends no tasks.
    X, truth = two_groups(300)

    def score(model, X, y):
        get_worker()  # fails unless this is a task
        return float(len(set(model.predict(X))) == len(set(y)))

    def search():
        grid = {"n_clusters": [3, 2]}
        with joblib.parallel_config(backend="dask"):
            options = {"scoring": score, "cv": 2, "n_jobs": -1, "error_score": "raise"}
            return GridSearchCV(KMeans(random_state=0), grid, **options).fit(X, truth)

    pool = ThreadPoolExecutor(1)
    try:
        with Client(cluster):
            assert pool.submit(search).result(TIMEOUT).best_params_ == {"n_clusters": 2}
    finally:
        pool.shutdown(wait=False)

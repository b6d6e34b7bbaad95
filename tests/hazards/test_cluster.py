"""Running on a cluster, beside other fits, and away from both."""

import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client
from groups import assert_same_partition, two_group_frame, two_groups
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info
from traits import follows_a_graph, keeps_rows
from variants import with_each_class

import ntarp_dask
from ntarp_dask import NTARP, AutoNTARP, BisectingNTARP


def test_a_cluster_gives_the_labels_of_threads(make, client):
    frame, _ = two_group_frame()
    with dask.config.set(scheduler="threads"):
        expected = make().fit(frame).labels_
    for data in (frame, dd.from_pandas(frame, 3)):
        assert_array_equal(np.asarray(make().fit(data).labels_), expected)


def test_companions_of_a_shuffled_frame_stay_paired(client):
    frame, truth = two_group_frame()
    table = dd.from_pandas(frame.assign(truth=truth, n=range(60), key=np.arange(60) % 7), 5)
    for shuffled in (table.shuffle("key"), table.shuffle("key").persist()):
        features = shuffled[["a", "b", "c"]]
        model = BisectingNTARP(2, n_projections=24, random_state=0)
        model.fit(features, context=shuffled["truth"])
        assert model.tree_["0"].gain == pytest.approx(0.5)
        result = model.solution(features, shuffled["n"], columns=shuffled[["truth"]]).compute()
        assert_array_equal(result["ID"], result.index)
        assert_same_partition(result["FinalClusterID"], result["truth"])


def test_the_cluster_is_not_the_default_without_its_client(cluster):
    assert dask.base.get_scheduler() is None


def test_a_large_array_is_sent_once(client, monkeypatch):
    X = np.random.default_rng(0).random((800_000, 64), dtype=np.float32)
    X[::2] += 2
    sent, scatter = [], client.scatter

    def counting(data, **options):
        sent.extend(getattr(item, "nbytes", 0) for item in data)
        return scatter(data, **options)

    monkeypatch.setattr(client, "scatter", counting)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message="Sending large graph")
        model = NTARP(8, search="exhaustive", random_state=0).fit(X)
    assert sum(sent) == X.nbytes > 200e6
    assert_same_partition(model.labels_, np.arange(len(X)) % 2)


@pytest.fixture(scope="module")
def lone_worker(start_cluster):
    with start_cluster(1) as running:
        yield running


def test_one_single_threaded_worker(make, lone_worker):
    X, truth = two_groups()
    with Client(lone_worker) as client:
        labels = make().fit(da.from_array(X, chunks=(30, 2))).labels_
        assert_same_partition(client.compute(labels).result(timeout=60), truth)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_two_fits_at_once_restore_blas_limits(make):
    X, truth = two_groups()
    before, seen = blas_threads(), []
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def fit(began, proceed):
        def load():
            began.set()
            assert proceed.wait(60)
            seen.append(blas_threads())
            return X

        return make().fit(da.from_delayed(dask.delayed(load)(), X.shape, X.dtype))

    def second_fit():
        assert first_began.wait(60)
        return fit(second_began, first_ended)

    # The fit that sets the limit ends first, which leaves the other thread to restore it.
    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(second_fit)
        first = fit(first_began, second_began)
        first_ended.set()
        models = [first, second.result()]
    assert blas_threads() == before
    assert set.union(*seen) == {1}
    for model in models:
        assert_same_partition(model.predict(X), truth)


class PlainUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith(("dask", "distributed")), f"{module}.{name} in the pickle"
        return super().find_class(module, name)


def test_a_pickled_model_holds_no_graph_future_or_data(make, cluster, tmp_path):
    X, truth = two_groups(4000)
    path = tmp_path / "model.pickle"
    with Client(cluster):
        model = make().fit(da.from_array(X, chunks=(1000, 3)).persist())
        path.write_bytes(pickle.dumps(model))
        assert_same_partition(model.labels_, truth)
        predicted = model.predict(X)
    most_bytes = X.nbytes * (6 if keeps_rows(model) else 0.1)
    footprint_bytes = len(X) // 3 * 8 + 4000  # which stop growing at 8,192 rows
    most_bytes += footprint_bytes * (2 if isinstance(model, AutoNTARP) else 1)  # and the leaves'
    if follows_a_graph(model):
        most_bytes += 2048 * 80 * 4  # of landmarks, however many rows there are
    assert path.stat().st_size < most_bytes
    with path.open("rb") as file:
        assert_array_equal(PlainUnpickler(file).load().predict(X), predicted)


@with_each_class
@pytest.mark.parametrize(
    ("version", "message"),
    [(None, "does not have ntarp-dask installed"), ("0.0.1", r"has ntarp-dask 0\.0\.1")],
)
def test_a_worker_without_this_version(make, client, version, message):
    # Nested, since a worker cannot import this module.
    def pretend(version):
        import types

        import ntarp_dask

        sys.modules["real_ntarp_dask"] = ntarp_dask
        # None in sys.modules makes the import fail.
        sys.modules["ntarp_dask"] = version and types.SimpleNamespace(__version__=version)

    def restore():
        sys.modules["ntarp_dask"] = sys.modules.pop("real_ntarp_dask")

    workers = list(client.nthreads())[:1]
    client.run(pretend, version, workers=workers)
    try:
        with pytest.raises(RuntimeError, match=f"Worker .* {message}") as raised:
            make().fit(two_groups()[0])
    finally:
        client.run(restore, workers=workers)
    assert f"this client has {ntarp_dask.__version__}" in str(raised.value)

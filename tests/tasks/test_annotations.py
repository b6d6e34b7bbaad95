"""What ``dask.annotate`` says of an input array's tasks holds in the graphs built on them."""

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import SchedulerPlugin
from groups import assert_same_partition, two_groups

from ntarp_dask.baselines import DBSCAN, KMeans
from ntarp_dask.metrics import adjusted_rand_score, pairwise_distances, silhouette_samples

X, TRUTH = two_groups()
# Without this, Dask itself drops the annotations of any array that it computes.
UNFUSED = {"optimization.fuse.active": False}


def flaky(values, folder):
    """Give values as an array whose blocks fail at every other try, and may be retried."""

    def read(start):
        failed = folder / str(start)
        if not failed.exists():
            failed.touch()
            raise OSError("The storage is busy.")
        failed.unlink()
        return values[start : start + 30]

    shape = (30, *values.shape[1:])
    with dask.annotate(retries=5):
        parts = [dask.delayed(read)(start) for start in (0, 30)]
    return da.concatenate([da.from_delayed(part, shape, values.dtype) for part in parts])


def test_a_fit_retries_a_failed_read(make, client, tmp_path):
    assert_same_partition(make().fit(flaky(X, tmp_path)).predict(X), TRUTH)


def test_a_companion_retries_a_failed_read(client, tmp_path):
    assert adjusted_rand_score(da.from_array(TRUTH, 20), flaky(TRUTH, tmp_path)) == 1


LAZY = {
    "map_rows": lambda data: KMeans(2, random_state=0).fit(X).predict(data),
    "Workflow": lambda data: DBSCAN(3.5, min_samples=3).fit(data).labels_,
    "map_frames": lambda data: silhouette_samples(data, TRUTH),
    "map_pairs": pairwise_distances,
}


@pytest.mark.parametrize("name", LAZY)
def test_a_lazy_result_retries_a_failed_read(name, client, tmp_path):
    with dask.config.set({"ntarp.dbscan-core-rows": 24}):  # too few to label by prediction
        result = LAZY[name](flaky(X, tmp_path))
        with dask.config.set(scheduler="sync"):
            expected = LAZY[name](X)
    with dask.config.set(UNFUSED):
        np.testing.assert_allclose(result.compute(), expected, atol=1e-6)


def test_the_scheduler_sees_each_annotation_on_its_own_tasks(client):
    class Record(SchedulerPlugin):
        name = "record"

        def update_graph(self, scheduler, *, annotations, **_):
            scheduler.log_event("annotated", {n: str(list(v)) for n, v in annotations.items()})

    worker = min(client.nthreads())
    with dask.annotate(priority=7, workers=[worker], resources={}):
        data = da.from_array(X, (30, 2)).map_blocks(np.negative, name="marked")
    client.register_plugin(Record())
    try:
        KMeans(2, random_state=0).fit(data + 1)
    finally:
        client.unregister_scheduler_plugin("record")
    # The first pass only: a later one may find the tasks still known, and so not report them.
    _, keys = client.get_events("annotated")[0]
    assert all("marked" in keys[name] for name in ("priority", "workers", "resources"))
    assert "survey" not in keys["workers"]


def test_an_annotated_array_needs_no_cluster_and_may_be_persisted(client):
    with dask.annotate(retries=1):
        data = da.from_array(X, (25, 2)) + 1
    with dask.config.set(scheduler="threads"):
        assert_same_partition(KMeans(2).fit(data).labels_, TRUTH)
    with dask.annotate(retries=1):
        data = data.persist() + 1
    with dask.config.set({"ntarp.dbscan-core-rows": 24}):
        assert_same_partition(DBSCAN(3.5, min_samples=3).fit(data).labels_, TRUTH)

"""Fixtures and settings that all tests share."""

import gc
import os
import socket
from contextlib import contextmanager

import dask
import fsspec
import pytest
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context
from estimators import CLUSTERERS
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
# Idle clusters otherwise spend a third of a core on watching themselves.
dask.config.set(
    {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.system-monitor.disk": False,
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.admin.tick.interval": "1s",
        "distributed.worker.memory.monitor-interval": "2s",
    }
)
# Workers are forked from a process that has done the imports, which take seconds.
if os.name == "posix":
    dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
    get_mp_context().set_forkserver_preload(["ntarp_dask.auto", "ntarp_dask.baselines", "numba"])


def pytest_collection_finish():
    """Spare each later search for garbage the libraries and the thousands of collected tests."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(params=list(CLUSTERERS))
def make(request):
    """A factory of each registered clusterer, under the configuration that it asks for."""
    entry = CLUSTERERS[request.param]
    with dask.config.set(dict(entry.config)):
        yield entry.factory


@pytest.fixture
def no_compute():
    """A context manager inside which any Dask computation fails the test."""

    def refuse(*args, **kwargs):
        pytest.fail("Dask computed something that should have stayed lazy.")

    @contextmanager
    def guard():
        with dask.config.set(scheduler=refuse):
            yield

    return guard


@pytest.fixture(scope="session")
def start_cluster():
    """A function that starts some single-threaded worker processes on loopback."""

    def start(n_workers):
        return LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Without this the scheduler's health routes listen on every interface.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
        )

    return start


@pytest.fixture(scope="session")
def cluster(start_cluster):
    """Two worker processes that tests share. Only ``client`` sends work to them."""
    with start_cluster(2) as running:
        yield running


@pytest.fixture
def client(cluster):
    """A client of the shared cluster, which is the default scheduler for one test only."""
    with Client(cluster) as connected:
        yield connected


@pytest.fixture(scope="module")
def s3():
    """An S3 server on loopback, which every s3:// URL here leads to."""
    from moto.server import ThreadedMotoServer

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    endpoint = f"http://127.0.0.1:{port}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("NO_PROXY", "127.0.0.1")
        patch.delenv("AWS_PROFILE", raising=False)
        dummy = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
        patch.setitem(fsspec.config.conf, "s3", dummy)
        server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
        server.start()
        filesystem = fsspec.filesystem("s3")
        filesystem.makedirs("bucket", exist_ok=True)  # the server's objects outlive it
        yield filesystem
        server.stop()


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

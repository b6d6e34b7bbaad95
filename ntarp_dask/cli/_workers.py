"""The worker processes that ``--workers`` starts on this machine."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from ntarp_dask.cli._signals import handling

_LOOPBACK = "127.0.0.1"
_MEMORY_PER_THREAD = 750 * 10**6  # under a limit, a worker gets only as many threads as fit
# Dask has glibc hand freed memory back at once, so each block's arrays are paged in anew: a
# quarter of a pass's time. These keep one block's worth.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**25}
_ENVIRONMENT_KEY = "distributed.nanny.pre-spawn-environ"
_PRELOADED = ["distributed", "dask.dataframe", "ntarp_dask.auto", "ntarp_dask.io"]


@cache
def start_fork_server() -> bool:
    """Have one process import the libraries for all workers, and tell whether that is possible.

    It returns at once, so the command can import its own meanwhile.
    """
    if sys.platform != "linux":  # elsewhere, system libraries do not survive a fork
        return False
    from multiprocessing import forkserver, set_forkserver_preload

    set_forkserver_preload(_PRELOADED)
    # It must import what this process does, and no file that happens to be in the current folder.
    paths = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        # The workers leave Ctrl-C to the command, which stops them in order.
        with _environment(_workers_environment() | paths), handling(signal.SIGINT, signal.SIG_IGN):
            forkserver.ensure_running()
    except OSError:  # such as a temporary folder whose path is too long for a socket
        return False
    return True


@contextmanager
def local_client(workers: int, memory_limit: int | None) -> Iterator[Any]:
    """Start so many workers, each with a limit in bytes, and give their client."""
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    threads = max(CPU_COUNT // workers, 1)
    if memory_limit:
        threads = min(threads, max(memory_limit // _MEMORY_PER_THREAD, 1))
    settings: dict[str, Any] = {_ENVIRONMENT_KEY: _workers_environment()}
    if start_fork_server():
        settings["distributed.worker.multiprocessing-method"] = "forkserver"
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            memory_limit=memory_limit or "auto",
            host=_LOOPBACK,
            # Dask serves HTTP even with no dashboard, by default on every interface.
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        client.run(gc.set_threshold, *gc.get_threshold())  # they import the same libraries
        client.run(gc.freeze)
        yield client


def _workers_environment() -> dict[str, str]:
    """Give the variables that must be set before a worker's libraries load."""
    import dask
    import distributed  # noqa: F401, since it adds its own defaults to the config

    variables = dask.config.get(_ENVIRONMENT_KEY) | _MALLOC
    return {
        name: os.environ.get(name, str(value))
        for name, value in variables.items()
        if value is not None
    }


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)

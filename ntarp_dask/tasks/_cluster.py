"""The user's distributed cluster, if there is one, and whether it can run our tasks."""

import time
from contextlib import suppress
from typing import Any

from dask.base import get_scheduler
from distributed import Client, Future, default_client

from ntarp_dask._version import __version__

_SEND_ATTEMPTS = 4  # one failure is a dead worker; this many are a fault that waiting will not end
_PAUSE_SECONDS = 0.5  # between attempts, for the scheduler to notice a death


def current_scheduler() -> Any:
    """Give Dask's choice. None means threads, as under a client that only coroutines can use."""
    with suppress(ValueError):  # there is no client
        if default_client().asynchronous:
            return None
    return get_scheduler()


def current_client() -> Client | None:
    owner = getattr(current_scheduler(), "__self__", None)
    return owner if isinstance(owner, Client) else None


def scatter(client: Client, value: Any) -> Future:
    """Put a value on a worker. Wait if there is none, and try again if it dies meanwhile."""
    attempts_left = _SEND_ATTEMPTS
    while True:
        if not client.nthreads():
            # An adaptive cluster starts workers for tasks, and not for data.
            client.submit(int, pure=False).result()
        try:
            return client.scatter([value], hash=False)[0]
        except OSError:  # a closed connection, or a timeout for want of workers
            attempts_left -= 1
            if not attempts_left:
                raise
            time.sleep(_PAUSE_SECONDS)


def check_cluster() -> None:
    """Fail with a clear message if the cluster cannot run this version's tasks.

    If it has no worker, wait for the first.
    """
    client = current_client()
    if client is None:
        return

    # Nested, so that it is pickled whole and runs where this package is absent.
    def installed_version() -> str | None:
        from importlib import import_module

        try:
            return import_module("ntarp_dask").__version__
        except ImportError:
            return None

    versions = client.run(installed_version, on_error="ignore")
    for address, version in versions.items():
        _check_version(f"Worker {address}", version)
    _check_version("The scheduler", client.run_on_scheduler(installed_version))
    if not versions:
        # As a task, which makes an adaptive cluster start a worker.
        _check_version("The first worker", client.submit(installed_version, pure=False).result())


def _check_version(where: str, version: str | None) -> None:
    if version != __version__:
        has = f"has ntarp-dask {version}" if version else "does not have ntarp-dask installed"
        raise RuntimeError(
            f"{where} {has}, and this client has {__version__}. Install the same version on "
            "the scheduler and on every worker, then restart them."
        )

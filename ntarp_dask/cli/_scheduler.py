"""The options that say where the work runs, and the Dask client that they ask for."""

import ctypes
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import click

from ntarp_dask.cli._help import option_under, together
from ntarp_dask.cli._messages import note
from ntarp_dask.cli._workers import local_client, start_fork_server

_CONNECT_SECONDS = 5  # for a scheduler that is just starting to open its port
# A worker needs this much for its imports and one block in hand.
_LEAST_MEMORY = 400 * 10**6
_M_MMAP_THRESHOLD, _RETURNED_BYTES = -3, 2**20  # an option in malloc.h, and its value here


def _prepare_workers(context: click.Context, _: click.Parameter, count: int | None) -> int | None:
    """Start the workers' imports as the option is read, which is before the command's own."""
    if count and not context.resilient_parsing:
        start_fork_server()
    return count


_option = partial(option_under, "Where it runs")
scheduler_options = together(
    _option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler."),
    _option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        callback=_prepare_workers,
        help="Start N worker processes.  [default: threads in this process]",
    ),
    _option("--memory-limit", metavar="SIZE", help="Memory per worker, such as 2GB."),
)


@contextmanager
def running_on(
    scheduler: str | None, workers: int | None, memory_limit: str | None
) -> Iterator[None]:
    """Make the client that the options ask for the current one; with none, use threads."""
    if scheduler and (workers or memory_limit):
        raise click.UsageError("Give --scheduler, or --workers and --memory-limit, not both.")
    if memory_limit and not workers:
        raise click.UsageError("--memory-limit is per worker: give --workers too.")
    if not (scheduler or workers):
        yield
        return

    from distributed import KilledWorker

    from ntarp_dask.tasks import check_cluster

    # The workers do the heavy work, so this process can afford to hand back each large array.
    with suppress(AttributeError, OSError, TypeError):  # glibc only
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _RETURNED_BYTES)
    with ExitStack() as stack:
        if workers:
            limit = _parse_memory(memory_limit) if memory_limit else None
            client = stack.enter_context(local_client(workers, limit))
        else:
            client = stack.enter_context(_connected(str(scheduler)))
        if not client.nthreads():
            note("The scheduler has no workers yet; waiting for one.")
        # Reading a CSV file sends tasks before any estimator has made this check.
        check_cluster()
        try:
            yield
        except KilledWorker as error:
            raise MemoryError(
                "Workers died repeatedly, most likely for lack of memory: "
                "give each more with --memory-limit."
            ) from error


def _connected(address: str) -> Any:
    from distributed import Client

    try:
        _knock(address)
        return Client(address)
    except (OSError, TypeError, ValueError) as error:  # TypeError: no certificate is configured
        if address.startswith("tls://"):
            advice = "DASK_CONFIG names a config with a certificate that it accepts"
        else:
            advice = "the address looks like tcp://host:8786"
        raise ValueError(
            f"Cannot reach a Dask scheduler at {address}: check that one runs there, and that "
            f"{advice}."
        ) from error


def _knock(address: str) -> None:
    """Fail now if nothing listens: Dask retries for 30 s, a limit that busy workers need."""
    from distributed.comm import get_address_host_port, parse_address

    if parse_address(address)[0] not in ("tcp", "tls"):
        return
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            socket.create_connection(get_address_host_port(address), _CONNECT_SECONDS).close()
            return
        except ConnectionRefusedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.25)


def _parse_memory(text: str) -> int:
    from dask.utils import parse_bytes

    try:
        limit = parse_bytes(text)
    except ValueError:
        limit = 0
    if limit < _LEAST_MEMORY:
        raise click.UsageError(
            f"--memory-limit must be a size of 400MB or more, such as 2GB; got {text!r}."
        )
    return limit

"""This process's own threads: work on what is already here, and BLAS's share of the cores."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import dask
import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task
from distributed import get_worker
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
# Within a `local_map`, whose other items already keep the threads busy.
_MAPPING = ContextVar("mapping", default=False)


def local_threads() -> int:
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _SerialBlas:
    """Holds BLAS at one thread while any computation runs: Dask's threads fill the cores."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0  # computations that are running
        self._limiter: Any = None
        self._keeper: Any = None  # the thread that sets the limit and restores it

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                # threadpoolctl lets only the thread that set OpenBLAS's limit restore it, and
                # the first computation to start need not be the last to end.
                self._keeper = ThreadPoolExecutor(1, "ntarp-blas")
                limiting = self._keeper.submit(_controller().limit, limits=1, user_api="blas")
                self._limiter = limiting.result()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    with self._keeper as keeper:
                        keeper.submit(self._limiter.restore_original_limits).result()


serial_blas = _SerialBlas()


def inside_task() -> bool:
    """Tell whether this thread is running a task of a cluster's worker."""
    try:
        get_worker()
    except ValueError:
        return False
    return True


def local_map(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """Apply a function to things that are already in this process, on its threads."""
    items = list(items)
    if len(items) <= 1 or local_threads() == 1 or _MAPPING.get() or inside_task():
        return [function(item) for item in items]
    graph = {("local", i): Task(("local", i), in_one_thread, function, DataNode(None, item))
             for i, item in enumerate(items)}  # fmt: skip
    with serial_blas():
        return list(dask.threaded.get(graph, list(graph)))


def in_one_thread(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function as one of many, so that a `local_map` inside it starts no threads."""
    token = _MAPPING.set(True)
    try:
        return function(*arguments)
    finally:
        _MAPPING.reset(token)

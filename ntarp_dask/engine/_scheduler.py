"""Running task graphs on the user's scheduler: threads by default, or their Client."""

import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from distributed import Client, Future, as_completed, get_worker
from threadpoolctl import ThreadpoolController

from ntarp_dask import __version__

T = TypeVar("T")
_INLINE_BYTES = 2**18
_ATTEMPTS = 4


class Parcel:
    """An object that tasks share. If large, it goes to a cluster once and beside the graph."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self.key = f"input-{uuid.uuid4().hex}"
        self.future: Future | None = None

    def node(self, client: Client | None, room: int) -> tuple[Any, int]:
        """Give the graph's entry for the value, and how many bytes that adds to the graph."""
        if client is None:
            return DataNode(self.key, self.value), 0
        if self.future is None:
            size = getattr(self.value, "nbytes", None) or _pickled_size(self.value)
            if size <= room:
                return DataNode(self.key, self.value), size
        if self.future is None or self.lost:
            (self.future,) = client.scatter([self.value], hash=False)
        return Task(self.key, _same, self.future), 0

    @property
    def lost(self) -> bool:
        return self.future is not None and self.future.status != "finished"

    def release(self) -> None:
        if self.future is not None:
            self.future.release()
            self.future = None


def _same(value: T) -> T:
    return value


def _pickled_size(value: Any) -> int:
    buffers: list[pickle.PickleBuffer] = []
    try:
        size = len(pickle.dumps(value, protocol=5, buffer_callback=buffers.append))
    except (pickle.PicklingError, AttributeError, TypeError):  # a closure: leave it to Dask
        return 0
    return size + sum(memoryview(buffer).nbytes for buffer in buffers)


def current_client() -> Client | None:
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, Client) else None


def _local_threads() -> int:
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def thread_count() -> int:
    """Count the tasks that the current scheduler can run at once."""
    client = current_client()
    return max(sum(client.nthreads().values()), 1) if client else _local_threads()


def check_cluster() -> None:
    """Fail with a clear message if the cluster cannot run this version's tasks."""
    client = current_client()
    if client is None:
        return

    # Nested, so that it is pickled whole and runs where this package is absent.
    def installed_version() -> str | None:
        try:
            import ntarp_dask
        except ImportError:
            return None
        return ntarp_dask.__version__

    versions = client.run(installed_version, on_error="ignore")
    found = {f"Worker {address}": version for address, version in versions.items()}
    found["The scheduler"] = client.run_on_scheduler(installed_version)
    for where, version in found.items():
        if version != __version__:
            has = f"has ntarp-dask {version}" if version else "does not have ntarp-dask installed"
            raise RuntimeError(
                f"{where} {has}, and this client has {__version__}. Install the same version on "
                "the scheduler and on every worker, then restart them."
            )


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _SerialBlas:
    """Holds BLAS at one thread while any computation runs: Dask's threads fill the cores."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None
        self._keeper: Any = None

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


def run(
    graph: dict[Any, Any],
    key: Any,
    parcels: Sequence[Parcel] = (),
    *,
    steps: Sequence[Any] = (),
    label: str | None = None,
) -> Any:
    """Compute one key of a graph. With a label, show a bar that counts the keys in ``steps``."""
    client = current_client()
    with serial_blas(), _progress(label, len(steps)) as bar:
        if client is None:
            graph = graph | {parcel.key: parcel.node(None, 0)[0] for parcel in parcels}
            return _run_locally(graph, key, set(steps), bar)
        for attempt in range(1, _ATTEMPTS + 1):
            room, entries = 8 * _INLINE_BYTES, {}
            for parcel in parcels:
                entries[parcel.key], size = parcel.node(client, min(room, _INLINE_BYTES))
                room -= size
            try:
                return _run_on(client, graph | entries, key, steps, bar)
            except CancelledError:
                # Scattered data dies with its worker, and only we can send it again.
                if attempt == _ATTEMPTS or not any(parcel.lost for parcel in parcels):
                    raise


@contextmanager
def _progress(label: str | None, total: int) -> Iterator[Any]:
    if label is None:
        yield None
        return
    # Imported here, since in a notebook without widgets the import itself warns.
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=label, unit="task") as bar:
        yield bar


def _run_locally(graph: dict[Any, Any], key: Any, steps: set[Any], bar: Any) -> Any:
    get = get_scheduler() or dask.threaded.get
    if bar is None:
        return get(graph, key)

    def after_task(done: Any, *_: Any) -> None:
        if done in steps:
            bar.update()

    return get(graph, key, callbacks=[(None, None, None, after_task, None)])


def _nothing(_: Any) -> None:
    return None


def _run_on(client: Client, graph: dict[Any, Any], key: Any, steps: Sequence[Any], bar: Any) -> Any:
    # A future of a step would pin its result in memory, so watch an empty task behind each.
    name = f"progress-{uuid.uuid4().hex}"
    watched = enumerate(steps if bar is not None else ())
    ticks = {(name, i): Task((name, i), _nothing, TaskRef(step)) for i, step in watched}
    futures = client.get(graph | ticks, [key, *ticks], sync=False)
    try:
        if ticks:
            bar.reset()
            for future in as_completed(futures[1:]):
                if future.status != "finished":
                    break
                bar.update()
        return futures[0].result()
    finally:
        # Also after an interrupt, whose traceback would keep the futures alive in a notebook.
        for future in futures:
            future.release()


def compute(tasks: Sequence[Any], *, label: str, verbose: bool = False) -> list[Any]:
    """Compute Delayed objects together, with a progress bar if asked."""
    together = dask.delayed(list)(list(tasks))
    graph, steps = dict(together.__dask_graph__()), [task.key for task in tasks]
    return run(graph, together.key, steps=steps, label=label if verbose else None)


def _inside_task() -> bool:
    try:
        get_worker()
    except ValueError:
        return False
    return threading.current_thread().name.startswith("Dask")


def local_map(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """Apply a function to things that are already in this process, on its threads."""
    items = list(items)
    if len(items) <= 1 or _local_threads() == 1 or _inside_task():
        return [function(item) for item in items]
    graph = {("local", i): Task(("local", i), function, DataNode(None, item))
             for i, item in enumerate(items)}  # fmt: skip
    with serial_blas():
        return list(dask.threaded.get(graph, list(graph)))

"""Running task graphs on the user's scheduler: threads by default, or their Client.

A *step* is a task that a progress bar counts.
"""

import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from typing import Any

import dask
import dask.threaded
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from distributed import Client, as_completed, worker_client

from ntarp_dask.tasks._annotations import with_layers
from ntarp_dask.tasks._cluster import current_client, current_scheduler
from ntarp_dask.tasks._lazy_models import without_large_models
from ntarp_dask.tasks._shipping import Shipment
from ntarp_dask.tasks._status import STATUS
from ntarp_dask.tasks._threads import inside_task, local_threads, serial_blas

_INLINE_BYTES = 2**18  # up to this size, a shipment in the graph costs less than a scatter
_GRAPH_BYTES = 2**21  # for all shipments in one graph: well below the 10 MB at which Dask warns
_ATTEMPTS = 4  # at a graph whose shipments are lost: then they may be what kills the workers


def thread_count() -> int:
    """Count the tasks that the current scheduler can run at once; inside a task, that one."""
    if inside_task():
        return 1
    client = current_client()
    return max(sum(client.nthreads().values()), 1) if client else local_threads()


def run(
    graph: dict[Any, Any],
    key: Any,
    shipments: Sequence[Shipment] = (),
    *,
    steps: Sequence[Any] = (),
    label: str | None = None,
    verbose: bool = True,
    here: bool = False,
    annotated: Sequence[HighLevelGraph] = (),
    kept: Sequence[Any] = (),
) -> Any:
    """Compute one key of a graph. With a label, show a bar that counts the keys in ``steps``.

    With ``here``, compute it in this thread, whatever the current scheduler. ``annotated`` holds
    the parts of the graph whose annotations a cluster must see. With keys to be ``kept``, it gives
    the result and a list of theirs; on a cluster, those are futures.
    """
    client = None if here else current_client()
    with serial_blas(), _progress(label, len(steps), verbose) as bar:
        if client is None:
            graph = graph | {shipment.key: shipment.node(None, 0)[0] for shipment in shipments}
            get = dask.get if here else current_scheduler() or dask.threaded.get
            return _run_locally(get, graph, [key, list(kept)] if kept else key, set(steps), bar)
        # The input may be a lazy result. ``graph`` keeps the parts of its models alive.
        light = without_large_models(graph, client)
        # A task that waits must give up its thread, which its own tasks may need.
        with worker_client() if inside_task() else nullcontext():
            return _with_shipments(
                client,
                shipments,
                lambda entries: _run_on(client, light | entries, key, kept, annotated, steps, bar),
            )


def _with_shipments(
    client: Client, shipments: Sequence[Shipment], compute_with: Callable[[dict[Any, Any]], Any]
) -> Any:
    """Send the shipments, and compute with their entries for the graph; again if one is lost."""
    for attempt in range(1, _ATTEMPTS + 1):
        room, entries = _GRAPH_BYTES, {}
        for shipment in shipments:
            entries[shipment.key], size = shipment.node(client, min(room, _INLINE_BYTES))
            room -= size
        try:
            return compute_with(entries)
        except CancelledError:
            # Scattered data dies with its worker, and only we can send it again.
            if attempt == _ATTEMPTS or not any(shipment.lost for shipment in shipments):
                raise


@contextmanager
def _progress(label: str | None, total: int, verbose: bool) -> Iterator[Any]:
    """Give a bar or, unless ``verbose``, the stage of any status line, which counts alike."""
    if label is None or not verbose:
        status = None if label is None else STATUS.get()
        with status.during(str(label), total) if status else nullcontext() as stage:
            yield stage
        return
    # Imported here, since in a notebook without widgets the import itself warns.
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=label, unit="task") as bar:
        yield bar


def _run_locally(get: Any, graph: dict[Any, Any], key: Any, steps: set[Any], bar: Any) -> Any:
    if bar is None:
        return get(graph, key)

    def after_task(done: Any, *_: Any) -> None:
        if done in steps:
            bar.update()

    # The fourth of Dask's five callbacks is the one after each task.
    return get(graph, key, callbacks=[(None, None, None, after_task, None)])


def _nothing(_: Any) -> None:
    return None


def _run_on(
    client: Client,
    graph: dict[Any, Any],
    key: Any,
    kept: Sequence[Any],
    annotated: Sequence[HighLevelGraph],
    steps: Sequence[Any],
    bar: Any,
) -> Any:
    # A future of a step would pin its result in memory, so watch an empty task behind each.
    name = f"progress-{uuid.uuid4().hex}"
    watched = enumerate(steps if bar is not None else ())
    ticks = {(name, i): Task((name, i), _nothing, TaskRef(step)) for i, step in watched}
    layered = with_layers(name, graph | ticks, annotated)
    futures = client.get(layered, [key, *ticks, *kept], sync=False)
    try:
        if ticks:
            bar.reset()
            for future in as_completed(futures[1 : 1 + len(ticks)]):
                if future.status != "finished":
                    break
                bar.update()
        result = futures[0].result()
        if not kept:
            return result
        futures, held = futures[: -len(kept)], futures[-len(kept) :]
        return result, held
    finally:
        # Also after an interrupt, whose traceback would keep the futures alive in a notebook.
        for future in futures:
            future.release()


def compute(tasks: Sequence[Any], *, label: str, verbose: bool = False) -> list[Any]:
    """Compute Delayed objects together, with a progress bar if asked."""
    together = dask.delayed(list)(list(tasks))
    graph, steps = dict(together.__dask_graph__()), [task.key for task in tasks]
    return run(graph, together.key, steps=steps, label=label if verbose else None)

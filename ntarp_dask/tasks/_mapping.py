"""Work on things that the client holds, such as parts of a sample, as the tasks of one graph."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any, Self

from dask.task_spec import List, Task, TaskRef

from ntarp_dask.tasks._cluster import current_client
from ntarp_dask.tasks._scheduler import run
from ntarp_dask.tasks._shipping import Shipment
from ntarp_dask.tasks._threads import inside_task, local_map


class TaskMap:
    """Items that functions are applied to, a task for each. Use it as a context manager.

    If ``heavy`` and there is a cluster, they go to its workers, once. Otherwise this process's
    threads do the work, which spares light work the journey.
    """

    def __init__(self, items: Sequence[Any], heavy: bool) -> None:
        self._shipments = [Shipment(item) for item in items]
        self._remote = heavy and not inside_task() and current_client() is not None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for shipment in self._shipments:
            shipment.release()

    def map(self, function: Callable[[Any], Any], name: str) -> list[Any]:
        if not self._remote:
            return local_map(function, [shipment.value for shipment in self._shipments])
        work, name = Shipment(function), f"{name}-{uuid.uuid4().hex}"
        graph: dict[Any, Any] = {
            (name, i): Task((name, i), _apply, TaskRef(work.key), TaskRef(shipment.key))
            for i, shipment in enumerate(self._shipments)
        }
        last = f"gather-{name}"
        graph[last] = Task(last, list, List(*map(TaskRef, graph)))
        try:
            return run(graph, last, [work, *self._shipments])
        finally:
            work.release()


def _apply(function: Callable[[Any], Any], item: Any) -> Any:
    return function(item)

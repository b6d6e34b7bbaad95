"""Models in lazy results, and how a large one reaches a cluster.

In this process a lazy graph holds its model, so that any scheduler can compute it. Dask pickles a
graph to send it to a cluster, and only then is a large model swapped for *parts*: slices of its
bytes, each sent as a task of its own. The scheduler keeps a task's arguments, so parts outlive a
worker's death, as scattered data would not.
"""

import uuid
from typing import Any

from dask.delayed import Delayed
from dask.task_spec import Task, TaskRef
from distributed import Client, Future
from distributed.protocol import deserialize_bytes, serialize_bytes

from ntarp_dask.tasks._threads import inside_task

_PART_BYTES = 2**21  # a model up to this size stays in the graph; Dask warns at five times as much


def shared(value: Any, name: str) -> Delayed:
    """Put a model, or a function that holds one, into a graph once, however many tasks use it."""
    key = f"{name}-model-{uuid.uuid4().hex}"
    return Delayed(key, lazy_graph({key: Task(key, _Model(value))}))


def lazy_graph(graph: dict[Any, Any]) -> dict[Any, Any]:
    """Give a graph that leaves its large models out when it is pickled for the current client."""
    # A task's result is pickled to leave its worker, where nothing would keep the parts alive.
    return graph if inside_task() else _LazyGraph(graph)


def without_large_models(graph: dict[Any, Any], client: Client) -> dict[Any, Any]:
    """Send a graph's large models to a cluster, and give the graph that rebuilds them there."""
    return dict(graph) | {
        key: Task(key, _assemble, *(TaskRef(part.key) for part in parts))
        for key, node in graph.items()
        if isinstance(node, Task)
        and isinstance(node.func, _Model)
        and (parts := node.func.parts(client))
    }


class _LazyGraph(dict[Any, Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        try:
            client = Client.current()
        except ValueError:
            return dict, (dict(self),)
        return dict, (without_large_models(self, client),)


class _Model:
    """The function of a task that returns a model. It keeps the parts alive while it lives."""

    def __init__(self, value: Any) -> None:
        self._value = value
        self._small = False
        self._parts: list[Future] = []
        self._token = uuid.uuid4().hex

    def __call__(self) -> Any:
        return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return _Model, (self._value,)

    def __dask_tokenize__(self) -> str:
        return self._token

    def parts(self, client: Client) -> list[Future]:
        """Give the parts on this client's cluster, sent if need be; none for a small model."""
        usable = [part.client is client and not part.cancelled() for part in self._parts]
        if self._small or (usable and all(usable)):
            return self._parts
        data = serialize_bytes(self._value, on_error="raise")
        self._small = len(data) <= _PART_BYTES
        if not self._small:
            name = f"model-part-{uuid.uuid4().hex}"
            self._parts = [
                client.submit(bytes, data[start : start + _PART_BYTES], key=(name, start))
                for start in range(0, len(data), _PART_BYTES)
            ]
        return self._parts


def _assemble(*parts: bytes) -> Any:
    # A bytearray, so that arrays come back writable: numba compiles anew for read-only ones.
    return deserialize_bytes(bytearray().join(parts))

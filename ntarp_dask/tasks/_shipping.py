"""Objects that tasks share, and how they reach a cluster."""

import pickle
import uuid
from typing import Any, TypeVar

from dask.task_spec import DataNode, Task
from distributed import Client, Future

from ntarp_dask.tasks._cluster import scatter

T = TypeVar("T")


class Shipment:
    """An object that tasks share. If large, it goes to a cluster once and beside the graph."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self.key = f"input-{uuid.uuid4().hex}"
        self.future: Future | None = None

    def node(self, client: Client | None, room: int) -> tuple[Any, int]:
        """Give the graph's entry for the value, and how many bytes that adds to the graph.

        A value of more than ``room`` bytes is scattered, and the entry only refers to it.
        """
        if client is None:
            return DataNode(self.key, self.value), 0
        if self.future is None:
            size = getattr(self.value, "nbytes", None) or _pickled_size(self.value)
            if size <= room:
                return DataNode(self.key, self.value), size
        if self.future is None or self.lost:
            self.future = scatter(client, self.value)
        return Task(self.key, _same, self.future), 0

    @property
    def lost(self) -> bool:
        """Whether the value was scattered, and has died with its worker."""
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

"""Keeping what ``dask.annotate`` says of the input's tasks, such as how often to retry them.

Annotations live on the *layers* of a high-level graph, its named groups of tasks. They are lost
when the graph becomes a plain dict, as it does when Dask optimises an array. Frames have none.
"""

from collections.abc import Sequence
from typing import Any

import dask.array as da
from dask.highlevelgraph import HighLevelGraph


def is_annotated(data: da.Array) -> bool:
    return any(layer.annotations for layer in data.dask.layers.values())


def with_layers(
    name: str, graph: dict[Any, Any], inputs: Sequence[HighLevelGraph]
) -> HighLevelGraph:
    """Put the tasks of annotated inputs back in their layers, and the rest in one called ``name``.

    Even with no such input this pays: a client hashes a plain dict, at half a millisecond a task.
    """
    if not inputs:
        return HighLevelGraph({name: graph}, {name: set()})
    below = HighLevelGraph.merge(*inputs)
    theirs = set(below)
    ours = {key: node for key, node in graph.items() if key not in theirs}
    return HighLevelGraph(
        {**below.layers, name: ours}, {**below.dependencies, name: set(below.layers)}
    )

"""Embedding a sample by its graph, for the estimators that do just that."""

from typing import Any

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask._parameters import check_choice, check_number
from ntarp_dask.graph._graph import GRAPH_ROWS, Graph
from ntarp_dask.graph._landmarks import Landmarks
from ntarp_dask.graph._spectrum import spectrum_of
from ntarp_dask.model import UnitLength
from ntarp_dask.numerics import Matrix, first_copies

_MOST_NEIGHBORS = 1000  # the graph then takes a gigabyte
_MOST_THIN_ROWS = 16_384  # the modes of a solid take time with the square of its rows
MOST_COMPONENTS = 1024  # the solver's time grows with their square


def graph_rows() -> int:
    return limit("graph-rows", GRAPH_ROWS)


def check_graph(n_neighbors: Any, metric: Any) -> None:
    check_number("n_neighbors", n_neighbors, 1, _MOST_NEIGHBORS, whole=True)
    check_choice("metric", metric, ("euclidean", "cosine"))


def embed(
    sample: Matrix, n_components: int, n_neighbors: int, metric: str
) -> tuple[Landmarks, np.ndarray, Graph]:
    """Fit the step on rows in random order. Also give each graph row's landmark, and the graph."""
    cosine = metric == "cosine"
    sample = UnitLength("l2").apply(sample) if cosine else sample
    distinct = first_copies(sample)
    graph = Graph.of(sample[distinct], n_neighbors)
    if graph.thin and len(distinct) > _MOST_THIN_ROWS:
        graph = Graph.of(sample[distinct[:_MOST_THIN_ROWS]], n_neighbors)
    embedding = spectrum_of(graph, n_components).embedding(max((n_components - 3) // 2, 1))
    return *Landmarks.on(graph, embedding, cosine), graph


def embedding_approximation(n_joined: int, step: Landmarks, n_rows: int, whole: bool) -> str | None:
    """Say what an embedding rests on, unless that is all rows."""
    if whole and len(step.places) == n_joined:
        return None
    return (
        f"The neighbour graph joins {n_joined:,} distinct rows of {n_rows:,}, and each row "
        f"follows the nearest of {len(step.places):,} landmarks."
    )

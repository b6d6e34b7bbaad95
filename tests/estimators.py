"""The estimators that every hazard test runs over. Add an entry, and all of them apply to it."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

from ntarp_dask import NTARP, BisectingNTARP

# With samples this small, even a test's few rows are searched in passes over the blocks.
CHUNKED = {"ntarp.sample-rows": 16}


class Entry(NamedTuple):
    """``factory(**params)`` gives a seeded estimator that finds two well-separated groups."""

    factory: Callable[..., Any]
    config: Mapping[str, Any] = MappingProxyType({})


_single = partial(NTARP, n_projections=24, random_state=0)
_bisecting = partial(BisectingNTARP, n_clusters=2, n_projections=24, random_state=0)

CLUSTERERS = {
    "NTARP": Entry(_single),
    "NTARP-chunked": Entry(partial(_single, search="exhaustive"), CHUNKED),
    "BisectingNTARP": Entry(_bisecting),
    "BisectingNTARP-chunked": Entry(partial(_bisecting, search="exhaustive"), CHUNKED),
}


def taking(parameter: str) -> list[str]:
    """Name the clusterers that have a constructor parameter."""
    return [name for name, entry in CLUSTERERS.items() if parameter in entry.factory().get_params()]


def offering(method: str) -> list[str]:
    """Name the clusterers that have a method."""
    return [name for name, entry in CLUSTERERS.items() if hasattr(entry.factory(), method)]

"""DBSCAN over boxes: cluster each with its margin, then join clusters that share a core point.

A *component* is a cluster as one box sees it. Across boxes it is named ``box << 32 | number``.
"""

from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ntarp_dask.baselines._dbscan._cores import (
    BORDER_KIND,
    CORE_KIND,
    NOISE_KIND,
    Cores,
    NearestCore,
    Neighbourhood,
    Thinning,
)
from ntarp_dask.baselines._dbscan._regions import Regions
from ntarp_dask.engine import NOISE, Block, Output, Rows
from ntarp_dask.engine._exchange import Batch, TaskHandle, Workflow, join_batches, per_row_in_memory

OUTPUTS = (Output("cluster"), Output("kind", np.int8))


class Box(NamedTuple):
    """One box, and all that a task needs to cluster it."""

    number: int
    low: np.ndarray
    high: np.ndarray
    margin: float
    near: Neighbourhood
    min_samples: int


class Clustered(NamedTuple):
    """The outcome of a fit. ``cores.components`` holds final labels."""

    cores: Cores
    sizes: np.ndarray
    n_cores: int
    lookups: list[np.ndarray]  # for each box, the label of each component
    per_row: list[Any] | None  # labels and kinds, for input in memory


class _Local(NamedTuple):
    owned: np.ndarray
    shared: np.ndarray  # core points that another box may have as well
    components: np.ndarray  # -1 for noise
    kinds: np.ndarray
    n_components: int


def _route(regions: Regions, scale: np.ndarray, block: Block) -> Batch:
    boxes, rows = regions.route(block.values / scale)
    return boxes, block.positions[rows], block.values.take(rows, axis=0)


def _cluster(box: Box, values: np.ndarray) -> _Local:
    from ntarp_dask.baselines._dbscan._kernels import build_tree, connect, find_cores, nearest

    points, reach, power = values / box.near.scale, box.near.reach, box.near.power
    owned, inner, deep = np.ones((3, len(points)), bool)
    for axis in np.flatnonzero(np.isfinite(box.low) | np.isfinite(box.high)):
        column, low, high = points[:, axis], box.low[axis], box.high[axis]
        owned &= (column >= low) & (column < high)
        inner &= (column >= low - box.margin) & (column <= high + box.margin)
        deep &= (column > low + box.margin) & (column < high - box.margin)
    core = find_cores(build_tree(points), reach, power, box.min_samples) & inner
    components = np.full(len(points), NOISE, np.int32)
    kinds = np.where(core, CORE_KIND, NOISE_KIND).astype(np.int8)
    if not core.any():
        return _Local(owned, core, components, kinds, 0)
    cores, others = np.flatnonzero(core), np.flatnonzero(owned & ~core)
    tree = build_tree(points[cores])
    roots = connect(tree, reach, power)
    # Numbered by coordinates, so that a second run agrees even if the rows come in another order.
    heads = np.flatnonzero(roots == np.arange(len(roots)))
    numbers = np.empty(len(roots), np.int32)
    numbers[heads[np.lexsort(points[cores[heads]].T)]] = np.arange(len(heads))
    components[cores] = numbers[roots]
    found, _ = nearest(tree, points[others], reach, power)
    border = others[found >= 0]
    components[border], kinds[border] = components[cores[found[found >= 0]]], BORDER_KIND
    return _Local(owned, core & ~deep, components, kinds, len(heads))


def _summarise(
    box: Box, thinning: Thinning, n_buckets: int, with_rows: bool, batch: Batch | None
) -> tuple[Any, Cores, Batch, Batch | None]:
    """Give a box's tallies, its core points, those that it shares, and its rows if asked."""
    positions, values = batch[1:] if batch else (np.empty(0, np.int64), np.empty((0, len(box.low))))
    local = _cluster(box, values)
    owned, core = local.owned, local.kinds == CORE_KIND
    names = local.components.astype(np.int64) + (box.number << 32)
    firsts = np.full(local.n_components, np.iinfo(np.int64).max)
    np.minimum.at(firsts, local.components[core], positions[core])
    sizes = np.bincount(local.components[owned] + 1, minlength=local.n_components + 1)[1:]
    mine, shared = core & owned, positions[local.shared]
    return (
        (firsts, sizes, int(mine.sum())),
        thinning.thin(Cores(values[mine], positions[mine], names[mine])),
        (shared % n_buckets, shared, names[local.shared]),
        (positions[owned], local.components[owned], local.kinds[owned]) if with_rows else None,
    )


def _links(batch: Batch | None) -> np.ndarray:
    """Give the distinct pairs of components that have a core point in common."""
    if batch is None:
        return np.empty((0, 2), np.int64)
    order = np.argsort(batch[1], kind="stable")
    same = np.flatnonzero(np.diff(batch[1][order]) == 0)
    distinct, codes = np.unique(batch[2][order], return_inverse=True)
    pairs = np.unique(codes[same] * len(distinct) + codes[same + 1])
    return distinct[np.column_stack(np.divmod(pairs, max(len(distinct), 1)))]


def _join(tallies: list[Any], links: list[np.ndarray], cores: Cores) -> Clustered:
    firsts, sizes, n_cores = zip(*tallies, strict=True)
    offsets = np.cumsum([0, *map(len, firsts)])

    def index(names: np.ndarray) -> np.ndarray:
        return offsets[names >> 32] + (names & 0xFFFFFFFF)

    a, b = index(np.concatenate(links)).T
    graph = sparse.coo_array((np.ones(len(a), bool), (a, b)), shape=(offsets[-1],) * 2)
    n_clusters, groups = connected_components(graph, directed=False)
    # Clusters count in the order of their first core point, as in scikit-learn.
    first = np.full(n_clusters, np.iinfo(np.int64).max)
    np.minimum.at(first, groups, np.concatenate(firsts))
    labels = np.argsort(np.argsort(first))[groups]
    totals = np.zeros(n_clusters, np.int64)
    np.add.at(totals, labels, np.concatenate(sizes))
    cores = cores._replace(components=labels[index(cores.components)])
    return Clustered(cores, totals, sum(n_cores), np.split(labels, offsets[1:-1]), None)


def _final(lookup: np.ndarray, batch: Batch) -> Batch:
    narrow = np.int32 if lookup.max(initial=0) < 2**31 else np.int64
    return batch[0], np.append(lookup, NOISE).astype(narrow)[batch[1]], batch[2]


def _label(box: Box, lookup: np.ndarray, batch: Batch | None) -> Batch | None:
    if batch is None:
        return None
    local = _cluster(box, batch[2])
    if local.n_components != len(lookup):
        raise ValueError(
            "The input has changed since the fit, so labels_ cannot be computed. Fit again; if "
            "the input differs each time it is read, persist it first."
        )
    owned = local.owned
    return _final(lookup, (batch[1][owned], local.components[owned], local.kinds[owned]))


def _cores_of(box: Box, lookup: np.ndarray, batch: Batch | None) -> Batch | None:
    if batch is None or (labelled := _label(box, lookup, batch)) is None:
        return None
    positions, labels, kinds = labelled
    core = kinds == CORE_KIND
    return labels[core], batch[2][np.isin(batch[1], positions[core])]


def _search_all(near: Neighbourhood, batches: list[Batch | None]) -> NearestCore:
    cores = join_batches(batches)
    assert cores is not None
    return NearestCore(cores[1], cores[0], near)


class BoxedRows:
    """The rows of a fit, and the boxes that they are sent to."""

    def __init__(self, rows: Rows, regions: Regions, near: Neighbourhood, min_samples: int) -> None:
        self._rows, self._route = rows, partial(_route, regions, near.scale)
        self._boxes = [
            Box(number, low, high, regions.margin, near, min_samples)
            for number, (low, high) in enumerate(zip(regions.low, regions.high, strict=True))
        ]

    def _send(self) -> tuple[Workflow, list[tuple[Box, TaskHandle]]]:
        work = Workflow(self._rows)
        batches = work.exchange(work.read("route", self._route), range(len(self._boxes)))
        return work, list(zip(self._boxes, batches, strict=True))

    def cluster(self, X: Any, thinning: Thinning) -> Clustered:
        """Find the clusters, in one pass."""
        work, filled = self._send()
        n_buckets, in_memory = -(-len(filled) // 8), not self._rows.lazy
        done = [
            work.add("dbscan", partial(_summarise, box, thinning, n_buckets, in_memory), batch)
            for box, batch in filled
        ]
        tallies, cores, shared = ([work.add("pick", getitem, d, i) for d in done] for i in range(3))
        links = [work.add("link", _links, b) for b in work.exchange(shared, range(n_buckets))]
        joined = work.add("join", _join, tallies, links, work.fold("thin", thinning.merge, cores))
        own = [work.add("pick", getitem, step, 3) for step in done] if in_memory else []
        result, *batches = work.compute([joined, *own], watch=done, label="clustering")
        if not in_memory:
            return result
        batches = [_final(*pair) for pair in zip(result.lookups, batches, strict=True)]
        return result._replace(per_row=per_row_in_memory(X, batches, OUTPUTS))

    def lazy_rows(self, X: Any, lookups: list[np.ndarray]) -> list[Any]:
        """Give lazy labels and kinds, which cluster each box again and send the answers back."""
        work, filled = self._send()
        batches = [
            work.add("label", partial(_label, box, lookup), batch)
            for (box, batch), lookup in zip(filled, lookups, strict=True)
        ]
        return work.per_row(X, batches, OUTPUTS)

    def lazy_search(self, X: Any, lookups: list[np.ndarray]) -> list[Any]:
        """Give lazy labels and kinds of a frame, from one search tree of all core points."""
        work, filled = self._send()
        cores = [
            work.add("cores", partial(_cores_of, box, lookup), batch)
            for (box, batch), lookup in zip(filled, lookups, strict=True)
        ]
        search = work.add("search", partial(_search_all, self._boxes[0].near), cores)
        methods = [work.add("method", getattr, search, name) for name in ("labels", "kinds")]
        return [work.map_frame(X, *pair) for pair in zip(methods, OUTPUTS, strict=True)]

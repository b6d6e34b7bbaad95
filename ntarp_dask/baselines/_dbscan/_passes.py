"""DBSCAN over boxes: cluster each with its margin, then join clusters that share a core point.

A *component* is a cluster as one box sees it. Across boxes it is named ``box << 32 | number``.
`_regions` defines boxes and margins. A box's rows reach it as one batch, of box numbers, positions
in the input and values, or as None if there are none.
"""

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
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
from ntarp_dask.data import NOISE, Block, Output
from ntarp_dask.passes import Batch, Rows, TaskHandle, Workflow, join_batches, per_row_in_memory

OUTPUTS = (Output("cluster"), Output("kind", np.int8))
_NUMBER_BITS, _NUMBER_MASK = 32, 0xFFFFFFFF  # of a component's name
_BOXES_PER_BUCKET = 8  # shared points are matched in buckets, a task each; the ratio is arbitrary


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
    """What one box makes of its rows. Each array has an entry for every row."""

    owned: np.ndarray  # in the box itself, not in a margin
    shared: np.ndarray  # core points that another box may have as well
    components: np.ndarray  # -1 for noise
    kinds: np.ndarray
    n_components: int


class _Tally(NamedTuple):
    """A box's components."""

    firsts: np.ndarray  # the position of each one's first core point
    sizes: np.ndarray
    n_cores: int


class _Summary(NamedTuple):
    """What leaves the task that has clustered a box."""

    tally: _Tally
    cores: Cores
    shared: Batch  # core points, by a bucket that goes by position, so that all copies meet
    rows: Batch | None  # the positions, components and kinds of those owned, if asked for


def _route(regions: Regions, scale: np.ndarray, block: Block) -> Batch:
    boxes, rows = regions.route(block.values / scale)
    return boxes, block.positions[rows], block.values.take(rows, axis=0)


def _cluster(box: Box, values: np.ndarray) -> _Local:
    """Run DBSCAN on the rows of a box and of its two margins."""
    from ntarp_dask.baselines._dbscan._kernels import build_tree, connect, find_cores, nearest

    points, reach, power = values / box.near.scale, box.near.reach, box.near.power
    # Inner points have all their neighbours here. Deep ones are no other box's inner points.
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
    closest, _ = nearest(tree, points[others], reach, power)
    border = others[closest >= 0]
    components[border], kinds[border] = components[cores[closest[closest >= 0]]], BORDER_KIND
    return _Local(owned, core & ~deep, components, kinds, len(heads))


def _summarise(
    box: Box, thinning: Thinning, n_buckets: int, with_rows: bool, batch: Batch | None
) -> _Summary:
    positions, values = batch[1:] if batch else (np.empty(0, np.int64), np.empty((0, len(box.low))))
    local = _cluster(box, values)
    owned, core = local.owned, local.kinds == CORE_KIND
    names = local.components.astype(np.int64) + (box.number << _NUMBER_BITS)
    firsts = np.full(local.n_components, np.iinfo(np.int64).max)
    np.minimum.at(firsts, local.components[core], positions[core])
    sizes = np.bincount(local.components[owned] + 1, minlength=local.n_components + 1)[1:]
    owned_core, shared = core & owned, positions[local.shared]
    return _Summary(
        _Tally(firsts, sizes, int(owned_core.sum())),
        thinning.merge([Cores(values[owned_core], positions[owned_core], names[owned_core])]),
        (shared % n_buckets, shared, names[local.shared]),
        (positions[owned], local.components[owned], local.kinds[owned]) if with_rows else None,
    )


def _links(batch: Batch | None) -> np.ndarray:
    """Give the distinct pairs of components that have a core point in common."""
    if batch is None:
        return np.empty((0, 2), np.int64)
    _, positions, names = batch
    order = np.argsort(positions, kind="stable")
    same = np.flatnonzero(np.diff(positions[order]) == 0)
    distinct, codes = np.unique(names[order], return_inverse=True)
    pairs = np.unique(codes[same] * len(distinct) + codes[same + 1])
    return distinct[np.column_stack(np.divmod(pairs, max(len(distinct), 1)))]


def _join(tallies: list[_Tally], links: list[np.ndarray], cores: Cores) -> Clustered:
    """Merge linked components into clusters."""
    firsts, sizes, n_cores = zip(*tallies, strict=True)
    offsets = np.cumsum([0, *map(len, firsts)])

    def index(names: np.ndarray) -> np.ndarray:
        """Number the components of all boxes in one sequence."""
        return offsets[names >> _NUMBER_BITS] + (names & _NUMBER_MASK)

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
    """Put labels in place of the components in a batch of positions, components and kinds."""
    positions, components, kinds = batch
    narrow = np.int32 if lookup.max(initial=0) < 2**31 else np.int64
    return positions, np.append(lookup, NOISE).astype(narrow)[components], kinds


def _label(box: Box, lookup: np.ndarray, batch: Batch | None) -> Batch | None:
    """Cluster a box again, and give the positions, labels and kinds of the rows that it owns."""
    if batch is None:
        return None
    _, positions, values = batch
    local = _cluster(box, values)
    if local.n_components != len(lookup):
        raise ValueError(
            "The input has changed since the fit, so labels_ cannot be computed. Fit again; if "
            "the input differs each time it is read, persist it first."
        )
    owned = local.owned
    return _final(lookup, (positions[owned], local.components[owned], local.kinds[owned]))


def _cores_of(box: Box, lookup: np.ndarray, batch: Batch | None) -> Batch | None:
    """Give the labels and values of the core points that a box owns."""
    labelled = _label(box, lookup, batch)
    if batch is None or labelled is None:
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
        """Start a workflow that brings each box its batch."""
        work = Workflow(self._rows)
        batches = work.exchange(work.read("route", self._route), range(len(self._boxes)))
        return work, list(zip(self._boxes, batches, strict=True))

    def cluster(self, X: Any, thinning: Thinning) -> Clustered:
        """Find the clusters, in one pass."""
        work, filled = self._send()
        n_buckets, in_memory = math.ceil(len(filled) / _BOXES_PER_BUCKET), not self._rows.lazy
        done = [
            work.add("dbscan", partial(_summarise, box, thinning, n_buckets, in_memory), batch)
            for box, batch in filled
        ]

        def picked(name: str) -> list[TaskHandle]:
            return [work.add("pick", attrgetter(name), summary) for summary in done]

        buckets = work.exchange(picked("shared"), range(n_buckets))
        links = [work.add("link", _links, bucket) for bucket in buckets]
        cores = work.fold("thin", thinning.merge, picked("cores"))
        joined = work.add("join", _join, picked("tally"), links, cores)
        rows = picked("rows") if in_memory else []
        result, *batches = work.compute([joined, *rows], watch=done, label="clustering")
        if not in_memory:
            return result
        batches = [_final(*pair) for pair in zip(result.lookups, batches, strict=True)]
        return result._replace(per_row=per_row_in_memory(X, batches, OUTPUTS))

    def lazy_rows(self, X: Any, lookups: list[np.ndarray]) -> list[Any]:
        """Give lazy labels and kinds, which cluster each box again and send the answers back."""
        work, batches = self._again("label", _label, lookups)
        return work.per_row(X, batches, OUTPUTS)

    def lazy_search(self, X: Any, lookups: list[np.ndarray]) -> list[Any]:
        """Give lazy labels and kinds of a frame, from one search tree of all core points."""
        work, cores = self._again("cores", _cores_of, lookups)
        search = work.add("search", partial(_search_all, self._boxes[0].near), cores)
        methods = [work.add("method", getattr, search, name) for name in ("labels", "kinds")]
        return [work.map_frame(X, *pair) for pair in zip(methods, OUTPUTS, strict=True)]

    def _again(
        self, name: str, task: Callable[..., Batch | None], lookups: list[np.ndarray]
    ) -> tuple[Workflow, list[TaskHandle]]:
        """Start a workflow with a task for each box, given the labels of its components."""
        work, filled = self._send()
        return work, [
            work.add(name, partial(task, box, lookup), batch)
            for (box, batch), lookup in zip(filled, lookups, strict=True)
        ]

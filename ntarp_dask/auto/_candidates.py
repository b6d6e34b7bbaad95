"""Step one: *candidates*, which are groupings of the scene's graph. Each source is a task."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask.auto._cloud import Cloud
from ntarp_dask.auto._constants import (
    DECAY,
    DENSITY_POWER,
    PEAK_MASSES,
    RESOLUTIONS,
    THIN_RESOLUTIONS,
    TREE_LEAVES,
)
from ntarp_dask.auto._scene import Scene, n_neighbors
from ntarp_dask.auto._valleys import between_gaps
from ntarp_dask.centers import AtHand, lloyd, plus_plus_starts
from ntarp_dask.graph import Graph, basins, by_vote, communities, joins_of, links_of, spectrum_of
from ntarp_dask.numerics import Matrix
from ntarp_dask.tasks import TaskMap
from ntarp_dask.trees import Sketch, joined, sketch

_VOTERS = 5  # neighbours in a half, whose labels the other rows take
_HEAVY_ROWS = 4096  # a smaller graph does not repay a cluster's round trip
_JOINED = 3  # finer groupings of each source that are joined down to a given number
_K_MEANS_STARTS, _K_MEANS_STEPS = 4, 20


class Pool(NamedTuple):
    """The candidates of one kind, and those that each of some halves of the rows gave."""

    groupings: list[np.ndarray]
    of_halves: list[list[np.ndarray]]  # extended to all rows
    of_other_kind: Sequence[list[np.ndarray]] = ()  # from halves too; a second opinion


def in_tasks(scene: Scene, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
    """Call each job, on this process's threads or on a cluster's workers."""
    with TaskMap(jobs, len(scene.rows) >= _HEAVY_ROWS) as tasks:
        return tasks.map(operator.call, "find-candidates")


def open_candidates(scene: Scene, seed: int) -> tuple[Sketch, list[Pool], Cloud | None]:
    """Give a tree, candidates of any size from it and from the graph, and a cloud to compare."""
    # The rows are in random order, so each bit of their numbers halves them.
    numbers = np.arange(len(scene.rows))
    halves = [numbers >> bit & 1 == side for bit in (0, 1) for side in (0, 1)]
    rows = scene.space[scene.rows]
    jobs: list[Callable[[], Any]] = [
        partial(sketch, scene.space, scene.blur, TREE_LEAVES, seed),
        *(partial(_of_half_tree, rows, scene.blur, half, seed) for half in halves[:2]),
    ]
    if scene.flags:  # the graph would see each combination of them as an island
        tree, *of_half_trees = in_tasks(scene, jobs)
        return tree, [Pool(_cuts(tree, tree.cells()[scene.rows]), of_half_trees)], None
    jobs += [
        partial(Cloud.like, scene.graph, scene.thin),
        partial(_of_graph, scene.graph, scene.thin),
        *(partial(_of_half_graph, scene.searched, scene.thin, half) for half in halves),
    ]
    tree, first, second, cloud, of_graph, *of_half_graphs = in_tasks(scene, jobs)
    # A plane may repeat just by following the rows' outline, so the halves' graphs judge it too.
    of_tree = Pool(_cuts(tree, tree.cells()[scene.rows]), [first, second], of_half_graphs[:2])
    # Islands vouch for themselves: half of the rows of a sparse curve fall apart.
    of_islands = Pool(scene.islands, [scene.islands])
    pools = [of_tree, Pool(of_graph, of_half_graphs), of_islands]
    if not scene.thin and scene.searched.projection is None:
        columns = scene.graph.points[:, scene.blur == 0]
        of_halves = [[between_gaps(columns, half)] for half in halves[:2]]
        pools.append(Pool([between_gaps(columns, numbers)], of_halves))
    return tree, pools, cloud


def _cuts(tree: Sketch, leaves: np.ndarray) -> list[np.ndarray]:
    joins = tree.joins()
    return [pd.factorize(joined(joins, count)[leaves])[0] for count in range(2, len(joins) + 2)]


def _of_half_tree(rows: Matrix, blur: np.ndarray, half: np.ndarray, seed: int) -> list[np.ndarray]:
    tree = sketch(rows[np.flatnonzero(half)], blur, TREE_LEAVES, seed)
    return _cuts(tree, tree.locate(rows))


def _of_graph(graph: Graph, thin: bool) -> list[np.ndarray]:
    """Give the communities and, where density means much, the basins of its peaks."""
    weights = graph.weights(decay=DECAY)
    if not thin:
        return communities(weights, RESOLUTIONS)
    found = communities(graph.weights(DENSITY_POWER, DECAY), THIN_RESOLUTIONS)
    return found + basins(graph, weights, PEAK_MASSES)


def _of_half_graph(searched: Graph, thin: bool, half: np.ndarray) -> list[np.ndarray]:
    graph, nearest = searched.within(half, n_neighbors(int(half.sum())))
    distinct = {labels.tobytes(): labels for labels in _of_graph(graph, thin)}
    return [by_vote(labels[nearest[:, :_VOTERS]]) for labels in distinct.values()]


def candidates_of_size(scene: Scene, count: int, seed: int) -> tuple[list[np.ndarray], Cloud]:
    """Give the graph's groupings into so many clusters, and a cloud to compare."""
    jobs: list[Callable[[], Any]] = [
        partial(_by_modes, scene.graph, count, seed),
        partial(Cloud.like, scene.graph, scene.thin),
        partial(_by_joining, scene.graph, scene.thin, count),
    ]
    by_modes, cloud, by_joining = in_tasks(scene, jobs)
    return [labels for labels in by_modes + by_joining if labels.max() + 1 == count], cloud


def _by_joining(graph: Graph, thin: bool, count: int) -> list[np.ndarray]:
    """Join the groupings that are just finer than wanted."""
    weights, found = graph.weights(decay=DECAY), []
    sources = [communities(weights, RESOLUTIONS)]
    if thin:
        sources.append(basins(graph, weights, PEAK_MASSES))
        weights = graph.weights(DENSITY_POWER, DECAY)
    for groupings in sources:
        by_size = {labels.max() + 1: labels for labels in groupings if labels.max() + 1 >= count}
        for _, labels in sorted(by_size.items())[:_JOINED]:
            joins = joins_of(graph, links_of(weights, labels), labels, by_gain=not thin)
            found.append(joined(joins, count)[labels])
    return found


def _by_modes(graph: Graph, count: int, seed: int) -> list[np.ndarray]:
    """Run k-means on the graph's smoothest functions, which see a large group whole."""
    places = spectrum_of(graph, 2 * count + 4).embedding(count)
    points, rng = AtHand(places), np.random.default_rng(seed)
    starts = plus_plus_starts(points, count, _K_MEANS_STARTS, rng, np.ones(places.shape[1]))
    runs = lloyd(starts, points, _K_MEANS_STEPS)
    return [pd.factorize(run.centers.labels(places))[0] for run in runs]

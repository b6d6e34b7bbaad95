"""A *boundary* for the chosen clusters, which any row can be held against, as a tree."""

from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._constants import ALIKE, CLEARLY_LESS, SAME, TRUSTED_ROWS
from ntarp_dask.auto._forks import Fork
from ntarp_dask.auto._scene import Scene
from ntarp_dask.centers import AtHand, Centers, lloyd
from ntarp_dask.graph import Cut, Landmarks, joins_of, links_of, rand_indices
from ntarp_dask.numerics import CellTotals, Matrix, dense, rows_of_cells
from ntarp_dask.trees import ROOT, Proposal, Sketch, child_paths, sketch

_LLOYD_STEPS = 2


class Boundary(NamedTuple):
    """A tree on the scene's rows and in its ``space``, whose leaves are the clusters."""

    name: str
    grown: Sketch
    fork: Fork | None  # at the root

    def labels(self, scene: Scene) -> np.ndarray:
        return self.grown.cells()[scene.rows]


def by_planes(scene: Scene, tree: Sketch, count: int, seed: int) -> Boundary:
    """Cut the tree back to so many leaves, or grow it on."""
    if len(tree.leaves) < count:
        tree = sketch(scene.space, scene.blur, count, seed, start=tree)
    return Boundary("planes", tree.first(count - 1), None)


def by_centers(scene: Scene, labels: np.ndarray) -> Boundary:
    means = CellTotals.of(scene.values[scene.rows], labels, labels.max() + 1).means
    start = Centers(means, means.mean(axis=0), np.ones(means.shape[1]))
    (run,) = lloyd([start], AtHand(scene.values), _LLOYD_STEPS)
    used, cells = np.unique(run.centers.labels(scene.values), return_inverse=True)
    grown, paths = _tree_over(scene, cells)
    return Boundary("centers", grown, Fork.to(start.at(run.centers.centers[used]), paths))


def by_neighbors(scene: Scene, labels: np.ndarray) -> Boundary:
    projection, rows = scene.searched.projection, scene.values[scene.rows]
    points = np.asarray(dense(rows), np.float64) if projection is None else projection.apply(rows)
    landmarks, clusters = Landmarks.of_clusters(projection, points, labels)
    used, cells = np.unique(clusters[landmarks.labels(scene.values)], return_inverse=True)
    grown, paths = _tree_over(scene, cells)
    # A landmark whose whole cluster got no row, as when it repeats another, leads to any.
    places = np.minimum(np.searchsorted(used, clusters), len(used) - 1)
    return Boundary("neighbors", grown, Fork.to(landmarks, [paths[place] for place in places]))


def _tree_over(scene: Scene, cells: np.ndarray) -> tuple[Sketch, list[str]]:
    """Join clusters by the graph, and give the tree of that, and each cluster's path."""
    count, labels = cells.max() + 1, cells[scene.rows]
    joins = np.zeros((0, 2), np.int64)
    if count > 1:
        links = links_of(scene.cut_weights, labels, count)
        joins = joins_of(scene.graph, links, labels, by_gain=False)
    return tree_of_joins(scene.space, cells, joins)


def tree_of_joins(values: Matrix, cells: np.ndarray, joins: np.ndarray) -> tuple[Sketch, list[str]]:
    """Give the tree in which clusters are joined so, and each cluster's path.

    In each join, the first cluster goes on to stand for both. It gets the lower side.
    """
    count = len(joins) + 1
    # Undoing the joins from the last, each takes its second cluster out of its first one's node.
    paths, order = [ROOT] * count, []
    for first, second in joins[::-1]:
        order.append(paths[first])
        paths[first], paths[second] = child_paths(paths[first])
    rows = dict(zip(paths, rows_of_cells(cells, count), strict=True))
    means = dict(zip(paths, CellTotals.of(values, cells, count).means, strict=True))
    splits = {}
    for path in reversed(order):
        lower, upper = child_paths(path)
        rows[path] = np.sort(np.append(rows[lower], rows[upper]))
        share = len(rows[upper]) / len(rows[path])
        means[path] = means[lower] + share * (means[upper] - means[lower])
        splits[path] = Proposal.between(values, rows[path], means[lower], means[upper])
    return Sketch(rows, {path: splits[path] for path in order}), paths


def cuts_clearly_less(scene: Scene, labels: np.ndarray, simpler: np.ndarray) -> bool:
    """Tell whether a grouping of the graph beats that of a simpler boundary."""
    bar = CLEARLY_LESS * min(len(labels) / TRUSTED_ROWS, 1)
    return Cut.of(scene.cut_weights, labels).share < bar * Cut.of(scene.cut_weights, simpler).share


def simplest(
    scene: Scene, planes: Boundary, labels: np.ndarray, alike: float
) -> tuple[Boundary, str]:
    """Give the simplest boundary with an adjusted Rand index of ``alike``, and the reason."""

    def likeness(boundary: Boundary) -> float:
        found = boundary.labels(scene)
        return rand_indices([found], [labels])[0, 0] if found.max() == labels.max() else -1

    if likeness(planes) >= SAME:
        return planes, "since they give the best grouping"
    centers = by_centers(scene, labels)
    if likeness(planes) >= alike and likeness(centers) < SAME:
        return planes, "since they give nearly the best grouping"
    if likeness(centers) >= alike:
        return centers, "since that comes nearer to the best grouping than planes do"
    nearer = max(planes, centers, key=likeness)
    if likeness(nearer) >= ALIKE and not cuts_clearly_less(scene, labels, nearer.labels(scene)):
        return nearer, "since following the neighbour graph would gain little"
    return by_neighbors(scene, labels), "since neither planes nor centres give the best grouping"

"""Choosing the clusters on the sample: keep the grouping that half of the rows give too."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ntarp_dask._limits import limit
from ntarp_dask.auto._anchors import anchored
from ntarp_dask.auto._boundaries import (
    Boundary,
    by_centers,
    by_neighbors,
    by_planes,
    cuts_clearly_less,
    simplest,
)
from ntarp_dask.auto._candidates import candidates_of_size, open_candidates
from ntarp_dask.auto._cloud import Cloud, is_one_cloud
from ntarp_dask.auto._constants import (
    ALIKE,
    FEWEST_GRAPH_ROWS,
    FEWEST_LEAVES,
    LEVEL_SLACK,
    LEVEL_STEP,
    MANY_CLUSTERS,
    SAME,
    SPARE_LEAVES,
    TINY_CUT,
)
from ntarp_dask.auto._forks import Fork
from ntarp_dask.auto._scene import Scene
from ntarp_dask.auto._scoring import Jury, jury_of, jury_of_size
from ntarp_dask.auto._strength import strengths_by_links, strengths_by_withinss
from ntarp_dask.graph import cut_share, links_of, rand_indices
from ntarp_dask.numerics import Matrix
from ntarp_dask.trees import QUICK, Sketch, blur_of, joined, sketch

logger = logging.getLogger(__name__)
_BRANCH_LEAVES, _BRANCH_ROWS = 16, 1024  # of many centres, whose strength stands for that of all
_SMALL_GRAPH = 2048  # rows that are enough where the graph only measures the strength


class Request(NamedTuple):
    """What the user asked for."""

    wanted: int | None
    boundary: str
    max_clusters: int | None
    seed: int
    least: float | None  # size of a cluster, as given
    most: float | None

    @property
    def places_centers(self) -> bool:
        """Tell whether the clusters are simply so many centres."""
        many = self.boundary == "auto" and (self.wanted or 0) > MANY_CLUSTERS
        return self.wanted is not None and (many or self.boundary == "centers")

    def n_leaves(self, count: int, fewest: int = 0) -> int:
        """Give the leaves to grow for so many clusters, with some to spare for `cut`."""
        if self.max_clusters is None:
            return max(min(SPARE_LEAVES * count, max(FEWEST_LEAVES, count)), fewest)
        return max(
            self.max_clusters if fewest else min(SPARE_LEAVES * count, self.max_clusters), count
        )


class Choice(NamedTuple):
    """A tree on the sample, with more leaves than clusters. Its latest splits are undone first."""

    boundary: str
    why_boundary: str
    grown: Sketch
    fork: Fork | None  # at the root
    n_clusters: int
    strengths: np.ndarray  # for 1, 2, ... clusters; NaN where unknown
    levels: list[int]
    scene: Scene | None  # unless it shows only some of the clusters
    cloud: Cloud | None = None
    jury: Jury | None = None
    support: np.ndarray | None = None  # for 1, 2, ... clusters, unless the number was given


def choose(values: Matrix, sources: np.ndarray, request: Request) -> Choice:
    """Choose for rows in random order. ``sources`` tell which features are of one column."""
    if request.wanted is None:
        return _choose_freely(Scene.of(values, limit("graph-rows", 8192)), sources, request)
    if request.places_centers:
        return _place_centers(values, request.wanted, request)
    return _choose_so_many(values, request.wanted, request)


def _choose_freely(scene: Scene, sources: np.ndarray, request: Request) -> Choice:
    jury = None
    if len(scene.rows) >= FEWEST_GRAPH_ROWS:
        tree, pools, cloud = open_candidates(scene, request.seed)
        jury = jury_of(scene, pools)
    if jury is None:
        return _choose_so_many(scene.values, 1, request)._replace(support=np.ones(1))

    favourite = jury.favourite
    labels, agreement = jury.groupings[favourite], jury.agreements[favourite]
    one_cloud = is_one_cloud(scene, sources, cloud, labels)
    logger.debug("The best %d clusters have an agreement of %.2f", labels.max() + 1, agreement)
    if one_cloud:
        labels = np.zeros_like(labels)

    boundary, why = _bounded(scene, tree, labels, min(agreement, SAME), request)
    count = len(boundary.grown.leaves)
    grown = _with_spares(
        scene, boundary, tree, request.n_leaves(count, FEWEST_LEAVES), request.seed
    )
    cuts = _cuts(scene, grown, request.max_clusters)
    support = jury.support(cuts)
    support[0] = 1 if one_cloud else 0
    count = int(np.argmax(support)) + 1
    levels = [1] if one_cloud else _levels(jury, cuts, count, agreement)
    strengths, grown = _strengths(scene, cloud, grown, boundary.name), scene.in_features(grown)
    return Choice(
        boundary.name,
        why,
        grown,
        boundary.fork,
        count,
        strengths,
        levels,
        scene,
        cloud,
        jury,
        support,
    )


def _choose_so_many(values: Matrix, count: int, request: Request) -> Choice:
    scene = Scene.of(
        values, _SMALL_GRAPH if request.boundary == "planes" else limit("graph-rows", 8192)
    )
    if request.boundary == "planes":  # in all features, however many
        scene = replace(scene, space=values, blur=blur_of(values))
    tree = sketch(scene.space, scene.blur, request.n_leaves(count), request.seed)
    planes = by_planes(scene, tree, count, request.seed)
    labels, cloud = pd.factorize(planes.labels(scene))[0], None
    if why := _planes_will_do(scene, labels, request.boundary):
        boundary, grown = planes, tree
    else:
        if labels.any() and len(scene.rows) >= FEWEST_GRAPH_ROWS:
            labels, cloud = _best_of_size(scene, labels, count, request)
        boundary, why = _bounded(scene, tree, labels, SAME, request)
        n_leaves = request.n_leaves(count, FEWEST_LEAVES if boundary.fork else 0)
        grown = _with_spares(scene, boundary, tree, n_leaves, request.seed)
    count = min(count, len(grown.leaves))
    strengths, grown = _strengths(scene, cloud, grown, boundary.name), scene.in_features(grown)
    return Choice(boundary.name, why, grown, boundary.fork, count, strengths, [count], scene, cloud)


def _best_of_size(
    scene: Scene, planes: np.ndarray, count: int, request: Request
) -> tuple[np.ndarray, Cloud | None]:
    """Choose between the planes' grouping and the graph's. Also give a cloud, if one was drawn."""
    for labels in scene.islands:
        if labels.max() + 1 == count:
            return labels, None
    groupings, cloud = candidates_of_size(scene, count, request.seed)
    jury = jury_of_size(scene, [planes, *groupings])
    best = jury.groupings[jury.favourite]
    # Among few columns, planes can be read and run as SQL, so they must be clearly beaten.
    favoured = request.boundary == "auto" and scene.searched.projection is None
    if favoured and not cuts_clearly_less(scene, best, planes):
        return planes, cloud
    return best, cloud


def _planes_will_do(scene: Scene, labels: np.ndarray, boundary: str) -> str | None:
    """Say why no other grouping than the planes' needs to be tried, if so."""
    if boundary != "auto":
        return "as asked" if boundary == "planes" else None
    if not labels.any():
        return "since one cluster needs no other"
    if len(scene.rows) < FEWEST_GRAPH_ROWS:
        return "since there are too few distinct rows for a neighbour graph"
    if scene.flags:
        return "since categories and flags would decide which rows are neighbours"
    if not scene.thin and cut_share(links_of(scene.weights, labels)) < TINY_CUT:
        return "since they part hardly any neighbours"
    return None


def _place_centers(values: Matrix, count: int, request: Request) -> Choice:
    fork, grown = anchored(values, count, request.seed)
    branch = grown.leaves[:_BRANCH_LEAVES]
    rows = np.sort(np.concatenate([grown.rows[path] for path in branch]))[:_BRANCH_ROWS]
    scene, labels = Scene.of(values[rows], _SMALL_GRAPH), grown.cells()[rows]
    if (n_leaves := request.n_leaves(count)) > len(fork.ways) == count:
        grown = sketch(values, blur_of(values), n_leaves, request.seed, QUICK, grown)
    count, strengths = len(fork.ways), np.full(len(grown.leaves), np.nan)
    strengths[0], strengths[count - 1] = 0, strengths_by_links(scene, None, [labels[scene.rows]])[0]
    why = "as asked" if request.boundary == "centers" else "since that suits so many clusters"
    return Choice("centers", why, grown, fork, count, strengths, [count], None)


def _bounded(
    scene: Scene, tree: Sketch, labels: np.ndarray, alike: float, request: Request
) -> tuple[Boundary, str]:
    """Give the labels the boundary that was asked for, or else the simplest. Also say why."""
    if request.boundary == "centers":
        return by_centers(scene, labels), "as asked"
    if request.boundary == "neighbors":
        return by_neighbors(scene, labels), "as asked"
    planes = by_planes(scene, tree, labels.max() + 1, request.seed)
    if request.boundary == "planes":
        return planes, "as asked"
    if not labels.any():
        return planes, "since one cluster needs no other"
    return simplest(scene, planes, labels, alike)


def _with_spares(
    scene: Scene, boundary: Boundary, tree: Sketch, n_leaves: int, seed: int
) -> Sketch:
    """Divide the clusters further by planes, for `cut`."""
    start = boundary.grown
    if boundary.fork is None and len(tree.leaves) > len(start.leaves):
        start = tree
    return sketch(scene.space, scene.blur, n_leaves, seed, QUICK, start)


def _cuts(scene: Scene, grown: Sketch, most: int | None = None) -> list[np.ndarray]:
    """Give the graph's rows their labels among 1, 2, ... clusters."""
    joins, leaves = grown.joins(), grown.cells()[scene.rows]
    return [joined(joins, count)[leaves] for count in range(1, len(joins) + 2)[:most]]


def _strengths(scene: Scene, cloud: Cloud | None, grown: Sketch, boundary: str) -> np.ndarray:
    if scene.flags and boundary == "planes":
        return strengths_by_withinss(grown)
    return strengths_by_links(scene, cloud, _cuts(scene, grown))


def _levels(jury: Jury, cuts: list[np.ndarray], count: int, agreement: float) -> list[int]:
    """List the numbers whose cuts are like a candidate that repeats about as well as the best."""
    levels, likeness = [count], rand_indices(jury.groupings, cuts)
    for candidate in np.argsort(-jury.weights, kind="stable"):
        number = int(np.argmax(likeness[candidate])) + 1
        repeats = jury.agreements[candidate] >= max(agreement - LEVEL_SLACK, ALIKE)
        apart = all(max(number / level, level / number) >= LEVEL_STEP for level in levels)
        if repeats and apart and likeness[candidate].max() >= ALIKE:
            levels.append(number)
    return sorted(levels)

"""The top of the tree: the clusters of the first sample, whether their number is given or not."""

import logging
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask.auto._boundaries import (
    LITTLE_GAIN,
    Boundary,
    by_centers,
    by_neighbors,
    by_planes,
    cuts_clearly_less,
    simplest,
)
from ntarp_dask.auto._cut_tree import CutTree
from ntarp_dask.auto._division import Division, divide
from ntarp_dask.auto._finer_levels import hierarchy_of
from ntarp_dask.auto._gaps import Group, has_gap
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.auto._many_centers import placed_centers
from ntarp_dask.auto._neighbor_graph import MoreRows
from ntarp_dask.auto._request import FEWEST_LEAVES, MOST_LEAVES, Request
from ntarp_dask.auto._stability import TREE_LEAVES
from ntarp_dask.centers import Centers
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.graph import Cut
from ntarp_dask.trees import ROOT, Branch, Plane, blur_of, joined

logger = logging.getLogger(__name__)
TINY_CUT = 0.001  # a boundary that cuts fewer of the links cannot be beaten
_FEWEST_ROWS = 3  # of a group that has a spread to speak of
_VALUES_PER_LEAF = 4  # vectors that a model keeps for each


class Root(NamedTuple):
    hierarchy: Hierarchy
    n_clusters: int
    boundary: str
    why_boundary: str
    division: Division | None  # None if the clusters are simply centres


def most_leaves(n_features: int, max_clusters: int | None) -> int:
    return min(
        max_clusters or MOST_LEAVES, limit("sample-values") // (_VALUES_PER_LEAF * n_features)
    )


def choose_root(
    sample: PreparedSample, sources: np.ndarray, request: Request, more_rows: MoreRows | None = None
) -> Root:
    """Choose the clusters. ``sources`` tell which features are of one column."""
    if request.places_centers:
        hierarchy, count = placed_centers(sample, sources, request)
        why = "as asked" if request.boundary == "centers" else "since that suits so many clusters"
        return Root(hierarchy, count, "centers", why, None)
    division = divide(sample.features, sources, request.seed, more_rows=more_rows)
    if request.wanted is None:
        return _of_own_number(division, sample, request)
    return _of_given_number(division, sample, request.wanted, request)


def halves(root: Root) -> Branch:
    """Give a choice of two clusters as the branch that splits a cluster of another tree."""
    hierarchy = root.hierarchy
    if (fork := hierarchy.forks.get(ROOT)) and isinstance(fork.sites, Centers):
        planes = dict(hierarchy.tree.planes)
        if all(fork.ways):  # two centres are a plane
            planes[ROOT] = Plane.between(*fork.sites.centers[np.argsort(fork.ways)])
        hierarchy = replace(hierarchy, tree=replace(hierarchy.tree, planes=planes), forks={})
    return Branch(*CutTree.of(hierarchy, hierarchy.clusters(root.n_clusters)))


def _of_own_number(division: Division, sample: PreparedSample, request: Request) -> Root:
    if division.is_one_cloud:
        division.tree(TREE_LEAVES)  # for `cut`
        count = _count_among_few(division) if division.is_too_small else 1
        count = min(count, request.max_clusters or count)
        boundary, why = _as_asked(division, by_planes(division, count), request.boundary)
        why, most_parts = why or _why_planes(division, count), 0
    else:
        labels, agreement = division.most_repeatable
        logger.debug("The best %d clusters have an agreement of %.2f", labels.max() + 1, agreement)
        if request.max_clusters and labels.max() >= request.max_clusters:
            labels = _best_up_to(division, labels, request.max_clusters)
        boundary, why = _bounded(division, labels, agreement, request.boundary)
        if request.boundary == "planes":
            boundary = _best_planes(division, len(boundary.grown.leaves), request.max_clusters)
        most_parts = most_leaves(sample.features.shape[1], request.max_clusters)
    assert why
    count = len(boundary.grown.leaves)
    n_leaves = request.n_leaves(count, FEWEST_LEAVES)
    if division.graph.has_flags:
        most_parts = 0
    if boundary.name == "planes" and not most_parts:  # the splits that are known go first
        boundary = by_planes(division, max(count, min(n_leaves, division.n_grown)))
    hierarchy = hierarchy_of(division, sample, boundary, most_parts, n_leaves)
    return Root(hierarchy, count, boundary.name, why, division)


def _count_among_few(division: Division) -> int:
    """Give the most leaves of the tree that all have gaps between them."""
    graph = division.graph
    for count in range(min(len(graph.nodes) // _FEWEST_ROWS, len(graph.points)), 1, -1):
        tree = division.tree(count)
        members = [tree.rows[path] for path in tree.leaves]
        if min(map(len, members)) < _FEWEST_ROWS:
            continue
        groups = [Group.of(graph.space, rows, np.ones(len(rows))) for rows in members]
        # So few rows may line up by chance, so each direction gets at least their mean variance.
        variance = np.mean([group.squared_radius for group in groups]) / graph.space.shape[1]
        if all(has_gap(a, b, graph.blur + variance) for a, b in combinations(groups, 2)):
            return len(groups)
    return 1


def _best_up_to(division: Division, labels: np.ndarray, most: int) -> np.ndarray:
    """Give the best supported of the levels above some labels, with at most so many clusters."""
    if division.graph.has_flags:
        parts, levels = division.cuts.parts, division.cuts.of_parts[: most - 1]
    else:
        clusters, parts = division.ladder.nearest_to(labels), division.ladder.parts
        joins = division.ladder.joins_above(clusters)
        levels = [joined(joins, count)[clusters] for count in range(2, most + 1)]
    if not levels:
        return np.zeros_like(labels)
    pilot = parts[: division.graph.n_pilot_nodes]
    return levels[np.argmax(division.candidates.support([one[pilot] for one in levels]))][parts]


def _best_planes(division: Division, count: int, most: int | None) -> Boundary:
    """Give the best supported cut of the tree, which may have other clusters than were chosen."""
    n_leaves, graph = min(max(count, division.n_grown), most or MOST_LEAVES), division.graph
    tree = division.tree(n_leaves)
    joins, leaves = tree.joins(), tree.cells()[graph.rows[: graph.n_pilot_nodes]]
    cuts = [joined(joins, number)[leaves] for number in range(1, len(tree.leaves) + 1)]
    support = division.candidates.support(cuts)
    support[0] = -np.inf  # the rows are more than one cloud
    return by_planes(division, int(np.argmax(support)) + 1)


def _of_given_number(
    division: Division, sample: PreparedSample, count: int, request: Request
) -> Root:
    if request.boundary == "planes":  # in all features, however many
        graph = replace(division.graph, space=sample.features, blur=blur_of(sample.features))
        division = Division(graph, division.sources, division.seed)
    n_leaves = request.n_leaves(count)
    spared, planes = by_planes(division, n_leaves), by_planes(division, count)
    count = len(planes.grown.leaves)
    why = "as asked" if request.boundary == "planes" else _why_planes(division, count)
    if why:
        boundary, asked = _as_asked(division, planes, request.boundary)
        if boundary is planes:
            boundary = spared
        hierarchy = hierarchy_of(division, sample, boundary, 0, n_leaves)
        return Root(hierarchy, count, boundary.name, asked or why, division)

    ladder, islands = division.ladder, division.islands.of_nodes() if division.graph.is_thin else []
    islands = [labels for labels in islands if labels.max() + 1 == count]
    best, agreement = (islands[0], 1.0) if islands else division.most_repeatable
    labels = ladder.cut(ladder.nearest_to(best), count)[ladder.parts]
    if request.boundary == "auto" and not islands and not _beats(division, labels, planes):
        boundary, why = planes, LITTLE_GAIN
    else:
        boundary, why = _bounded(division, labels, agreement, request.boundary)
    n_leaves = request.n_leaves(count, FEWEST_LEAVES)
    hierarchy = hierarchy_of(division, sample, boundary, n_leaves, n_leaves)
    return Root(hierarchy, min(count, len(hierarchy.joins) + 1), boundary.name, why, division)


def _why_planes(division: Division, count: int) -> str | None:
    """Say why no other grouping than that of so many planes needs to be tried, if so."""
    graph = division.graph
    if count == 1:
        return "since one cluster needs no other"
    if division.is_too_small:
        return "since there are too few distinct rows for a neighbour graph"
    if graph.has_flags:
        return "since categories and flags would decide which rows are neighbours"
    labels = by_planes(division, count).labels(graph)[: graph.n_pilot_nodes]
    if not graph.is_thin and Cut.of(graph.pilot_weights, labels).share < TINY_CUT:
        return "since they part hardly any neighbours"
    return None


def _beats(division: Division, labels: np.ndarray, planes: Boundary) -> bool:
    """Tell whether a level of the ladder is better than so many planes."""
    graph = division.graph
    if labels.max() + 1 < len(planes.grown.leaves):
        return False
    if graph.projection is None:
        return cuts_clearly_less(graph, labels, planes)
    pilot = [one[: graph.n_pilot_nodes] for one in (labels, planes.labels(graph))]
    ours, theirs = division.candidates.support(pilot)
    return bool(ours > theirs)


def _bounded(
    division: Division, labels: np.ndarray, agreement: float, name: str
) -> tuple[Boundary, str]:
    """Give the nodes' labels the boundary that was asked for, or else the simplest. Say why."""
    if name == "auto":
        return simplest(division, labels, agreement)
    if name == "planes":
        return by_planes(division, labels.max() + 1), "as asked"
    make = by_centers if name == "centers" else by_neighbors
    return make(division, division.ladder.nearest_to(labels)), "as asked"


def _as_asked(division: Division, planes: Boundary, name: str) -> tuple[Boundary, str | None]:
    """Give the clusters of some planes another boundary, if one was asked for."""
    if name in ("auto", "planes"):
        return planes, "as asked" if name == "planes" else None
    return _bounded(division, planes.labels(division.graph), 1, name)

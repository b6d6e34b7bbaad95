"""The top of the tree: the clusters of the first sample, whether their number is given or not."""

import logging
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._appraisal import SEPARATE, Appraisal
from ntarp_dask.auto._boundaries import (
    NO_GAIN,
    Boundary,
    boundary_for,
    by_planes,
    cuts_clearly_less,
)
from ntarp_dask.auto._cut_tree import CutTree
from ntarp_dask.auto._division import Division, divide
from ntarp_dask.auto._finer_levels import hierarchy_of
from ntarp_dask.auto._gaps import Group, has_gap
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.auto._ladder import TINY_CUT
from ntarp_dask.auto._many_centers import placed_centers
from ntarp_dask.auto._neighbor_graph import CORE_NODES, PILOT_NODES, MoreRows
from ntarp_dask.auto._request import FEWEST_LEAVES, FEWEST_ROWS, MOST_LEAVES, Request, most_leaves
from ntarp_dask.auto._stability import REPEATS, TREE_LEAVES
from ntarp_dask.centers import Centers
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.graph import Cut, rand_indices
from ntarp_dask.trees import ROOT, Branch, Plane, joined

logger = logging.getLogger(__name__)
_TESTED = 3  # heaviest clusters, which show whether separate clusters have parts


class Root(NamedTuple):
    hierarchy: Hierarchy
    n_clusters: int
    boundary: str
    why_boundary: str
    division: Division | None  # None if the clusters are simply centres
    has_parts: bool = False  # whether the leaves below the clusters are levels of the data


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


def _of_own_number(division: Division, sample: PreparedSample, request: Request) -> Root:
    most = request.max_clusters or MOST_LEAVES
    if division.is_one_cloud:
        count = min(_count_with_gaps(division), most)
        n_leaves = request.n_leaves(count, FEWEST_LEAVES)
        return _of_planes(division, sample, count, n_leaves, request.boundary)

    labels, agreement = division.most_repeatable
    logger.debug("The best %d clusters have an agreement of %.2f", labels.max() + 1, agreement)
    if labels.max() >= most:
        labels = _best_up_to(division, labels, most)
    count = _best_cut(division, labels, most) if request.boundary == "planes" else labels.max() + 1
    n_leaves = request.n_leaves(count, FEWEST_LEAVES)
    if division.graph.has_flags:
        root = _of_planes(division, sample, count, n_leaves, request.boundary)
        strength = Appraisal(root.hierarchy, division).strength(root.n_clusters)
        return root._replace(has_parts=strength < SEPARATE)
    if request.boundary == "planes":
        boundary = by_planes(division, count)
    else:
        boundary = boundary_for(division, labels, agreement, request.boundary)
    has_parts = _have_parts(division, boundary.labels(division.graph))
    most_parts = most_leaves(sample.features.shape[1], request.max_clusters)
    if not has_parts:  # every pass would pay for leaves that no level shows
        most_parts = min(most_parts, n_leaves)
    hierarchy = hierarchy_of(division, sample, boundary, most_parts, n_leaves)
    return Root(hierarchy, boundary.n_clusters, boundary.name, boundary.why, division, has_parts)


def _have_parts(division: Division, labels: np.ndarray) -> bool:
    """Tell whether the nodes' clusters touch, or the heaviest are more than one cloud each."""
    graph, count = division.graph, len(labels)
    cut = Cut.of(graph.whole_weights[:count, :count], labels)
    if division.strength(cut, graph.whole) < SEPARATE:
        return True
    clusters, sizes = np.unique(labels, return_counts=True)
    heaviest = clusters[np.argsort(-sizes, kind="stable")[:_TESTED]]
    return any(division.inside(labels == cluster).has_parts for cluster in heaviest)


def _of_given_number(
    division: Division, sample: PreparedSample, count: int, request: Request
) -> Root:
    if request.boundary == "planes":  # in all features, however many
        graph = replace(division.graph, space=sample.features, blur=division.graph.feature_blur)
        division = Division(graph, division.sources, division.seed)
    division.tree(request.n_leaves(count))
    planes = by_planes(division, count)
    count = planes.n_clusters
    if request.boundary == "planes" or _why_only_planes(division, count):
        return _of_planes(division, sample, count, request.n_leaves(count), request.boundary)

    ladder, islands = division.ladder, division.islands.of_nodes()
    islands = [labels for labels in islands if labels.max() + 1 == count]
    best = islands[0] if islands else division.most_repeatable[0]
    labels = ladder.cut(ladder.nearest_to(best), count)[ladder.parts]
    agreement = 1.0 if islands else division.agreement(labels)
    if (
        request.boundary == "auto"
        and not islands
        and not _beats(division, labels, agreement, planes)
    ):
        boundary = planes.since(NO_GAIN)
    else:
        boundary = boundary_for(division, labels, agreement, request.boundary)
    n_leaves = request.n_leaves(count, FEWEST_LEAVES if boundary.name == "neighbors" else 0)
    hierarchy = hierarchy_of(division, sample, boundary, n_leaves, n_leaves)
    count = min(count, len(hierarchy.joins) + 1)
    return Root(hierarchy, count, boundary.name, boundary.why, division)


def _of_planes(
    division: Division, sample: PreparedSample, count: int, n_leaves: int, name: str
) -> Root:
    """Take the n-TARP tree's own clusters, with another boundary only if one was asked for."""
    boundary = by_planes(division, count)
    if name in ("centers", "neighbors"):
        boundary = boundary_for(division, boundary.labels(division.graph), 1, name)
        count = boundary.n_clusters
    else:
        count = boundary.n_clusters
        # The thorough splits go before the quick ones that make up the leaves.
        boundary = by_planes(division, min(n_leaves, max(division.n_grown, TREE_LEAVES)))
        if name == "auto":
            boundary = boundary.since(_why_only_planes(division, count) or "they lie in the gaps")
    hierarchy = hierarchy_of(division, sample, boundary, 0, n_leaves)
    return Root(hierarchy, count, boundary.name, boundary.why, division)


def _why_only_planes(division: Division, count: int) -> str:
    """Say why no other grouping than that of so many planes needs to be tried, if so."""
    graph = division.graph
    if count == 1:
        return "one cluster needs no other"
    if division.is_too_small:
        return "there are too few distinct rows for a neighbour graph"
    if graph.has_flags:
        return "categories and flags would decide which rows are neighbours"
    labels = by_planes(division, count).labels(graph)[: graph.n_pilot_nodes]
    if graph.is_thin:
        return ""
    if Cut.of(graph.pilot_weights, labels).share < TINY_CUT:
        return "they part hardly any neighbours"
    if len(graph.points) > PILOT_NODES:  # the pilot may spare the search of the whole graph
        likeness = rand_indices([labels], division.pilot_communities.of_nodes()).max()
        if likeness >= REPEATS:
            return "they give the communities of the neighbour graph"
    return ""


def _count_with_gaps(division: Division) -> int:
    """Give the most leaves of the tree that all have gaps between them.

    This sees groups whose rows are too few for any count of rows or links to show them.
    """
    graph, grown = division.graph, division.tree(TREE_LEAVES)
    fewest = np.clip(len(graph.points) // CORE_NODES, FEWEST_ROWS, CORE_NODES)
    for count in range(len(grown.leaves), 1, -1):
        tree = grown.first(count - 1)
        members = [tree.rows[path][:PILOT_NODES] for path in tree.leaves]
        if min(map(len, members)) < fewest:
            continue
        groups = [Group.of(graph.space, rows, np.ones(len(rows))) for rows in members]
        # Few rows may line up by chance, so each direction gets at least their mean variance.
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


def _best_cut(division: Division, labels: np.ndarray, most: int) -> int:
    """Give the best supported number of the tree's leaves, which need not be that of the labels."""
    tree, graph = division.tree(min(max(labels.max() + 1, TREE_LEAVES), most)), division.graph
    joins, leaves = tree.joins(), tree.cells()[graph.rows[: graph.n_pilot_nodes]]
    cuts = [joined(joins, number)[leaves] for number in range(1, len(tree.leaves) + 1)]
    support = division.candidates.support(cuts)
    support[0] = -np.inf  # the rows are more than one cloud
    return int(np.argmax(support)) + 1


def _beats(division: Division, labels: np.ndarray, agreement: float, planes: Boundary) -> bool:
    """Tell whether a level of the ladder is better than so many planes, which can be read."""
    graph = division.graph
    if labels.max() + 1 < planes.n_clusters:
        return False
    if graph.projection is None:
        return cuts_clearly_less(graph, labels, agreement, planes)
    # Among so many features, nobody reads a plane.
    pilot = [one[: graph.n_pilot_nodes] for one in (labels, planes.labels(graph))]
    ours, theirs = division.candidates.support(pilot)
    return bool(ours > theirs)


def as_branch(root: Root) -> Branch:
    """Give a choice of two clusters as the branch that splits a cluster of another tree."""
    hierarchy = root.hierarchy
    if (split := hierarchy.voronoi.get(ROOT)) and isinstance(split.sites, Centers):
        planes = dict(hierarchy.tree.planes)
        if all(split.suffixes):  # two centres are a plane
            planes[ROOT] = Plane.between(*split.sites.centers[np.argsort(split.suffixes)])
        hierarchy = replace(hierarchy, tree=replace(hierarchy.tree, planes=planes), voronoi={})
    return Branch(*CutTree.of(hierarchy, hierarchy.clusters(root.n_clusters)))

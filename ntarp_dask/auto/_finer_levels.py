"""Step five: the ladder goes on below the boundary, which makes the sample's hierarchy."""

import numpy as np
import pandas as pd

from ntarp_dask.auto._boundaries import Boundary
from ntarp_dask.auto._division import Division
from ntarp_dask.auto._hierarchy import Hierarchy, splits_of_joins
from ntarp_dask.auto._ladder import Ladder
from ntarp_dask.auto._neighbor_graph import SampleGraph, as_points
from ntarp_dask.auto._routing import VoronoiSplit
from ntarp_dask.centers import Centers
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.graph import Landmarks
from ntarp_dask.numerics import CellTotals, rows_of_cells
from ntarp_dask.trees import QUICK, ROOT, Sketch, sketch


def hierarchy_of(
    division: Division, sample: PreparedSample, boundary: Boundary, most_parts: int, n_leaves: int
) -> Hierarchy:
    """Divide the boundary's leaves into the ladder's parts, up to ``most_parts`` in all.

    If that makes fewer than ``n_leaves``, planes make up the rest.
    """
    graph, follows_graph = division.graph, boundary.name == "neighbors"
    grown = Sketch(dict(boundary.grown.rows), dict(boundary.grown.splits))
    voronoi = {ROOT: boundary.centers} if boundary.centers else {}
    heights: dict[str, float] = {}
    if most_parts > len(grown.leaves):
        ladder, owners = _parts_in_leaves(division.ladder, graph, grown, most_parts)
        for path, own in zip(grown.leaves, rows_of_cells(owners, len(grown.leaves)), strict=True):
            if len(own) < 2:
                continue
            rows, centers = grown.rows[path], None
            cells = pd.Index(own).get_indexer(ladder.parts[graph.nodes[rows]])
            if not follows_graph:
                means = CellTotals.of(graph.values[rows], cells + 1, len(own) + 1).means[1:]
                nearest = Centers.plain(means).labels(graph.values[rows])
                used, cells = np.unique(nearest, return_inverse=True)
                own, centers = own[used], Centers.plain(means[used])
            joins, rising = ladder.joins_among(own)
            members = [rows[places] for places in rows_of_cells(cells, len(own))]
            branch, paths = splits_of_joins(graph.space, members, joins, path)
            grown.rows.update(branch.rows)
            grown.splits.update(branch.splits)
            heights |= zip(branch.splits, rising[::-1].tolist(), strict=True)
            if centers:
                voronoi[path] = VoronoiSplit.to(centers, paths, path)
    if follows_graph:
        voronoi[ROOT] = _landmarks(division, grown)
    spared = sketch(graph.space, graph.blur, n_leaves, division.seed, QUICK, grown)
    heights |= dict.fromkeys(spared.splits.keys() - grown.splits.keys(), -np.inf)
    return Hierarchy.of(graph.in_features(spared), sample, voronoi, heights)


def _parts_in_leaves(
    ladder: Ladder, graph: SampleGraph, grown: Sketch, most_parts: int
) -> tuple[Ladder, np.ndarray]:
    """Give each part the leaf with most of its rows. Merge parts if they would make too many."""
    owners = ladder.majorities(grown.cells()[graph.rows])
    clusters, leaves = pd.factorize(owners)
    groups = ladder.cut(clusters, most_parts - len(grown.leaves) + len(leaves))
    return ladder.merged(groups), owners[np.unique(groups, return_index=True)[1]]


def _landmarks(division: Division, grown: Sketch) -> VoronoiSplit:
    """Lead each row to the leaf of the nearest landmark."""
    graph, parts = division.graph, division.ladder.parts
    leaves = division.ladder.majorities(grown.cells()[graph.rows])[parts]
    points = graph.whole.points
    if graph.space is graph.values:  # these are dithered
        points = as_points(graph.values[graph.rows], graph.projection)
    landmarks, ends = Landmarks.of_clusters(graph.projection, points, leaves)
    paths = grown.leaves
    return VoronoiSplit.to(landmarks, [paths[leaf] for leaf in ends])

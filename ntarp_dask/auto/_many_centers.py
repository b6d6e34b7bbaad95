"""Clusters that are simply so many centres: one Voronoi split, with a leaf for each."""

import heapq
from dataclasses import replace

import numpy as np

from ntarp_dask.auto._division import divide
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.auto._request import Request
from ntarp_dask.auto._routing import VoronoiSplit
from ntarp_dask.centers import Centers, many_centers, step_on_all_rows
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.graph import Cut
from ntarp_dask.numerics import Matrix, coarse, rows_of_cells
from ntarp_dask.passes import Rows
from ntarp_dask.trees import QUICK, ROOT, Sketch, blur_of, child_paths, sketch

_DROP_BITS = 16  # drops that agree this far are tied
_BRANCH_LEAVES, _BRANCH_ROWS = 16, 1024  # whose strength stands for that of all centres
_ENOUGH_ROWS = 64  # sampled for each centre; with fewer, a step on all rows follows


def placed_centers(
    sample: PreparedSample, sources: np.ndarray, request: Request
) -> tuple[Hierarchy, int]:
    """Give their tree, with planes below them for `cut`, and their number."""
    assert request.wanted is not None
    values = sample.features
    split, grown = _centers_as_leaves(values, request.wanted, request.seed)
    count, strengths = len(split.suffixes), np.full(len(split.suffixes), np.nan)
    branch = grown.leaves[:_BRANCH_LEAVES]
    rows = np.sort(np.concatenate([grown.rows[path] for path in branch]))[:_BRANCH_ROWS]
    division = divide(values[rows], sources, request.seed)
    if not division.is_too_small:
        cut = Cut.of(division.graph.pilot_weights, grown.cells()[rows[division.graph.rows]])
        strengths[-1] = division.cloud.strength(cut)
    strengths[0] = 0
    if (n_leaves := request.n_leaves(count)) > count == request.wanted:
        grown = sketch(values, blur_of(values), n_leaves, request.seed, QUICK, grown)
    hierarchy = Hierarchy.of(grown, sample, {ROOT: split})
    return replace(hierarchy, strengths=tuple(strengths.tolist())), count


def moved_on_all_rows(top: Hierarchy, rows: Rows, sample: PreparedSample) -> tuple[Hierarchy, int]:
    """Take a step on all rows, if the sample has few for each centre. Also count the passes."""
    split = top.voronoi[ROOT]
    assert isinstance(split.sites, Centers)
    if sample.whole or sample.features.shape[0] >= _ENOUGH_ROWS * len(split.suffixes):
        return top, 0
    sites = step_on_all_rows(rows, split.sites, sample.features)
    return replace(top, voronoi={ROOT: split._replace(sites=sites)}), 1


def _centers_as_leaves(values: Matrix, count: int, seed: int) -> tuple[VoronoiSplit, Sketch]:
    """Place so many centres. They are the sketch's leaves, and its splits go by their drop."""
    centers, paths, splits, labels = many_centers(values, np.ones(values.shape[0]), count, seed)
    rows = dict(zip(paths, rows_of_cells(labels, len(paths)), strict=True))
    means, drops = dict(zip(paths, centers, strict=True)), {}
    for path in sorted(splits, reverse=True):
        lower, upper = child_paths(path)
        rows[path], step = np.append(rows[lower], rows[upper]), means[upper] - means[lower]
        share = len(rows[upper]) / len(rows[path])
        means[path] = means[lower] + share * step
        drops[path] = float(coarse(step @ step * share * len(rows[lower]), _DROP_BITS))
    ordered, queue = {}, [(0.0, ROOT)] if splits else []
    while queue:
        _, path = heapq.heappop(queue)
        ordered[path] = splits[path]
        for child in drops.keys() & child_paths(path):
            heapq.heappush(queue, (-drops[child], child))
    return VoronoiSplit.to(Centers.plain(centers), paths), Sketch(rows, ordered)

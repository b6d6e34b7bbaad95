"""A fit, from the sample on: choose the top, descend, mark noise, meet any limits, and count."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.auto._appraisal import Appraisal
from ntarp_dask.auto._cluster_search import ClusterSearch
from ntarp_dask.auto._copies import SMALLEST_GROUP
from ntarp_dask.auto._counting import Counted, count_rows, count_sample
from ntarp_dask.auto._descent import Descent
from ntarp_dask.auto._dithering import softened
from ntarp_dask.auto._gaps import Group
from ntarp_dask.auto._graph_rows import draw_projected, n_graph_rows
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.auto._many_centers import moved_on_all_rows
from ntarp_dask.auto._noise import NoiseRule
from ntarp_dask.auto._outliers import empty_rows, strays
from ntarp_dask.auto._request import FEWEST_LEAVES, Request, most_leaves
from ntarp_dask.auto._root import Root, choose_root
from ntarp_dask.auto._sizes import Limits, within_limits
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.data import map_rows
from ntarp_dask.model import CLUSTER
from ntarp_dask.monitoring import footprint_rows
from ntarp_dask.numerics import Matrix, row_hashes, stack_rows
from ntarp_dask.passes import Rows
from ntarp_dask.trees import blur_of


class Grown(NamedTuple):
    """The tree after the descent."""

    hierarchy: Hierarchy
    n_clusters: int
    counted: Counted | None = None  # if the last pass has counted this very tree
    n_found: int = 0  # clusters, by the descent
    has_descended: bool = False  # whether that has changed the tree
    has_finer_levels: bool = False
    found_rows: Matrix | None = None  # a few raw ones of each group that it found


class Fit(NamedTuple):
    root: Root
    grown: Grown  # with the counted hierarchy
    cells: Any  # each row's leaf; lazy for Dask input
    levels: list[int]
    support: np.ndarray | None  # for 1, 2, ... clusters, unless the number was given
    n_noise: int
    n_far: int  # sampled rows that had no say at the top
    n_empty: int  # nor had these
    n_lloyd_passes: int
    is_resized: bool  # whether limits have changed the clusters
    is_counted: bool  # False if its sizes and means are the sample's


def fit_rows(
    X: Any, rows: Rows, sample: PreparedSample, request: Request, needs_counts: bool
) -> Fit:
    layout, is_empty = rows.layout, empty_rows(sample.raw)
    is_far = strays(sample.features) & ~is_empty
    has_say = ~(is_far | is_empty)
    usual = softened(sample if has_say.all() else sample.only(np.flatnonzero(has_say)), layout)
    lacks_rows = sample.raw.shape[0] < min(sample.n_rows, n_graph_rows())
    more_rows = partial(draw_projected, rows, sample) if lacks_rows else None
    root, n_passes = choose_root(usual, layout.sources, request, more_rows), 0
    if request.places_centers:
        hierarchy, n_passes = moved_on_all_rows(root.hierarchy, rows, usual)
        root = root._replace(hierarchy=hierarchy)

    grown = descended = _descend(root, rows, sample, np.flatnonzero(is_empty), request)
    if request.noise:
        grown = _with_noise(grown, rows, sample, request.noise)
    if request.least or request.most:
        hierarchy, count, counted = within_limits(
            grown.hierarchy, grown.n_clusters, grown.counted, rows, sample, request
        )
        grown = grown._replace(hierarchy=hierarchy, n_clusters=count, counted=counted)
    is_resized = grown.hierarchy.joins is not descended.hierarchy.joins

    hierarchy, nan_policy = grown.hierarchy, rows.reader.nan_policy
    cells = map_rows(X, layout, hierarchy.locator(), CLUSTER, nan_policy)
    sampled = None
    if not (needs_counts or grown.counted or request.noise):
        sampled = count_sample(sample, hierarchy, grown.n_clusters)
    counted = grown.counted or sampled or count_rows(rows, hierarchy, None if rows.lazy else cells)
    grown = _with_counts(grown, counted, rows)
    strengths, support, levels = _appraised(root, grown, is_resized, request)
    limits = Limits.of(request.least, request.most, sample.weight)
    levels = [n for n in levels if limits.hold(grown.hierarchy.clusters(n), counted.weights)]
    grown = grown._replace(hierarchy=grown.hierarchy.finished(strengths))
    counts = counted.n_noise, int(is_far.sum()), int(is_empty.sum()), n_passes
    return Fit(root, grown, cells, levels, support, *counts, is_resized, sampled is None)


def _descend(
    root: Root, rows: Rows, sample: PreparedSample, empty: np.ndarray, request: Request
) -> Grown:
    """Descend, unless the number of clusters was given and no small ones were allowed."""
    count, is_given, division = root.n_clusters, request.wanted is not None, root.division
    if is_given and not request.least:
        return Grown(root.hierarchy, count)
    descent = Descent(root.hierarchy, count, sample, rows.layout)
    hashes = row_hashes(sample.features[empty])
    for kind in np.unique(hashes):
        own = empty[hashes == kind]
        weight = np.array([len(own) * sample.weight / sample.raw.shape[0]])
        descent.set_apart(Group.of(sample.features, own[:1], weight), sample.raw[own[:1]])

    n_graph_rows = None
    if division and not is_given and not division.is_one_cloud:
        if division.graph.has_flags:
            n_graph_rows = 0  # the top was chosen without a ladder
        elif not division.graph.is_thin:
            n_graph_rows = len(division.graph.whole.points)
    usual_weight = min(sample.weight / sample.n_rows, 1)  # weights may be mere shares
    least = Limits.of(request.least, None, sample.weight).least or SMALLEST_GROUP * usual_weight
    if division and division.graph.values is sample.features:
        blur = division.graph.feature_blur
    else:
        blur = blur_of(sample.features)
    most = None if is_given else request.max_clusters
    copy_radius = division.graph.copy_radius if division else 0
    has_flags = division.graph.has_flags if division else False
    search = ClusterSearch(rows.layout, blur, copy_radius, has_flags, least, request.seed)
    descent.run(rows, search, most_leaves(rows.layout.n_features, most), n_graph_rows)

    hierarchy, n_found = descent.result(request.wanted, most, blur)
    return Grown(
        hierarchy,
        count if is_given else count + n_found,
        descent.counted,
        n_found,
        descent.has_changed,
        descent.has_parts or root.has_parts,
        stack_rows([found.raw for found in descent.found]) if descent.found else None,
    )


def _with_noise(grown: Grown, rows: Rows, sample: PreparedSample, noise: bool | float) -> Grown:
    n_traced = footprint_rows(grown.n_clusters)
    values = sample.features[:n_traced]
    if grown.found_rows is not None:
        values = stack_rows([values, rows.layout.apply(grown.found_rows)])
    labels = grown.hierarchy.clusters(grown.n_clusters)[grown.hierarchy.leaves_of(values)]
    if noise is True:
        rule = NoiseRule.of_strays(values, labels)
    else:
        rule = NoiseRule.of_share(values, labels, noise, sample.features)
    return grown._replace(hierarchy=replace(grown.hierarchy, noise=rule), counted=None)


def _with_counts(grown: Grown, counted: Counted, rows: Rows) -> Grown:
    """Put in the totals of all rows. Empty leaves are joined first, so no cut shows them."""
    hierarchy = grown.hierarchy.counted(counted.totals_in(rows.layout.raw))
    is_empty = hierarchy.empty_joins
    count = grown.n_clusters - int(is_empty[len(is_empty) + 1 - grown.n_clusters :].sum())
    order = np.argsort(~is_empty, kind="stable")
    hierarchy = replace(hierarchy, joins=hierarchy.joins[order], heights=hierarchy.heights[order])
    return grown._replace(hierarchy=hierarchy, n_clusters=count)


def _appraised(
    root: Root, grown: Grown, is_resized: bool, request: Request
) -> tuple[np.ndarray, np.ndarray | None, list[int]]:
    """Give the strength and the support of 1, 2, ... clusters, and the levels."""
    hierarchy, count = grown.hierarchy, grown.n_clusters
    if root.division is None:
        is_as_measured = not (is_resized or grown.has_descended)
        return np.array(root.hierarchy.strengths if is_as_measured else ()), None, [count]
    n_leaves = min(hierarchy.most_clusters, max(request.max_clusters or np.inf, count))
    appraisal, n_top = Appraisal(hierarchy, root.division), max(count - grown.n_found, 1)
    n_listed, levels, support = int(min(max(count, FEWEST_LEAVES), n_leaves)), [count], None
    if request.wanted is None:
        support = appraisal.support(n_listed)
        if not is_resized:
            n_parts = np.count_nonzero((hierarchy.heights > -np.inf) & ~hierarchy.empty_joins) + 1
            finest = int(min(n_parts, n_leaves)) if grown.has_finer_levels else count
            levels = appraisal.levels(n_top, count, finest)
    strengths = np.full(max(n_listed, *levels), np.nan)
    for number in {*range(1, n_listed + 1), *levels}:
        strengths[number - 1] = appraisal.strength(number)
    if request.wanted is None and not is_resized:
        # The sample may hold no row of a rare group, which a gap parts from all else.
        strengths[n_top:count] = np.fmax(
            strengths[n_top:count], strengths[n_top - 1] if n_top > 1 else 1
        )
    return strengths, support, levels

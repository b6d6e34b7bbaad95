"""A fit, from the sample on: choose the top clusters, descend, count, and meet any limits."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask.auto._choosing import Choice, Request, choose
from ntarp_dask.auto._constants import (
    DEPTH,
    FEWEST_LEAVES,
    FINER_STEP,
    MOST_LEAVES,
    NODE_ROWS,
    SMALLEST_GROUP,
)
from ntarp_dask.auto._counting import Counted, count_rows
from ntarp_dask.auto._descent import Descended, Descent
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.auto._outliers import strays
from ntarp_dask.auto._plan import Plan
from ntarp_dask.auto._search import Search
from ntarp_dask.auto._sizes import Limits, even_pieces, regrouped
from ntarp_dask.auto._softening import softened
from ntarp_dask.auto._strata import Opening, draw_inside
from ntarp_dask.auto._strength import strengths_by_links
from ntarp_dask.centers import AtHand, Centers, all_rows_moving, lloyd
from ntarp_dask.clusterer import Seen
from ntarp_dask.data import map_rows
from ntarp_dask.model import CLUSTER
from ntarp_dask.numerics import Matrix, Moments
from ntarp_dask.passes import Rows, sample_capacity
from ntarp_dask.tasks import TaskMap
from ntarp_dask.trees import blur_of, joined

# With fewer sampled rows than this for each centre, so many steps on all rows follow.
_THIN_SAMPLE, _LLOYD_PASSES = 64, 1
_BAR_ROWS = 2048  # that show which calls are close


class Fit(NamedTuple):
    chosen: Choice  # brought up to date with the descent and the limits
    hierarchy: Hierarchy
    cells: Any  # each row's leaf; lazy for Dask input
    n_far: int  # sampled rows that had no say at the top
    n_lloyd_passes: int
    n_found: int  # clusters, by the descent
    descended: bool  # whether that has changed the tree
    resized: bool  # whether limits have changed the clusters
    spare_rows: Matrix | None  # as in `Descended`


def fit_rows(X: Any, rows: Rows, seen: Seen, request: Request) -> Fit:
    far = strays(seen.features)
    usual = softened(seen.only(np.flatnonzero(~far)) if far.any() else seen, rows.layout)
    chosen = choose(usual.features, rows.layout.sources, request)
    fork, n_passes = chosen.fork, 0
    if fork and isinstance(fork.sites, Centers) and _is_thin(seen, len(fork.ways)):
        points = all_rows_moving(rows, AtHand(usual.features[:_BAR_ROWS]), [fork.sites])
        (run,) = lloyd([fork.sites], points, _LLOYD_PASSES)
        fork, n_passes = fork._replace(sites=run.centers), run.n_iter
    top = Plan.of(chosen.grown, fork, usual)

    grown = below = _descend(rows, seen, usual, top, chosen, request)
    if request.least or request.most:
        grown = _within_limits(rows, seen, grown, request)
    plan, counted = grown.plan, grown.counted
    cells = map_rows(
        X, rows.layout, plan.locator(), CLUSTER, rows.reader.nan_policy, plan.takes_any_order
    )
    counted = counted or count_rows(rows, plan, None if rows.lazy else cells)

    resized = grown.joins is not below.joins
    if plan is not top or resized:
        chosen = _appraised(chosen, grown, usual, resized, request.max_clusters)
    totals, strengths = counted.totals_in(rows.layout.raw), tuple(chosen.strengths.tolist())
    hierarchy = Hierarchy(plan.counted(totals), totals, grown.joins, plan.forks, strengths)
    return Fit(
        chosen,
        hierarchy,
        cells,
        int(far.sum()),
        n_passes,
        below.n_found,
        below.plan is not top,
        resized,
        below.spare_rows,
    )


def _is_thin(seen: Seen, n_centers: int) -> bool:
    return not seen.whole and seen.features.shape[0] < _THIN_SAMPLE * n_centers


def _descend(
    rows: Rows, seen: Seen, usual: Seen, top: Plan, chosen: Choice, request: Request
) -> Descended:
    """Descend, unless the number of clusters was given and no small ones were allowed."""
    count, given = chosen.n_clusters, request.wanted is not None
    if given and not request.least:
        return Descended(top, None, chosen.grown.joins(), count, 0, [])
    least = Limits.of(request.least, None, seen.weight).least or SMALLEST_GROUP * min(
        seen.weight / seen.n_rows, 1
    )
    flags = chosen.scene is not None and chosen.scene.flags
    radius = float(np.linalg.norm(Moments.of(usual.features).std))
    finer = not given and count > 1  # in one cloud, only rare groups are left to find
    search = Search(rows.layout, blur_of(seen.features), radius, flags, least, finer)
    descent, most = Descent(top, count, search), None if given else request.max_clusters
    descent.run(rows, seen, most, request.seed)
    return descent.result(request.wanted, most)


def _within_limits(rows: Rows, seen: Seen, grown: Descended, request: Request) -> Descended:
    """Regroup the leaves. While those are too coarse for the limits, divide the heavy ones."""
    limits = Limits.of(request.least, request.most, seen.weight)
    counts = range(request.wanted or 1, (request.wanted or request.max_clusters or MOST_LEAVES) + 1)
    grain = limits.grain(seen.weight, counts)
    plan, counted, joins = grown.plan, grown.counted, grown.joins
    for round_ in range(DEPTH + 1):
        counted = counted or count_rows(rows, plan)
        if met := regrouped(plan, counted.weights, joins, grown.n_clusters, limits, counts):
            return grown._replace(plan=plan, counted=counted, joins=met[0], n_clusters=met[1])
        if round_ < DEPTH:
            plan, joins = _refined(
                rows, seen, plan, counted, joins, grain / 2**round_, request.seed
            )
            counted = None
    raise ValueError(
        f"No clusters of {limits} each were found: equal rows cannot be parted, or the limits "
        "leave too little room. Lower min_cluster_size, or raise max_cluster_size."
    )


def _refined(
    rows: Rows, seen: Seen, plan: Plan, counted: Counted, joins: np.ndarray, grain: float, seed: int
) -> tuple[Plan, np.ndarray]:
    """Divide the leaves that weigh more than the grain. The new splits are undone first."""
    heavy = [
        path for path, weight in zip(plan.leaves, counted.weights, strict=True) if weight > grain
    ]
    if not heavy:
        return plan, joins
    size = sample_capacity(NODE_ROWS, rows.layout.row_width, len(heavy))
    nodes, source = [Opening(path, None) for path in heavy], seen.raw if seen.whole else rows
    with TaskMap(
        draw_inside(source, rows.layout, plan, nodes, size, seed)[0], not seen.whole
    ) as tasks:
        branches = tasks.map(partial(even_pieces, rows.layout, grain), "divide-leaves")
    finer = plan.with_branches(dict(zip(heavy, branches, strict=True)))
    moved = np.array([finer.first_leaf(path) for path in plan.leaves])
    added = [finer.join_at(path) for path in reversed(finer.splits) if path not in plan.splits]
    return finer, np.array([*added, *moved[joins].tolist()], np.int64).reshape(-1, 2)


def _appraised(
    chosen: Choice, grown: Descended, sample: Seen, resized: bool, most: int | None
) -> Choice:
    """Measure the cuts of the final tree on the sample that the top was chosen on."""
    count, n_leaves = grown.n_clusters, len(grown.plan.leaves)
    levels = [count]
    if not resized:
        levels += [level for level in chosen.levels if level <= chosen.n_clusters]
        for level in grown.levels:
            if FINER_STEP * max(levels) <= level <= (most or level):
                levels.append(level)
    levels = sorted(set(levels) - {1} or {1})
    n_listed = min(max(count, FEWEST_LEAVES), n_leaves, max(most or n_leaves, count))
    strengths, support = np.full(n_leaves, np.nan), None
    if scene := chosen.scene:
        numbers = np.union1d(np.arange(1, n_listed + 1), levels)
        leaves = grown.plan.locator()(sample.features[scene.rows])
        cuts = [joined(grown.joins, number)[leaves] for number in numbers]
        if not scene.flags:
            strengths[numbers - 1] = strengths_by_links(scene, chosen.cloud, cuts)
        if chosen.support is not None:
            support = chosen.jury.support(cuts[:n_listed]) if chosen.jury else np.zeros(n_listed)
            support[0] = chosen.support[0]
    if not resized and chosen.support is not None:
        # The sample may hold no row of a rare group, which a gap parts from all else.
        top = chosen.n_clusters
        strengths[:top] = chosen.strengths[:top]
        strengths[top:count] = np.fmax(strengths[top:count], strengths[top - 1] if top > 1 else 1)
    return chosen._replace(n_clusters=count, strengths=strengths, levels=levels, support=support)

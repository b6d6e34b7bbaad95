"""Limits on the clusters' sizes. They are met with exact counts, by regrouping the leaves."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ntarp_dask._parameters import check_number
from ntarp_dask.auto._counting import Counted, count_rows
from ntarp_dask.auto._descent import ROUNDS
from ntarp_dask.auto._hierarchy import Hierarchy, joins_through
from ntarp_dask.auto._request import MOST_LEAVES, Request
from ntarp_dask.auto._strata import NODE_ROWS, Inside, Target, draw_inside
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.data import Layout
from ntarp_dask.numerics import Matrix, Moments, principal_axes, project
from ntarp_dask.passes import Rows, sample_capacity
from ntarp_dask.tasks import TaskMap
from ntarp_dask.trees import ROOT, Plane, Proposal, Sketch, child_paths

_SLACK = 1e-9  # of a limit, for rounding in shares and sums of weights
_MOST_CLUSTERS = 2 * MOST_LEAVES  # that limits may call for: memory grows with their square
_MOST_PIECES = 8  # for each cluster: no leaf is cut finer, however tight the limits


class Limits(NamedTuple):
    """In rows, or in weight if rows have one."""

    least: float
    most: float

    @staticmethod
    def check(least: Any, most: Any) -> None:
        for name, size in ("min_cluster_size", least), ("max_cluster_size", most):
            check_number(name, size, 0, optional=True)
            if size == 0:
                raise ValueError(f"{name} must be above 0: rows, or a share of them if under 1.")

    @classmethod
    def of(cls, least: float | None, most: float | None, total: float) -> "Limits":
        most = None if most == 1 and not isinstance(most, Integral) else most  # 1.0 is the whole
        least, most = (size * total if size and size < 1 else size for size in (least, most))
        return cls((least or 0) * (1 - _SLACK), min(most or total, total) * (1 + _SLACK))

    def __str__(self) -> str:
        return f"{self.least:,.0f} to {self.most:,.0f} rows"

    def hold(self, clusters: np.ndarray, weights: np.ndarray) -> bool:
        """Tell whether these clusters of leaves, which have such weights, are all within."""
        sizes = np.bincount(clusters, weights)
        return bool(self.least <= sizes.min() and sizes.max() <= self.most)


def _counts_allowed(request: Request) -> range:
    if request.wanted:
        return range(request.wanted, request.wanted + 1)
    return range(1, min(request.max_clusters or MOST_LEAVES, _MOST_CLUSTERS) + 1)


def heaviest_leaf(request: Request, total: float) -> float:
    """Give a weight of leaves with which an allowed number of clusters meets the limits."""
    limits, counts = Limits.of(request.least, request.most, total), _counts_allowed(request)
    means = total / np.array(counts)
    room = np.minimum(limits.most - means, means - limits.least)
    if room.max() >= 0:
        return max(room.max(), means[room.argmax()] / _MOST_PIECES)
    if not request.wanted and means[-1] > limits.most >= limits.least:
        raise ValueError(
            f"{total:,.0f} rows cannot make clusters of {limits} each: that takes "
            f"{np.ceil(total / limits.most):,.0f} of them, and the limit is {counts[-1]:,}. Raise "
            f"max_cluster_size, or max_clusters up to {_MOST_CLUSTERS:,}."
        )
    number = f"{counts[0]} cluster(s)" if len(counts) == 1 else "clusters"
    raise ValueError(
        f"{total:,.0f} rows cannot make {number} of {limits} each. Change "
        "min_cluster_size, max_cluster_size or the number of clusters."
    )


def within_limits(
    hierarchy: Hierarchy,
    count: int,
    counted: Counted | None,
    rows: Rows,
    sample: PreparedSample,
    request: Request,
) -> tuple[Hierarchy, int, Counted]:
    """Regroup the leaves. While those are too coarse for the limits, divide the heavy ones."""
    limits = Limits.of(request.least, request.most, sample.weight)
    counts, heaviest = _counts_allowed(request), heaviest_leaf(request, sample.weight)
    for round_ in range(ROUNDS + 1):
        counted = counted or count_rows(rows, hierarchy)
        if met := _regrouped(hierarchy, counted.weights, count, limits, counts):
            return replace(hierarchy, joins=met[0]), met[1], counted
        if round_ < ROUNDS:
            most = heaviest / 2**round_
            heavy = np.flatnonzero(counted.weights > most)
            hierarchy, counted = _refined(hierarchy, heavy, most, rows, sample, request.seed), None
    raise ValueError(
        f"No clusters of {limits} each were found: equal rows cannot be parted, or the limits "
        "leave too little room. Lower min_cluster_size, or raise max_cluster_size."
    )


def _refined(
    hierarchy: Hierarchy,
    heavy: np.ndarray,
    most: float,
    rows: Rows,
    sample: PreparedSample,
    seed: int,
) -> Hierarchy:
    """Divide some leaves into pieces that weigh at most so much. Those are joined first."""
    if not len(heavy):
        return hierarchy
    paths, means = hierarchy.paths, hierarchy.totals.means
    targets = [Target(paths[leaf], means[leaf], None) for leaf in heavy]
    size = sample_capacity(NODE_ROWS, rows.layout.row_width, len(heavy))
    source = sample.raw if sample.whole else rows
    samples, _ = draw_inside(source, rows.layout, hierarchy, targets, size, seed)
    with TaskMap(samples, not sample.whole) as tasks:
        branches = tasks.map(partial(_even_pieces, rows.layout, most), "divide-leaves")
    return hierarchy.with_branches({t.path: one for t, one in zip(targets, branches, strict=True)})


def _regrouped(
    hierarchy: Hierarchy, weights: np.ndarray, count: int, limits: Limits, counts: range
) -> tuple[np.ndarray, int] | None:
    """Give joins and a number of clusters that meet the limits, if these leaves allow it.

    The leaves are laid in a row, as in a dendrogram, and that is cut where it costs least.
    """
    joins, groups = hierarchy.joins, hierarchy.clusters(count)
    if limits.hold(groups, weights):
        return joins, count
    sizes = np.bincount(groups, weights)
    order, lateness = _in_a_row(joins)
    order = _with_small_ones_moved(hierarchy.totals.means, weights, groups, order, limits.least)
    # Cutting between clusters gains, and cutting through one costs, the less the later its join.
    gains = np.where(np.diff(groups[order]) != 0, 1.0, -2.0) + lateness[order[1:]]
    limits = limits._replace(most=min(limits.most, sizes.max() + 2 * limits.least))
    runs = _best_runs(weights[order], gains, limits, counts)
    if runs is None:
        return None
    groups[order] = runs
    return joins_through(groups, joins), int(runs[-1]) + 1


def _in_a_row(joins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Order the leaves. Also give how late, from 0 to 1, each is joined to the one before it."""
    chains = {leaf: [leaf] for leaf in range(len(joins) + 1)}
    lateness = np.ones(len(chains))
    for number, (a, b) in enumerate(joins.tolist()):
        first, second = chains[a], chains[b]
        lateness[second[0]] = number / len(joins)
        first += second
        chains |= dict.fromkeys(second, first)
    return np.array(chains[0]), lateness


def _with_small_ones_moved(
    means: np.ndarray, weights: np.ndarray, groups: np.ndarray, order: np.ndarray, least: float
) -> np.ndarray:
    """Put each small cluster into that of the nearest leaf, in ``groups`` and in the order."""
    places = np.argsort(order) * 1.0
    for small in np.argsort(np.bincount(groups, weights), kind="stable"):
        members = groups == small
        if 0 < weights[members].sum() < least and not members.all():
            mean = np.average(means[members], axis=0, weights=weights[members])
            nearest = np.where(members, np.inf, np.linalg.norm(means - mean, axis=1)).argmin()
            groups[members], places[members] = groups[nearest], places[nearest]
    return np.lexsort((np.argsort(order), places))


def _best_runs(
    weights: np.ndarray, gains: np.ndarray, limits: Limits, counts: range
) -> np.ndarray | None:
    """Cut a row of leaves into one of these numbers of runs, by dynamic programming."""
    ends, gains = np.append(0, np.cumsum(weights)), np.concatenate([[0], gains, [0]])
    # For the first so many leaves in so many runs, the most that can be gained.
    best = np.full((len(ends), min(counts[-1], len(weights)) + 1), -np.inf)
    best[0, 0], starts = 0, np.zeros(best.shape, np.int32)
    for end in range(1, len(ends)):
        low = np.searchsorted(ends, ends[end] - limits.most)
        high = min(np.searchsorted(ends, ends[end] - limits.least, "right"), end)
        if low < high:
            starts[end, 1:] = low + best[low:high, :-1].argmax(axis=0)
            best[end, 1:] = best[low:high, :-1].max(axis=0) + gains[end]
    if not np.isfinite(best[-1, counts[0] :]).any():
        return None
    runs, end = np.empty(len(weights), np.int64), len(weights)
    for run in range(counts[0] + int(best[-1, counts[0] :].argmax()), 0, -1):
        runs[starts[end, run] : end], end = run - 1, starts[end, run]
    return runs


def _even_pieces(layout: Layout, most: float, inside: Inside) -> Hierarchy:
    """Halve a leaf's sample across its widest axis, again and again, down to such a weight."""
    sample = PreparedSample.of_raw(inside.raw, layout)
    grown, pending = Sketch({ROOT: np.arange(len(inside.weights))}, {}), [ROOT]
    for path in pending:
        rows = grown.rows[path]
        if inside.weights[rows].sum() <= most:
            continue
        if plane := _halving(sample.features[rows], inside.weights[rows]):
            upper = plane.margins(sample.features, rows) > 0
            grown.splits[path] = Proposal.at(plane, sample.features, rows)
            grown.rows.update(zip(child_paths(path), (rows[~upper], rows[upper]), strict=True))
            pending += child_paths(path)
    return Hierarchy.of(grown, sample, heights=dict.fromkeys(grown.splits, -np.inf))


def _halving(values: Matrix, weights: np.ndarray) -> Plane | None:
    if (axes := principal_axes(values, np.ones(values.shape[1]), 0)) is None:
        return None
    direction, origin = axes.vectors[:, axes.variances.argmax()], Moments.of(values).mean
    places, which = np.unique(project(values, origin, direction[None])[0], return_inverse=True)
    below = np.cumsum(np.bincount(which, weights))[:-1]
    if not len(below):
        return None
    last = np.abs(below - weights.sum() / 2).argmin()
    return Plane(direction, origin, float(places[last] + places[last + 1]) / 2)

"""The search inside one node: a task on that node's sample, with its own axes and graph."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import ward

from ntarp_dask.auto._boundaries import tree_of_joins
from ntarp_dask.auto._cloud import are_correlated, has_communities
from ntarp_dask.auto._constants import (
    CORE_NEIGHBORS,
    CORE_ROWS,
    DECAY,
    GRAPH_FEATURES,
    GUARD_DEVIATIONS,
    SEARCH_ROWS,
)
from ntarp_dask.auto._forks import Fork
from ntarp_dask.auto._gaps import Part, parted_groups
from ntarp_dask.auto._plan import Plan
from ntarp_dask.auto._strata import Inside
from ntarp_dask.centers import Centers
from ntarp_dask.clusterer import Seen
from ntarp_dask.data import Layout
from ntarp_dask.graph import Graph, communities, nearest_others
from ntarp_dask.numerics import CellTotals, Matrix


class Finding(NamedTuple):
    """What a search found. The pairs begin with a path in the branch."""

    whole: Part | None = None  # the node itself, if gaps were looked for
    branch: Plan | None = None
    weights: tuple[tuple[str, float], ...] = ()  # of the branch's leaves
    parted: tuple[
        tuple[str, Part], ...
    ] = ()  # the same leaves, if gaps part them; the heaviest first


@dataclass(frozen=True)
class Search:
    """What the searches of one fit share."""

    layout: Layout
    blur: np.ndarray
    flags: bool  # as in `Scene`
    least: float  # weight of a group
    finer: bool  # whether parts without gaps are wanted

    def __call__(self, job: tuple[Inside, bool]) -> Finding:
        """Look for groups with gaps, if the job says so, and failing that for finer parts."""
        (raw, weights, uniform), for_gaps = job
        if not len(weights):
            return Finding()
        seen = Seen.of_raw(raw, self.layout)
        whole = Part.of(seen.features, np.arange(len(weights)), weights) if for_gaps else None
        if len(weights) < 2 * CORE_ROWS:
            return Finding(whole)
        graph = Graph.of(seen.features, CORE_NEIGHBORS, GRAPH_FEATURES)
        if for_gaps:
            groups = parted_groups(graph, seen.features, weights, self.blur, self.least)
            if len(groups) > 1:
                return _by_gaps(seen, weights, groups)._replace(whole=whole)
        if not self.finer or uniform.sum() < SEARCH_ROWS:
            return Finding(whole)
        if not uniform.all():
            seen, weights = seen.only(np.flatnonzero(uniform)), weights[uniform]
            points = graph.points[uniform]
            graph = Graph(graph.projection, points, *nearest_others(points, CORE_NEIGHBORS))
        return self._finer(seen, weights, graph)._replace(whole=whole)

    def _finer(self, seen: Seen, weights: np.ndarray, graph: Graph) -> Finding:
        """Divide the rows by their communities, unless they are one cloud, a curve or a sheet."""
        if not self.flags and graph.thin:
            return Finding()
        if not are_correlated(seen.features, self.layout.sources):
            return Finding()
        (labels,) = communities(graph.weights(decay=DECAY), [1])
        if not self.flags and not has_communities(graph, labels):
            return Finding()
        totals = CellTotals.of(seen.features, labels, labels.max() + 1)
        means = totals.means[totals.sizes >= CORE_ROWS]
        if len(means) < 2:
            return Finding()
        return _divided(seen, weights, means, np.arange(len(means)))[0]


def _by_gaps(seen: Seen, weights: np.ndarray, groups: list[np.ndarray]) -> Finding:
    """Give each group a centre, and a *guard*: a site that keeps the heaviest one's tail out."""
    parts = [Part.of(seen.features, rows, weights) for rows in groups]
    sites, owners = [part.mean for part in parts], list(range(len(parts)))
    for part in parts[1:]:
        step = parts[0].mean - part.mean
        length = float(np.linalg.norm(step))
        # The border then lies half way to the guard.
        reach = 2 * max(GUARD_DEVIATIONS * part.deviation(step / length), part.squared_radius**0.5)
        if reach < length:
            sites.append(part.mean + step * reach / length)
            owners.append(0)
    found, paths = _divided(seen, weights, np.array(sites), np.array(owners))
    return found._replace(parted=tuple((path, parts[owner]) for owner, path in paths.items()))


def _divided(
    seen: Seen, weights: np.ndarray, sites: np.ndarray, owners: np.ndarray
) -> tuple[Finding, dict[int, str]]:
    """Send each row to the owner of its nearest site. Also give the owners' paths.

    The first owner gets the first leaf, and so stands for the node in joins.
    """
    centers = Centers(sites, sites.mean(axis=0), np.ones(sites.shape[1]))
    used, cells = np.unique(owners[centers.labels(seen.features)], return_inverse=True)
    if len(used) < 2:
        return Finding(), {}
    grown, paths = tree_of_joins(seen.features, cells, _nearest_first(sites[used]))
    path_of, kept = dict(zip(used.tolist(), paths, strict=True)), np.isin(owners, used)
    fork = Fork.to(centers.at(sites[kept]), [path_of[owner] for owner in owners[kept].tolist()])
    totals = tuple(zip(paths, np.bincount(cells, weights).tolist(), strict=True))
    return Finding(None, Plan.of(grown, fork, seen), totals), path_of


def _nearest_first(means: Matrix) -> np.ndarray:
    """Give the joins of Ward's method, in which the lower number stands for both."""
    first, joins = list(range(len(means))), []
    for a, b in ward(means)[:, :2].astype(int).tolist():
        joins.append(sorted([first[a], first[b]]))
        first.append(joins[-1][0])
    return np.array(joins)

"""The search inside one node: a task on that node's sample, with its own axes and graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import average, fcluster, ward

from ntarp_dask.auto._boundaries import tree_of_joins
from ntarp_dask.auto._cloud import are_correlated, has_communities
from ntarp_dask.auto._constants import (
    CORE_NEIGHBORS,
    CORE_ROWS,
    DECAY,
    GRAPH_FEATURES,
    PIECE_REACH,
    RARE_SHARE,
    REACH,
    SEARCH_ROWS,
)
from ntarp_dask.auto._forks import Fork
from ntarp_dask.auto._gaps import Part, are_parted, parted_groups
from ntarp_dask.auto._plan import Plan
from ntarp_dask.auto._softening import softened
from ntarp_dask.auto._strata import Inside
from ntarp_dask.centers import Centers
from ntarp_dask.clusterer import Seen
from ntarp_dask.data import Layout
from ntarp_dask.graph import Graph, communities
from ntarp_dask.numerics import CellTotals, Matrix, squared_distances_to_own

_UNREDUCED_VALUES = 2**18  # among fewer, finding the axes costs more than it saves


class Division(NamedTuple):
    """A branch for a node. The mappings are by the paths of its leaves."""

    branch: Plan
    weights: dict[str, float]
    groups: dict[str, Part]  # if gaps part the leaves; the heaviest first


class Finding(NamedTuple):
    groups: list[Part]  # the heaviest first. With no gap, the node itself; none if not looked for
    finer: Division | None = None


class Job(NamedTuple):
    number: int
    inside: Inside
    for_gaps: bool


@dataclass(frozen=True)
class Search:
    """What the searches of one fit share."""

    layout: Layout
    blur: np.ndarray
    radius: float  # of all rows about their mean, without strays
    flags: bool  # as in `Scene`
    least: float  # weight of a group
    finer: bool  # whether parts without gaps are wanted

    def look(self, job: Job) -> Finding:
        """Look for groups with gaps, if the job says so, and failing that for finer parts."""
        raw, weights, uniform = job.inside
        if not len(weights):
            return Finding([])
        seen, whole = softened(Seen.of_raw(raw, self.layout), self.layout), []
        if job.for_gaps:
            whole.append(Part.of(seen.features, np.arange(len(weights)), weights))
        if len(weights) < 2 * CORE_ROWS:
            return Finding(whole)
        n_rows, width = seen.features.shape
        kept = width if n_rows * width <= _UNREDUCED_VALUES else GRAPH_FEATURES
        graph = Graph.of(seen.features, CORE_NEIGHBORS, kept)
        if job.for_gaps:
            groups = parted_groups(graph, seen.features, weights, self.blur, self.least)
            if len(groups) > 1:
                return Finding([Part.of(seen.features, rows, weights) for rows in groups])
        if not self.finer or uniform.sum() < SEARCH_ROWS or (graph.thin and not self.flags):
            return Finding(whole)
        # Among many measurements, the graph's own test is enough, and cheaper.
        if self.flags or width <= GRAPH_FEATURES:
            usual = seen.features[np.flatnonzero(uniform)]
            if not are_correlated(usual, self.layout.sources):
                return Finding(whole)
        return Finding(whole, self._by_communities(seen, weights, graph))

    def _by_communities(self, seen: Seen, weights: np.ndarray, graph: Graph) -> Division | None:
        (labels,) = communities(graph.weights(decay=DECAY), [1])
        totals = CellTotals.of(seen.features, labels, labels.max() + 1)
        means = totals.means[totals.sizes >= CORE_ROWS]
        if len(means) < 2 or not (self.flags or has_communities(graph, labels)):
            return None
        if self.flags:  # each combination of them is a community: keep the near ones together
            kinds = pd.factorize(fcluster(average(means), self.radius, "distance"))[0]
            if kinds.any():
                return _divided(seen, weights, Fork(_centers(means), []), kinds)
        return _divided(seen, weights, Fork(_centers(means), []), np.arange(len(means)))

    def divide(self, groups: Sequence[list[Part]], job: Job) -> Division | None:
        """Divide a node by its ``groups``, and by the pieces that it holds of other nodes' groups.

        A border that was drawn before a group was known may run through it.
        """
        own = groups[job.number]
        foreign = [part for found in groups if found is not own for part in found[1:]]
        if not own or len(own) + len(foreign) == 1:
            return None
        seen, weights = Seen.of_raw(job.inside.raw, self.layout), job.inside.weights
        pieces = self._pieces(seen.features, own, foreign)
        rare = RARE_SHARE * weights.sum()
        reaches = [REACH**2 * part.squared_extent if part.weight < rare else np.inf for part in own]
        reaches += [PIECE_REACH**2 * part.squared_extent for part in pieces]
        parts, reaches[0] = own + pieces, np.inf
        if len(parts) == 1:
            return None
        sites = _centers(np.array([part.mean for part in parts]))
        fork = Fork(sites, [], np.array(reaches) if np.isfinite(reaches).any() else None)
        return _divided(seen, weights, fork, np.arange(len(parts)), parts)

    def _pieces(self, values: Matrix, own: list[Part], foreign: list[Part]) -> list[Part]:
        """List the foreign groups that some of these rows belong to, with no weight."""
        if not foreign:
            return []
        parts = own + foreign
        means = np.array([part.mean for part in parts])
        nearest = _centers(means).labels(values)
        reaches = PIECE_REACH**2 * np.array([part.squared_extent for part in parts])
        held = nearest[squared_distances_to_own(values, means, nearest) <= reaches[nearest]]
        claims = [parts[number] for number in np.unique(held[held >= len(own)])]
        return [
            part._replace(weight=0.0)
            for part in claims
            if all(are_parted(part, other, self.blur) for other in own)
        ]


def _centers(means: np.ndarray) -> Centers:
    return Centers(means, means.mean(axis=0), np.ones(means.shape[1]))


def _divided(
    seen: Seen, weights: np.ndarray, fork: Fork, owners: np.ndarray, groups: Sequence[Part] = ()
) -> Division | None:
    """Give the ``owners`` of a fork's sites a leaf each. The first stands for the node in joins."""
    assert isinstance(fork.sites, Centers)
    used, cells = np.unique(owners[fork.sites_of(seen.features)], return_inverse=True)
    if len(used) < 2 or used[0]:
        return None
    means = CellTotals.of(seen.features, cells, len(used)).means
    grown, paths = tree_of_joins(seen.features, cells, _nearest_first(means))
    kept = np.isin(owners, used)
    ends = [paths[place] for place in np.searchsorted(used, owners[kept])]
    reaches = None if fork.reaches is None else fork.reaches[kept]
    fork = Fork.to(fork.sites.at(fork.sites.centers[kept]), ends)._replace(reaches=reaches)
    return Division(
        Plan.of(grown, fork, seen),
        dict(zip(paths, np.bincount(cells, weights).tolist(), strict=True)),
        {path: groups[owner] for path, owner in zip(paths, used, strict=True)} if groups else {},
    )


def _nearest_first(means: Matrix) -> np.ndarray:
    """Give the joins of Ward's method, in which the lower number stands for both."""
    first, joins = list(range(len(means))), []
    for a, b in ward(means)[:, :2].astype(int).tolist():
        joins.append(sorted([first[a], first[b]]))
        first.append(joins[-1][0])
    return np.array(joins)

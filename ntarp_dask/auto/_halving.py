"""The branch that splits one cluster: a choice of two clusters, reduced to one node."""

import numpy as np

from ntarp_dask.auto._choosing import Choice
from ntarp_dask.auto._forks import Fork
from ntarp_dask.auto._hierarchy import Hierarchy, counted_tree, joined
from ntarp_dask.centers import Centers
from ntarp_dask.clusterer import Seen
from ntarp_dask.numerics import CellTotals
from ntarp_dask.trees import ROOT, Branch, Plane, Proposal, Sketch, child_paths


def halves(chosen: Choice, seen: Seen) -> Branch:
    """Give the branch for a choice that was made on ``seen``."""
    sides = joined(chosen.joins, chosen.n_clusters)
    upper = sides[chosen.grown.cells()] == 1
    grown = Sketch({ROOT: np.arange(len(upper))}, {})
    forks: dict[str, Fork] = {}
    if upper.any():
        grown.splits[ROOT], forks = _one_split(chosen, sides, upper)
        grown.rows.update(zip(child_paths(ROOT), map(np.flatnonzero, (~upper, upper)), strict=True))
    totals = CellTotals.of(chosen.space, grown.cells(), len(grown.leaves))
    tree = counted_tree(grown, totals, chosen.space, chosen.readable(seen), seen.names)
    return Branch(*Hierarchy(tree, totals, grown.joins(), forks).cut(len(grown.leaves)))


def _one_split(
    chosen: Choice, sides: np.ndarray, upper: np.ndarray
) -> tuple[Proposal, dict[str, Fork]]:
    """Give the root's split, and its fork if no plane parts the two ``sides`` of the leaves."""
    split, fork = chosen.grown.splits[ROOT], chosen.fork
    if fork is None:
        return split, {}
    if isinstance(fork.sites, Centers):
        return split._replace(plane=Plane.between(*fork.sites.centers)), {}
    means = CellTotals.of(chosen.space, upper.astype(np.intp), 2).means
    side_of = dict(zip(chosen.grown.leaves, sides.tolist(), strict=True))
    paths = [child_paths(ROOT)[side_of[ROOT + way]] for way in fork.ways]
    return split._replace(plane=Plane.between(*means)), {ROOT: Fork.to(fork.sites, paths)}

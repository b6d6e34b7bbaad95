"""The branch that splits one cluster: a choice of two clusters, as a tree."""

import numpy as np

from ntarp_dask.auto._choosing import Choice
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.auto._plan import Plan
from ntarp_dask.clusterer import Seen
from ntarp_dask.graph import Landmarks
from ntarp_dask.numerics import CellTotals
from ntarp_dask.trees import ROOT, Branch, Plane


def halves(chosen: Choice, seen: Seen) -> Branch:
    """Give the branch for a choice that was made on ``seen``."""
    grown, forks = chosen.grown.first(1), {}
    if chosen.fork and all(chosen.fork.ways):
        sites = chosen.fork.sites
        if isinstance(sites, Landmarks):
            forks = {ROOT: chosen.fork}
        else:  # two centres are a plane
            plane = Plane.between(*sites.centers[np.argsort(chosen.fork.ways)])
            grown.splits[ROOT] = grown.splits[ROOT]._replace(plane=plane)
    totals = CellTotals.of(seen.features, grown.cells(), len(grown.leaves))
    tree = Plan.of(grown, None, seen).counted(totals)
    return Branch(*Hierarchy(tree, totals, grown.joins(), forks).cut(len(grown.leaves)))

"""Groups that the descent has found. A split above the whole tree takes their rows out first.

So a group comes out whole, whatever borders were drawn through it before it was known.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ntarp_dask.auto._gaps import Group
from ntarp_dask.auto._hierarchy import Hierarchy, below, splits_of_joins
from ntarp_dask.auto._routing import VoronoiSplit
from ntarp_dask.centers import Centers
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.data import Layout
from ntarp_dask.graph import average_linkage
from ntarp_dask.numerics import Matrix, stack_rows
from ntarp_dask.trees import ROOT

_REACH = 3  # in the group's extents. Beyond, the tails of larger clusters would swamp it
_REACH_OF_ONE_ROW = 0.1  # in its host's radii


class Found(NamedTuple):
    group: Group
    raw: Matrix  # its typical rows
    host: int  # the top cluster that it lay in
    squared_reach: float
    ladder: Hierarchy | None = None

    @classmethod
    def of(cls, group: Group, raw: Matrix, host: int, host_squared_radius: float) -> "Found":
        if group.is_one_row:
            return cls(group, raw, host, _REACH_OF_ONE_ROW**2 * host_squared_radius)
        return cls(group, raw, host, _REACH**2 * group.squared_extent)


def with_found_groups(
    top: Hierarchy,
    paths: list[str],
    means: list[np.ndarray],
    found: list[Found],
    others: Matrix,
    layout: Layout,
) -> tuple[Hierarchy, list[str]]:
    """Send a row to a group if that has the nearest mean, and reaches it; else down the ``top``.

    The top clusters have these ``paths`` and ``means``, and ``others`` are a few of their raw rows.
    Also give the paths of all clusters in the new tree, whose last joins are those of the groups.
    """
    if not found:
        return top, paths
    sites = np.array([one.group.mean for one in found])
    sizes = np.array([one.group.weight for one in found])
    among_found, _ = average_linkage(cdist(sites, sites, "sqeuclidean"), sizes, by_size=True)
    raw = [others, *(one.raw for one in found)]
    sample = PreparedSample.of_raw(stack_rows(raw), layout)
    ends = np.cumsum([rows.shape[0] for rows in raw])
    members = np.split(np.arange(ends[-1]), ends[:-1])
    joins = np.vstack([among_found + 1, [[0, 1]]])
    grown, (rest, *own) = splits_of_joins(sample.features, members, joins)
    split = VoronoiSplit.to(Centers.plain(np.vstack([*means, sites])), [rest] * len(means) + own)
    reaches = np.append(np.full(len(means), np.inf), [one.squared_reach for one in found])
    above = Hierarchy.of(grown, sample, {ROOT: split._replace(reaches=reaches)})
    ladders = {path: one.ladder for path, one in zip(own, found, strict=True) if one.ladder}
    return above.with_branches({rest: top, **ladders}), [*(below(rest, p) for p in paths), *own]

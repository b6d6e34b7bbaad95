"""The descent's task for one cluster: divide its sample, and report any gaps or finer parts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntarp_dask.auto._boundaries import by_planes
from ntarp_dask.auto._dithering import softened
from ntarp_dask.auto._division import Division, divide
from ntarp_dask.auto._finer_levels import hierarchy_of
from ntarp_dask.auto._gaps import Group
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.auto._strata import Inside
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.data import Layout
from ntarp_dask.numerics import Matrix


class SearchJob(NamedTuple):
    """One cluster's search."""

    inside: Inside
    most_parts: int  # of a ladder of its own, or 0


class Finding(NamedTuple):
    groups: list[Group]  # the main one first; if there is no gap, the whole cluster
    raw: list[Matrix]  # each one's typical rows, if there is a gap
    ladder: Hierarchy | None = None


@dataclass(frozen=True)
class ClusterSearch:
    """The task for one cluster."""

    layout: Layout
    blur: np.ndarray
    copy_radius: float
    has_flags: bool
    least: float  # weight of a group
    seed: int

    def __call__(self, job: SearchJob) -> Finding:
        raw, weights, copies, uniform = job.inside
        if not len(weights):
            return Finding([], [])
        sample = softened(PreparedSample.of_raw(raw, self.layout), self.layout)
        division = self._divide(sample)
        groups = division.separate_groups(weights, copies, self.blur, self.least)
        if len(groups) > 1:
            return Finding(groups, [raw[group.typical_rows] for group in groups])
        whole = Finding([Group.of(sample.features, np.arange(len(weights)), weights)], [])
        if not job.most_parts:
            return whole
        usual = sample.only(np.flatnonzero(uniform))
        if not division.may_have_parts(usual.features):
            return whole
        if self.has_flags:  # rare combinations of them are what finer levels should show
            division = self._divide(sample, blurs=False)
        else:
            if not uniform.all():  # far rows are too many here to show the cluster's shape
                sample, division = usual, self._divide(usual)
            if division.is_one_cloud:
                return whole
        ladder = hierarchy_of(division, sample, by_planes(division, 1), job.most_parts, 0)
        return whole._replace(ladder=ladder)

    def _divide(self, sample: PreparedSample, blurs: bool = True) -> Division:
        sources, options = self.layout.sources, {"copy_radius": self.copy_radius, "blurs": blurs}
        return divide(sample.features, sources, self.seed, uses_tree=False, **options)

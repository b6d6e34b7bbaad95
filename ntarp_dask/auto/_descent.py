"""The *descent*: search inside each cluster, and again inside what is found.

Each round is one pass, which samples all clusters at once, and then a task for each. Groups that
gaps set apart become clusters. A cluster without them gets a ladder of its own, if its sample is
larger than its share of the first.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask.auto._cluster_search import ClusterSearch, Finding, SearchJob
from ntarp_dask.auto._copies import SMALLEST_GROUP
from ntarp_dask.auto._counting import Counted
from ntarp_dask.auto._cut_tree import CutTree
from ntarp_dask.auto._found_groups import Found, with_found_groups
from ntarp_dask.auto._gaps import Group, has_gap
from ntarp_dask.auto._hierarchy import Hierarchy
from ntarp_dask.auto._ladder import RESOLUTIONS
from ntarp_dask.auto._request import FEWEST_LEAVES
from ntarp_dask.auto._strata import NODE_ROWS, Inside, Target, draw_inside
from ntarp_dask.clusterer import PreparedSample
from ntarp_dask.data import Layout
from ntarp_dask.numerics import CellTotals, Matrix, rows_of_cells, squared_distances_to_own
from ntarp_dask.passes import Rows
from ntarp_dask.tasks import TaskMap

logger = logging.getLogger(__name__)
ROUNDS = 3  # each with a pass
_FAR_ROOM = 3  # times its usual rows: what a cluster's sample takes if several bands fill
_SMALLEST_SAMPLE = 8 * SMALLEST_GROUP  # of a cluster, in which a group could show
_RIVALS = 5  # nearest clusters, of which a found group may be a piece


class Descent:
    """The clusters are numbered: first those at the top, then the groups that were ``found``."""

    def __init__(self, top: Hierarchy, n_top: int, sample: PreparedSample, layout: Layout) -> None:
        self._top, self._sample, self._layout = top, sample, layout
        cut, _ = CutTree.of(top, top.clusters(n_top))
        self._paths, self._locate = [leaf.path for leaf in cut.leaves], cut.locator()
        cells = self._locate(sample.features)
        means = np.nan_to_num(CellTotals.of(sample.features, cells, n_top).means)
        squares = squared_distances_to_own(sample.features, means, cells)
        self._means, self._shares = list(means), list(np.bincount(cells, None, n_top) / len(cells))
        self._radii = [_usual(squares[rows]) for rows in rows_of_cells(cells, n_top)]
        self._main_groups: dict[int, Group] = {}
        self.has_parts = False  # whether a cluster got a ladder of its own
        self.found: list[Found] = []
        self.counted: Counted | None = None  # if the last pass has counted the very `hierarchy`
        self.has_changed = False

    def set_apart(self, group: Group, raw: Matrix, host: int | None = None) -> None:
        """Make a cluster of a group that lay in the top cluster ``host``."""
        host = int(self._locate(group.typical[:1])[0]) if host is None else host
        self.found.append(Found.of(group, raw, host, self._radii[host] or 0))
        self._means.append(group.mean)
        self._radii.append(group.squared_radius or None)
        self._shares.append(group.weight / self._sample.weight)
        self.has_changed = True

    def run(
        self, rows: Rows, search: ClusterSearch, most_leaves: int, n_graph_rows: int | None
    ) -> None:
        """Descend until nothing more is found, or there are ``most_leaves`` clusters.

        ``n_graph_rows`` are those of the first ladder. If None, no cluster gets one of its own.
        """
        room, waiting = int(limit("sample-values") // self._layout.row_width), self._top_clusters
        for _ in range(ROUNDS):
            waiting = sorted(waiting, key=lambda cluster: -self._shares[cluster])
            waiting = waiting[: room // (_FAR_ROOM * _SMALLEST_SAMPLE)]
            if not waiting or len(self._means) >= most_leaves:
                break
            size = min(room // (_FAR_ROOM * len(waiting)), NODE_ROWS)
            hierarchy, paths = self._assembled()
            targets = [Target(paths[c], self._means[c], self._radii[c]) for c in waiting]
            source = self._sample.raw if self._sample.whole else rows
            samples, self.counted = draw_inside(
                source, self._layout, hierarchy, targets, size, search.seed
            )
            jobs = []
            for cluster, inside in zip(waiting, samples, strict=True):
                parts = self._most_parts(cluster, inside, most_leaves, n_graph_rows)
                jobs.append(SearchJob(inside, parts))
            with TaskMap(jobs, not self._sample.whole) as tasks:
                findings = tasks.map(search, "search-clusters")
            waiting = self._take_in(dict(zip(waiting, findings, strict=True)), search.blur)
            logger.debug("Of %d clusters, %d are to be searched again", len(jobs), len(waiting))

    def _most_parts(
        self, cluster: int, inside: Inside, most_leaves: int, n_graph_rows: int | None
    ) -> int:
        """Give the parts of the cluster's own ladder, or 0 if that would show nothing new."""
        share = self._shares[cluster]
        if n_graph_rows is None:
            return 0
        # The first graph has no part in a group that it did not know.
        if cluster in self._top_clusters and inside.uniform.sum() <= 2 * n_graph_rows * share:
            return 0
        wanted = max(len(inside.weights) // SMALLEST_GROUP, math.ceil(FEWEST_LEAVES * share))
        parts = min(wanted, int(most_leaves * share))
        return parts if parts > 1 else 0

    @property
    def _top_clusters(self) -> list[int]:
        return list(range(len(self._paths)))

    def _take_in(self, findings: dict[int, Finding], blur: np.ndarray) -> list[int]:
        """Note what was found, and list the clusters that are new or have lost a group."""
        proposals: list[tuple[Group, Matrix, int]] = []
        ladders, changed = {}, []
        for cluster, finding in findings.items():
            if cluster < len(self._paths) and finding.groups:
                self._main_groups.setdefault(cluster, finding.groups[0])
            for group, raw in zip(finding.groups, finding.raw, strict=False):
                proposals.append((group, raw, cluster))
            if finding.ladder:
                self.has_parts = True
                ladders[cluster] = _rescaled(finding.ladder, self._shares[cluster])
        # Two clusters propose a group that their border runs through: the heavier piece counts.
        for group, raw, cluster in sorted(proposals, key=lambda proposal: -proposal[0].weight):
            known = [*self._main_groups.values(), *(found.group for found in self.found)]
            distances = np.linalg.norm(np.array([one.mean for one in known]) - group.mean, axis=1)
            if all(has_gap(group, known[i], blur) for i in np.argsort(distances)[:_RIVALS]):
                place = cluster - len(self._paths)
                self.set_apart(group, raw, cluster if place < 0 else self.found[place].host)
                changed += [cluster, len(self._means) - 1]
        branches = {self._paths[c]: one for c, one in ladders.items() if c < len(self._paths)}
        if branches:
            self._top = self._top.with_branches(branches)
        for place, found in enumerate(self.found):
            self.found[place] = found._replace(
                ladder=ladders.get(len(self._paths) + place, found.ladder)
            )
        if changed or ladders:
            self.counted, self.has_changed = None, True
        return list(dict.fromkeys(changed))

    def _assembled(self) -> tuple[Hierarchy, list[str]]:
        """Give the tree as it stands, and each cluster's path."""
        means = [
            self._main_groups[c].mean if c in self._main_groups else self._means[c]
            for c in self._top_clusters
        ]
        rest = self._sample.raw[:SMALLEST_GROUP]
        return with_found_groups(self._top, self._paths, means, self.found, rest, self._layout)

    def result(
        self, wanted: int | None, most: int | None, blur: np.ndarray
    ) -> tuple[Hierarchy, int]:
        """Give the tree, and how many of the found groups are among its clusters.

        Going up, each group returns to its host, the lightest first. If a number of clusters is
        ``wanted``, groups take the places of the top splits that have no gap.
        """
        (hierarchy, paths), n_top, n_found = self._assembled(), len(self._paths), len(self.found)
        if not n_found:
            return hierarchy, 0
        firsts = np.searchsorted(hierarchy.paths, paths).tolist()
        by_weight = sorted(range(n_found), key=lambda place: self.found[place].group.weight)
        returns = [[firsts[self.found[place].host], firsts[n_top + place]] for place in by_weight]
        n_finer = len(hierarchy.joins) - n_found - (n_top - 1)
        tops = hierarchy.joins[n_finer : len(hierarchy.joins) - n_found].tolist()
        if wanted is None:
            n_kept, last = min(n_found, (most or n_top + n_found) - n_top), returns + tops
        else:
            groups = {firsts[cluster]: group for cluster, group in self._main_groups.items()}
            gapless = [
                [a, b]
                for a, b in tops
                if not (a in groups and b in groups and has_gap(groups[a], groups[b], blur))
            ][:n_found]
            n_kept, others = len(gapless), [join for join in tops if join not in gapless]
            last = returns[: n_found - n_kept] + gapless + returns[n_found - n_kept :] + others
        return replace(hierarchy, joins=np.vstack([hierarchy.joins[:n_finer], last])), n_kept


def _usual(squares: np.ndarray) -> float | None:
    """Give the median, unless most rows are one."""
    return float(np.median(squares[squares > 0])) if squares.any() else None


def _rescaled(ladder: Hierarchy, share: float) -> Hierarchy:
    """Lower a cluster's joins: in a graph of all rows, they would be at higher resolutions."""
    shift = np.log(share) / np.log(RESOLUTIONS[0] / RESOLUTIONS[-1])
    return replace(ladder, heights=ladder.heights + shift)

"""The *descent*: search inside each cluster, and again inside what is found.

Each round is one pass, which samples all nodes at once, and then a task for each node. Parts that
gaps set apart become clusters. Other parts make a finer level, and are only divided further.
"""

import logging
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ntarp_dask._limits import limit
from ntarp_dask.auto._constants import DEPTH, MOST_LEAVES, NODE_ROWS, SEARCH_ROWS
from ntarp_dask.auto._counting import Counted
from ntarp_dask.auto._gaps import Part, are_parted
from ntarp_dask.auto._plan import Plan, below
from ntarp_dask.auto._search import Division, Job, Search
from ntarp_dask.auto._strata import Inside, Opening, draw_inside
from ntarp_dask.clusterer import Seen
from ntarp_dask.numerics import Matrix, rows_of_cells, squared_distances_to_own, stack_rows
from ntarp_dask.passes import Rows
from ntarp_dask.tasks import TaskMap
from ntarp_dask.trees import ROOT, child_paths, holder

logger = logging.getLogger(__name__)
_FAR_ROOM = 3  # times its usual rows: what a node's sample takes if several bands fill
_RIVALS = 5  # nearest clusters, of which a found group may be a piece
_SPARE_ROWS = 48  # of a rare group, for the footprint
_VALUES_PER_LEAF = 4  # vectors that a model keeps for each


class Descended(NamedTuple):
    plan: Plan
    counted: Counted | None  # if the last pass has counted this very plan
    joins: np.ndarray
    n_clusters: int
    n_found: int  # of those, by the descent
    levels: list[int]  # the finer ones
    spare_rows: Matrix | None = None  # a few raw ones of each cluster that was searched


@dataclass
class Descent:
    """A descent from the top clusters of a plan. The mappings are by path."""

    plan: Plan
    n_top: int
    search: Search
    # The clusters so far. Of a divided one, the heaviest part takes its place.
    clusters: dict[str, Part | None] = field(default_factory=dict)
    found: set[str] = field(default_factory=set)  # the other parts
    gap_splits: set[str] = field(default_factory=set)
    finer_splits: list[list[str]] = field(default_factory=list)  # by depth under the clusters
    depths: dict[str, int] = field(default_factory=dict)  # of the finer parts
    counted: Counted | None = None
    spare_rows: list[Matrix] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._top_splits = list(self.plan.splits)[: self.n_top - 1]
        nodes = {ROOT, *(child for path in self._top_splits for child in child_paths(path))}
        self._tops = sorted(nodes.difference(self._top_splits))
        self.clusters = dict.fromkeys(self._tops)

    def run(self, rows: Rows, seen: Seen, most: int | None, seed: int) -> None:
        """Descend until nothing more is found, or there are ``most`` parts."""
        layout, n_parts = rows.layout, self.n_top
        room = limit("sample-values") // layout.row_width
        most = min(
            most or MOST_LEAVES, limit("sample-values") // (_VALUES_PER_LEAF * layout.n_features)
        )
        nodes = self._top_nodes(seen)
        for _ in range(DEPTH):
            nodes, size = _within(nodes, int(room))
            if not nodes or n_parts >= most:
                break
            source = seen.raw if seen.whole else rows
            samples, self.counted = draw_inside(source, layout, self.plan, nodes, size, seed)
            for node, sample in zip(nodes, samples, strict=True):
                if node.path in self.clusters and node.path not in self._tops:
                    self.spare_rows.append(sample.raw[np.flatnonzero(sample.uniform)[:_SPARE_ROWS]])
            branches, opened = {}, []
            for node, division in zip(
                nodes, self._divisions(nodes, samples, not seen.whole), strict=True
            ):
                if division is None:
                    continue
                # Groups with gaps are all kept, so that `most` can choose among them.
                if division.groups or n_parts + len(division.weights) - 1 <= most:
                    branches[node.path] = division.branch
                    n_parts += len(division.weights) - 1
                    opened += self._note(node.path, division)
            logger.debug("Of %d nodes, %d were divided", len(nodes), len(branches))
            if branches:
                self.plan, self.counted = self.plan.with_branches(branches), None
            nodes = [node for _, node in sorted(opened, key=lambda pair: (-pair[0], pair[1].path))]

    def _divisions(
        self, nodes: list[Opening], samples: list[Inside], heavy: bool
    ) -> list[Division | None]:
        """Search each node in a task. Once all groups are known, another task divides it."""
        jobs = [Job(i, samples[i], node.path in self.clusters) for i, node in enumerate(nodes)]
        with TaskMap(jobs, heavy) as tasks:
            findings = tasks.map(self.search.look, "search-clusters")
            groups, by_gaps = [finding.groups for finding in findings], [None] * len(jobs)
            if any(len(found) > 1 for found in groups):
                by_gaps = tasks.map(partial(self.search.divide, groups), "divide-clusters")
        for node, found in zip(nodes, groups, strict=True):
            if found and self.clusters[node.path] is None:
                self.clusters[node.path] = found[0]
        return [gaps or finding.finer for gaps, finding in zip(by_gaps, findings, strict=True)]

    def _top_nodes(self, seen: Seen) -> list[Opening]:
        cells = self.plan.locator()(seen.features)
        means = np.array([leaf.mean for leaf in self.plan.leaves.values()])
        squares = squared_distances_to_own(seen.features, means, cells)
        firsts = [self.plan.first_leaf(path) for path in self._tops]
        members = rows_of_cells(np.searchsorted(firsts, cells, "right") - 1, len(firsts))
        return [
            Opening(path, _usual(squares[rows]))
            for path, rows in zip(self._tops, members, strict=True)
        ]

    def _note(self, top: str, division: Division) -> list[tuple[float, Opening]]:
        """Take in a node's division. Give the parts that are worth a search, with their weights."""
        splits = [below(top, path) for path in division.branch.splits]
        if not division.groups:
            depth = self.depths.get(top, 0)
            if depth == len(self.finer_splits):
                self.finer_splits.append([])
            self.finer_splits[depth] += splits
            weights = {below(top, path): weight for path, weight in division.weights.items()}
            self.depths |= dict.fromkeys(weights, depth + 1)
            return [(w, Opening(path, None)) for path, w in weights.items() if w >= SEARCH_ROWS]
        parts = {below(top, path): part for path, part in division.groups.items()}
        heaviest = next(iter(parts))
        self.found |= parts.keys() if top in self.found else parts.keys() - {heaviest}
        self.found.discard(top)
        self.gap_splits.update(splits)
        del self.clusters[top]
        self.clusters |= parts
        return [
            (part.weight, Opening(path, part.squared_radius))
            for path, part in parts.items()
            if part.weight
        ]

    def result(self, wanted: int | None, most: int | None) -> Descended:
        """Order the joins, from spare leaves over finer parts and found groups to the top.

        If a number of clusters is ``wanted``, groups take the places of splits that have no gap.
        """
        plan, noted = self.plan, {*self._top_splits, *self.gap_splits}.union(*self.finer_splits)
        undone = [path for path in reversed(plan.splits) if path not in noted]
        levels = []
        for splits in reversed(self.finer_splits):
            levels.append(len(plan.leaves) - len(undone))
            # Each node's first splits are undone last. A parent's path is the shorter.
            undone += sorted(splits, key=lambda path: (-len(path), path))
        mends, groups = self._mended()
        tops = self._top_splits[::-1]
        if wanted is None:
            n_found = min(len(groups), (most or np.inf) - self.n_top)
            last = [*groups, *map(plan.join_at, tops)]
        else:
            gapless = [path for path in tops if not self._has_gap(path)][: len(groups)]
            n_found, left_out = len(gapless), len(groups) - len(gapless)
            others = [path for path in tops if path not in gapless]
            last = [*groups[:left_out], *map(plan.join_at, gapless), *groups[left_out:]]
            last += map(plan.join_at, others)
        joins = np.array([*map(plan.join_at, undone), *mends, *last], np.int64).reshape(-1, 2)
        n_clusters = self.n_top + (int(n_found) if wanted is None else 0)
        spare = stack_rows(self.spare_rows) if self.spare_rows else None
        return Descended(plan, self.counted, joins, n_clusters, int(n_found), levels[::-1], spare)

    def _mended(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """Give the joins that mend groups, and those that return each group to its top cluster.

        A piece that no gap parts from a heavier cluster belongs to that one. The lightest groups
        are returned first.
        """
        parts = {path: part for path, part in self.clusters.items() if part is not None}
        paths = sorted(parts, key=lambda path: (path in self.found, -parts[path].weight, path))
        means, first = np.array([parts[path].mean for path in paths]), self.plan.first_leaf
        mends, groups = [], []
        for place, path in enumerate(paths):
            if path not in self.found:
                continue
            distances = np.linalg.norm(means[:place] - means[place], axis=1)
            rivals = [paths[i] for i in np.argsort(distances, kind="stable")[:_RIVALS]]
            whole = [r for r in rivals if not are_parted(parts[path], parts[r], self.search.blur)]
            if whole or not parts[path].weight:
                mends.append((first((whole or rivals)[0]), first(path)))
            else:
                groups.append((first(holder(path, self._tops)), first(path)))
        return mends, groups[::-1]

    def _has_gap(self, split: str) -> bool:
        """Tell whether a gap parts the first clusters on the two sides of a top split."""
        parts = {self.plan.first_leaf(path): part for path, part in self.clusters.items()}
        lower, upper = (parts[leaf] for leaf in self.plan.join_at(split))
        return bool(lower and upper and are_parted(lower, upper, self.search.blur))


def _usual(squares: np.ndarray) -> float | None:
    """Give the median, unless most rows are one."""
    return float(np.median(squares[squares > 0])) if squares.any() else None


def _within(nodes: list[Opening], room: int) -> tuple[list[Opening], int]:
    """Give the first nodes whose samples fit the room, and the usual rows for each.

    A finer level is looked for in all nodes, or in none.
    """
    needs = np.cumsum([_FAR_ROOM if node.squared_radius else 1 for node in nodes])
    count = int(np.searchsorted(needs, room / (2 * SEARCH_ROWS), "right"))
    if count < len(nodes) and not any(node.squared_radius for node in nodes):
        count = 0
    return nodes[:count], min(room // int(needs[count - 1]), NODE_ROWS) if count else 0

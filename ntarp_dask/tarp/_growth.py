"""Growing the tree: plan as far as the samples allow, check it in one pass, and repeat."""

import heapq
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ntarp_dask.engine import Draw, Rows, Survey, limit, sample_capacity, thread_count
from ntarp_dask.tarp._directions import Stream, node_seed
from ntarp_dask.tarp._node import Bud
from ntarp_dask.tarp._passes import DrawJob, Job, Tally, TallyJob, run_jobs
from ntarp_dask.tarp._router import ROOT
from ntarp_dask.tarp._search import Search, Settings
from ntarp_dask.tarp._tree import Node, Stop, Tree

_SPARE = 4  # a raced node draws this many searches' worth of rows, to serve its descendants


@dataclass(frozen=True)
class Rules:
    """When to stop splitting."""

    n_clusters: int | None
    min_size: float
    max_depth: int | None


@dataclass
class Plan:
    """The tree that the rules give on what is known so far."""

    nodes: list[Bud] = field(default_factory=list)  # parents before children
    divided: set[str] = field(default_factory=set)
    stops: dict[str, Stop] = field(default_factory=dict)
    searching: list[Bud] = field(default_factory=list)
    unsampled: list[Bud] = field(default_factory=list)


class Grower:
    """Grows one tree. All nodes share each pass, and no row is ever moved."""

    def __init__(self, rows: Rows, found: Survey, settings: Settings, rules: Rules) -> None:
        self.rows, self.settings, self.rules = rows, settings, rules
        self.row_width = found.row_width
        self.threads = thread_count()
        counts = np.array(list(found.class_counts.values()))
        self.root = Bud(ROOT, Tally(found.moments, counts), counted=True)
        self.enough = max(settings.sample_rows // (4 if settings.race else 8), 2)

    def grow(self) -> Tree:
        while True:
            plan = self._plan()
            if not self._check(plan):
                return self._tree(plan)

    def _plan(self) -> Plan:
        """Split leaves best first. Searches are kept, so planning again costs little."""
        plan = Plan()
        queue: list[tuple[float, str, Bud, bool]] = []

        def reach(bud: Bud, stop: Stop | None) -> None:
            plan.nodes.append(bud)
            if stop := stop or self._stop_before_search(bud):
                plan.stops[bud.path] = stop
            else:
                # Searched only if even a perfect split could bring it to the front.
                ceiling = 0.37 * bud.moments.total(self.settings.scale)
                heapq.heappush(queue, (-ceiling, bud.path, bud, False))

        reach(self.root, None)
        n_leaves = 1
        while queue and n_leaves != self.rules.n_clusters:
            _, path, bud, rated = heapq.heappop(queue)
            if not rated:
                if self._rate(bud, plan):
                    heapq.heappush(queue, (-bud.priority, path, bud, True))
                continue
            assert bud.search is not None and bud.children is not None
            n_leaves += 1
            plan.divided.add(path)
            if bud.search.jobs:
                bud.search.committed = True
                plan.searching.append(bud)
            small = min(child.size for child in bud.children) < self.rules.min_size
            for child in bud.children:
                reach(child, Stop.SIZE if small else None)
        plan.stops.update({path: Stop.COUNT for _, path, _, _ in queue})
        return plan

    def _stop_before_search(self, bud: Bud) -> Stop | None:
        if self.settings.classes and np.count_nonzero(bud.tally.class_counts) <= 1:
            return Stop.PURE
        if not bud.moments.squares.any():
            return Stop.IDENTICAL
        return Stop.DEPTH if len(bud.path) - 1 == self.rules.max_depth else None

    def _rate(self, bud: Bud, plan: Plan) -> bool:
        """Search a leaf as far as possible now, and tell whether it has a split to offer."""
        if bud.search is None:
            if bud.sample is None or not self._can_search(bud, bud.sample.size):
                plan.unsampled.append(bud)
                return False
            bud.search = Search(self.settings, bud.path, bud.sample, bud.whole)
        search, split = bud.search, bud.split
        # Asked for a number of clusters, we split on; otherwise only where W is acceptable.
        bar = np.inf if self.rules.n_clusters else self.settings.threshold
        if split is not None and split.withinss + search.margin < bar:
            if bud.children is None:
                bud.divide(self.settings, self.enough)
            return True
        if search.jobs and (split is None or split.withinss - search.margin < bar):
            plan.searching.append(bud)
        else:
            plan.stops[bud.path] = Stop.IDENTICAL if split is None else Stop.UNACCEPTABLE
        return False

    def _can_search(self, bud: Bud, sampled: int) -> bool:
        if bud.whole:
            return True
        inherited = bud.enough == self.enough
        gather = not self.settings.race and inherited and bud.size <= self.settings.sample_rows
        return sampled >= bud.enough and not gather

    def _draws(self, buds: list[Bud]) -> list[tuple[Bud, Draw]]:
        """Share the memory for samples. Nodes that it cannot hold wait for the next pass."""
        settings = self.settings
        wanted = settings.sample_rows * (_SPARE if settings.race else 1)
        size = sample_capacity(wanted, self.row_width, max(len(buds), 1))
        room, draws = 2.0 * limit("sample-values"), []
        for bud in buds:
            seed = node_seed(settings.seed, bud.path, Stream.SAMPLE)
            draws.append((bud, Draw.by_distance(size, bud.moments, settings.scale, seed)))
            room -= min(size, bud.size) * self.row_width
            if room < 0:
                break
        return draws

    def _check(self, plan: Plan) -> bool:
        """Make one pass for all that the plan needs from the rows; False if that is nothing."""
        draws = self._draws(plan.unsampled)
        uncounted = [b for b in plan.nodes if not b.counted and b.path not in plan.divided]
        jobs: list[tuple[str, Job]] = [(bud.path, DrawJob(draw)) for bud, draw in draws]
        jobs += [(bud.path, TallyJob(self.settings.classes)) for bud in uncounted]
        jobs += [(b.path, job) for b in plan.searching if b.search for job in b.search.jobs]
        if not jobs:
            return False
        planes = {b.path: b.split.plane for b in plan.nodes if b.path in plan.divided and b.split}
        levels = sorted({len(path) - 1 for path, _ in jobs})
        label = f"level {levels[0]}" if len(levels) == 1 else f"levels {levels[0]}-{levels[-1]}"
        results = iter(run_jobs(self.rows, planes, jobs, threads=self.threads, label=label))
        for bud, draw in draws:
            self._take_sample(bud, draw, next(results))
        unsound = self._count(plan, {bud.path: next(results) for bud in uncounted})
        for bud in plan.searching:
            assert bud.search is not None
            bud.search.advance([next(results) for _ in bud.search.jobs])
            if bud.search.committed and bud.split is not None and bud.split.n_lower is not None:
                bud.sample = None
            else:
                bud.children = None
        for bud in unsound:
            bud.restart()
        return True

    def _take_sample(self, bud: Bud, draw: Draw, sample: Any) -> None:
        bud.sample = sample
        bud.density = sample.bar / draw.total if draw.total else 0.0
        # A draw from exact moments is as good as one can be; from estimates, it may fall short.
        bud.enough = 1 if bud.counted else max(min(draw.size // 4, self.enough - 1), 1)

    def _count(self, plan: Plan, tallies: dict[str, Tally]) -> list[Bud]:
        """Add the leaves' tallies up the tree, and list the nodes whose samples they belie."""
        unsound = []
        for bud in reversed(plan.nodes):
            if bud.counted:
                continue
            if bud.path not in tallies:
                assert bud.children is not None
                tallies[bud.path] = bud.children[0].tally.merge(bud.children[1].tally)
            if not bud.count(tallies[bud.path], self.settings.scale):
                unsound.append(bud)
        return unsound

    def _tree(self, plan: Plan) -> Tree:
        nodes, n_leaves = [], 0
        for bud in sorted(plan.nodes, key=lambda bud: bud.path):
            search, split = bud.search, bud.split
            is_leaf = bud.path not in plan.divided
            nodes.append(
                Node(
                    path=bud.path,
                    size=int(bud.size),
                    center=bud.moments.mean,
                    cluster=n_leaves if is_leaf else None,
                    stop_reason=str(plan.stops[bud.path]) if is_leaf else None,
                    withinss=split.withinss if split else np.nan,
                    gain=split.gain if split else np.nan,
                    estimated=split is not None and split.n_lower is None,
                    all_withinss=search.withinss if search else None,
                    all_withinss_estimated=search.estimated if search else None,
                    all_gains=search.gains if search else None,
                    _plane=split.plane if split and not is_leaf else None,
                    _candidates=search.candidates if search else None,
                )
            )
            n_leaves += is_leaf
        return Tree(nodes)

"""Growing the tree: plan as far as the samples allow, check it in one pass, and repeat."""

import heapq
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from ntarp_dask.engine import NOISE, Draw, Rows, Survey, limit, sample_capacity, thread_count
from ntarp_dask.tarp.growth._nodes import Bud
from ntarp_dask.tarp.planes._directions import Stream, node_seed
from ntarp_dask.tarp.planes._router import ROOT
from ntarp_dask.tarp.search._jobs import DrawJob, Job, Tally, TallyJob, run_jobs
from ntarp_dask.tarp.search._search import Settings
from ntarp_dask.tarp.search._significance import VALLEY_LEVEL
from ntarp_dask.tarp.search._validated import start_search
from ntarp_dask.tarp.tree._tree import Stop, Tree

_OUTLIER_BUDGET = 5  # all outliers together stay within this many times the share of one split
_SPARE = 4  # a raced node draws this many searches' worth of rows, to serve its descendants


@dataclass(frozen=True)
class Rules:
    """When to stop splitting."""

    n_clusters: int | None
    min_size: float
    max_depth: int | None
    needs_valley: bool
    outlier_share: float


@dataclass
class Plan:
    """The tree that the rules give on what is known so far."""

    nodes: list[Bud] = field(default_factory=list)  # parents before children
    divided: set[str] = field(default_factory=set)
    stops: dict[str, Stop] = field(default_factory=dict)
    shaves: set[str] = field(default_factory=set)  # splits that set outliers aside
    n_outliers: float = 0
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
            if stop := stop or self._stop_before_search(bud, plan):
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
            shaved = self._shaved(bud, plan)
            if shaved is None and not self._worth_splitting(bud, plan):
                continue
            plan.divided.add(path)
            if bud.search.jobs:
                plan.searching.append(bud)
            if shaved is not None:
                plan.shaves.add(path)
                plan.n_outliers += shaved.size
                for child in bud.children:
                    reach(child, Stop.OUTLIERS if child is shaved else None)
                continue
            n_leaves += 1
            small = min(child.size for child in bud.children) < self.rules.min_size
            for child in bud.children:
                reach(child, Stop.SIZE if small else None)
        plan.stops.update({path: Stop.COUNT for _, path, _, _ in queue})
        return plan

    def _stop_before_search(self, bud: Bud, plan: Plan) -> Stop | None:
        if self.settings.classes and np.count_nonzero(bud.tally.class_counts) <= 1:
            return Stop.PURE
        if not bud.moments.squares.any():
            return Stop.IDENTICAL
        shaves = sum(bud.path.startswith(path) for path in plan.shaves)
        return Stop.DEPTH if bud.depth - shaves == self.rules.max_depth else None

    def _rate(self, bud: Bud, plan: Plan) -> bool:
        """Search a leaf as far as possible now, and tell whether it has a split to offer."""
        if bud.search is None:
            if bud.sample is None or not self._can_search(bud, bud.sample.size):
                plan.unsampled.append(bud)
                return False
            bud.search = start_search(self.settings, bud.path, bud.sample, bud.whole)
        if bud.split is None:
            self._hold(bud, plan, Stop.IDENTICAL, open_question=True)
            return False
        if bud.children is None:
            bud.divide(self.settings, self.enough)
        return True

    def _hold(self, bud: Bud, plan: Plan, stop: Stop, open_question: bool) -> None:
        """Leave a node unsplit: for now, if the next pass could change that."""
        if open_question and bud.search is not None and bud.search.jobs:
            plan.searching.append(bud)
        else:
            plan.stops[bud.path] = stop

    def _shaved(self, bud: Bud, plan: Plan) -> Bud | None:
        """Give the child that is a handful of outliers, if the split has one."""
        assert bud.children is not None
        small, share = min(bud.children, key=lambda child: child.size), self.rules.outlier_share
        room = _OUTLIER_BUDGET * share * self.root.size - plan.n_outliers
        return small if small.size <= min(share * bud.size, room) else None

    def _worth_splitting(self, bud: Bud, plan: Plan) -> bool:
        assert bud.search is not None and bud.split is not None
        if self.rules.needs_valley:
            if bud.split.valley_p < VALLEY_LEVEL:
                return True
            self._hold(bud, plan, Stop.NO_VALLEY, open_question=True)
            return False
        # Asked for a number of clusters, we split on; otherwise only where W is acceptable.
        room = self.settings.threshold - bud.split.withinss
        if self.rules.n_clusters or room > bud.search.margin:
            return True
        self._hold(bud, plan, Stop.UNACCEPTABLE, open_question=room > -bud.search.margin)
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
            # Only what this pass was planned on has been counted, and may be kept.
            bud.search.committed = bud.path in plan.divided
            bud.search.advance([next(results) for _ in bud.search.jobs])
            if (
                bud.search.committed
                and not bud.search.jobs
                and bud.split is not None
                and bud.split.n_lower is not None
            ):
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
        nodes, labels, names = [], count(), self.rows.layout.feature_names
        for bud in sorted(plan.nodes, key=lambda bud: bud.path):
            node = bud.as_node(self.settings.scale, names, is_leaf=bud.path not in plan.divided)
            if node.is_leaf:
                stop = plan.stops[bud.path]
                label = NOISE if stop is Stop.OUTLIERS else next(labels)
                node = replace(node, cluster=label, stop_reason=str(stop))
            nodes.append(node)
        return Tree(nodes)

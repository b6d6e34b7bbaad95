"""Planning: the tree that the rules give on what is known so far, and what is still to be learnt.

A planner reads no data, and changes nothing that it is given. The searches that it starts on
samples come back among the plan's nodes, so planning again after a pass costs little.
"""

import heapq
import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ntarp_dask.numerics import coarse
from ntarp_dask.tarp.growth._nodes import GrowingNode, Nodes, State, drop_in_squares
from ntarp_dask.tarp.search._sequence import start_search
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.trees import (
    MANY_LEAVES,
    ROOT,
    VALLEY_LEVEL,
    Level,
    Stop,
    child_paths,
    lone_column,
    priority,
)

logger = logging.getLogger(__name__)
_WORTH_BITS = 24  # far above the rounding of sums, and far below any difference that matters
OUTLIER_BUDGET = 5  # all outliers together stay within this many times the share of one split


@dataclass(frozen=True)
class Rules:
    """When to stop splitting."""

    n_clusters: int | None
    min_size: float  # children are split in turn only if both have this many rows
    max_depth: int | None
    needs_valley: bool
    outlier_share: float  # a side with at most this share of its node is set aside


@dataclass
class Plan:
    """A tree, and its open questions. All but ``nodes`` hold paths."""

    nodes: Nodes  # all that is known, also of nodes that this plan does not reach
    reached: list[str] = field(default_factory=list)  # the tree, parents before children
    divided: set[str] = field(default_factory=set)
    stops: dict[str, Stop] = field(default_factory=dict)
    to_sample: list[str] = field(default_factory=list)
    to_advance: list[str] = field(default_factory=list)  # searches that matter and need a pass


def plan_one_split(settings: Settings, nodes: Nodes) -> Plan:
    """Plan to search the root to the end, and no further."""
    root = _searched(nodes[ROOT], settings)
    plan, state = Plan({ROOT: root}, [ROOT]), root.state(settings)
    if state is State.NEEDS_SAMPLE:
        plan.to_sample.append(ROOT)
    elif state is State.SEARCHING:
        plan.to_advance.append(ROOT)
    return plan


def rated_node(settings: Settings, rules: Rules, node: GrowingNode) -> Nodes:
    """Search a node as far as possible now. Give it and, if it has a split, its children."""
    node = _searched(node, settings)
    if node.split is None:
        return {node.path: node}
    assert node.sample is not None
    lower, upper = node.children(settings)
    if rules.n_clusters:  # or else every leaf is searched anyway
        lower, upper = lower.measured(settings), upper.measured(settings)
    drop = drop_in_squares(lower, upper, node.size, settings.scale)
    lone = lone_column(node.sample, node.split.plane, node.moments.std)
    node = replace(node, priority=priority(drop, node.split.withinss), lone_column=lone)
    if node.split and (n_lower := node.split.n_lower) is not None:
        lower, upper = lower.resized(n_lower), upper.resized(node.size - n_lower)
        # Until the node is counted, its sample may have to be checked against the count.
        node = replace(node, sample=None) if node.counted else node
    return {each.path: each for each in (node, lower, upper)}


def _searched(node: GrowingNode, settings: Settings) -> GrowingNode:
    """Start the node's search, if it is ready for one."""
    if node.state(settings) is not State.SAMPLED:
        return node
    assert node.sample is not None
    logger.debug("Node %s: searching %d of about %d rows", node.path, node.sample.size, node.size)
    return replace(node, search=start_search(settings, node.path, node.sample, node.whole))


class _Offer(NamedTuple):
    """A leaf in the queue. Until it is *rated*, its worth is that of a perfect split."""

    minus_worth: float
    path: str
    rated: bool

    @classmethod
    def of(cls, worth: float, path: str, rated: bool) -> "_Offer":
        # The last digits depend on the chunking. Without them, equal splits go by their path.
        return cls(-float(coarse(worth, _WORTH_BITS)), path, rated)


class TreePlanner:
    """The scratch state of one plan. ``rate`` does as `rated_node`, or gives None for "wait"."""

    def __init__(
        self,
        settings: Settings,
        rules: Rules,
        nodes: Nodes,
        rate: Callable[[GrowingNode], Nodes | None],
        floor: float = -np.inf,
    ) -> None:
        self.settings, self.rules, self.rate, self.plan = settings, rules, rate, Plan(dict(nodes))
        self.nodes = self.plan.nodes
        self.queue: list[_Offer] = []
        self.waiting: list[GrowingNode] = []  # to be rated; the plan is only a guess until then
        self.level = Level(floor)
        self.sure_nodes = self.nodes  # as they stood before any guess
        self.sure_paths: list[str] = []  # of those that were rated by then
        self.n_leaves = 1
        self.reserved = 0  # leaves that are kept free for nodes whose split a pass must find
        self.shaves: list[str] = []  # the splits that set outliers aside
        self.n_outliers = 0.0

    def run(self, top: str = ROOT) -> Plan:
        self._reach(top)
        while self.queue and self.n_leaves + self.reserved < (self.rules.n_clusters or np.inf):
            if not self.level.admits(-self.queue[0].minus_worth):
                break
            _, path, rated = heapq.heappop(self.queue)
            if rated:
                self._decide(self.nodes[path])
            else:
                self._rate(path)
        self.plan.stops.update({offer.path: Stop.COUNT for offer in self.queue})
        return self.plan

    def _reach(self, path: str, stop: Stop | None = None) -> None:
        """Add a leaf. It is searched only once even a perfect split would be the next."""
        node = self.nodes[path]
        self.plan.reached.append(path)
        if stop := stop or self._stop_before_search(node):
            self.plan.stops[path] = stop
        else:
            perfect = priority(node.ceiling(self.settings.scale), 0.0)
            heapq.heappush(self.queue, _Offer.of(perfect, path, rated=False))

    def _stop_before_search(self, node: GrowingNode) -> Stop | None:
        if self.settings.classes and np.count_nonzero(node.tally.class_counts) <= 1:
            return Stop.PURE
        if not node.moments.squares.any():
            return Stop.IDENTICAL
        shaves = sum(node.path.startswith(path) for path in self.shaves)
        return Stop.DEPTH if node.depth - shaves == self.rules.max_depth else None

    def _rate(self, path: str) -> None:
        """Search a leaf as far as possible now, and queue the split that it has to offer."""
        node = self.nodes[path]
        undivided = node.split is not None and child_paths(path)[0] not in self.nodes
        if undivided or node.state(self.settings) is State.SAMPLED:
            if (found := self.rate(node)) is None:
                if not self.waiting:
                    self.sure_nodes = dict(self.nodes)
                self.waiting.append(node)
                self.level.start_guessing(self.n_leaves, self.rules.n_clusters)
                return
            if not self.waiting:
                self.sure_paths.append(path)
            self.nodes.update(found)
            node = found[path]
        if node.state(self.settings) is State.NEEDS_SAMPLE:
            self.plan.to_sample.append(path)
            self._reserve(node)
        elif node.split is None:
            self._leave(node, Stop.IDENTICAL)
            if node.state(self.settings) is State.SEARCHING:
                self._reserve(node)
        else:
            heapq.heappush(self.queue, _Offer.of(node.priority, path, rated=True))

    def _reserve(self, node: GrowingNode) -> None:
        """Keep a node's share of a large tree free, or small nodes would fill it in vain."""
        if (wanted := self.rules.n_clusters or 0) >= MANY_LEAVES:
            self.reserved += int(wanted * node.size / self.nodes[self.plan.reached[0]].size)

    def _decide(self, node: GrowingNode) -> None:
        """Take the best split on offer: to set outliers aside, to make a cluster, or not at all."""
        children = [self.nodes[path] for path in child_paths(node.path)]
        smaller, share = min(children, key=lambda child: child.size), self.rules.outlier_share
        room = share and OUTLIER_BUDGET * share * self.nodes[ROOT].size - self.n_outliers
        if smaller.size <= min(share * node.size, room):
            self.shaves.append(node.path)
            self.n_outliers += smaller.size
            stops = [Stop.OUTLIERS if child is smaller else None for child in children]
        elif self._worth_splitting(node):
            self.n_leaves += 1
            stops = [Stop.SIZE if smaller.size < self.rules.min_size else None] * 2
        else:
            return
        self.plan.divided.add(node.path)
        if node.state(self.settings) is State.SEARCHING:
            self.plan.to_advance.append(node.path)
        for child, stop in zip(children, stops, strict=True):
            self._reach(child.path, stop)

    def _worth_splitting(self, node: GrowingNode) -> bool:
        assert node.search is not None and node.split is not None
        if self.rules.needs_valley and not node.split.valley_p < VALLEY_LEVEL:
            self._leave(node, Stop.NO_VALLEY)
            return False
        # Asked for a number of clusters, we split on; otherwise only where W is acceptable.
        room, margin = self.settings.threshold - node.split.withinss, node.search.margin
        if self.rules.n_clusters or room > margin:
            return True
        self._leave(node, Stop.UNACCEPTABLE, for_sure=room <= -margin)
        return False

    def _leave(self, node: GrowingNode, stop: Stop, for_sure: bool = False) -> None:
        """Leave a node unsplit: only for now, if the rest of its search could change that."""
        if not for_sure and node.state(self.settings) is State.SEARCHING:
            self.plan.to_advance.append(node.path)
        else:
            self.plan.stops[node.path] = stop

"""Planning a tree in rounds: waiting leaves, and some of what lies below, are rated in tasks."""

from dataclasses import replace
from functools import partial

from ntarp_dask.tarp.growth._nodes import GrowingNode, Nodes
from ntarp_dask.tarp.growth._plan import Plan, Rules, TreePlanner, rated_node
from ntarp_dask.tarp.search._settings import Settings
from ntarp_dask.trees import MANY_LEAVES, ROOT, map_subtrees, splits_ahead, worth_tasks

_LEVELS = 3  # that a task may grow: each holds another copy of its rows


def plan_tree(settings: Settings, rules: Rules, nodes: Nodes) -> Plan:
    """Split leaves, best first, until the rules stop them all or their samples run out."""
    n_rows = nodes[ROOT].size
    if settings.small or not worth_tasks(n_rows * settings.n_projections):
        return TreePlanner(settings, rules, nodes, partial(rated_node, settings, rules)).run()
    # What is worked out ahead holds for this plan only: a pass may change the samples.
    known: dict[str, Nodes] = {}
    while True:
        planner = TreePlanner(settings, rules, nodes, partial(_looked_up, known))
        plan = planner.run()
        if not (waiting := planner.waiting):
            return plan
        nodes = planner.sure_nodes
        for path in planner.sure_paths:  # which frees the rows of those that are now divided
            del known[path]
        sizes = [node.size for node in waiting]
        taken = planner.n_leaves + planner.reserved
        left = max(rules.n_clusters - taken, 0) if rules.n_clusters else n_rows
        jobs = list(zip(waiting, splits_ahead(sizes, left), strict=True))
        subtree = partial(_rated_below, settings, rules, planner.level.floor)
        many = (rules.n_clusters or planner.n_leaves) >= MANY_LEAVES
        for found in map_subtrees(subtree, jobs, sizes, many):
            known |= found


def _looked_up(known: dict[str, Nodes], node: GrowingNode) -> Nodes | None:
    return known.get(node.path)


def _rated_below(
    settings: Settings, rules: Rules, floor: float, top: GrowingNode, n_splits: int
) -> dict[str, Nodes]:
    """Rate a node, and what lies below it down to a worth of ``floor``, in up to so many splits."""
    known = {top.path: rated_node(settings, rules, top)}

    def rate(node: GrowingNode) -> Nodes:
        if node.path not in known:
            known[node.path] = rated_node(settings, rules, node)
        return known[node.path]

    if n_splits:
        depth = min(top.depth + _LEVELS, max(rules.max_depth or top.depth + _LEVELS, top.depth))
        # Outliers have a budget for the whole tree, which a subtree cannot know.
        local_rules = replace(
            rules, n_clusters=rules.n_clusters and n_splits + 1, max_depth=depth, outlier_share=0
        )
        TreePlanner(settings, local_rules, {top.path: top}, rate, floor).run(top.path)
    return known

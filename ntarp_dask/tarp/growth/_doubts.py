"""What a user should be told about a tree that did not grow as they may expect."""

from collections import Counter
from collections.abc import Iterator

from ntarp_dask.engine import NOISE
from ntarp_dask.tarp.growth._driver import Rules
from ntarp_dask.tarp.tree._tree import Node, Stop, Tree


def doubts(tree: Tree, rules: Rules, threshold: float) -> Iterator[str]:
    reasons = Counter(leaf.stop_reason for leaf in tree.leaves if leaf.cluster != NOISE)
    found, wanted = reasons.total(), rules.n_clusters
    if wanted is not None and found < wanted:
        why = ", ".join(f"{reason} ({count})" for reason, count in reasons.most_common())
        yield f"Found {found} of the {wanted} clusters asked for. Leaves were stopped by: {why}."
    elif found == 1 and not reasons.keys() & {Stop.DEPTH, Stop.COUNT, Stop.NO_VALLEY}:
        remedy = " withinss_threshold=1 splits all the same." * (Stop.UNACCEPTABLE in reasons)
        yield f"All rows are in one cluster: {next(iter(reasons))}.{remedy}"
    if wanted and (weak := [node.path for node in tree.splits if node.withinss >= threshold]):
        yield (
            f"To reach n_clusters={wanted}, {len(weak)} node(s) were split with no acceptable "
            f"candidate (W below {threshold}), first {weak[0]}. The data may have fewer clusters."
        )
    if not rules.outlier_share and (
        node := next((n for n in tree if _stalls(tree, n, rules)), None)
    ):
        yield (
            f"The best split of node {node.path} only shaves {node._smaller_side:,} of its "
            f"{node.size:,} rows off, and holds the tree back. If those are outliers, set "
            "outlier_percent (such as 1) to put them aside and go on."
        )


def _stalls(tree: Tree, node: Node, rules: Rules) -> bool:
    """Tell whether a split of a few rows ended a branch, or used up one of the clusters."""
    share = node._smaller_side / node.size
    if node.is_leaf:
        return node.stop_reason == Stop.NO_VALLEY and 0 < share <= 0.01
    children = [tree[node.path + side] for side in "12"]
    if children[0].stop_reason == Stop.SIZE:
        return share <= 0.05 and max(child.size for child in children) >= rules.min_size
    return rules.n_clusters is not None and share <= 0.005

"""What a user should be told about a tree that did not grow as they may expect."""

import math
from collections import Counter
from collections.abc import Iterator

from ntarp_dask.data import Layout
from ntarp_dask.tarp.growth._plan import Plan, Rules
from ntarp_dask.trees import ROOT, Stop, child_paths, lone_column_doubt

# The largest share of a node that we call "a few rows", by what their split cost. The less it
# cost, the surer we want to be that they are outliers; the values themselves are arbitrary.
_FEW_THAT_END_A_BRANCH = 0.05
_FEW_THAT_HIDE_A_VALLEY = 0.01
_FEW_THAT_TAKE_A_CLUSTER = 0.005
_ENOUGH_EVIDENCE = 100  # distinct held-out rows; fewer show only a wide, empty valley
_MOSTLY_COPIES = 0.05  # if those are a smaller share of all rows, copies are to blame
_ADVICE_MARGIN = 1.25  # the share may be a sample's estimate, or vary with the seed


def doubts(plan: Plan, rules: Rules, threshold: float, layout: Layout) -> Iterator[str]:
    """Yield the warnings on the last plan of a fit."""
    stops = [plan.stops[path] for path in sorted(plan.stops)]
    reasons = Counter(stop for stop in stops if stop is not Stop.OUTLIERS)
    found, wanted = reasons.total(), rules.n_clusters
    if wanted is not None and found < wanted:
        why = ", ".join(f"{reason} ({count})" for reason, count in reasons.most_common())
        yield f"Found {found} of the {wanted} clusters asked for. Leaves were stopped by: {why}."
    elif found == 1 and not reasons.keys() & {Stop.DEPTH, Stop.COUNT, Stop.NO_VALLEY}:
        remedy = (
            " withinss_threshold=1 splits all the same." if Stop.UNACCEPTABLE in reasons else ""
        )
        yield f"All rows are in one cluster: {next(iter(reasons))}.{remedy}"
    root = plan.nodes[ROOT]
    few = min(_ENOUGH_EVIDENCE, _MOSTLY_COPIES * root.size)
    if plan.stops.get(ROOT) is Stop.NO_VALLEY and root.split and root.split.n_evidence < few:
        yield (
            f"Only {root.split.n_evidence} held-out rows differ from each other, and copies "
            "count once: too few to show a valley. Give n_clusters a number."
        )
    splits = {path: split for path in sorted(plan.divided) if (split := plan.nodes[path].split)}
    if wanted and (weak := [path for path, s in splits.items() if s.withinss >= threshold]):
        yield (
            f"To reach n_clusters={wanted}, {len(weak)} node(s) were split with no acceptable "
            f"candidate (W below {threshold}), first {weak[0]}. The data may have fewer clusters."
        )
    lone = [(path, j) for path in splits if (j := plan.nodes[path].lone_column) is not None]
    if lone:
        yield lone_column_doubt(layout.describe(lone[0][1]), f"The split of node {lone[0][0]}")
    stalling = [path for path in sorted(plan.reached) if _stalls(plan, path, rules)]
    if stalling and not rules.outlier_share:
        path = stalling[0]
        few, size = _sides(plan, path)[0], int(plan.nodes[path].size)
        yield (
            f"The best split of node {path} only shaves {few:,} of its {size:,} rows off, and "
            "holds the tree back. If those are outliers, set "
            f"outlier_percent={math.ceil(_ADVICE_MARGIN * 100 * few / size)} to put them aside and "
            "go on."
        )


def _sides(plan: Plan, path: str) -> list[int]:
    """Give the sizes of the sides of a node's best split, made or not, the smaller first."""
    return sorted(int(plan.nodes[child].size) for child in child_paths(path) if child in plan.nodes)


def _stalls(plan: Plan, path: str, rules: Rules) -> bool:
    """Tell whether a split of a few rows ended a branch, or used up one of the clusters."""
    if not (sides := _sides(plan, path)):
        return False
    share = sides[0] / plan.nodes[path].size
    if path not in plan.divided:
        return plan.stops[path] is Stop.NO_VALLEY and 0 < share <= _FEW_THAT_HIDE_A_VALLEY
    if plan.stops.get(child_paths(path)[0]) is Stop.SIZE:
        return share <= _FEW_THAT_END_A_BRANCH and sides[1] >= rules.min_size
    return rules.n_clusters is not None and share <= _FEW_THAT_TAKE_A_CLUSTER

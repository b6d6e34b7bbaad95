"""From the last plan to the fitted tree."""

import logging
from dataclasses import replace

import numpy as np

from ntarp_dask.data import Layout
from ntarp_dask.tarp.growth._nodes import GrowingNode, drop_in_squares
from ntarp_dask.tarp.growth._plan import Plan
from ntarp_dask.trees import Node, PlaneTree, child_paths, weightiest

logger = logging.getLogger(__name__)


def fitted_tree(plan: Plan, scale: np.ndarray, layout: Layout) -> PlaneTree:
    """Keep the planes and figures of the nodes that the plan reaches, and none of their rows."""
    nodes, planes, candidates, drops = [], {}, {}, {}
    names = layout.readable.feature_names
    for path in sorted(plan.reached):
        grown = plan.nodes[path]
        node = _figures(grown)
        if grown.search is not None and node.all_withinss is not None:
            candidates[path] = grown.search.candidates
        if path in plan.divided:
            assert grown.split is not None
            planes[path] = plane = grown.split.plane
            lower, upper = (plan.nodes[child] for child in child_paths(path))
            drops[path] = drop_in_squares(lower, upper, grown.size, scale)
            weights = layout.readable_weights(plane.direction, grown.moments.std)
            node = replace(node, top_features={} if weights is None else weightiest(weights, names))
        else:
            node = replace(node, stop_reason=str(plan.stops[path]))
        outcome = node.stop_reason or "split"
        logger.debug("Node %s, %d rows, W %.4f: %s", path, node.size, node.withinss, outcome)
        nodes.append(node)
    return PlaneTree(tuple(nodes), planes, candidates, drops)


def _figures(grown: GrowingNode) -> Node:
    node = Node(grown.path, int(grown.size), grown.moments.mean)
    if grown.search is not None and not np.isnan((board := grown.search.board).withinss).all():
        node = replace(
            node,
            all_withinss=board.withinss,
            all_withinss_estimated=board.estimated,
            all_gains=board.gains,
        )
    if (split := grown.split) is None:
        return node
    return replace(
        node,
        withinss=split.withinss,
        gain=split.gain,
        p_value=split.p_value,
        estimated=split.n_lower is None,
    )
